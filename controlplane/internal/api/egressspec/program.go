package egressspec

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// DSCP is a packet's class, from 0 to [MaxDSCP].
type DSCP uint8

// The limits of a program.
const (
	MaxDSCP   DSCP = 63
	MaxLease       = time.Hour
	MaxRoutes      = 400_000
	MaxHops        = 64
	// FirstLabel is the lowest that RFC 3032, section 2.1, does not reserve.
	FirstLabel fib.Label = 16
)

// Program is all that the controller wants of one switch beside BGP. Each replaces the last.
type Program struct {
	// Lease is how long the switch keeps it. Send it again before then.
	Lease  time.Duration `json:"lease_ns"`
	Routes []Route       `json:"routes,omitempty"`
	Exits  []Exit        `json:"exits,omitempty"`
}

// Route sends packets that have a DSCP, and are for one of the prefixes, its own way: to a second
// or third choice, or for priority traffic to the path that an override has moved the rest from.
// It wins over every route of the default table, a longer one too, but for the switch's own
// addresses and neighbours. So a default route is left out.
type Route struct {
	DSCP     DSCP           `json:"dscp"`
	Via      []Hop          `json:"via"`
	Prefixes []netip.Prefix `json:"prefixes"`
}

// Hop is a neighbour of the switch. In a [Route], one without a label is used only
// while BGP has a usable path through it for the prefix, or for one that covers it.
type Hop struct {
	Address netip.Addr `json:"address"`
	// Weight is 1 where it is 0.
	Weight uint32 `json:"weight,omitempty"`
	// Label is pushed, and names an [Exit] of that neighbour.
	Label fib.Label `json:"label,omitempty"`
}

// Exit takes a label off and sends the packet to a neighbour with no lookup, so that it cannot
// come back. On a switch between two peering routers, give the hops the label again.
type Exit struct {
	Label fib.Label `json:"label"`
	Via   []Hop     `json:"via"`
}

// Size counts each prefix of each route, and each exit.
func (p Program) Size() int {
	n := len(p.Exits)
	for _, r := range p.Routes {
		n += len(r.Prefixes)
	}
	return n
}

// Check returns the first fault that would have any switch refuse the program.
func (p Program) Check() error {
	if p.Lease <= 0 || p.Lease > MaxLease {
		return fmt.Errorf("the lease is %v, and must be above 0 and at most %v", p.Lease, MaxLease)
	}
	if n := p.Size(); n > MaxRoutes {
		return fmt.Errorf("it has %d routes, and the most is %d", n, MaxRoutes)
	}
	seen := make(map[fib.Key]bool, p.Size())
	for i, r := range p.Routes {
		if err := r.check(seen); err != nil {
			return fmt.Errorf("routes[%d]: %w", i, err)
		}
	}
	for i, e := range p.Exits {
		if err := errors.Join(checkLabel(e.Label), checkHops(e.Via)); err != nil {
			return fmt.Errorf("exits[%d]: %w", i, err)
		}
		if seen[e.Key()] {
			return fmt.Errorf("exits[%d]: label %d stands twice", i, e.Label)
		}
		seen[e.Key()] = true
	}
	return nil
}

// Key is a prefix's entry in the switch. Each DSCP has the table of its own number.
func (r Route) Key(prefix netip.Prefix) fib.Key {
	return fib.Key{Table: fib.Table(r.DSCP), Prefix: prefix}
}

// Key is the exit's entry in the switch.
func (e Exit) Key() fib.Key { return fib.Key{Use: fib.Transit, Label: e.Label} }

func (r Route) check(seen map[fib.Key]bool) error {
	if r.DSCP == 0 || r.DSCP > MaxDSCP {
		return fmt.Errorf("the DSCP is %d, and must be from 1 to %d", r.DSCP, MaxDSCP)
	}
	for _, prefix := range r.Prefixes {
		if !prefix.IsValid() || prefix != prefix.Masked() {
			return fmt.Errorf("%s is not a prefix with its host bits clear", prefix)
		}
		if seen[r.Key(prefix)] {
			return fmt.Errorf("%s stands twice for DSCP %d", prefix, r.DSCP)
		}
		seen[r.Key(prefix)] = true
	}
	return checkHops(r.Via)
}

func checkHops(via []Hop) error {
	if len(via) == 0 || len(via) > MaxHops {
		return fmt.Errorf("it has %d next hops, and must have from 1 to %d", len(via), MaxHops)
	}
	for _, h := range via {
		if !h.Address.IsValid() {
			return errors.New("a next hop has no address")
		}
		if err := checkLabel(h.Label); h.Label != 0 && err != nil {
			return err
		}
	}
	return nil
}

func checkLabel(l fib.Label) error {
	if l < FirstLabel || l > fib.MaxLabel {
		return fmt.Errorf("label %d is not from %d to %d", l, FirstLabel, fib.MaxLabel)
	}
	return nil
}

// Part is as much of a program as one Set carries. The switch takes the whole with the last part.
type Part struct {
	Program
	// ID is the same in all parts of a program, and Index counts them from 0.
	ID    uint32 `json:"id,omitempty"`
	Index int    `json:"index,omitempty"`
	More  bool   `json:"more,omitempty"`
}

// itemsPerPart is how many hops and prefixes fit in a request of 1 MiB, at their longest.
const itemsPerPart = 7000

// Parts cuts the program up.
func (p Program) Parts() []Part {
	parts, room := []Part{{Program: Program{Lease: p.Lease}, ID: rand.Uint32()}}, itemsPerPart
	fit := func(items int) *Part {
		if last := len(parts) - 1; items > room {
			parts[last].More = true
			parts, room = append(parts, Part{Program: Program{Lease: p.Lease}, ID: parts[0].ID, Index: last + 1}), itemsPerPart
		}
		room -= items
		return &parts[len(parts)-1]
	}
	for _, e := range p.Exits {
		part := fit(len(e.Via))
		part.Exits = append(part.Exits, e)
	}
	for _, r := range p.Routes {
		for prefixes := range slices.Chunk(r.Prefixes, itemsPerPart-MaxHops) {
			part := fit(len(r.Via) + len(prefixes))
			part.Routes = append(part.Routes, Route{r.DSCP, r.Via, prefixes})
		}
	}
	return parts
}

// Send replaces a switch's program, and starts its lease. Where it fails the old one stands.
func Send(ctx context.Context, agent gnmi.GNMIClient, p Program) error {
	if err := p.Check(); err != nil {
		return err
	}
	for _, part := range p.Parts() {
		if err := gnmitree.Update(ctx, agent, gnmitree.At(ProgramPath), part); err != nil {
			return err
		}
	}
	return nil
}

// Clear ends a switch's program before its lease does.
func Clear(ctx context.Context, agent gnmi.GNMIClient) error {
	return gnmitree.Delete(ctx, agent, gnmitree.At(ProgramPath))
}
