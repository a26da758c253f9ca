package state

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/rpa"
)

// Claim is what a change touches on a switch.
type Claim struct {
	RPAs     []string          `json:"rpas,omitempty"`
	Prefixes []rpa.PrefixRange `json:"prefixes,omitempty"`
	// Any is for what can touch any prefix: a filter, a drain, a state, a policy, or a statement that names only communities.
	Any   bool `json:"any,omitempty"`
	Drain bool `json:"drain,omitempty"`
}

// Add widens the claim by a part that is laid over an intent: by what goes, and by what comes.
func (c *Claim) Add(intent fleetapi.Intent, part Part) {
	if part.Drained != nil || part.State != nil {
		c.Any, c.Drain = true, true
	}
	c.Any = c.Any || part.Policy != nil
	for name, document := range part.RPAs {
		if !slices.Contains(c.RPAs, name) {
			c.RPAs = append(c.RPAs, name)
		}
		if c.addDocument(intent.RPAs[name]); document != nil {
			c.addDocument(*document)
		}
	}
	slices.Sort(c.RPAs)
}

func (c *Claim) addDocument(text json.RawMessage) {
	if text == nil {
		return
	}
	var d rpa.Document
	c.Any = json.Unmarshal(text, &d) != nil || len(d.RouteFilter) > 0 || c.Any
	add := func(to rpa.Destination) {
		c.Any = c.Any || len(to.Prefixes) == 0
		for _, p := range to.Prefixes {
			if !slices.Contains(c.Prefixes, p) {
				c.Prefixes = append(c.Prefixes, p)
			}
		}
	}
	for _, s := range d.PathSelection {
		add(s.Destination)
	}
	for _, s := range d.RouteAttribute {
		add(s.Destination)
	}
}

func (c Claim) empty() bool { return !c.Any && len(c.RPAs) == 0 }

// Meets names something that both claims touch, or returns "".
func (c Claim) Meets(other Claim) string {
	for _, name := range c.RPAs {
		if slices.Contains(other.RPAs, name) {
			return "the RPA " + name
		}
	}
	for _, a := range c.Prefixes {
		for _, b := range other.Prefixes {
			if a.Prefix.Overlaps(b.Prefix) && max(a.Min, b.Min) <= min(a.Max, b.Max) {
				return fmt.Sprintf("prefixes in %s", narrower(a, b).Prefix)
			}
		}
	}
	if (c.Any || other.Any) && !c.empty() && !other.empty() {
		return "what may be the same prefixes"
	}
	return ""
}

func narrower(a, b rpa.PrefixRange) rpa.PrefixRange {
	if a.Prefix.Bits() >= b.Prefix.Bits() {
		return a
	}
	return b
}

// Holder returns a rollout that has not ended, other than one, whose claim on a switch clashes.
func (f *Fleet) Holder(device, except string, clashes func(held Claim) bool) (fleetapi.Rollout, bool) {
	for id, r := range f.Rollouts.All() {
		if id == except || !r.Phase.Active() {
			continue
		}
		plan, _ := f.Plans.Get(id)
		if held, ok := plan.Claims[device]; ok && clashes(held) {
			return r, true
		}
	}
	return fleetapi.Rollout{}, false
}

// CheckFree refuses a claim that meets one of a rollout that has not ended.
func (f *Fleet) CheckFree(device, except string, c Claim) error {
	var what string
	if r, held := f.Holder(device, except, func(held Claim) bool { what = c.Meets(held); return what != "" }); held {
		return fmt.Errorf("rollout %s (%s, by %s) is %s, and touches %s on %s", r.ID, r.Name, r.By, r.Status(), what, device)
	}
	return nil
}
