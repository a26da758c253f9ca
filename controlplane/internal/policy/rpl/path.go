package rpl

import (
	"fmt"
	"slices"
	"strings"
)

// path lays a path on a base path. One that is at fault has only its name.
func (d *draft) path(n pathNode) *Path {
	p := &Path{Name: n.name.text}
	hops, ok := d.hops(d.scope, n)
	if !ok {
		return p
	}
	if len(d.Origins) > 0 && !slices.ContainsFunc(d.Origins, func(o Place) bool { return d.meets(o, hops[0]) }) {
		d.errorf(n.hops[0].name, "start it at "+d.node.origins[0].name.text+", or widen the origin", "the path %s starts where %s has no origin", p.Name, d.Name)
	}
	var narrowed []Place
	nearest, reach := base{}, 0
	for _, b := range d.scope.bases {
		for first := range b.Hops {
			laid, same := d.lay(hops, b.Hops[first:])
			// Two paths of a policy that join one track at different hops could not be told apart further on.
			taken := func(q *Path) bool { return q.Track == b.Track && q.First != first+1 }
			switch {
			case len(laid) < len(hops):
				if len(laid) > reach {
					nearest, reach = b, len(laid)
				}
			case same && !slices.ContainsFunc(d.Paths, taken):
				p.Track, p.First, p.Last = b.Track, first+1, first+len(hops)
				return p
			case narrowed == nil:
				narrowed = laid
			}
		}
	}
	if narrowed != nil {
		p.Track, p.First, p.Last = d.track(n.name, d.Name+"."+p.Name, narrowed), 1, len(hops)
		if slices.ContainsFunc(d.Paths, func(q *Path) bool { return q.Track == p.Track && q.First != 1 }) {
			// A further hop, which no route takes, gives it a number of its own.
			p.Track = d.track(n.name, d.Name+"."+p.Name, append(narrowed, Place{}))
		}
	} else if !d.scope.incomplete {
		suggestion := fmt.Sprintf("add a base path such as { hops %s }", spellHops(n.hops))
		if reach > 0 {
			suggestion = fmt.Sprintf("%s (%s) has its hops before this one; change the path, or %s", nearest.node.name.text, spellHops(nearest.node.hops), suggestion)
		}
		d.errorf(n.hops[reach].name, suggestion, "the path %s is on no base path", p.Name)
	}
	return p
}

// lay returns the leading hops that lie within those of a base path. A hop with a ~ stands for the rest of the base path's.
func (c *checker) lay(hops, on []Place) (laid []Place, same bool) {
	same = true
	for i, hop := range hops[:min(len(hops), len(on))] {
		if hop.In == nil && c.meets(hop, on[i]) {
			if !c.within(on[i], hop) {
				hop = Place{on[i].In, slices.Concat(on[i].Except, hop.Except)}
			} else {
				hop = on[i]
			}
		} else if !c.within(hop, on[i]) {
			break
		}
		laid, same = append(laid, hop), same && hop.In == on[i].In && slices.Equal(hop.Except, on[i].Except)
	}
	return laid, same
}

// within reports whether every switch of one place is sure to be in another.
func (c *checker) within(a, b Place) bool {
	if b.In != nil && (a.In == nil || c.overlap(a.In, b.In).firstOnly) {
		return false
	}
	for _, e := range b.Except {
		excepted := slices.ContainsFunc(a.Except, func(own *Pattern) bool { return !c.overlap(e, own).firstOnly })
		if !excepted && (a.In == nil || c.overlap(a.In, e).both) {
			return false
		}
	}
	return true
}

// meets reports whether a switch may be in both places.
func (c *checker) meets(a, b Place) bool {
	shutOut := func(p, by Place) bool {
		return p.In != nil && slices.ContainsFunc(by.Except, func(e *Pattern) bool { return !c.overlap(p.In, e).firstOnly })
	}
	return (a.In == nil || b.In == nil || c.overlap(a.In, b.In).both) && !shutOut(a, b) && !shutOut(b, a)
}

func (c *checker) overlap(a, b *Pattern) overlap {
	if a == b {
		return overlap{both: true}
	}
	o, known := c.overlaps[[2]*Pattern{a, b}]
	if !known {
		o = compare(a, b)
		c.overlaps[[2]*Pattern{a, b}] = o
	}
	return o
}

func spellHops(hops []literal) string {
	words := make([]string, len(hops))
	for i, l := range hops {
		words[i] = l.name.text
		if l.not {
			words[i] = "~" + words[i]
		}
	}
	return strings.Join(words, " -> ")
}
