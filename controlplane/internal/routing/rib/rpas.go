package rib

import (
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/rpa"
)

// rpaState is a program of RPAs, bound to the peers and a time.
type rpaState struct {
	*rpa.Evaluator
	program         *rpa.Program
	now, nextExpiry time.Time
	// filters is indexed by PeerID and direction, and filtering says that there are any.
	filters   [][2][]*rpa.Filter
	filtering bool
	// matches is indexed by the id of a set, and zero until first needed.
	matches []rpa.Match
	// governed is indexed by the id of a dest, and statements as the program's are.
	governed   []governance
	statements []StatementStatus

	view []rpa.Path
}

// governance is what a dest was last counted under: statements by their index plus one.
type governance struct {
	selector, weigher int32
	violated          bool
}

// StatementStatus is what an RPA statement is doing.
type StatementStatus struct {
	rpa.Statement
	// Prefixes is how many it governs, and Violations how many of those are below its minimum.
	Prefixes   int  `json:"prefixes"`
	Violations int  `json:"violations"`
	Expired    bool `json:"expired,omitempty"`
	// In and Out are what a filter's lists have not allowed.
	In  Filtered `json:"in,omitzero"`
	Out Filtered `json:"out,omitzero"`
}

// Filtered counts the announcements that a list has not allowed, and tells of the last.
type Filtered struct {
	Count      uint64       `json:"count"`
	LastPrefix netip.Prefix `json:"last_prefix"`
	LastPeer   string       `json:"last_peer"`
}

func (c *PeerConfig) identity() rpa.Peer {
	return rpa.Peer{Name: c.Name, ASN: c.ASN, Address: c.Address}
}

// bind returns nil for a program with no statements.
func (r *RIB) bind(now time.Time, program *rpa.Program) *rpaState {
	if program == nil {
		return nil
	}
	s := &rpaState{program: program, now: now, nextExpiry: program.NextExpiry(now)}
	for _, id := range program.Statements() {
		s.statements = append(s.statements, StatementStatus{Statement: id})
	}
	if len(s.statements) == 0 {
		return nil
	}
	peers := make([]rpa.Peer, len(r.peers))
	for id, p := range r.peers {
		if p != nil && !p.local() {
			peers[id] = p.identity()
		}
	}
	s.Evaluator = program.On(peers, now)
	for id := range peers {
		in, out := s.Filters(id, rpa.In), s.Filters(id, rpa.Out)
		s.filters, s.filtering = append(s.filters, [...][]*rpa.Filter{in, out}), s.filtering || in != nil || out != nil
	}
	return s
}

// SetRPAs replaces the RPAs, of which nil is none. It commits, so the FIB gets
// all that changes in one call.
func (r *RIB) SetRPAs(now time.Time, program *rpa.Program) {
	r.setRPAs(now, program)
	r.Commit(now)
}

// rebind follows a change of the peers, which signatures and percentages depend on.
func (r *RIB) rebind() {
	r.roll++
	if old := r.rpas; old != nil {
		r.rpas = r.bind(old.now, old.program)
		r.rpas.matches, r.rpas.governed, r.rpas.statements = old.matches, old.governed, old.statements
		r.refilter(old)
		r.review()
	}
}

// setRPAs touches only the prefixes that either program may govern, so that
// refreshing a few weights does not decide a whole table.
func (r *RIB) setRPAs(now time.Time, program *rpa.Program) {
	old, next := r.rpas, r.bind(now, program)
	if old == nil && next == nil {
		return
	}
	r.rpas = next
	if old != nil && next != nil {
		next.inherit(old)
	}
	r.refilter(old)
	// A statement can steer a next hop through a prefix whose own route, an aggregate's, it does not govern.
	r.reresolve = r.reresolve || r.indirect.Size() > 0
	r.walkAll(func(id uint32, d *dest) {
		if d.paths != 0 && (old.governs(id) || (next != nil && next.MayGovern(d.prefix()))) {
			r.touch(id, byRPA)
		}
	})
}

// inherit keeps the counters of statements that stay, since a counter must not fall.
func (s *rpaState) inherit(old *rpaState) {
	if s.program == old.program {
		s.matches = old.matches
	}
	for i := range old.statements {
		was := &old.statements[i]
		if was.In.Count+was.Out.Count == 0 {
			continue
		}
		for j := range s.statements {
			if is := &s.statements[j]; is.Document == was.Document && is.Name == was.Name {
				is.In, is.Out = was.In, was.Out
			}
		}
	}
}

func (s *rpaState) governs(id uint32) bool {
	return s != nil && int(id) < len(s.governed) && s.governed[id] != governance{}
}

// reach returns the item of a list that grows as it is needed.
func reach[T any](list *[]T, id uint32) *T {
	if missing := int(id) + 1 - len(*list); missing > 0 {
		*list = append(*list, make([]T, max(missing, len(*list)))...)
	}
	return &(*list)[id]
}

// match is done once for each attribute set.
func (r *RIB) match(set uint32) rpa.Match {
	m := reach(&r.rpas.matches, set)
	if *m == (rpa.Match{}) {
		var s attr.Set
		r.unpack(set, &s)
		*m = r.rpas.program.Match(rpa.Attributes{ASPath: string(s.Path), Communities: s.Communities, Origin: s.Origin, LinkBandwidth: s.Bandwidth})
	}
	return *m
}

// forget drops the match of a set whose id is about to be reused.
func (s *rpaState) forget(set uint32) {
	if int(set) < len(s.matches) {
		s.matches[set] = rpa.Match{}
	}
}

func (s *rpaState) tally(id uint32, v *ruling) {
	now := governance{violated: v.violation != ""}
	if v.selector != nil {
		now.selector = int32(v.selector.Index + 1)
	}
	if v.weigher != nil {
		now.weigher = int32(v.weigher.Index + 1)
	}
	if now != (governance{}) || s.governs(id) {
		was := reach(&s.governed, id)
		s.count(*was, -1)
		s.count(now, +1)
		*was = now
	}
}

func (s *rpaState) count(g governance, by int) {
	if g.selector > 0 {
		s.statements[g.selector-1].Prefixes += by
	}
	if g.violated {
		s.statements[g.selector-1].Violations += by
	}
	if g.weigher > 0 {
		s.statements[g.weigher-1].Prefixes += by
	}
}

// Statements returns the state of each RPA statement, in the program's order.
func (r *RIB) Statements() []StatementStatus {
	if r.rpas == nil {
		return nil
	}
	list := slices.Clone(r.rpas.statements)
	for i := range list {
		list[i].Expired = due(list[i].Expires, r.rpas.now)
	}
	return list
}
