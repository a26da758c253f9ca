package dataplane

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/dataplane/internal/session"
	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src"
)

// Pipeline is a compiled P4 program.
type Pipeline struct {
	// P4Info is in protobuf's binary or text form.
	P4Info []byte
	// DeviceConfig is in the target's own form. SONiC PINS takes none.
	DeviceConfig []byte
	// Mapping is the text of a mapping file, for a program that is not Headgate's. Errors call it MappingName.
	Mapping     []byte
	MappingName string
}

// Profile is the one to use with a pipeline that has a mapping. It fails with each fault's line.
func (p *Pipeline) Profile() (fib.Profile, error) {
	info, err := p4rt.ParseP4Info(p.P4Info)
	if err != nil {
		return fib.Profile{}, err
	}
	file, err := p.mapping()
	if err != nil {
		return fib.Profile{}, err
	}
	program, err := file.Bind(info)
	if err != nil {
		return fib.Profile{}, err
	}
	return program.Profile(), nil
}

func (p *Pipeline) mapping() (*p4map.File, error) {
	if p == nil || p.Mapping == nil {
		return nil, errors.New("there is no mapping")
	}
	return p4map.Parse(cmp.Or(p.MappingName, "mapping"), p.Mapping)
}

func builtIn() *Pipeline {
	return &Pipeline{P4Info: p4src.P4Info(), DeviceConfig: p4src.DeviceConfig()}
}

// Check says why a profile cannot use the pipeline, if it cannot.
func (p *Pipeline) Check(profile fib.Profile) error {
	if len(p.DeviceConfig) == 0 && profile.Platform != fib.PINS {
		return errors.New("the pipeline has no device config")
	}
	_, _, err := p.load(profile.Platform)
	return err
}

// CheckRoom says why the pipeline cannot hold what these ports, and so many
// IPv4 addresses of the switch's own, need before any route, if it cannot.
func (p *Pipeline) CheckRoom(profile fib.Profile, interfaces []fib.Interface, addresses int) error {
	_, schema, err := p.load(profile.Platform)
	if err != nil {
		return err
	}
	return schema.CheckRoom(interfaces, addresses)
}

func (p *Pipeline) load(platform fib.Platform) (*p4rt.P4Info, *reconcile.Schema, error) {
	info, err := p4rt.ParseP4Info(p.P4Info)
	if err != nil {
		return nil, nil, err
	}
	if platform == fib.Tofino {
		trimForStratum(info)
	}
	schema, err := p.schemaFor(info, platform)
	if err != nil {
		return nil, nil, fmt.Errorf("the pipeline does not suit the profile: %s", oneLine(err))
	}
	return info, schema, nil
}

// trimForStratum drops the fields that are newer than Stratum's schema, of P4Runtime 1.4.0-rc.5. It
// would take them, and then be unable to read the text that it saves the pipeline in for its next start.
func trimForStratum(info *p4rt.P4Info) {
	if pkg := info.GetPkgInfo(); pkg != nil {
		pkg.PlatformProperties = nil
	}
	for _, t := range info.GetTables() {
		t.InitialDefaultAction, t.HasInitialEntries = nil, false
	}
	for _, p := range info.GetActionProfiles() {
		p.SelectorSizeSemantics = nil
	}
	for _, m := range info.GetMeters() {
		m.Spec = &p4rt.MeterSpec{Unit: m.GetSpec().GetUnit()}
	}
	for _, m := range info.GetDirectMeters() {
		m.Spec = &p4rt.MeterSpec{Unit: m.GetSpec().GetUnit()}
	}
}

// schemaFor tells Tofino from v1model by the architecture, since their tables are alike and their groups are not.
// The pipeline, which may be nil, gives only its mapping.
func (p *Pipeline) schemaFor(info *p4rt.P4Info, platform fib.Platform) (*reconcile.Schema, error) {
	if platform == fib.Mapped {
		file, err := p.mapping()
		if err != nil {
			return nil, err
		}
		return reconcile.NewMappedSchema(info, file)
	}
	schema, err := reconcile.NewSchema(info, platform)
	if arch := info.GetPkgInfo().GetArch(); err == nil && (arch == "tna") != (platform == fib.Tofino) {
		return nil, fmt.Errorf("it is for the architecture %q; tna goes with the profile tofino, and only with that", arch)
	}
	return schema, err
}

func (p *Pipeline) cookie() uint64 {
	sum := sha256.Sum256(slices.Concat(p.P4Info, p.DeviceConfig))
	return binary.BigEndian.Uint64(sum[:])
}

func oneLine(err error) string { return strings.ReplaceAll(err.Error(), "\n", "; ") }

// ownPipeline is the one that this client would set, or nil.
func (c *Config) ownPipeline() *Pipeline {
	if c.Pipeline == nil && c.Profile.Platform == fib.V1Model {
		return builtIn()
	}
	return c.Pipeline
}

func isSet(found *p4rt.ForwardingPipelineConfig) bool {
	return len(found.GetP4Info().GetTables()) > 0 || found.GetCookie().GetCookie() != 0
}

// pipeline adopts the target's pipeline if it can, since setting one wipes the switch.
func (p *Plane) pipeline(ctx context.Context, s *session.Session) (*reconcile.Schema, error) {
	found, err := s.Pipeline(ctx)
	if err != nil {
		return nil, err
	}
	own := p.cfg.ownPipeline()
	if isSet(found) {
		schema, err := own.schemaFor(found.GetP4Info(), p.cfg.Profile.Platform)
		differs := own != nil && found.GetCookie().GetCookie() != own.cookie()
		switch {
		case err != nil:
		case differs && p.cfg.UpdatePipeline && !p.updated:
			return p.update(ctx, s, own)
		case differs:
			p.cfg.Logger.Info("adopting a pipeline that is compatible, though not the one that we would set")
			fallthrough
		default:
			return schema, p.noteMissingFeatures(schema)
		}
		if !p.cfg.ReplacePipeline || own == nil {
			return nil, fmt.Errorf("%w (%s); replacing it wipes the switch", ErrForeignPipeline, oneLine(err))
		}
	}
	if own == nil {
		return nil, fmt.Errorf("the target has no pipeline, and none is built in for the profile %s; name its files in the configuration", p.cfg.Profile.Name)
	}
	info, schema, err := own.load(p.cfg.Profile.Platform)
	if err != nil {
		return nil, err
	}
	p.cfg.Logger.Info("setting the pipeline", "name", info.GetPkgInfo().GetName())
	err = s.SetPipeline(ctx, own.config(info))
	p.updated = p.updated || err == nil
	return schema, err
}

// noteMissingFeatures says what the switch goes without, for as long as it keeps a pipeline that is older than this build's.
func (p *Plane) noteMissingFeatures(adopted *reconcile.Schema) error {
	p4info, ours := map[fib.Platform]func() []byte{fib.V1Model: p4src.P4Info, fib.Tofino: p4src.TofinoP4Info}[p.cfg.Profile.Platform]
	if !ours {
		return nil
	}
	_, latest, err := (&Pipeline{P4Info: p4info()}).load(p.cfg.Profile.Platform)
	if err != nil {
		return err
	}
	if missing := adopted.Lacks(latest); len(missing) > 0 {
		p.cfg.Logger.Warn("the switch's pipeline lacks features of this build's, and goes on without them until it is updated", "features", strings.Join(missing, ", "))
	}
	return nil
}

// update puts our pipeline in place of a compatible one, with the tables as they are if the target can do that.
func (p *Plane) update(ctx context.Context, s *session.Session, own *Pipeline) (*reconcile.Schema, error) {
	info, schema, err := own.load(p.cfg.Profile.Platform)
	if err != nil {
		return nil, err
	}
	p.cfg.Logger.Info("updating the pipeline, and keeping the tables", "name", info.GetPkgInfo().GetName())
	err = s.ReconcilePipeline(ctx, own.config(info))
	if isRefusal(err) {
		if !p.cfg.ReplacePipeline {
			return nil, fmt.Errorf("%w: the target cannot keep its tables (%s), and setting it anew wipes the switch", ErrPipelineNotUpdated, causeOf(err))
		}
		p.cfg.Logger.Warn("the target cannot keep its tables; wiping them", "cause", causeOf(err))
		err = s.SetPipeline(ctx, own.config(info))
	}
	if isRefusal(err) {
		return nil, fmt.Errorf("%w: %s", ErrPipelineNotUpdated, causeOf(err))
	}
	p.updated = err == nil
	return schema, err
}

func (p *Pipeline) config(info *p4rt.P4Info) *p4rt.ForwardingPipelineConfig {
	return &p4rt.ForwardingPipelineConfig{P4Info: info, P4DeviceConfig: p.DeviceConfig, Cookie: &p4rt.ForwardingPipelineConfig_Cookie{Cookie: p.cookie()}}
}
