package state

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/rpa"
)

// maxRPABytes keeps all of a switch's RPAs within one request to its agent, and within one transaction with an undo.
const maxRPABytes = 256 << 10

// With returns an intent with a part laid over it.
func With(intent fleetapi.Intent, part Part) fleetapi.Intent {
	rpas := map[string]json.RawMessage{}
	maps.Copy(rpas, intent.RPAs)
	for name, document := range part.RPAs {
		if delete(rpas, name); document != nil {
			rpas[name] = *document
		}
	}
	if intent.RPAs = rpas; part.Drained != nil {
		intent.Drained = *part.Drained
	}
	intent.State, intent.Policy = *cmp.Or(part.State, &intent.State), *cmp.Or(part.Policy, &intent.Policy)
	return intent
}

// PartOf returns what an intent has for the things that another part names.
func PartOf(intent fleetapi.Intent, like Part) Part {
	part := Part{RPAs: map[string]*json.RawMessage{}}
	for name := range like.RPAs {
		if part.RPAs[name] = nil; intent.RPAs[name] != nil {
			part.RPAs[name] = new(intent.RPAs[name])
		}
	}
	if like.Drained != nil {
		part.Drained = &intent.Drained
	}
	if like.State != nil {
		part.State = &intent.State
	}
	if like.Policy != nil {
		part.Policy = &intent.Policy
	}
	return part
}

// Changed returns the part of the next intent that differs from the old.
func Changed(old, next fleetapi.Intent) Part {
	differing := Part{RPAs: map[string]*json.RawMessage{}}
	for _, rpas := range []map[string]json.RawMessage{old.RPAs, next.RPAs} {
		for name := range rpas {
			if !bytes.Equal(old.RPAs[name], next.RPAs[name]) {
				differing.RPAs[name] = nil
			}
		}
	}
	if old.Drained != next.Drained {
		differing.Drained = new(bool)
	}
	if old.State != next.State {
		differing.State = new(filter.State)
	}
	if old.Policy != next.Policy {
		differing.Policy = new(string)
	}
	return PartOf(next, differing)
}

// Empty reports whether the part names nothing.
func (p Part) Empty() bool {
	return len(p.RPAs) == 0 && p.Drained == nil && p.State == nil && p.Policy == nil
}

// Steps says what laying the part over an intent would do.
func (p Part) Steps(old fleetapi.Intent) (steps []fleetapi.Difference) {
	p = Changed(old, With(old, p))
	for _, name := range slices.Sorted(maps.Keys(p.RPAs)) {
		step := fleetapi.Difference{Op: fleetapi.ReplaceRPA, RPA: name}
		if p.RPAs[name] == nil {
			step.Op = fleetapi.RemoveRPA
		} else if old.RPAs[name] == nil {
			step.Op = fleetapi.AddRPA
		}
		steps = append(steps, step)
	}
	if p.Drained != nil {
		steps = append(steps, fleetapi.Difference{Op: map[bool]fleetapi.Op{true: fleetapi.Drain, false: fleetapi.Undrain}[*p.Drained]})
	}
	if p.State != nil {
		steps = append(steps, fleetapi.Difference{Op: fleetapi.SetState, To: p.State.String()})
	}
	if p.Policy != nil {
		steps = append(steps, staging(*p.Policy))
	}
	return steps
}

func staging(digest string) fleetapi.Difference {
	if digest == "" {
		return fleetapi.Difference{Op: fleetapi.UnstagePolicy}
	}
	return fleetapi.Difference{Op: fleetapi.StagePolicy, To: digest}
}

// Documents decodes an intent's RPAs.
func Documents(intent fleetapi.Intent) (documents []rpa.Document, err error) {
	for _, name := range slices.Sorted(maps.Keys(intent.RPAs)) {
		var d rpa.Document
		if err := json.Unmarshal(intent.RPAs[name], &d); err != nil {
			return nil, fmt.Errorf("RPA %s: %w", name, err)
		}
		documents = append(documents, d)
	}
	return documents, nil
}

// CheckRPAs refuses documents that an agent would not take together.
func CheckRPAs(intent fleetapi.Intent) error {
	size := 0
	for _, document := range intent.RPAs {
		size += len(document)
	}
	if size > maxRPABytes {
		return fmt.Errorf("its RPAs would have %d KiB, and the limit is %d", size>>10, maxRPABytes>>10)
	}
	documents, err := Documents(intent)
	if err == nil {
		_, err = rpa.Compile(documents...)
	}
	return err
}

func (p Part) and(later Part) Part {
	both := Part{RPAs: map[string]*json.RawMessage{}, Drained: cmp.Or(later.Drained, p.Drained), State: cmp.Or(later.State, p.State), Policy: cmp.Or(later.Policy, p.Policy)}
	maps.Copy(both.RPAs, p.RPAs)
	maps.Copy(both.RPAs, later.RPAs)
	return both
}

// Pinned returns the part with each expires-after turned into a time, so that a
// switch that catches up later, or again, gets no longer than the others.
func (p Part) Pinned(now time.Time) (Part, error) {
	pinned := p.and(Part{})
	for name, text := range p.RPAs {
		if text == nil || !bytes.Contains(*text, []byte(`"expires-after"`)) {
			continue
		}
		var d rpa.Document
		if err := json.Unmarshal(*text, &d); err != nil {
			return p, err
		}
		again, err := json.Marshal(d.AppliedAt(now))
		if err != nil {
			return p, err
		}
		pinned.RPAs[name] = new(json.RawMessage(again))
	}
	return pinned, nil
}
