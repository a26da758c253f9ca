package rpa

import (
	"net/netip"
	"time"

	"github.com/headgate/headgate/internal/pathattr"
	"github.com/headgate/headgate/internal/routematch"
	"github.com/headgate/headgate/rpa/internal/signature"
)

// Attributes is what signatures read of a path.
type Attributes struct {
	// ASPath is a well-formed AS_PATH in wire form, with four-octet ASNs.
	ASPath string
	// Communities holds the standard, the extended and the large ones, each kind end to end in wire form.
	Communities   [3]string
	Origin        Origin
	LinkBandwidth Bandwidth
}

// Match is how one set of attributes fares against all of a program's
// signatures. Keep it with the set, and deciding a route runs no expression.
// [Program.Match] never returns the zero value.
type Match struct{ bits signature.Bits }

// Match tests a set of attributes.
func (p *Program) Match(a Attributes) Match {
	r := routematch.Route{Path: pathattr.Path(a.ASPath), Communities: a.Communities, Origin: a.Origin}
	return Match{p.conditions.Match(&r, a.LinkBandwidth)}
}

// Path is a usable path of a prefix.
type Path struct {
	Match Match
	// Peer is an index into the list that [Program.On] was given.
	Peer int
	// NextHop is any number that is the same for paths with the same next hop.
	NextHop       uint32
	LinkBandwidth Bandwidth

	// Selected is set by [Evaluator.Select].
	Selected bool
	// Weight is set by [Evaluator.Weigh], and so is Rule: the index of the entry of Weights that matched, or -1.
	Weight uint64
	Rule   int
}

// Evaluator is a program on one switch at one time. It never changes: make
// another when the peers change, and at [Program.NextExpiry].
type Evaluator struct {
	program *Program
	// members says, for each peer signature, which peers it matches, and sizes how many.
	members [][]bool
	sizes   []int
	// expired is indexed as the program's weighers are.
	expired []bool
}

// On binds the program to a switch's configured peers. A zero Peer is a gap in the list.
func (p *Program) On(peers []Peer, now time.Time) *Evaluator {
	e := &Evaluator{program: p, sizes: make([]int, len(p.peerSets))}
	for i, s := range p.peerSets {
		members := make([]bool, len(peers))
		for j, peer := range peers {
			if members[j] = peer != (Peer{}) && s.matches(peer); members[j] {
				e.sizes[i]++
			}
		}
		e.members = append(e.members, members)
	}
	for i := range p.weighers {
		e.expired = append(e.expired, expired(p.weighers[i].Expires, now))
	}
	return e
}

// Governing returns the statements that govern a prefix with these paths. Either may be nil.
//
// Statements that do not overlap can still meet on a route, since it may carry
// any communities. One that names prefixes then wins over one that does not,
// and otherwise the first in [Program.Statements].
func (e *Evaluator) Governing(prefix netip.Prefix, paths []Path) (s *Selector, w *Weigher) {
	p := e.program
	if i := p.selected.Find(prefix, func(i int) bool { return anyHas(paths, p.selectors[i].tagged) }); i >= 0 {
		s = &p.selectors[i]
	}
	if i := p.weighed.Find(prefix, func(i int) bool { return !e.expired[i] && anyHas(paths, p.weighers[i].tagged) }); i >= 0 {
		w = &p.weighers[i]
	}
	return s, w
}

// MayGovern reports whether Governing can find a statement for a prefix, with some paths.
func (e *Evaluator) MayGovern(prefix netip.Prefix) bool {
	always := func(int) bool { return true }
	return e.program.selected.Find(prefix, always) >= 0 || e.program.weighed.Find(prefix, always) >= 0
}

func anyHas(paths []Path, bit signature.Bit) bool {
	for i := range paths {
		if paths[i].Match.bits.Has(bit) {
			return true
		}
	}
	return false
}

func (e *Evaluator) passes(p *Path, tests []test) bool {
	for _, t := range tests {
		if p.Match.bits.Has(t.bit) && e.members[t.peers][p.Peer] {
			return true
		}
	}
	return false
}
