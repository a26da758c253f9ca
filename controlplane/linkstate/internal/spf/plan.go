package spf

import (
	"maps"
	"math"
	"net/netip"
	"slices"
)

// Change is a route to inject, replace or withdraw at one vertex.
type Change struct {
	Vertex   Vertex
	Prefix   netip.Prefix
	From, To Route
}

// Plan is the way from some tables to others.
//
// A vertex changes its next hops only once every vertex on its new paths has.
// A packet then follows old routes, which had no loop, until it meets a new one,
// and from there only new ones. That holds for any part of a wave, for a vertex
// that has old and new hops together, and for a plan made in the middle of another.
type Plan struct {
	// Waves go in order, each once the last has taken effect.
	Waves [][]Change
	to    Tables
}

// Options adjust a plan.
type Options struct {
	// Hold keeps an injected route injected, even once plain BGP would do the same.
	Hold bool
	// Resend is the vertices that are to be told all their routes again.
	Resend map[Vertex]bool
}

// lastWave comes after every other.
const lastWave = math.MaxInt

// Plan returns the way from these tables, as the vertices hold them, to those for an input.
func (t Tables) Plan(in Input, o Options) Plan {
	u := t.update(in)
	u.exceptions = map[netip.Prefix]map[Vertex]Route{}
	prefixes := slices.AppendSeq(t.Prefixes(), maps.Keys(u.targets))
	slices.SortFunc(prefixes, netip.Prefix.Compare)

	waves := map[int][]Change{}
	known := make(map[[2]target]*steps, len(u.classes))
	for _, prefix := range slices.Compact(prefixes) {
		var s *steps
		if move := [2]target{t.targets[prefix], u.targets[prefix]}; t.exceptions[prefix] != nil {
			s = u.steps(prefix, o)
		} else if s = known[move]; s == nil {
			s = u.steps(prefix, o)
			known[move] = s
		}
		for i, c := range s.changes {
			c.Prefix = prefix
			waves[s.waves[i]] = append(waves[s.waves[i]], c)
		}
		if s.held != nil {
			u.exceptions[prefix] = s.held
		}
	}
	p := Plan{to: u.Tables}
	for _, wave := range slices.Sorted(maps.Keys(waves)) {
		p.Waves = append(p.Waves, waves[wave])
	}
	return p
}

// After returns what the vertices hold once so many waves are done.
func (p Plan) After(waves int) Tables {
	t := p.to
	t.exceptions = map[netip.Prefix]map[Vertex]Route{}
	for prefix, held := range p.to.exceptions {
		t.exceptions[prefix] = maps.Clone(held)
	}
	for _, wave := range p.Waves[waves:] {
		for _, c := range wave {
			if t.exceptions[c.Prefix] == nil {
				t.exceptions[c.Prefix] = map[Vertex]Route{}
			}
			t.exceptions[c.Prefix][c.Vertex] = c.From
		}
	}
	return t
}

// steps is the changes for one prefix, and the wave of each.
type steps struct {
	changes []Change
	waves   []int
	held    map[Vertex]Route
}

func (u *update) steps(prefix netip.Prefix, o Options) *steps {
	s, to := new(steps), u.targets[prefix]
	for _, v := range u.suspects(prefix, o.Resend) {
		c := Change{Vertex: v, From: u.old.Route(v, prefix), To: to.route(v)}
		c.From.doubted = c.From.doubted || o.Resend[v]
		if o.Hold && c.From.Injected && !c.To.Injected && len(c.To.Hops) > 0 {
			if c.To.Injected = true; s.held == nil {
				s.held = map[Vertex]Route{}
			}
			s.held[v] = c.To
		}
		if c.needed() {
			s.changes = append(s.changes, c)
		}
	}
	s.waves = order(to.table, s.changes)
	return s
}

// suspects returns the vertices whose route for a prefix may differ, in order.
func (u *update) suspects(prefix netip.Prefix, resend map[Vertex]bool) []Vertex {
	from, to := u.old.targets[prefix], u.targets[prefix]
	r, repaired := u.repairs[to.table]
	if !repaired || r.of != from.table || from.tags != to.tags {
		return u.mesh.vertices()
	}
	list := slices.AppendSeq(slices.AppendSeq(slices.Clone(r.suspects), maps.Keys(resend)), maps.Keys(u.old.exceptions[prefix]))
	slices.Sort(list)
	return slices.Compact(list)
}

func (c *Change) needed() bool {
	if !c.From.Injected || !c.To.Injected {
		return c.From.Injected != c.To.Injected
	}
	return c.From.doubted || !slices.Equal(c.From.Hops, c.To.Hops) || c.From.Path != c.To.Path || c.From.Tags != c.To.Tags
}

// redirects reports whether a change may send packets to other vertices, so that those behind it must wait.
func (c *Change) redirects() bool {
	return c.From.doubted || c.From.Injected != c.To.Injected ||
		!slices.EqualFunc(c.From.Hops, c.To.Hops, func(a, b Hop) bool { return a.Vertex == b.Vertex })
}

// order gives each change the earliest wave after all those on its new paths.
func order(t *table, changes []Change) []int {
	o := ordering{table: t, redirected: map[Vertex]bool{}, known: map[Vertex]int{}, nearest: unreachable}
	for i := range changes {
		if c := &changes[i]; len(c.To.Hops) > 0 && c.redirects() {
			o.redirected[c.Vertex], o.nearest = true, min(o.nearest, t.dist[c.Vertex])
		}
	}
	waves := make([]int, len(changes))
	for i := range changes {
		switch c := &changes[i]; {
		case o.redirected[c.Vertex]:
			waves[i] = o.wavesAhead(c.Vertex)
		case len(c.To.Hops) > 0: // only weights or attributes change
		case c.From.Path != "":
			// It goes back to plain BGP, whose paths lead through shorter ones.
			waves[i] = c.From.Path.Len() - 1
		default:
			waves[i] = lastWave
		}
	}
	return waves
}

type ordering struct {
	*table
	redirected map[Vertex]bool
	// nearest is the least distance of a redirected vertex.
	nearest uint64
	known   map[Vertex]int
}

// wavesAhead is how many waves it takes until all that lies ahead of a vertex is final.
func (o *ordering) wavesAhead(v Vertex) int {
	waves, ok := o.known[v]
	if ok || o.dist[v] <= o.nearest {
		return waves
	}
	for arc := o.first[v]; arc < o.first[v+1]; arc++ {
		if n := o.head[arc]; !o.leads(v, arc) {
			continue
		} else if o.redirected[n] {
			waves = max(waves, o.wavesAhead(n)+1)
		} else {
			waves = max(waves, o.wavesAhead(n))
		}
	}
	o.known[v] = waves
	return waves
}
