// Package share decides which groups to install, and who uses each, when the
// wanted groups may not all fit. It is a pure function of its problem.
package share

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/headgate/headgate/dataplane/internal/weights"
)

// Hop numbers a next hop. The numbers are small, since they index arrays.
type Hop uint32

// Shape is the contents of a group. With no hops, it stands for doing without.
type Shape struct {
	Hops    []Hop
	Weights []uint32
	// Pinned says that a single route with no group is to use Pin, and not the next hop that its hash picks.
	Pinned bool
	Pin    Hop
}

// NewShape leaves out the hops of weight 0, and is empty unless two remain.
func NewShape(hops []Hop, weights []uint32) Shape {
	var s Shape
	for i, w := range weights {
		if w > 0 {
			s.Hops, s.Weights = append(s.Hops, hops[i]), append(s.Weights, w)
		}
	}
	if len(s.Hops) < 2 {
		return Shape{}
	}
	return s
}

// Lone says that the shape is no group.
func (s Shape) Lone() bool { return len(s.Hops) == 0 }

// Equal compares contents.
func (s Shape) Equal(other Shape) bool {
	return slices.Equal(s.Hops, other.Hops) && slices.Equal(s.Weights, other.Weights) && s.Pinned == other.Pinned && s.Pin == other.Pin
}

// Key is equal for equal groups, given that hops always stand in one order.
func (s Shape) Key() string {
	b := make([]byte, 0, 4*len(s.Hops))
	for i, h := range s.Hops {
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(h)), uint64(s.Weights[i]))
	}
	return string(b)
}

// Request is the split of traffic that some routes want.
type Request struct {
	Hops []Hop
	// Shares sum to 1.
	Shares []float64
	// Lone is the oversubscription of using one next hop for each route.
	Lone float64
	// Least is how many next hops are to stay in use. That comes before error.
	Least int
	// Salt varies which of several equal next hops are dropped.
	Salt uint32
	// Exact requests are met by nothing less than their ideal.
	Exact bool
}

// Tolerance is the error up to which the request is met, given that of the budget.
func (w Request) Tolerance(usual float64) float64 {
	if w.Exact {
		return 0
	}
	return usual
}

// Spreads says whether the i'th next hop serves as a lone one.
func (w Request) Spreads(i int) bool { return w.Shares[i]*w.Lone >= 1-1e-9 }

func (w Request) group() weights.Group {
	return weights.Group{Shares: w.Shares, Lone: w.Lone, Least: w.Least, Salt: w.Salt}
}

// Reduce is the best shape for the request within the slots.
func (w Request) Reduce(rules weights.Rules, slots int) Shape {
	s := NewShape(w.Hops, weights.Reduce(w.group(), rules, slots))
	if s.Lone() && w.Least > 1 {
		w.Least = min(w.Least-1, slots)
		return w.Reduce(rules, slots)
	}
	return s
}

// Grade says how well a shape serves a request.
type Grade struct {
	// Over is infinite where the shape has a next hop that was not requested.
	Over float64
	Hops int
	// Short is how many next hops it has too few.
	Short int
}

// Safe says that the shape holds only next hops that were requested.
func (g Grade) Safe() bool { return !math.IsInf(g.Over, 1) }

// Beats says that g is the better grade.
func (g Grade) Beats(other Grade) bool {
	if g.Safe() && other.Safe() && g.Short != other.Short {
		return g.Short < other.Short
	}
	return g.Over < other.Over*(1-weights.Epsilon)
}

// Meets says that nothing worth a write is gained by moving to the ideal.
func (g Grade) Meets(ideal Grade, tolerance float64) bool {
	return g.Hops >= ideal.Hops && g.Over <= max(ideal.Over, 1+tolerance)*(1+1e-9)
}

// A Scale grades shapes against the one request that was last loaded into it.
type Scale struct {
	request Request
	shares  []float64 // by hop
}

// Load replaces the request.
func (sc *Scale) Load(w Request) {
	for _, h := range sc.request.Hops {
		sc.shares[h] = 0
	}
	sc.request = w
	for i, h := range w.Hops {
		if int(h) >= len(sc.shares) {
			sc.shares = append(sc.shares, make([]float64, int(h)+1-len(sc.shares))...)
		}
		sc.shares[h] = w.Shares[i]
	}
}

// Share is the part of the traffic requested a next hop.
func (sc *Scale) Share(h Hop) float64 {
	if int(h) >= len(sc.shares) {
		return 0
	}
	return sc.shares[h]
}

// Grade judges a shape.
func (sc *Scale) Grade(s Shape) Grade {
	if s.Lone() {
		return Grade{Over: sc.request.Lone, Hops: 1, Short: max(0, sc.request.Least-1)}
	}
	var sum, worst float64
	for i, h := range s.Hops {
		share, w := sc.Share(h), float64(s.Weights[i])
		if share == 0 {
			return Grade{Over: math.Inf(1)}
		}
		if sum += w; w > worst*share {
			worst = w / share
		}
	}
	return Grade{Over: worst / sum, Hops: len(s.Hops), Short: max(0, sc.request.Least-len(s.Hops))}
}
