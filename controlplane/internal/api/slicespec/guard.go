package slicespec

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// Guard holds one slice's programs for one switch to the rules.
type Guard struct {
	Fabric *Fabric
	Slice  *Slice
	Switch Switch
}

// Check returns the first rule that the program breaks.
func (g Guard) Check(p Program) error {
	if n := len(p.Labels); n > g.Slice.Quota.Labels {
		return g.over("labels", n, g.Slice.Quota.Labels)
	}
	seen, leads := map[fib.Label]bool{}, g.Switch.Leads()
	for _, e := range p.Labels {
		if seen[e.Label] {
			return fmt.Errorf("label %d stands twice", e.Label)
		}
		seen[e.Label] = true
		if err := g.checkEntry(e, leads); err != nil {
			return fmt.Errorf("label %d: %w", e.Label, err)
		}
	}
	switch use, q := g.Switch.Use(p), g.Slice.Quota; {
	case use.Groups > q.Groups:
		return g.over("groups", use.Groups, q.Groups)
	case use.Members > q.Members:
		return g.over("members", use.Members, q.Members)
	}
	return nil
}

func (g Guard) over(what string, need, quota int) error {
	return fmt.Errorf("the program needs %d %s, and the quota of %s is %d", need, what, g.Slice.Name, quota)
}

func (g Guard) checkEntry(e Entry, leads map[fib.Port]string) error {
	switch owner, to := g.Fabric.Owner(e.Label); {
	case owner == nil || to == nil:
		return fmt.Errorf("it is no slice's label for any block; those of %s begin at %d", g.Slice.Name, g.Fabric.Label(g.Slice, &Block{Number: 1}))
	case owner.Name != g.Slice.Name:
		return fmt.Errorf("it belongs to the slice %s", owner.Name)
	case to.Name == g.Switch.Block && len(e.Transit)+len(e.Start) > 0:
		return fmt.Errorf("it leads to %s, which is this block, so it can only end here", to.Name)
	case g.Switch.Stage == Leaf && (e.End || len(e.Transit) > 0):
		return errors.New("a leaf only starts labels")
	case to.Name != g.Switch.Block && e.End:
		return fmt.Errorf("it leads to %s, so it cannot end at %s", to.Name, g.Switch.Block)
	default:
		for _, port := range e.Transit {
			if next := leads[port]; next != "" && next != to.Name {
				return fmt.Errorf("a transit hop must go direct to %s, and port %d leads to %s", to.Name, port, next)
			}
		}
	}
	return cmp.Or(g.checkHops(e.TransitHops(), leads), g.checkHops(e.Start, leads))
}

func (g Guard) checkHops(hops []Hop, leads map[fib.Port]string) error {
	seen := map[fib.Port]bool{}
	for _, h := range hops {
		switch {
		case leads[h.Port] == "":
			return fmt.Errorf("port %d leads to no block", h.Port)
		case (leads[h.Port] == g.Switch.Block) != (g.Switch.Stage == Leaf):
			return fmt.Errorf("port %d leads to a leaf", h.Port)
		case seen[h.Port]:
			return fmt.Errorf("port %d stands twice", h.Port)
		case h.Weight == 0:
			return fmt.Errorf("port %d has weight 0", h.Port)
		}
		seen[h.Port] = true
	}
	if _, slots := group(hops); slots > g.Switch.GroupSize {
		return fmt.Errorf("its weights take %d slots, and the group size is %d", slots, g.Switch.GroupSize)
	}
	return nil
}

// Prune returns as much of a program as keeps the rules. It gives up start
// entries before any other, since no other switch depends on those.
func (g Guard) Prune(p Program) Program {
	var kept []Entry
	leads := g.Switch.Leads()
	for _, e := range p.Labels {
		if g.checkEntry(e, leads) != nil {
			e.Start = nil
		}
		if g.checkEntry(e, leads) == nil {
			kept = append(kept, e)
		}
	}
	for at := len(kept) - 1; at >= 0 && !g.within(kept); at-- {
		kept[at].Start = nil
	}
	for !g.within(kept) {
		kept = kept[:len(kept)-1]
	}
	return NewProgram(kept)
}

func (g Guard) within(entries []Entry) bool {
	use, q := g.Switch.Use(NewProgram(entries)), g.Slice.Quota
	return use.Groups <= q.Groups && use.Members <= q.Members && use.Labels <= q.Labels
}

// Use is what a program takes of the switch. A group is charged in full to every
// slice that shares it, so that any of them can change its own at any time.
func (s Switch) Use(p Program) Quota {
	use, seen := Quota{Labels: len(p.Labels)}, map[string]bool{}
	leads := s.Leads()
	for _, e := range p.Labels {
		for _, hops := range [][]Hop{e.TransitHops(), e.Start} {
			if s.isPlain(hops, leads) {
				continue
			}
			if key, slots := group(hops); slots > 0 && !seen[key] {
				seen[key] = true
				use.Groups, use.Members = use.Groups+1, use.Members+s.slots(slots)
			}
		}
	}
	return use
}

// isPlain says that hops stand for the switch's own group to one neighbour.
func (s Switch) isPlain(hops []Hop, leads map[fib.Port]string) bool {
	return s.SharesPlain && len(hops) > 1 && !slices.ContainsFunc(hops, func(h Hop) bool {
		return h.Weight != hops[0].Weight || leads[h.Port] != leads[hops[0].Port]
	})
}

// slots is what a group of some size takes.
func (s Switch) slots(size int) int {
	if s.Reserves {
		_, size = fib.Tofino.Block(size)
	}
	return size
}

// group returns what tells a group from others, and its slots. One port needs no group.
func group(hops []Hop) (key string, slots int) {
	if len(hops) < 2 {
		return "", 0
	}
	var factor uint32
	for _, h := range hops {
		for b := h.Weight; b != 0; {
			factor, b = b, factor%b
		}
	}
	hops = slices.SortedFunc(slices.Values(hops), func(a, b Hop) int { return cmp.Compare(a.Port, b.Port) })
	text := make([]byte, 0, 8*len(hops))
	for _, h := range hops {
		weight := h.Weight / max(1, factor)
		text, slots = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(text, uint32(h.Port)), weight), slots+int(weight)
	}
	return string(text), slots
}
