package tree

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/controlplane/fleet/internal/rollout"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

// blanks is what a delete leaves of each member of an intent.
var blanks = map[string]string{"address": `""`, "role": `""`, "tier": "0", "maintenance": "false", "drained": "false", "state": `"live"`}

// editDevices makes all the edits or none.
func editDevices(f *state.Fleet, tx *store.Txn, edits []gnmitree.Edit, by string) error {
	drafts := map[string]*fleetapi.Intent{} // nil for a switch that is to go
	for _, e := range edits {
		if !under(e.Path, fleetapi.DevicesPath) {
			return fmt.Errorf("%s: only switches can be changed several at a time", e.Path)
		}
		name := e.Path[1].GetKey()["name"]
		if name == "" || name == "*" {
			return fmt.Errorf("%s: name one switch", e.Path)
		}
		if _, begun := drafts[name]; !begun || drafts[name] == nil {
			drafts[name] = new(fleetapi.Intent)
			if old, _ := f.Intents.Get(name); !begun {
				*drafts[name] = state.With(old, state.Part{})
			}
		}
		if len(e.Path) == 2 && e.Op == gnmi.UpdateResult_DELETE {
			drafts[name] = nil
		} else if err := editIntent(drafts[name], e); err != nil {
			return fmt.Errorf("%s: %w", e.Path, err)
		}
	}
	var story state.Story
	for _, name := range slices.Sorted(maps.Keys(drafts)) {
		deeds, err := save(f, tx, name, drafts[name])
		if err != nil {
			return err
		} else if len(deeds) > 0 {
			story.Add(name, deeds...)
		}
	}
	if len(story.Devices) > 0 {
		f.Note(tx, fleetapi.Entry{By: by, What: story.String(), Devices: story.Devices})
	}
	return nil
}

func editIntent(intent *fleetapi.Intent, e gnmitree.Edit) error {
	var names []string
	for _, element := range e.Path[2:] {
		names = append(names, element.GetName())
	}
	deleting := e.Op == gnmi.UpdateResult_DELETE
	switch {
	case len(names) == 0 || names[0] != "intended":
		return errors.New("only what is under intended can be set")
	case len(names) == 1 && !deleting:
		if e.Op == gnmi.UpdateResult_REPLACE {
			*intent = fleetapi.Intent{Policy: intent.Policy}
		}
		return merge(intent, e.Value)
	case len(names) == 3 && names[1] == "rpas" && deleting:
		delete(intent.RPAs, names[2])
		return nil
	case len(names) == 3 && names[1] == "rpas":
		return putRPA(intent, names[2], e.Value)
	case len(names) == 2 && blanks[names[1]] != "":
		if deleting {
			e.Value = []byte(blanks[names[1]])
		}
		return merge(intent, fmt.Appendf(nil, "{%q:%s}", names[1], e.Value))
	}
	return errors.New("intended can be set whole, and its address, role, tier, maintenance, drained, state and rpas/NAME one by one")
}

func merge(intent *fleetapi.Intent, object []byte) error {
	kept := intent.RPAs
	intent.RPAs = nil
	if err := strictly(object, intent); err != nil {
		return err
	}
	given := intent.RPAs
	intent.RPAs = kept
	for name, text := range given {
		if err := putRPA(intent, name, text); err != nil {
			return err
		}
	}
	return nil
}

// putRPA takes a JSON object, or a string that holds YAML.
func putRPA(intent *fleetapi.Intent, name string, text []byte) error {
	if yaml := ""; json.Unmarshal(text, &yaml) == nil {
		text = []byte(yaml)
	}
	d, _, err := rpa.Parse("document", text)
	if err != nil {
		return err
	} else if d.Name != name {
		return fmt.Errorf("the document at %q is named %q", name, d.Name)
	}
	text, err = json.Marshal(d.AppliedAt(time.Now()))
	*intent = state.With(*intent, state.Part{RPAs: map[string]*json.RawMessage{name: new(json.RawMessage(text))}})
	return err
}

// save checks a draft, and says how it differs from what is stored.
func save(f *state.Fleet, tx *store.Txn, name string, next *fleetapi.Intent) (deeds []string, err error) {
	old, there := f.Intents.Get(name)
	if next == nil {
		if r, held := f.Holder(name, "", func(state.Claim) bool { return true }); held {
			return nil, fmt.Errorf("rollout %s is %s on %s; %w", r.ID, r.Status(), name, rollout.ErrConflict)
		} else if !there {
			return nil, nil
		}
		f.Intents.Delete(tx, name)
		return []string{"forget"}, nil
	}
	if !there && next.Address == "" {
		return nil, fmt.Errorf("the fleet has no switch %q; a new one needs an address", name)
	}
	if err := (fleetapi.Placement{Name: name, Address: next.Address, Role: next.Role}).Check(); err != nil {
		return nil, err
	}
	part := state.Changed(old, *next)
	if err := checkPart(f, name, old, part); err != nil {
		return nil, err
	}
	if old.Address != next.Address {
		deeds = append(deeds, map[bool]string{false: "add at ", true: "move to "}[there]+next.Address)
	}
	if old.Role != next.Role {
		deeds = append(deeds, fmt.Sprintf("role %q", next.Role))
	}
	if old.Tier != next.Tier {
		deeds = append(deeds, fmt.Sprintf("tier %d", next.Tier))
	}
	if old.Maintenance != next.Maintenance {
		deeds = append(deeds, map[bool]string{true: "begin maintenance", false: "end maintenance"}[next.Maintenance])
	}
	if deeds = append(deeds, state.Words(part.Steps(old))...); len(deeds) > 0 {
		f.Intents.Put(tx, name, *next)
	}
	return deeds, nil
}

// checkPart lets an urgent drain through a rollout, unless that drains or undrains the switch itself.
func checkPart(f *state.Fleet, name string, old fleetapi.Intent, part state.Part) error {
	if r, held := f.Holder(name, "", func(c state.Claim) bool { return c.Drain && (part.Drained != nil || part.State != nil) }); held {
		return fmt.Errorf("rollout %s is %s, and drains or undrains %s; %w", r.ID, r.Status(), name, rollout.ErrConflict)
	}
	if part.Policy != nil {
		return errors.New("a policy is changed only by a rollout, which has the safe order")
	}
	if part.RPAs[state.TEName] != nil {
		return fmt.Errorf("the name %s is kept for traffic engineering", state.TEName)
	}
	var c state.Claim
	c.Add(old, state.Part{RPAs: part.RPAs})
	if err := f.CheckFree(name, "", c); err != nil {
		return fmt.Errorf("%w; %w", err, rollout.ErrConflict)
	}
	if err := state.CheckRPAs(state.With(old, part)); err != nil {
		return fmt.Errorf("%s would refuse it: %w", name, err)
	}
	return nil
}
