package slicespec

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// Forwarder turns programs into one switch's label entries. It lets a label go only where
// BGP could follow, so a failure or a drain is heeded at BGP's speed, and with no controller.
type Forwarder struct {
	Fabric *Fabric
	Switch Switch
	// Neighbors has the links whose far end is known, up or not.
	Neighbors map[fib.Port]fib.MAC

	// These are by block. detours has the paths that repair a label, and sliced the prefixes that are to get labels.
	detours map[string][]fib.Path
	sliced  map[string][]netip.Prefix
	// scattered says that none of a spine's chosen paths is good for all of a block's prefixes.
	scattered map[string]bool
}

// StartKey is that of the entry for a label's [Entry.Start].
func (f *Forwarder) StartKey(label fib.Label) fib.Key {
	if f.Switch.Stage == Spine {
		return fib.Key{Use: fib.Transit, Label: Outbound(label)}
	}
	return fib.Key{Use: fib.Start, Label: label}
}

// Routes returns all that a slice has in the switch.
func (f *Forwarder) Routes(s *Slice, p Program) (routes []fib.Route) {
	leads, up := f.Switch.Leads(), f.portsUp()
	add := func(to string, key fib.Key, out fib.Label, paths []fib.Path) {
		detour := f.detours[to]
		if key.Use == fib.Start {
			detour = nil // its prefixes go back to their own routes
		}
		switch works := slices.ContainsFunc(paths, func(p fib.Path) bool { return up[p.NextHop.Port] }); {
		case !works && detour != nil && f.Switch.Stage == Spine:
			// No spine gives a packet a label again, so from here on it is BGP's.
			routes = append(routes, fib.Route{Key: key, Paths: detour})
			if f.scattered[to] {
				// An end entry wins, so the other can stay for when it goes. A switch has room for far fewer of these.
				routes = append(routes, fib.Route{Key: fib.Key{Use: fib.End, Label: key.Label}, Action: fib.Local})
			}
		case !works && detour != nil:
			// Each switch sends it straight or as BGP would, so it loops no more than BGP does.
			routes = append(routes, fib.Route{Key: key, OutLabel: out, Paths: detour})
		case paths != nil:
			// The quota was checked, so these groups have their room whatever BGP wants.
			routes = append(routes, fib.Route{Key: key, OutLabel: out, Paths: paths, Exact: true, Protected: true})
		}
	}
	for i := 0; i < len(f.Fabric.Blocks) && len(p.Labels) > 0; i++ {
		to, label := f.Fabric.Blocks[i].Name, f.Fabric.Label(s, &f.Fabric.Blocks[i])
		e, transit := p.Entry(label), fib.Key{Use: fib.Transit, Label: label}
		if e.End {
			routes = append(routes, fib.Route{Key: fib.Key{Use: fib.End, Label: label}, Action: fib.Local})
		}
		if f.Switch.Stage == Leaf {
			add(to, f.StartKey(label), Outbound(label), f.paths(to, e.Start, leads))
		} else {
			add(to, transit, label, f.paths(to, e.TransitHops(), leads))
			add(to, f.StartKey(label), label, f.paths(to, e.Start, leads))
		}
	}
	return routes
}

// IsSpare says that a route sends a label straight to its block, though the program does not ask for that.
func (f *Forwarder) IsSpare(r fib.Route, p Program) bool {
	if f.Switch.Stage != Whole || r.Key.Use != fib.Transit || len(p.Entry(r.Key.Label).Transit) > 0 {
		return false
	}
	_, to := f.Fabric.Owner(r.Key.Label)
	return slices.ContainsFunc(f.Switch.Links, func(l Link) bool { return l.Block == to.Name && l.Port == r.Paths[0].NextHop.Port })
}

func (f *Forwarder) portsUp() map[fib.Port]bool {
	up := make(map[fib.Port]bool, len(f.Switch.Links))
	for _, l := range f.Switch.Links {
		up[l.Port] = l.Up
	}
	return up
}

// paths leaves out the ports that are barred, or whose neighbour is not known.
func (f *Forwarder) paths(to string, hops []Hop, leads map[fib.Port]string) (paths []fib.Path) {
	if f.Switch.isPlain(hops, leads) {
		next := leads[hops[0].Port]
		hops = nil
		for _, l := range f.Switch.Links {
			if l.Block == next {
				hops = append(hops, Hop{l.Port, 1})
			}
		}
	}
	for _, h := range hops {
		if mac, known := f.Neighbors[h.Port]; known && !f.Switch.Bars(to, h.Port) {
			paths = append(paths, fib.Path{NextHop: fib.NextHop{Port: h.Port, MAC: mac}, Weight: uint64(h.Weight)})
		}
	}
	return paths
}

// Sets hashes the flows to each other block over some slices.
func (f *Forwarder) Sets(inUse []*Slice) (sets []fib.SliceSet) {
	for i := range f.Fabric.Blocks {
		b := &f.Fabric.Blocks[i]
		if len(f.sliced[b.Name]) == 0 {
			continue
		}
		set := fib.SliceSet{ID: fib.SliceSetID(b.Number), Prefixes: f.sliced[b.Name]}
		for _, s := range inUse {
			set.Labels = append(set.Labels, fib.SliceLabel{Label: f.Fabric.Label(s, b), Weight: s.Weight})
		}
		sets = append(sets, set)
	}
	return sets
}
