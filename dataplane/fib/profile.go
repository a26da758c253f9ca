package fib

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// GroupForm is how a target is told of a weighted group.
type GroupForm uint8

const (
	// Weighted groups hold one member for each next hop, with a weight.
	Weighted GroupForm = iota
	// Replicated groups hold as many distinct members of weight 1 as a next hop has weight.
	Replicated
	// OneShot groups are action sets inside a table entry.
	OneShot
)

func (f GroupForm) String() string {
	return [...]string{Weighted: "weighted", Replicated: "replicated", OneShot: "one-shot"}[min(f, OneShot)]
}

// Edits says which changes to a group that carries traffic lose no packet.
type Edits uint8

const (
	// NoEdits targets must be given a new group.
	NoEdits Edits = iota
	// AddOrRemove targets take a change that only adds slots or only removes them.
	AddOrRemove
	// AnyEdit targets swap a group's contents at once.
	AnyEdit
)

// Platform is a kind of switch, with its pipeline and its P4Runtime server.
type Platform uint8

const (
	// V1Model is bmv2 or the embedded switch, with the built-in pipeline.
	V1Model Platform = iota
	// Tofino is Stratum on Tofino, with the pipeline of p4src/tna.
	Tofino
	// PINS is SONiC's P4Runtime server, whose tables are fixed. It has no
	// labels, slices, classes or DSCP tables.
	PINS
	// Mapped is a user's own program, with a mapping. It has none of those either.
	Mapped
)

// Part is a set of things that a user's program may lack.
type Part uint8

const (
	// PartIPv4 is routes of that family.
	PartIPv4 Part = 1 << iota
	// PartIPv6 is likewise.
	PartIPv6
	// PartGroups is more than one next hop for a route.
	PartGroups
	// PartBuckets is members that can be pointed at another next hop, as resilient groups need.
	PartBuckets
	// PartCPU is packets to and from the switch itself.
	PartCPU
)

// Profile describes what a target can do and how it counts.
type Profile struct {
	Name     string
	Platform Platform
	Form     GroupForm
	Edits    Edits
	// Classes says that routes can point at forwarding classes.
	Classes bool
	// MemberCost is what each next hop of a group with unequal weights costs,
	// in slots, whatever its weight. At 0, a weight costs its value.
	MemberCost int
	// Lacks is 0 for every built-in profile.
	Lacks Part
}

// Has says that the target has a table of that kind.
func (p Profile) Has(name ResourceName) bool {
	switch name {
	case Groups, Members:
		return p.Lacks&PartGroups == 0
	case IPv4Routes:
		return p.Lacks&PartIPv4 == 0
	case IPv6Routes:
		return p.Lacks&PartIPv6 == 0
	case NextHops:
		return true
	case SliceSlots:
		return p.Platform == Tofino
	default:
		return p.Platform != PINS && p.Platform != Mapped
	}
}

// Cannot lists what a user's program goes without.
func (p Profile) Cannot() (all []string) {
	if p.Platform != Mapped {
		return nil
	}
	for i, what := range []string{
		"IPv4 routes: they are not installed", "IPv6 routes: they are not installed", "groups: each route takes one of its next hops",
		"resilient groups", "host interfaces: BGP runs over the machine's own network",
	} {
		if p.Lacks&(1<<i) != 0 {
			all = append(all, what)
		}
	}
	return append(all, "forwarding classes: a change of group rewrites each route, and routes count alike, whatever their traffic",
		"slices, labels, DSCP tables, sFlow, counters, punt rates, VLANs, ACLs and LACP")
}

// Profiles lists the built-in profiles.
func Profiles() []Profile {
	return []Profile{
		{Name: "bmv2", Form: Weighted, Edits: AddOrRemove, Classes: true},
		{Name: "replicated", Form: Replicated, Edits: AddOrRemove, Classes: true},
		{Name: "one-shot", Form: OneShot, Edits: NoEdits, Classes: true},
		{Name: "tofino", Platform: Tofino, Form: Replicated, Edits: AddOrRemove, Classes: true},
		{Name: "pins", Platform: PINS, Form: OneShot, Edits: AddOrRemove},
	}
}

// ProfileNamed returns a built-in profile.
func ProfileNamed(name string) (Profile, error) {
	return named("target profile", name, Profiles(), func(p Profile) string { return p.Name })
}

// CheckResilient says why the target cannot have resilient groups, if it cannot.
func (p Profile) CheckResilient() error {
	if p.Lacks&PartBuckets != 0 {
		return errors.New("resilient groups need a selector whose members take a next hop's id, which the mapping lacks")
	}
	if p.Form == OneShot {
		return fmt.Errorf("the %s profile writes a group as one action set, which the switch lays out anew at every change, so it cannot keep flows in place", p.Name)
	}
	return nil
}

// CheckBudget says what is wrong with a budget, or why the target cannot keep it.
func (p Profile) CheckBudget(b Budget) error {
	if err := b.Validate(); err != nil || !b.Resilient {
		return err
	}
	return p.CheckResilient()
}

// CheckLabels says why the target cannot take labels or slices, if it cannot.
func (p Profile) CheckLabels() error {
	if p.Platform == PINS {
		return errors.New("slices and labels need MPLS, which SONiC PINS lacks")
	}
	if p.Platform == Mapped {
		return errors.New("slices and labels need Headgate's own stages, and not a mapping")
	}
	return nil
}

// CheckSampling says why the target's frames cannot be sampled, if they cannot.
func (p Profile) CheckSampling() error {
	if p.Platform != V1Model {
		return errors.New("sampling is set up only on bmv2 and the embedded switch")
	}
	return nil
}

// CheckSwitching says why the target cannot have a part of [Switching], which is named for the message.
func (p Profile) CheckSwitching(what string) error {
	switch p.Platform {
	case Tofino:
		return fmt.Errorf("the pipeline for Tofino has no %s; only that for bmv2 and the embedded switch has", what)
	case PINS:
		return fmt.Errorf("with SONiC PINS, %s are for SONiC's own configuration, and not for the agent's", what)
	case Mapped:
		return fmt.Errorf("%s need Headgate's own stages, and not a mapping", what)
	default:
		return nil
	}
}

// Routes is false for a prefix of a family that the target lacks.
func (p Profile) Routes(prefix netip.Prefix) bool {
	return p.Lacks == 0 || (p.Lacks&PartIPv4 == 0 || !prefix.Addr().Is4()) && (p.Lacks&PartIPv6 == 0 || !prefix.Addr().Is6())
}

// Check says why the target cannot take a route, if it cannot.
func (p Profile) Check(r Route) error {
	switch {
	case p.Platform != V1Model && slices.ContainsFunc(r.Paths, func(p Path) bool { return p.NextHop.Port > MaxPort }):
		return p.CheckSwitching("VLANs")
	case p.Platform != PINS && p.Platform != Mapped || r.Action == Remove:
		return nil
	case !p.Routes(r.Key.Prefix):
		return errors.New("the program has no routes of this family")
	case r.Key.Table != 0 && p.Platform == Mapped:
		return errors.New("a mapping has no DSCP tables")
	case r.Key.Table != 0:
		return errors.New("SONiC PINS has no DSCP tables")
	case r.Key.Use != 0 || slices.ContainsFunc(r.Paths, func(p Path) bool { return p.NextHop.Label != 0 }):
		return p.CheckLabels()
	}
	return nil
}
