package lower

import (
	"slices"
	"strconv"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
)

// staging is a policy, and the parts of it that are in force. Only a [Phase] has fewer than all.
type staging struct {
	*Fabric
	*rpl.Policy
	// Its paths are always carried. It ranks routes, starts them on its paths, and is chosen for those with its tags.
	ranks, starts, chosen bool
}

// crossing is what the policies ask of the routes that go from one switch to a neighbour.
type crossing struct {
	space
	choose                      []term
	start, bar, advance, ranked merged
}

// cross gathers the terms. Where from is outside, they are for the neighbour to run in its place.
func cross(s space, policies []staging, from, to topology.NodeID, fromOutside bool) *crossing {
	c := &crossing{space: s}
	for _, p := range policies {
		if p.chosen && p.Chosen && p.Originates(from, p.Policy) {
			t := term{name: "choose-" + p.Name, add: tags(p.policyTag(p.Policy, policyTags)), jump: "start"}
			for _, tag := range p.ChosenBy {
				t.all = append(t.all, p.routeTag(tag))
			}
			c.choose = append(c.choose, t)
		}
		leads := false
		for _, path := range p.Paths {
			for hop := path.First; hop < path.Last; hop++ {
				if !p.At(from, path.Hop(hop)) || !p.At(to, path.Hop(hop+1)) || hop == path.First && !p.atOrigin(from, p.Policy) || hop > path.First && fromOutside {
					continue
				}
				leads = true
				c.lead(p, path, hop)
			}
		}
		if leads && p.ranks {
			c.barred(p)
		}
	}
	return c
}

func (c *crossing) lead(p staging, path *rpl.Path, hop int) {
	policy := p.policyTag(p.Policy, policyTags)
	held, next, stop := p.pathTag(heldTags, path, hop), p.pathTag(pathTags, path, hop+1), p.pathTag(stopTags, path, path.Last)
	if hop == path.First && p.starts {
		c.start.put(term{name: "start-path", match: match{any: tags(policy, p.policyTag(p.Policy, leavingTags))}, add: tags(held, stop)})
	}
	c.advance.put(term{name: "next-hop", match: match{all: tags(held), any: tags(stop)}, add: tags(next)})
	if !p.ranks {
		return
	}
	rank := func(in rpl.Case) (rank int) {
		if p.Passes(in) {
			rank, _ = p.Rank(path, in)
		}
		return rank
	}
	for _, state := range filter.States {
		p.cubes(p.Policy, state, rank, func(m match, rank int) {
			m = c.inState(m, state)
			m.all, m.any = append(m.all, next), tags(policy)
			c.ranked.put(term{name: "rank-" + strconv.Itoa(rank), match: m, add: tags(c.tag(preferenceTags, rank)), then: filter.Accept})
		})
	}
}

func (c *crossing) barred(p staging) {
	stops := func(in rpl.Case) int { return map[bool]int{false: 1}[p.Passes(in)] }
	for _, state := range filter.States {
		p.cubes(p.Policy, state, stops, func(m match, _ int) {
			m.states, m.any = []filter.State{state}, tags(p.policyTag(p.Policy, policyTags))
			c.bar.put(term{name: "not-while-" + state.String(), match: m, then: filter.Reject})
		})
	}
}

var gracefulShutdown = community(0xffff0000) // RFC 8326

// origin gives a route of the switch's own its policy, and the tags of its paths.
func (c *crossing) origin() (terms []term) {
	if len(c.choose) > 0 {
		terms = append(terms, term{name: "has-policy", match: match{any: tags(c.all(policyTags))}, jump: "start"})
		terms = append(append(terms, c.choose...), term{name: "start"})
	}
	return append(terms, c.start.sorted()...)
}

// export is for a neighbour, which may be outside.
func (c *crossing) export(outside bool) []term {
	terms, out := c.origin(), []filter.State{filter.Warm, filter.Drained}
	if len(terms) > 0 {
		terms = slices.Insert(terms, 0, term{name: "learned", match: match{learned: true}, jump: "no-policy-drain"})
	}
	strip := tags(c.all(heldTags))
	if outside {
		strip = c.everything()
	}
	ungoverned := tags(c.all(policyTags))
	terms = append(terms,
		term{name: "no-policy-drain", match: match{none: ungoverned, states: out}, add: tags(gracefulShutdown)},
		term{name: "no-policy", match: match{none: ungoverned}, remove: strip, then: filter.Accept})
	if len(c.advance.terms) == 0 {
		return named(append(terms, term{name: "no-path-leads-there", then: filter.Reject}))
	}
	terms = append(append(terms, c.bar.sorted()...), term{name: "clear", remove: tags(c.all(pathTags), c.all(preferenceTags))})
	for _, state := range out {
		terms = append(terms, term{name: state.String(), match: match{states: []filter.State{state}}, add: tags(c.state(state))})
	}
	terms = append(append(terms, c.advance.sorted()...),
		term{name: "no-path-leads-there", match: match{none: tags(c.all(pathTags))}, then: filter.Reject})
	if outside {
		return named(append(terms,
			term{name: "drain", match: match{any: tags(c.state(filter.Warm), c.state(filter.Drained))}, add: tags(gracefulShutdown)},
			term{name: "strip", remove: strip, then: filter.Accept}))
	}
	return named(append(append(append(terms, term{name: "release", remove: strip}), c.ranked.sorted()...),
		term{name: "leaving-while-drained", match: match{states: []filter.State{filter.Drained}}, then: filter.Reject},
		term{name: "leaving", add: tags(c.tag(preferenceTags, rpl.MaxRanks)), then: filter.Accept}))
}

// entry is the import from a neighbour outside: it strips the tags, and then does what an origin would have done.
func (c *crossing) entry(inner []term) []term {
	terms := []term{{name: "strip", remove: c.everything()}}
	if len(c.choose) == 0 {
		return append(terms, term{name: "no-policy", then: filter.Accept})
	}
	terms = append(append(terms, c.choose...), term{name: "no-policy", then: filter.Accept}, term{name: "start"})
	terms = append(terms, c.start.sorted()...)
	for _, t := range c.bar.sorted() {
		if t.states[0] == filter.Live {
			t.states = nil
			terms = append(terms, t)
		}
	}
	terms = append(append(terms, c.advance.sorted()...),
		term{name: "no-path-leads-here", match: match{none: tags(c.all(pathTags))}, then: filter.Reject},
		term{name: "release", remove: tags(c.all(heldTags))})
	for _, t := range c.ranked.sorted() {
		t.then, t.jump = filter.Next, "arrive"
		terms = append(terms, t)
	}
	return named(append(append(terms, term{name: "leaving", add: tags(c.tag(preferenceTags, rpl.MaxRanks))}, term{name: "arrive"}), inner...))
}

// arrival is the import from any neighbour inside.
func arrival(s space, policies []staging, id topology.NodeID) []term {
	var holds merged
	for _, p := range policies {
		for _, path := range p.Paths {
			for hop := path.First + 1; hop < path.Last; hop++ {
				if p.At(id, path.Hop(hop)) {
					holds.put(term{name: "on-path", match: match{any: tags(p.pathTag(pathTags, path, hop))}, add: tags(p.pathTag(heldTags, path, hop))})
				}
			}
		}
	}
	terms := append([]term{{name: "untagged", match: match{none: tags(s.all(preferenceTags))}, then: filter.Accept}}, holds.sorted()...)
	// All are staged, so that a new rank needs no change at the switches that hear of it.
	for rank := 1; rank <= rpl.MaxRanks; rank++ {
		terms = append(terms, term{name: "prefer-" + strconv.Itoa(rank), match: match{any: tags(s.tag(preferenceTags, rank))}, localPref: localPref(rank), then: filter.Accept})
	}
	return append(named(terms), term{name: "unranked", then: filter.Accept})
}
