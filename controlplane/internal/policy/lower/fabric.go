// Package lower compiles an RPL program, for a topology, into each switch's
// policy: for an agent, or for FRR. It is pure.
//
// A route carries a tag for its policy, and for each path that it is still on a
// path tag, with the hop that it has reached, and a stop tag. A switch sends it
// to a neighbour if some path leads there, and moves those paths' tags on by a
// hop. It adds the rank of the best, which the neighbour makes its local preference.
package lower

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Fabric is a program with its numbers, laid over a topology.
type Fabric struct {
	*rpl.Program
	*topology.Topology
	space
	lock *Lock
	// in has, for each switch, a byte for each pattern: whether it matches.
	in []string
	// inside says which switches are of the fabric.
	inside []bool
}

// Bind adds to the lock any numbers that the program needs.
func Bind(p *rpl.Program, t *topology.Topology, lock *Lock) (*Fabric, error) {
	if err := lock.cover(p); err != nil {
		return nil, err
	}
	f := &Fabric{Program: p, Topology: t, space: lock.first, lock: lock, in: make([]string, len(t.Nodes)), inside: make([]bool, len(t.Nodes))}
	row, rows := make([]byte, len(p.Patterns())), map[string]string{}
	for id, n := range t.Nodes {
		name := strings.ToLower(n.Name)
		for i, pattern := range p.Patterns() {
			row[i] = 0
			if pattern.Matches(name) {
				row[i] = 1
			}
		}
		if _, known := rows[string(row)]; !known {
			rows[string(row)] = string(row)
		}
		f.in[id] = rows[string(row)]
		f.inside[id] = p.Inside(f.matcher(topology.NodeID(id)))
	}
	return f, nil
}

func (f *Fabric) matcher(id topology.NodeID) func(*rpl.Pattern) bool {
	return func(p *rpl.Pattern) bool { return f.in[id][p.ID] != 0 }
}

// Inside reports whether a switch is of the fabric, and so gets a policy.
func (f *Fabric) Inside(id topology.NodeID) bool { return f.inside[id] }

// At reports whether a switch is in a place.
func (f *Fabric) At(id topology.NodeID, p rpl.Place) bool { return p.Has(f.matcher(id)) }

// Class is the same for switches that the program cannot tell apart.
func (f *Fabric) Class(id topology.NodeID) string { return f.in[id] }

// Starts reports whether a path of a policy can begin at a switch.
func (f *Fabric) Starts(id topology.NodeID, p *rpl.Policy, path *rpl.Path) bool {
	return f.At(id, path.Hop(path.First)) && f.atOrigin(id, p)
}

func (f *Fabric) atOrigin(id topology.NodeID, p *rpl.Policy) bool {
	return len(p.Origins) == 0 || slices.ContainsFunc(p.Origins, func(o rpl.Place) bool { return f.At(id, o) })
}

// Originates reports whether any path of a policy can begin at a switch.
func (f *Fabric) Originates(id topology.NodeID, p *rpl.Policy) bool {
	return slices.ContainsFunc(p.Paths, func(path *rpl.Path) bool { return f.Starts(id, p, path) })
}

func (f *Fabric) policyTag(p *rpl.Policy, in family) community {
	return f.tag(in, f.lock.policies.byKey[p.Name])
}

func (f *Fabric) routeTag(t *rpl.Tag) community {
	if t.Community != 0 {
		return community(t.Community)
	}
	return f.tag(routeTags, f.lock.tags.byKey[t.Name])
}

func (f *Fabric) pathTag(in family, path *rpl.Path, hop int) community {
	return f.hop(in, f.lock.paths.byKey[path.Track.Key], hop)
}

// PolicyTag is what an origin gives a route, to choose a policy.
func (f *Fabric) PolicyTag(p *rpl.Policy) attr.Community { return f.policyTag(p, policyTags).wire() }

// LeavingTag keeps the paths of the policy that a route is moving from, as a last resort.
func (f *Fabric) LeavingTag(p *rpl.Policy) attr.Community { return f.policyTag(p, leavingTags).wire() }

// RouteTag is the community of a tag.
func (f *Fabric) RouteTag(t *rpl.Tag) attr.Community { return f.routeTag(t).wire() }

// Owns reports whether a community is among the compiler's.
func (f *Fabric) Owns(c attr.Community) bool {
	return c.Kind() == attr.Standard && f.has(community(binary.BigEndian.Uint32([]byte(c))))
}

// ChoosesPolicy reports whether a community is the tag of a policy, or of one that is being left.
func (f *Fabric) ChoosesPolicy(c attr.Community) bool {
	return f.Owns(c) && binary.BigEndian.Uint16([]byte(c)) <= uint16(f.space)+uint16(leavingTags)
}

// Governing returns the policy that a route gets where it starts with some communities, or nil.
func (f *Fabric) Governing(id topology.NodeID, has []attr.Community) *rpl.Policy {
	if !f.inside[id] {
		has = slices.DeleteFunc(slices.Clone(has), f.Owns)
	}
	for _, p := range f.Policies {
		if slices.Contains(has, f.PolicyTag(p)) {
			return p
		}
	}
	for _, p := range f.Policies {
		lacks := func(t *rpl.Tag) bool { return !slices.Contains(has, f.RouteTag(t)) }
		if p.Chosen && f.Originates(id, p) && !slices.ContainsFunc(p.ChosenBy, lacks) {
			return p
		}
	}
	return nil
}

// Neighbors returns the switches that one is cabled to, each once, in order.
func (f *Fabric) Neighbors(id topology.NodeID) []topology.NodeID {
	list := make([]topology.NodeID, 0, len(f.Nodes[id].Links))
	for _, link := range f.Nodes[id].Links {
		list = append(list, f.Links[link].Far(id).Node)
	}
	slices.Sort(list)
	return slices.Compact(list)
}
