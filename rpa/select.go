package rpa

import (
	"fmt"
	"math"

	"github.com/headgate/headgate/rpa/internal/signature"
)

// Selector is a compiled path-selection statement.
type Selector struct {
	Statement
	Spec   *PathSelection
	tagged signature.Bit
	sets   [][]test
	// of is the peer signature that a percentage is of.
	of int
}

func (p *Program) selector(id Statement, spec *PathSelection) Selector {
	s := Selector{Statement: id, Spec: spec, tagged: p.tagged(spec.Destination)}
	for _, set := range spec.PathSets {
		s.sets = append(s.sets, p.tests(set.Signatures))
	}
	if spec.NativeMinimum != nil {
		s.of = p.peerSet(spec.NativeMinimum.Of)
	}
	return s
}

// Select marks the paths of the first path set that has enough next hops, and
// returns its index. With -1 none is marked, and BGP is to select natively.
func (e *Evaluator) Select(s *Selector, paths []Path) int {
	for i := range s.sets {
		if need := max(1, int(s.Spec.PathSets[i].MinNextHops)); e.mark(s, i, paths, need) >= need {
			return i
		}
	}
	for i := range paths {
		paths[i].Selected = false
	}
	return -1
}

// NextHops marks the paths of one path set, and counts their next hops.
func (e *Evaluator) NextHops(s *Selector, set int, paths []Path) int {
	return e.mark(s, set, paths, len(paths))
}

func (e *Evaluator) mark(s *Selector, set int, paths []Path, enough int) int {
	for i := range paths {
		paths[i].Selected = e.passes(&paths[i], s.sets[set])
	}
	return countNextHops(paths, enough, func(p *Path) bool { return p.Selected })
}

// countNextHops counts the distinct next hops of some paths, and stops at enough.
func countNextHops(paths []Path, enough int, counts func(*Path) bool) (n int) {
next:
	for i := 0; i < len(paths) && n < enough; i++ {
		if !counts(&paths[i]) {
			continue
		}
		for j := range i {
			if paths[j].NextHop == paths[i].NextHop && counts(&paths[j]) {
				continue next
			}
		}
		n++
	}
	return n
}

// Capacity is a native selection measured against a [NativeMinimum].
type Capacity struct {
	Met bool
	// MinNextHops is the larger of the count and what the percentage comes to.
	MinNextHops int

	minimum                   *NativeMinimum
	nextHops, among, need, of int
	bandwidth                 float64
}

// Measure holds the natively selected paths against the statement's minimum, if it has one.
func (e *Evaluator) Measure(s *Selector, selected []Path) Capacity {
	m := s.Spec.NativeMinimum
	if m == nil {
		return Capacity{Met: true}
	}
	c := Capacity{minimum: m, of: e.sizes[s.of]}
	c.need = int(math.Ceil(float64(m.Percent)*float64(c.of)/100 - 1e-9))
	c.nextHops = countNextHops(selected, int(m.NextHops), func(*Path) bool { return true })
	c.among = countNextHops(selected, c.need, func(p *Path) bool { return e.members[s.of][p.Peer] })
	for i := range selected {
		c.bandwidth += float64(selected[i].LinkBandwidth)
	}
	c.MinNextHops = max(int(m.NextHops), c.need)
	c.Met = c.nextHops >= int(m.NextHops) && c.among >= c.need && signature.Reaches(c.bandwidth, m.Bandwidth)
	return c
}

// String says what falls short.
func (c Capacity) String() string {
	switch m := c.minimum; {
	case c.Met || m == nil:
		return "the minimum is met"
	case c.nextHops < int(m.NextHops):
		return fmt.Sprintf("it has %d of the %d next hops needed", c.nextHops, m.NextHops)
	case c.among < c.need:
		return fmt.Sprintf("it has %d of the %d next hops needed (%g%% of %d peers)", c.among, c.need, float64(m.Percent), c.of)
	default:
		return fmt.Sprintf("it has %s of the %s of link bandwidth needed", Bandwidth(c.bandwidth), m.Bandwidth)
	}
}

// OnViolation says what becomes of a route whose minimum is not met. One that
// was never advertised is withdrawn whatever the statement asks: no traffic is
// on its way to it, and installing it would take traffic from a covering route.
func (s *Selector) OnViolation(wasAdvertised bool) Violation {
	m := s.Spec.NativeMinimum
	if m == nil || m.OnViolation == "" || (!wasAdvertised && !s.Spec.Unsafe.InstallNeverAdvertised) {
		return Withdraw
	}
	return m.OnViolation
}
