package fib

import (
	"fmt"
	"strings"
)

// Chip is the published size of a switch chip's group table.
type Chip struct {
	Name            string
	Groups, Members int
	// GroupSize is 0 where none is published.
	GroupSize int
	// MemberCost is as in [Profile].
	MemberCost int
	// Platform is V1Model for a chip that no profile is made for.
	Platform Platform
}

// Chips lists the known chips. The Tomahawk figures are those that FBOSS
// uses, the PINS ones those of the sonic-pins P4 programs, and Tofino's those
// of Headgate's pipeline for it.
func Chips() []Chip {
	return []Chip{
		{Name: "tomahawk", Groups: 895, Members: 16_000},
		{Name: "tomahawk3", Groups: 2048, Members: 64_000},
		{Name: "tomahawk4", Groups: 2048, Members: 56_000, MemberCost: 4},
		{Name: "tomahawk5", Groups: 4096, Members: 64_000, MemberCost: 4},
		{Name: "pins-middleblock", Groups: 3968, Members: 49_152, GroupSize: 512, Platform: PINS},
		{Name: "pins-tor", Groups: 960, Members: 31_296, GroupSize: 256, Platform: PINS},
		{Name: "tofino", Groups: 4096, Members: 65_536, GroupSize: 480, Platform: Tofino},
	}
}

// ChipNamed returns a known chip.
func ChipNamed(name string) (Chip, error) {
	return named("chip", name, Chips(), func(c Chip) string { return c.Name })
}

func named[T any](kind, name string, all []T, nameOf func(T) string) (none T, _ error) {
	var names []string
	for _, x := range all {
		if nameOf(x) == name {
			return x, nil
		}
		names = append(names, nameOf(x))
	}
	return none, fmt.Errorf("no %s is named %q; there are %s", kind, name, strings.Join(names, ", "))
}
