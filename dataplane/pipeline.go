package dataplane

import (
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
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src"
)

// Pipeline is a compiled P4 program.
type Pipeline struct {
	// P4Info is in protobuf's binary or text form.
	P4Info []byte
	// DeviceConfig is in the target's own form. SONiC PINS takes none.
	DeviceConfig []byte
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

func (p *Pipeline) load(platform fib.Platform) (*p4rt.P4Info, *reconcile.Schema, error) {
	info, err := p4rt.ParseP4Info(p.P4Info)
	if err != nil {
		return nil, nil, err
	}
	schema, err := schemaFor(info, platform)
	if err != nil {
		return nil, nil, fmt.Errorf("the pipeline does not suit the profile: %s", oneLine(err))
	}
	return info, schema, nil
}

// schemaFor tells Tofino from v1model by the architecture, since their tables are alike and their groups are not.
func schemaFor(info *p4rt.P4Info, platform fib.Platform) (*reconcile.Schema, error) {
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
		schema, err := schemaFor(found.GetP4Info(), p.cfg.Profile.Platform)
		if err == nil {
			if own != nil && found.GetCookie().GetCookie() != own.cookie() {
				p.cfg.Logger.Info("adopting a pipeline that is compatible, though not the one that we would set")
			}
			return schema, nil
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
	return schema, s.SetPipeline(ctx, &p4rt.ForwardingPipelineConfig{
		P4Info: info, P4DeviceConfig: own.DeviceConfig, Cookie: &p4rt.ForwardingPipelineConfig_Cookie{Cookie: own.cookie()},
	})
}
