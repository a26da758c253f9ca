package slicespec

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// Heard is what a switch knows of the way to a prefix.
type Heard struct {
	// Paths are those that it has chosen.
	Paths []fib.Path
	// Sound and Drained are the ports on which BGP has a path, chosen or not.
	Sound, Drained []fib.Port
	// Shunned are those of the drained ones where it is the link that is drained.
	Shunned []fib.Port
}

// NewHeard takes the next hops to their ports.
func NewHeard(chosen []fib.Path, all rib.NextHops, links *routing.Links) Heard {
	return Heard{slices.Clone(chosen), links.PortsOf(all.Sound), links.PortsOf(all.Drained), links.PortsOf(all.Shunned)}
}

// Table has what is heard of the other blocks' prefixes.
type Table struct {
	Heard map[netip.Prefix]Heard
	// Complete says that the peers have sent their tables, so that a missing path means something.
	Complete bool
}

// NewForwarder judges each link by what BGP has heard over it.
func NewForwarder(fabric *Fabric, sw Switch, neighbors map[fib.Port]fib.MAC, t Table) *Forwarder {
	f := &Forwarder{Fabric: fabric, Switch: sw, Neighbors: neighbors, detours: map[string][]fib.Path{}, sliced: map[string][]netip.Prefix{}, scattered: map[string]bool{}}
	f.Switch.Barred = nil
	j := newJudge(f, t)
	for i := range fabric.Blocks {
		b := &fabric.Blocks[i]
		if b.Name == sw.Block {
			continue
		}
		open := j.bar(b)
		if sw.Stage != Spine {
			f.sliced[b.Name] = slices.DeleteFunc(slices.Clone(b.Prefixes), func(p netip.Prefix) bool { return t.Complete && !j.maySlice(t.Heard[p], open) })
		}
		f.detours[b.Name], f.scattered[b.Name] = j.repair(b, open)
	}
	return f
}

type judge struct {
	*Forwarder
	Table
	links map[fib.Port]Link
	// offers has the blocks that each neighbour tells of.
	offers map[string]map[string]bool
}

func newJudge(f *Forwarder, t Table) judge {
	j := judge{f, t, map[fib.Port]Link{}, map[string]map[string]bool{}}
	for _, l := range f.Switch.Links {
		j.links[l.Port], j.offers[l.Far()] = l, map[string]bool{}
	}
	for _, b := range f.Fabric.Blocks {
		for _, p := range b.Prefixes {
			for _, port := range slices.Concat(t.Heard[p].Sound, t.Heard[p].Drained) {
				if l, known := j.links[port]; known {
					j.offers[l.Far()][b.Name] = true
				}
			}
		}
	}
	return j
}

// bar returns the ports that are up and stay open. A prefix with no sound path at all has no say.
func (j judge) bar(b *Block) (open []fib.Port) {
	var routed []Heard
	for _, p := range b.Prefixes {
		if h := j.Heard[p]; j.Complete && len(h.Sound) > 0 {
			routed = append(routed, h)
		}
	}
	for _, l := range j.Switch.Links {
		switch {
		case !l.Up || j.Switch.Stage == Spine && l.Block == j.Switch.Block:
		case len(routed) == 0 || j.leadsTo(b, l, routed):
			open = append(open, l.Port)
		default:
			if j.Switch.Barred == nil {
				j.Switch.Barred = map[string][]fib.Port{}
			}
			j.Switch.Barred[b.Name] = append(j.Switch.Barred[b.Name], l.Port)
		}
	}
	return open
}

func (j judge) leadsTo(b *Block, l Link, routed []Heard) bool {
	sound := func(h Heard) bool { return slices.Contains(h.Sound, l.Port) }
	switch j.Switch.Stage {
	case Leaf:
		// It can leave a single prefix to BGP, where a spine sees only the label.
		return slices.ContainsFunc(routed, sound)
	case Spine:
		return !slices.ContainsFunc(routed, func(h Heard) bool { return !sound(h) })
	case Whole:
	}
	offers := j.offers[l.Block]
	if offers[b.Name] && l.Block == b.Name {
		// There is no way round a block to its own hosts, and while BGP looks for one it may loop.
		return !slices.ContainsFunc(routed, func(h Heard) bool { return slices.Contains(h.Shunned, l.Port) })
	} else if offers[b.Name] {
		return slices.ContainsFunc(routed, sound) || !slices.ContainsFunc(routed, func(h Heard) bool { return slices.Contains(h.Drained, l.Port) })
	}
	// A neighbour that tells only of itself offers no transit to BGP, which is no reason for the slices not to use it.
	return len(offers) == 1 && offers[l.Block] || len(offers) == 0 && len(j.Fabric.Block(l.Block).Prefixes) == 0
}

func (j judge) maySlice(h Heard, open []fib.Port) bool {
	if j.Switch.Stage == Whole {
		return len(h.Sound) > 0 || len(h.Drained) == 0
	}
	return len(h.Sound) > 0 && !slices.ContainsFunc(open, func(port fib.Port) bool { return !slices.Contains(h.Sound, port) })
}

// repair returns the paths for a label whose own do not work, and whether they are good only for some of the block's prefixes.
func (j judge) repair(b *Block, open []fib.Port) (paths []fib.Path, scattered bool) {
	switch j.Switch.Stage {
	case Leaf:
		return nil, false
	case Spine:
		if paths = j.detour(b, true); paths != nil {
			return paths, false
		}
		paths = j.detour(b, false)
		return paths, paths != nil
	case Whole:
	}
	for _, port := range open {
		if mac, known := j.Neighbors[port]; known && j.links[port].Block == b.Name {
			paths = append(paths, fib.Path{NextHop: fib.NextHop{Port: port, MAC: mac}, Weight: 1})
		}
	}
	if paths == nil {
		paths = j.detour(b, false)
	}
	return paths, false
}

// detour keeps to other blocks, since only those know the label.
func (j judge) detour(b *Block, onlyOpen bool) []fib.Path {
	for _, p := range b.Prefixes {
		paths := slices.DeleteFunc(slices.Clone(j.Heard[p].Paths), func(p fib.Path) bool {
			l := j.links[p.NextHop.Port]
			return !l.Up || l.Block == j.Switch.Block || onlyOpen && j.Switch.Bars(b.Name, l.Port)
		})
		if len(paths) > 0 {
			return paths
		}
	}
	return nil
}
