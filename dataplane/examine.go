package dataplane

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/dataplane/internal/session"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/wait"
)

// PipelineState is how a target's pipeline stands to a [Config].
type PipelineState string

// The states.
const (
	NoPipeline PipelineState = "none"
	// SamePipeline is the very one that would be set.
	SamePipeline       PipelineState = "same"
	CompatiblePipeline PipelineState = "compatible"
	ForeignPipeline    PipelineState = "foreign"
)

// Findings is what [Examine] learned of a target.
type Findings struct {
	Pipeline PipelineState `json:"pipeline"`
	// Name and Architecture are from the P4Info. Mismatch says what a foreign pipeline lacks.
	Name         string `json:"name,omitempty"`
	Architecture string `json:"architecture,omitempty"`
	Mismatch     string `json:"mismatch,omitempty"`
	// Profiles names the built-in ones that may suit the pipeline.
	Profiles []string `json:"profiles"`
	// Tables has the stated sizes and the present use. Where the target's own pipeline
	// is of no use, they are those of the one that would be set, if there is one.
	Tables    []fib.Resource `json:"tables"`
	GroupSize int            `json:"group_size"`
	Forms     []FormSupport  `json:"group_forms"`
	// Settings has what SONiC PINS needs of its operator, and is empty for another target.
	Settings []Setting `json:"settings,omitempty"`
}

// FormSupport says whether a target takes one form of group.
type FormSupport struct {
	Form string `json:"form"`
	// Supported is nil where that is not known.
	Supported *bool  `json:"supported"`
	Evidence  string `json:"evidence"`
}

var forms = []fib.GroupForm{fib.Weighted, fib.Replicated, fib.OneShot}

// Examine reads a target, without disturbing its primary. With probe it also
// becomes the primary, under the config's election id, and inserts and deletes
// one group of each form that no route points at, and on PINS a trap and any router
// interface that is missing. It never sets a pipeline.
func Examine(ctx context.Context, cfg Config, probe bool) (Findings, error) {
	if err := cfg.validate(); err != nil {
		return Findings{}, err
	}
	cfg.ElectionID = cmp.Or(cfg.ElectionID, 1)
	x := examination{cfg: cfg, Findings: Findings{Pipeline: NoPipeline, Profiles: []string{}, Tables: []fib.Resource{}}}
	for _, form := range forms {
		x.Forms = append(x.Forms, FormSupport{Form: form.String(), Evidence: "not probed"})
	}
	if err := session.Look(cfg.session(), func(s *session.Session) error { return x.look(ctx, s) }); err != nil {
		return x.Findings, fmt.Errorf("the target at %s: %s", cfg.Address, cfg.explain(err))
	}
	if !probe || x.schema == nil {
		return x.Findings, nil
	}
	if err := x.probe(ctx); err != nil {
		return x.Findings, fmt.Errorf("probing the target at %s, which needs its agent to be stopped: %s", cfg.Address, status.Convert(err).Message())
	}
	return x.Findings, nil
}

type examination struct {
	cfg Config
	Findings
	schema *reconcile.Schema // nil unless the target's own pipeline suits
	found  *reconcile.Contents
}

func (x *examination) look(ctx context.Context, s *session.Session) error {
	set, err := s.Pipeline(ctx)
	if err != nil {
		return err
	}
	info, own := set.GetP4Info(), x.cfg.ownPipeline()
	x.found = &reconcile.Contents{}
	if isSet(set) {
		x.describe(info)
		if schema, err := own.schemaFor(info, x.cfg.Profile.Platform); err != nil {
			x.Pipeline, x.Mismatch = ForeignPipeline, oneLine(err)
		} else if x.schema, x.Pipeline = schema, CompatiblePipeline; own != nil && own.cookie() == set.GetCookie().GetCookie() {
			x.Pipeline = SamePipeline
		}
	}
	schema := x.schema
	if schema != nil {
		x.found, err = reconcile.New(schema, s, x.cfg.Profile).Read(ctx)
	} else if own != nil {
		_, schema, err = own.load(x.cfg.Profile.Platform)
	}
	if err != nil || schema == nil {
		return err
	}
	// The core counts what was found just as it would on starting.
	core := budget.New(budget.Config{Profile: x.cfg.Profile})
	core.SetSizes(0, schema.Sizes)
	core.Adopt(0, x.found.Snapshot)
	x.Tables, x.GroupSize = core.Resources(), schema.Sizes.GroupSize
	for _, form := range x.found.FormsInUse() {
		x.conclude(form, true, "groups of this form are in the switch")
	}
	return x.examinePINS(ctx, s, nil)
}

func (x *examination) describe(info *p4rt.P4Info) {
	x.Name, x.Architecture = info.GetPkgInfo().GetName(), info.GetPkgInfo().GetArch()
	for _, p := range fib.Profiles() {
		if _, err := x.cfg.Pipeline.schemaFor(info, p.Platform); err == nil {
			x.Profiles = append(x.Profiles, p.Name)
		}
	}
	switch {
	case slices.Contains(x.Profiles, "pins"):
		for _, form := range forms {
			x.conclude(form, form == fib.OneShot, "the tables of PINS are for one-shot sets")
		}
	case slices.Contains(x.Profiles, "tofino"):
		for _, form := range forms {
			x.conclude(form, form == fib.Replicated, "Stratum on Tofino takes only members of weight 1")
		}
	}
}

func (x *examination) conclude(form fib.GroupForm, supported bool, evidence string) {
	x.Forms[form].Supported, x.Forms[form].Evidence = &supported, evidence
}

func (x *examination) probe(ctx context.Context) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	cfg := x.cfg.session()
	cfg.Standby = func() { stop(errors.New("a client with a higher election id is, or was, the primary")) }
	punted := wait.NewSignal()
	cfg.Punted = func(*p4rt.PacketIn) { punted.Raise() }
	probed := errors.New("probed")
	err := session.Run(ctx, cfg, func(ctx context.Context, s *session.Session) error {
		for _, form := range forms {
			if err := x.try(ctx, s, form); err != nil {
				return err
			}
		}
		return cmp.Or(x.examinePINS(ctx, s, punted), probed)
	})
	if errors.Is(err, probed) {
		return nil
	}
	return cmp.Or(context.Cause(ctx), err)
}

func (x *examination) try(ctx context.Context, s *session.Session, form fib.GroupForm) error {
	if x.cfg.Profile.Platform == fib.Mapped {
		x.Forms[form].Evidence = cmp.Or(x.Forms[form].Evidence, `"headgate p4 check" tries a mapping`)
		return nil
	}
	// A selector holds members or one-shot sets, never both (P4Runtime section 9.2.3).
	mixes := func(other fib.GroupForm) bool { return (other == fib.OneShot) != (form == fib.OneShot) }
	if x.cfg.Profile.Platform == fib.PINS && form != fib.OneShot || slices.ContainsFunc(x.found.FormsInUse(), mixes) {
		if x.Forms[form].Supported == nil {
			x.Forms[form].Evidence = "it cannot be tried beside the groups that are in the switch"
		}
		return nil
	}
	profile, port := x.cfg.Profile, fib.Port(1)
	if profile.Form = form; len(x.cfg.Interfaces) > 0 {
		port = x.cfg.Interfaces[0].Port
	}
	switch outcome, err := reconcile.New(x.schema, s, profile).Probe(ctx, port); {
	case err != nil:
		return err
	case outcome.Tried:
		x.conclude(form, outcome.Taken, outcome.Evidence)
	case x.Forms[form].Supported == nil:
		x.Forms[form].Evidence = outcome.Evidence
	}
	return nil
}
