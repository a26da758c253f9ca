package share

import (
	"math"
	"slices"
)

// negligible is the part of the heaviest link's wanted load that every link is
// taken to want at least. A link that carries next to nothing is never the busiest.
const negligible = 0.01

// LeastWanted is the least load that any of these links is taken to want.
func LeastWanted(wanted []float64) float64 {
	if len(wanted) == 0 {
		return 0
	}
	return negligible * slices.Max(wanted)
}

// Busiest is the greatest ratio of a link's load to its wanted load, or 0 where none is wanted.
func Busiest(load, wanted []float64) (ratio float64) {
	least := LeastWanted(wanted)
	if least <= 0 {
		return 0
	}
	for i, l := range load {
		ratio = max(ratio, l/max(wanted[i], least))
	}
	return ratio
}

// Links is where next hops lead. With none, a plan pays no heed to links.
type Links struct {
	// Of numbers the link of each hop. It never falls from one hop to the next.
	Of []int
	// Fixed is each link's traffic from routes that have no other way.
	Fixed []float64
}

// A way is how traffic is split among links.
type way []portion

type portion struct {
	link int
	part float64
}

// add takes the hops in their order.
func (l Links) add(w way, h Hop, part float64) way {
	if n := len(w); n > 0 && w[n-1].link == l.Of[h] {
		w[n-1].part += part
		return w
	}
	return append(w, portion{l.Of[h], part})
}

// through is the way of a group's traffic. Weights may be 0.
func (l Links) through(hops []Hop, weights []uint32) way {
	var sum float64
	for _, w := range weights {
		sum += float64(w)
	}
	out := make(way, 0, len(hops))
	for i, w := range weights {
		if w > 0 {
			out = l.add(out, hops[i], float64(w)/sum)
		}
	}
	return out
}

// alone is the way of a demand that has no group.
func (l Links) alone(d *Demand, s Shape) (out way) {
	if s.Pinned {
		return l.add(nil, s.Pin, 1)
	}
	var sum float64
	for i, h := range d.Hops {
		if d.Spreads(i) {
			out, sum = l.add(out, h, d.Shares[i]), sum+d.Shares[i]
		}
	}
	for i := range out {
		out[i].part /= sum
	}
	return out
}

// A loading is the traffic on each link, beside what it wants.
type loading struct{ load, wanted []float64 }

// unloaded has only the fixed traffic.
func (s *solver) unloaded() loading {
	if s.wanted == nil {
		s.wanted = slices.Clone(s.Links.Fixed)
		for _, it := range s.items {
			for i, h := range it.Hops {
				s.wanted[s.Links.Of[h]] += it.Traffic * it.Shares[i]
			}
		}
		least := max(LeastWanted(s.wanted), math.SmallestNonzeroFloat32)
		for link, wanted := range s.wanted {
			s.wanted[link] = max(wanted, least)
		}
	}
	return loading{slices.Clone(s.Links.Fixed), s.wanted}
}

func (s *solver) loading(p plan) loading {
	l := s.unloaded()
	for _, it := range s.items {
		l.put(s.wayOf(it, p[it.index]), it.Traffic)
	}
	return l
}

func (s *solver) wayOf(it *item, shape Shape) way {
	if shape.Lone() {
		return s.Links.alone(&it.Demand, shape)
	}
	return s.Links.through(shape.Hops, shape.Weights)
}

func (l loading) put(w way, traffic float64) {
	for _, p := range w {
		l.load[p.link] += traffic * p.part
	}
}

func (l loading) ratio(link int) float64 { return l.load[link] / l.wanted[link] }

func (l loading) busiest() float64 { return Busiest(l.load, l.wanted) }

// peak is the ratio of the busiest link on the way.
func (l loading) peak(w way) (ratio float64) {
	for _, p := range w {
		ratio = max(ratio, l.ratio(p.link))
	}
	return ratio
}

// price is what more traffic on the way adds to the links' penalty. That is the
// fourth power of each one's excess, which the busiest rules, but which still
// falls when any of several as busy is relieved.
func (l loading) price(w way, traffic float64) (price float64) {
	for _, p := range w {
		wanted := l.wanted[p.link]
		before, after := max(0, l.load[p.link]/wanted-1), max(0, (l.load[p.link]+traffic*p.part)/wanted-1)
		before, after = before*before, after*after
		price += wanted * (after*after - before*before)
	}
	return price
}
