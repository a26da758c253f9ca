// Package doctor says what a P4Runtime target is, and whether an agent's configuration fits it.
package doctor

import (
	"context"
	"crypto/tls"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
)

// Patient is a target, with or without an agent's configuration.
type Patient struct {
	plane  dataplane.Config
	config *agentconf.Config
}

// FromConfig takes the target that an agent's file names.
func FromConfig(path string) (*Patient, error) {
	c, err := agentconf.Load(path)
	if err != nil {
		return nil, err
	}
	return &Patient{c.Plane(), c}, nil
}

// AtAddress takes a target alone. Its pipeline then decides the profile.
func AtAddress(address string, deviceID uint64, security *tls.Config) *Patient {
	return &Patient{plane: dataplane.Config{Address: address, DeviceID: deviceID, TLS: security, Profile: fib.Profiles()[0]}}
}

// Report is what was found, and what follows from it.
type Report struct {
	Passed  bool   `json:"passed"`
	Address string `json:"address"`
	Profile string `json:"profile"`
	dataplane.Findings
	Checks []Check `json:"checks"`
}

// Check is one way in which the target and the configuration may not fit.
type Check struct {
	Name   string `json:"name"`
	Passed bool   `json:"passed"`
	Detail string `json:"detail"`
}

// Examine only reads, unless told to probe: see [dataplane.Examine].
func (p *Patient) Examine(ctx context.Context, probe bool) (*Report, error) {
	cfg := p.plane
	found, err := dataplane.Examine(ctx, cfg, probe && p.config != nil)
	if err == nil && p.config == nil {
		if len(found.Profiles) > 0 {
			cfg.Profile, _ = fib.ProfileNamed(found.Profiles[0])
		}
		if probe || cfg.Profile != p.plane.Profile {
			found, err = dataplane.Examine(ctx, cfg, probe)
		}
	}
	if err != nil {
		return nil, err
	}
	r := &Report{Passed: true, Address: cfg.Address, Profile: cfg.Profile.Name, Findings: found}
	r.checkPipeline(cfg)
	if p.config != nil && len(found.Tables) > 0 {
		r.checkForm(cfg.Profile)
		r.checkBudget(cfg.Budget)
		r.checkSlices(p.config.Slicing)
	}
	r.checkSettings()
	if p.config != nil {
		r.checkLinks(ctx, p.config)
		r.checkAgent(ctx, p.config)
	}
	return r, nil
}

func (r *Report) check(name string, passed bool, format string, args ...any) {
	r.Checks, r.Passed = append(r.Checks, Check{name, passed, fmt.Sprintf(format, args...)}), r.Passed && passed
}

func (r *Report) checkPipeline(cfg dataplane.Config) {
	canSet := cfg.Pipeline != nil || cfg.Profile.Platform == fib.V1Model
	switch {
	case r.Pipeline == dataplane.NoPipeline && canSet:
		r.check("pipeline", true, "the target has none, and the agent will set its own; the sizes are those of that one")
	case r.Pipeline == dataplane.NoPipeline:
		r.check("pipeline", false, "the target has none, and none is built in for %s; name its files under target.pipeline", r.Profile)
	case len(r.Profiles) > 0 && !slices.Contains(r.Profiles, r.Profile):
		r.check("pipeline", false, "it is not for the profile %s; set target.profile to %s", r.Profile, strings.Join(r.Profiles, " or "))
	case r.Pipeline == dataplane.ForeignPipeline:
		r.check("pipeline", false, "it is another program (%s); \"agent --replace-pipeline\" would wipe the switch", r.Mismatch)
	case r.Pipeline == dataplane.CompatiblePipeline && canSet:
		r.check("pipeline", true, "the agent will adopt it, with all that its tables hold; \"agent --update-pipeline\" would install its own")
	default:
		r.check("pipeline", true, "the agent will adopt it, with all that its tables hold")
	}
}

func (r *Report) checkForm(profile fib.Profile) {
	if f := r.Forms[profile.Form]; f.Supported == nil {
		r.check("group-form", true, "the profile writes %s groups; whether the target takes them is not known: %s", f.Form, f.Evidence)
	} else {
		r.check("group-form", *f.Supported, "the profile writes %s groups: %s", f.Form, f.Evidence)
	}
}

func (r *Report) checkSettings() {
	for _, s := range r.Settings {
		if s.Made == nil {
			r.check(s.Name, true, "not known: %s", s.Evidence)
		} else {
			r.check(s.Name, *s.Made, "%s", s.Evidence)
		}
	}
}

func (r *Report) capacity(name fib.ResourceName) int {
	return fib.Summary{Resources: r.Tables}.Resource(name).Capacity
}

func (r *Report) checkFits(name string, need, size int) {
	switch {
	case need == 0:
		r.check(name, true, "no limit is set, so all of the target's %d may be used", size)
	case need > size:
		r.check(name, false, "the configuration counts on %d, and the target has %d", need, size)
	default:
		r.check(name, true, "%d of the target's %d", need, size)
	}
}

func (r *Report) checkBudget(b fib.Budget) {
	r.checkFits("groups", b.Groups, r.capacity(fib.Groups))
	r.checkFits("members", b.Members, r.capacity(fib.Members))
	if r.GroupSize > 0 {
		r.checkFits("group-size", b.GroupSize, r.GroupSize)
	}
	if size := r.capacity(fib.Classes); size > 0 || b.Classes > 0 {
		r.checkFits("classes", b.Classes, size)
	}
}

func (r *Report) checkSlices(s *agentconf.Slicing) {
	if s == nil {
		return
	}
	need := s.Fabric.Reserved()
	r.checkFits("slice-groups", need.Groups, r.capacity(fib.Groups))
	r.checkFits("slice-members", need.Members, r.capacity(fib.Members))
	// A label has a start and a transit entry.
	r.checkFits("slice-labels", 2*need.Labels, r.capacity(fib.Labels))
	r.checkFits("slice-sets", len(s.Fabric.Blocks)-1, r.capacity(fib.SliceSets))
}
