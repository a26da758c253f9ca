package planfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
	"github.com/headgate/headgate/rpa"
)

// notePolicies gives the plan the texts that it stages, and what each switch must run before.
func (f *file) notePolicies(plan *state.Plan) error {
	plan.Runs, plan.Texts = map[string]string{}, map[string]string{}
	now := f.Start()
	for i, step := range f.Steps[:f.last] {
		if i == f.first {
			f.noteStarts(plan, now)
		}
		for _, a := range step.Actions {
			for j := 0; a.Staged != nil && i >= f.first && j < len(a.Nodes); j++ {
				id := a.Nodes[j]
				if _, noted := plan.Runs[f.Nodes[id].Name]; !noted {
					plan.Runs[f.Nodes[id].Name] = now.Nodes[id].Policy.Digest(id)
				}
				if len(a.Staged.Text(id)) > staged.MaxBytes {
					return fmt.Errorf("the policy of %s would be larger than the %d KiB that an agent takes", f.Nodes[id].Name, staged.MaxBytes>>10)
				}
				plan.Texts[a.Staged.Digest(id)] = a.Staged.Text(id)
			}
			_ = now.Do(a) // the file's reader has done them all once
		}
	}
	if len(plan.Runs) > 0 && f.Policy.Lock.Changed {
		return errors.New(`the plan's policy needs numbers that its lock does not have, so a later plan could give them to others; run "headgate policy compile" first`)
	}
	return nil
}

// noteStarts leaves out a policy with numbers that its lock does not have, since that may not be staged.
func (f *file) noteStarts(plan *state.Plan, now *scenario.State) {
	plan.Starts = map[string]state.Start{}
	for i, n := range now.Nodes {
		if id := topology.NodeID(i); n.Policy != nil && f.Policy != nil && !f.Policy.Lock.Changed {
			weights := slices.DeleteFunc(slices.Clone(n.RPAs), func(d rpa.Document) bool { return !lower.IsWeighting(d.Name) })
			plan.Starts[f.Nodes[id].Name] = state.Start{Digest: n.Policy.Digest(id), Weights: weights, Absent: n.Absent}
			plan.Texts[n.Policy.Digest(id)] = n.Policy.Text(id)
		}
	}
}

// stagings has one change for the switches that get the same document.
func (f *file) stagings(a scenario.Action) (changes []state.Change) {
	places := map[string]int{}
	for _, id := range a.Nodes {
		digest := a.Staged.Digest(id)
		if _, known := places[digest]; !known {
			places[digest], changes = len(changes), append(changes, state.Change{Part: state.Part{Policy: &digest}})
		}
		c := &changes[places[digest]]
		c.Devices = append(c.Devices, f.Nodes[id].Name)
	}
	return changes
}

// OtherPolicy is the error for a switch whose staged policy, by its digest, is not the one that a plan starts from.
func OtherPolicy(name, has, wanted string) error {
	return fmt.Errorf("the staged policy of %s is %s, and the plan starts from %s; its policy.file, lock and topology must be those that the fabric was compiled from",
		name, cmp.Or(has, "none"), cmp.Or(wanted, "none"))
}
