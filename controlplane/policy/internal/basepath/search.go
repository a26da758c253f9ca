// Package basepath finds the sequences of roles that routes need, to get between
// the switches that originate prefixes while some switches and links have failed.
package basepath

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// Path is a sequence of roles, from the origin on.
type Path struct {
	Name  string   `json:"name"`
	Roles []string `json:"roles"`
	// Failed is the fewest failures that make it the shortest way, and Example the switches that it then crosses.
	Failed  []string `json:"failed"`
	Example []string `json:"example"`
}

// part is a switch or, if that is -1, all the links between two.
type part struct{ node, a, b topology.NodeID }

type search struct {
	*topology.Topology
	roles     []topology.Role
	roleOf    []int
	neighbors [][]topology.NodeID
	// links counts those between two switches, each of which must fail to part them.
	links map[part]int
	found map[string]*Path
	// tried has the sets of failures for the pair in hand.
	tried map[string]bool
}

func between(a, b topology.NodeID) part { return part{-1, min(a, b), max(a, b)} }

// Derive leaves out a sequence that is a stretch of another. Of switches that are alike, it tries one.
func Derive(ctx context.Context, t *topology.Topology, ends []topology.NodeID, failures int) ([]Path, error) {
	s := &search{Topology: t, roles: t.Roles(), roleOf: make([]int, len(t.Nodes)), neighbors: make([][]topology.NodeID, len(t.Nodes)), links: map[part]int{}, found: map[string]*Path{}}
	for i, role := range s.roles {
		for _, id := range role.Nodes {
			s.roleOf[id] = i
		}
	}
	for _, l := range t.Links {
		a, b := l.Ends[0].Node, l.Ends[1].Node
		if s.links[between(a, b)]++; s.links[between(a, b)] == 1 {
			s.neighbors[a], s.neighbors[b] = append(s.neighbors[a], b), append(s.neighbors[b], a)
		}
	}
	for _, from := range s.samples(ends, nil) {
		for _, to := range s.samples(ends, []topology.NodeID{from}) {
			if err := ctx.Err(); err != nil {
				return nil, err
			} else if from != to {
				s.tried = map[string]bool{}
				s.explore(from, to, nil, failures)
			}
		}
	}
	return s.maximal(), nil
}

// samples returns one of each kind of end, as seen from some switches.
func (s *search) samples(ends, seenFrom []topology.NodeID) (list []topology.NodeID) {
	c := topology.NewColouring(s.Topology)
	c.MarkBy(func(id topology.NodeID) string { return s.roles[s.roleOf[id]].Name })
	c.Mark(ends, nil)
	c.Mark(seenFrom, nil)
	nodes, _ := c.Alike()
	for _, alike := range nodes {
		if slices.Contains(ends, alike[0]) {
			list = append(list, alike[0])
		}
	}
	return list
}

// explore fails each part of one shortest way in turn. Failures that spare it cannot bring up a sequence that is new.
func (s *search) explore(from, to topology.NodeID, failed []part, left int) {
	key := fmt.Sprint(slices.SortedFunc(slices.Values(failed), func(x, y part) int { return cmp.Or(int(x.node-y.node), int(x.a-y.a), int(x.b-y.b)) }))
	if s.tried[key] {
		return
	}
	s.tried[key] = true
	ways := s.shortest(from, to, failed)
	for _, w := range ways {
		s.note(w, failed)
	}
	if len(ways) == 0 || left == 0 {
		return
	}
	for w := ways[0]; w.before != nil; w = w.before {
		if link := between(w.node, w.before.node); s.links[link] <= left {
			s.explore(from, to, append(slices.Clip(failed), link), left-s.links[link])
		}
		if w.node != to {
			s.explore(from, to, append(slices.Clip(failed), part{node: w.node}), left-1)
		}
	}
}

// A way ends at a switch. Its roles have two bytes for each hop.
type way struct {
	node   topology.NodeID
	before *way
	roles  string
}

func (s *search) extend(w *way, to topology.NodeID) *way {
	next := &way{node: to, before: w, roles: string([]byte{byte(s.roleOf[to] >> 8), byte(s.roleOf[to])})}
	if w != nil {
		next.roles = w.roles + next.roles
	}
	return next
}

// loops reports whether BGP would refuse the way at a switch, for its AS number.
func (s *search) loops(w *way, at topology.NodeID) bool {
	for ; w != nil; w = w.before {
		if s.Nodes[w.node].ASN == s.Nodes[at].ASN {
			return true
		}
	}
	return false
}

// mostWays bounds the sequences that are kept for a switch, where roles are so many that they multiply.
const mostWays = 64

// shortest returns a way for each sequence of roles that is as short as any.
func (s *search) shortest(from, to topology.NodeID, failed []part) []*way {
	ways, depth := make([][]*way, len(s.Nodes)), make([]int, len(s.Nodes))
	ways[from], depth[from] = []*way{s.extend(nil, from)}, 1
	for queue := []topology.NodeID{from}; len(queue) > 0 && queue[0] != to; queue = queue[1:] {
		at := queue[0]
		for _, next := range s.neighbors[at] {
			if depth[next] != 0 && depth[next] <= depth[at] || slices.Contains(failed, part{node: next}) || slices.Contains(failed, between(at, next)) {
				continue
			}
			for _, w := range ways[at] {
				known := func(other *way) bool { return other.before.roles == w.roles }
				if len(ways[next]) < mostWays && !slices.ContainsFunc(ways[next], known) && !s.loops(w, next) {
					ways[next] = append(ways[next], s.extend(w, next))
				}
			}
			if depth[next] == 0 && ways[next] != nil {
				depth[next], queue = depth[at]+1, append(queue, next)
			}
		}
	}
	return ways[to]
}

func (s *search) note(w *way, failed []part) {
	p := &Path{Failed: []string{}}
	for _, f := range failed {
		if f.node >= 0 {
			p.Failed = append(p.Failed, s.Nodes[f.node].Name)
		}
		for i := 0; f.node < 0 && i < s.links[f]; i++ {
			p.Failed = append(p.Failed, fmt.Sprintf("a link from %s to %s", s.Nodes[f.a].Name, s.Nodes[f.b].Name))
		}
	}
	if known := s.found[w.roles]; known != nil && len(known.Failed) <= len(p.Failed) {
		return
	}
	for s.found[w.roles] = p; w != nil; w = w.before {
		p.Roles, p.Example = append(p.Roles, s.roles[s.roleOf[w.node]].Name), append(p.Example, s.Nodes[w.node].Name)
	}
	slices.Reverse(p.Roles)
	slices.Reverse(p.Example)
}

// maximal keeps a stretch of another where it is needed with fewer failures, so that allowing more only adds paths.
func (s *search) maximal() []Path {
	paths := []Path{}
	for _, p := range s.found {
		covered := false
		for _, other := range s.found {
			for i := 0; other != p && len(other.Failed) <= len(p.Failed) && i+len(p.Roles) <= len(other.Roles); i++ {
				covered = covered || slices.Equal(other.Roles[i:i+len(p.Roles)], p.Roles)
			}
		}
		if !covered {
			paths = append(paths, *p)
		}
	}
	slices.SortFunc(paths, func(a, b Path) int {
		return cmp.Or(len(a.Failed)-len(b.Failed), len(a.Roles)-len(b.Roles), slices.Compare(a.Roles, b.Roles))
	})
	for i := range paths {
		paths[i].Name = fmt.Sprint("B", i+1)
	}
	return paths
}
