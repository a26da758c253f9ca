// Package reconcile carries out the budget's batches as P4Runtime updates, in
// dependency order and in the target's form of group, and reads the switch back.
package reconcile

import (
	"context"
	"math"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// Target is a switch.
type Target interface {
	// Write applies the updates in any order and returns the outcome of each.
	// After an error, it is not known which of them took effect. It keeps none of them.
	Write(ctx context.Context, updates []*p4rt.Update) ([]error, error)
	// Read visits the entities that match any of the patterns.
	Read(ctx context.Context, patterns []*p4rt.Entity, visit func(*p4rt.Entity)) error
}

// Reconciler writes to one target. Only reads and ClassBytes may be called concurrently with the rest.
type Reconciler struct {
	*Schema
	target   Target
	form     fib.GroupForm
	platform fib.Platform
	layout   layout

	groups, sets selector
	pending      []step
	routeUpdates routeUpdates
	encoded      []byte
	// drifted says that the switch answered as if it held something else than we think.
	drifted bool
	// refusedSetup is from the last SetUp, and refusedTrap from the last sweep.
	refusedSetup, refusedTrap error
	oldACLs                   bool
	stations                  map[StationKey]heldStation
}

// A step is an update, and what follows from its outcome.
type step struct {
	update *p4rt.Update
	// then gets the outcome, unless that is simply the op's.
	then func(error)
	op   *budget.Op
}

// New returns a reconciler that takes the switch to be empty until Adopt.
func New(schema *Schema, target Target, profile fib.Profile) *Reconciler {
	r := &Reconciler{Schema: schema, target: target, form: profile.Form, platform: profile.Platform, stations: map[StationKey]heldStation{}}
	r.layout, r.routeUpdates = schema.layout(r), newRouteUpdates()
	r.groups, r.sets = newSelector(r, schema.groupSelector), newSelector(r, schema.sliceSelector)
	if m, ok := r.layout.(*mapped); ok {
		r.groups.spelling = m
	}
	return r
}

func (r *Reconciler) add(verb p4rt.Update_Type, e *p4rt.Entity, then func(error)) {
	r.pending = append(r.pending, step{update: &p4rt.Update{Type: verb, Entity: e}, then: then})
}

// Execute carries out a batch and sets each op's outcome. It keeps the members
// of the selector within maxMembers. After an error, the switch must be read anew.
func (r *Reconciler) Execute(ctx context.Context, batch []budget.Op, maxMembers int) error {
	var needMembers []func()
	r.routeUpdates.reclaim()
	r.pending = slices.Grow(r.pending, len(batch))
	for i := range batch {
		op, s, most := &batch[i], &r.groups, maxMembers
		if op.Object == budget.SliceSet {
			s, most = &r.sets, math.MaxInt
		}
		switch {
		case op.Object != budget.Group && op.Object != budget.SliceSet:
			r.layout.write(op)
		case op.Verb == budget.Delete:
			s.deleteGroup(op.ID, func(gone bool) {
				if !gone {
					op.Outcome = budget.Refused
				}
			})
		case s.insertMembers(op, most):
			needMembers = append(needMembers, func() { s.writeGroup(op) })
		default:
			s.writeGroup(op)
		}
	}
	if err := r.write(ctx); err != nil {
		return err
	}
	for _, write := range needMembers {
		write()
	}
	if err := r.finish(ctx); err != nil {
		return err
	}
	r.groups.sweepMembers()
	r.sets.sweepMembers()
	r.layout.sweep()
	return r.finish(ctx)
}

// Leftovers says that executing an empty batch would have something to write.
func (r *Reconciler) Leftovers() bool {
	return len(r.groups.unused)+len(r.sets.unused) > 0 || r.layout.untidy()
}

func (r *Reconciler) finish(ctx context.Context) error {
	for len(r.pending) > 0 {
		if err := r.write(ctx); err != nil {
			return err
		}
	}
	return nil
}

// One Write stays well under gRPC's 4 MB, and its errors within gRPC's metadata.
const (
	maxUpdates = 1000
	maxSlots   = 50_000
)

// write sends the pending steps. What they lead to is left pending, as a
// server may reorder a Write.
func (r *Reconciler) write(ctx context.Context) error {
	steps := r.pending
	r.pending = nil
	for most := maxUpdates; len(steps) > 0; {
		updates := make([]*p4rt.Update, 0, min(len(steps), most))
		for slots := 0; len(updates) < min(len(steps), most) && slots < maxSlots; {
			u := steps[len(updates)].update
			updates = append(updates, u)
			slots += len(u.GetEntity().GetActionProfileGroup().GetMembers()) +
				len(u.GetEntity().GetTableEntry().GetAction().GetActionProfileActionSet().GetActionProfileActions())
		}
		outcomes, err := r.send(ctx, steps, updates)
		if err != nil {
			return err
		}
		again := r.conclude(steps, outcomes)
		tried := len(updates) - len(again)
		steps = steps[tried:]
		copy(steps, again)
		// After a Write that was cut short they start small, or a run of refusals would have the rest sent again for each.
		if most = min(2*most, maxUpdates); len(again) > 0 {
			most = tried
		}
	}
	return nil
}

// conclude passes on the outcomes, and returns the steps that were not tried: PINS
// stops at the first failure, and one bad entry must hold up no other.
func (r *Reconciler) conclude(steps []step, outcomes []error) (again []step) {
	progress := slices.ContainsFunc(outcomes, func(err error) bool { return !NotTried(err) })
	for i, outcome := range outcomes {
		switch s := steps[i]; {
		case progress && NotTried(outcome):
			again = append(again, s)
		case s.op != nil:
			s.op.Outcome = r.outcome(s.op.Verb, outcome)
		default:
			s.then(outcome)
		}
	}
	return again
}

// NotTried says that an update failed only because another in its Write did.
func NotTried(outcome error) bool { return status.Code(outcome) == codes.Aborted }

// fullCodes is what else each platform's server may say of a full table. Stratum's
// INTERNAL is for something in use, which is tried again like any other refusal.
var fullCodes = map[fib.Platform]codes.Code{fib.V1Model: codes.Unknown, fib.Mapped: codes.Unknown, fib.Tofino: codes.OutOfRange, fib.PINS: codes.ResourceExhausted}

func (r *Reconciler) outcome(verb budget.Verb, err error) budget.Outcome {
	switch status.Code(err) {
	case codes.OK:
		return budget.Done
	case codes.NotFound, codes.AlreadyExists:
		if r.drifted = true; verb == budget.Delete {
			return budget.Done
		}
	case codes.ResourceExhausted, fullCodes[r.platform]:
		return budget.Full
	default:
	}
	return budget.Refused
}

func absent(err error) bool { return err == nil || status.Code(err) == codes.NotFound }

// Drifted says, once, that the switch should be audited.
func (r *Reconciler) Drifted() bool {
	drifted := r.drifted
	r.drifted = false
	return drifted
}
