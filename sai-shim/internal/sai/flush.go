package sai

import (
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// A way is what becomes of the packets that are sent to an object.
type way struct {
	action fib.Action
	paths  []fib.Path
	// swaps are those of the paths whose label replaces the packet's own.
	swaps []fib.Path
}

func actionOf(c Choice) fib.Action {
	switch c {
	case Forward, Transit:
		return fib.Forward
	case Trap:
		return fib.Local
	default:
		return fib.Drop
	}
}

// touch notes that an object has changed, and with it all that lead through it.
func (s *Switch) touch(o *object) {
	if !o.stale {
		o.stale, s.stale = true, append(s.stale, o)
	}
	switch o.Type {
	case TypeSwitch, TypeRouter:
		s.interfacesStale = true
	case TypePort:
		for _, rif := range s.router.referrers {
			if slices.Contains(rif.ports, o) {
				s.touch(rif)
			}
		}
	case TypeInterface, TypeNextHop:
		s.interfacesStale = s.interfacesStale || o.Type == TypeInterface
		for _, user := range o.referrers {
			s.touch(user)
		}
	case TypeNeighbor:
		for _, user := range s.objects[o.ID].referrers {
			if user.address == o.Prefix.Addr() {
				s.touch(user)
			}
		}
	case TypeMember:
		s.touch(s.named(o, MemberGroup))
	default:
	}
}

func (s *Switch) exists(o *object) bool {
	holder := s.objects[o.ID]
	return holder == o || holder != nil && holder.neighbors[o.Prefix.Addr()] == o
}

func (s *Switch) resolve(o *object) way {
	switch o.Type {
	case TypePort:
		return way{action: fib.Local}
	case TypeInterface:
		// No neighbour is known for the packet, so the host may go and find one.
		return way{action: actionOf(o.choice(InterfaceMissAction))}
	case TypeNeighbor:
		return s.resolveNeighbor(o)
	case TypeNextHop:
		return s.resolveNextHop(o)
	case TypeGroup:
		return s.resolveGroup(o)
	default:
		return way{action: fib.Drop}
	}
}

func (s *Switch) resolveNeighbor(o *object) way {
	if action := actionOf(o.choice(NeighborAction)); action != fib.Forward {
		return way{action: action}
	}
	mac := o.values[NeighborMAC].MAC
	port := s.egress(s.objects[o.ID], mac)
	if port == nil {
		return way{action: fib.Drop}
	}
	return way{paths: []fib.Path{{NextHop: fib.NextHop{Port: portNumber(port), MAC: mac}, Weight: 1}}}
}

func (s *Switch) resolveNextHop(o *object) way {
	rif := s.named(o, NextHopInterface)
	neighbor := rif.neighbors[o.address]
	if neighbor == nil {
		return s.resolve(rif)
	}
	w := s.resolveNeighbor(neighbor)
	if w.action != fib.Forward || o.choice(NextHopType) != MPLS {
		return w
	}
	if labels := o.values[NextHopLabels].List; len(labels) > 0 && labels[0] != implicitNull {
		w.paths[0].NextHop.Label = fib.Label(labels[0])
	}
	if o.choice(NextHopLabelUse) == Swap {
		w.swaps = w.paths
	}
	return w
}

// resolveGroup leaves out the members that cannot forward, as long as one can.
func (s *Switch) resolveGroup(o *object) way {
	w := way{action: fib.Drop}
	for _, member := range o.referrers {
		hop := s.resolveNextHop(s.named(member, MemberNextHop))
		if hop.action == fib.Forward {
			path := fib.Path{NextHop: hop.paths[0].NextHop, Weight: member.number(MemberWeight)}
			if w.action, w.paths = fib.Forward, append(w.paths, path); hop.swaps != nil {
				w.swaps = append(w.swaps, path)
			}
		} else if hop.action == fib.Local && w.action == fib.Drop {
			w.action = fib.Local
		}
	}
	return w
}

// Flush tells the plane what has changed, in one step, so that routes that move
// together cost one write. It returns the keys that enter or leave the switch.
func (s *Switch) Flush() (moved []fib.Presence) { return s.flush(nil) }

func (s *Switch) flush(routes []fib.Route) (moved []fib.Presence) {
	s.refresh()
	routes, moved = slices.Grow(routes, len(s.dirty)), make([]fib.Presence, 0, len(s.dirty))
	for _, e := range s.dirty {
		r, was := e.route(), e.key(e.sentEnding)
		if e.held() {
			if routes = append(routes, r); !e.sent || was != r.Key {
				moved = append(moved, fib.Presence{Key: r.Key, Installed: true})
			}
		} else {
			delete(s.entries, e.entryKey)
		}
		if e.sent && (!e.held() || was != r.Key) {
			routes, moved = append(routes, fib.Route{Key: was, Action: fib.Remove}), append(moved, fib.Presence{Key: was})
		}
		e.dirty, e.sent, e.sentEnding = false, true, e.ends()
	}
	s.dirty = nil
	clear(s.capacities)
	if len(routes) > 0 {
		s.plane.Apply(routes)
	}
	return moved
}

// refresh works out the ways that may have changed, and marks the entries of those that have.
func (s *Switch) refresh() {
	for _, o := range s.stale {
		if o.stale = false; !s.exists(o) {
			continue
		}
		was := o.way
		if o.way = s.resolve(o); was.action == o.way.action && slices.Equal(was.paths, o.way.paths) && slices.Equal(was.swaps, o.way.swaps) {
			continue
		}
		for _, e := range o.entries {
			s.mark(e)
		}
		if e := s.entries[entryKey{prefix: o.Prefix}]; e != nil {
			s.mark(e)
		}
	}
	if s.stale = nil; s.interfacesStale {
		s.interfacesStale = false
		if routed := s.routedPorts(); !slices.Equal(routed, s.interfaces) {
			s.interfaces = routed
			s.plane.SetInterfaces(routed)
		}
	}
}

// Replace is the first flush of a switch that takes over the plane of another.
// The routes that both have are changed in place, and never leave the plane.
func (s *Switch) Replace(old *Switch) {
	var gone []fib.Route
	for k, was := range old.entries {
		if e := s.entries[k]; e != nil {
			e.sent, e.sentEnding = was.sent, was.sentEnding
		} else if was.sent {
			gone = append(gone, fib.Route{Key: k.key(was.sentEnding), Action: fib.Remove})
		}
	}
	slices.SortFunc(gone, func(a, b fib.Route) int { return a.Key.Compare(b.Key) })
	s.interfaces, s.interfacesStale = old.interfaces, true
	s.flush(gone)
}
