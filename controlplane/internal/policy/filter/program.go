package filter

import (
	"cmp"
	"fmt"
	"net/netip"
	"reflect"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/routematch"
)

// Program is a policy that is ready to run. It never changes. A nil Program accepts everything.
type Program struct {
	policy   Policy
	steps    []step
	byPrefix bool
	// then runs on what the policy accepts.
	then *Program
}

type step struct {
	*Term
	// ranges is nil where Match.Prefixes is empty.
	ranges *routematch.Index[struct{}]
	// listed is nil where it names no prefix list.
	listed *prefixList
	// next is the step that follows a match.
	next int
	// idle steps are for other states.
	idle bool
}

// Compile prepares a policy in which Check found no fault, for a switch in a state.
func Compile(policy Policy, state State) *Program {
	p := &Program{policy: policy}
	for i := range policy.Terms {
		s := step{Term: &policy.Terms[i], next: i + 1}
		s.idle = len(s.Match.States) > 0 && !slices.Contains(s.Match.States, state)
		if s.Goto != "" {
			s.next += slices.IndexFunc(policy.Terms[i+1:], func(t Term) bool { return t.Name == s.Goto })
		}
		if len(s.Match.Prefixes) > 0 {
			s.ranges, p.byPrefix = routematch.SetOf(s.Match.Prefixes), true
		}
		if s.Match.PrefixList != "" {
			s.listed = newPrefixList(s.Match.bound.prefixes)
		}
		p.byPrefix = p.byPrefix || s.listed != nil || len(s.Match.Ports) > 0
		p.steps = append(p.steps, s)
	}
	return p
}

// Then returns the program that takes a route through both, which must both accept it.
func (p *Program) Then(next *Program) *Program {
	if p == nil || next == nil {
		return cmp.Or(p, next)
	}
	both := *p
	both.then, both.byPrefix = p.then.Then(next), p.byPrefix || next.byPrefix
	return &both
}

// Equal reports whether two programs came from the same policies, and act alike in their states.
func (p *Program) Equal(q *Program) bool {
	if p == nil || q == nil || p == q {
		return p == q
	}
	return reflect.DeepEqual(p.policy, q.policy) && p.then.Equal(q.then) &&
		slices.EqualFunc(p.steps, q.steps, func(a, b step) bool { return a.idle == b.idle })
}

// ByPrefix reports whether two prefixes of one family can fare differently with the same attributes.
func (p *Program) ByPrefix() bool { return p != nil && p.byPrefix }

// RejectsAll reports whether the program plainly lets nothing through.
func (p *Program) RejectsAll() bool {
	if p == nil {
		return false
	}
	accepts := func(t step) bool { return !t.idle && t.Then == Accept }
	return p.policy.Default == Reject && !slices.ContainsFunc(p.steps, accepts) || p.then.RejectsAll()
}

// Result is how a route fared.
type Result struct {
	Rejected bool
	// Term is the index of the term that decided; past the last, it is the default,
	// and the terms of a program that follows count on from there.
	Term int
	// SetNextHop says that a term chose the next hop.
	SetNextHop bool
}

// Run takes a route through the terms and edits s in place. Terms that name no
// ASN to prepend use prependASN.
func (p *Program) Run(prefix netip.Prefix, s *attr.Set, prependASN attr.ASN) Result {
	if p == nil {
		return Result{}
	}
	r := p.run(prefix, s, prependASN)
	if r.Rejected || p.then == nil {
		return r
	}
	later := p.then.Run(prefix, s, prependASN)
	return Result{later.Rejected, len(p.steps) + 1 + later.Term, r.SetNextHop || later.SetNextHop}
}

func (p *Program) run(prefix netip.Prefix, s *attr.Set, prependASN attr.ASN) (r Result) {
	for r.Term < len(p.steps) {
		t := &p.steps[r.Term]
		if t.idle || !t.matchesPrefix(prefix) || !t.Match.holds(s) {
			r.Term++
			continue
		}
		t.Set.apply(s, prependASN)
		r.SetNextHop = r.SetNextHop || t.Set.NextHop.IsValid()
		if t.Then != Next {
			r.Rejected = t.Then == Reject
			return r
		}
		r.Term = t.next
	}
	r.Rejected = p.policy.Default == Reject
	return r
}

// Rule names the policy and term behind a result.
func (p *Program) Rule(r Result) string {
	switch {
	case r.Term > len(p.steps) && p.then != nil:
		return p.then.Rule(Result{Term: r.Term - len(p.steps) - 1})
	case r.Term >= len(p.steps):
		return fmt.Sprintf("policy %s, default", p.policy.Name)
	case p.steps[r.Term].Name == "":
		return fmt.Sprintf("policy %s, term %d", p.policy.Name, r.Term+1)
	}
	return fmt.Sprintf("policy %s, term %s", p.policy.Name, p.steps[r.Term].Name)
}

func (t *step) matchesPrefix(p netip.Prefix) bool {
	if f := t.Match.Family; f != nil && *f != attr.FamilyOf(p.Addr()) {
		return false
	}
	return (t.ranges == nil || t.ranges.Contains(p)) && (t.listed == nil || t.listed.permits(p)) &&
		(len(t.Match.Ports) == 0 || slices.Contains(t.Match.bound.subnets, p))
}

func (m *Match) holds(s *attr.Set) bool {
	hasNextHop := func(p netip.Prefix) bool { return p.Contains(s.NextHop.WithZone("")) }
	return (len(m.NextHops) == 0 || slices.ContainsFunc(m.NextHops, hasNextHop)) && (m.bound == nil || m.bound.permitsAttributes(s)) &&
		m.Hold(&routematch.Route{Path: s.Path, Communities: s.Communities, Origin: s.Origin})
}

func (e *Edit) apply(s *attr.Set, prependASN attr.ASN) {
	if e.LocalPref != nil {
		s.LocalPref, s.HasLocalPref = *e.LocalPref, true
	}
	if e.MED != nil {
		s.MED, s.HasMED = *e.MED, true
	}
	if e.Origin != nil {
		s.Origin = *e.Origin
	}
	if e.NextHop.IsValid() {
		s.NextHop = e.NextHop
	}
	if e.PrependASN != 0 {
		prependASN = e.PrependASN
	}
	s.Path = s.Path.Prepend(prependASN, e.Prepend)
	if len(e.RemoveCommunities) > 0 {
		s.Communities.DeleteFunc(func(c attr.Community) bool {
			return slices.ContainsFunc(e.RemoveCommunities, func(p routematch.CommunityPattern) bool { return p.Matches(c) })
		})
	}
	s.Communities.Add(e.AddCommunities...)
	if e.RemoveLinkBandwidth {
		s.ClearBandwidth()
	}
	if e.LinkBandwidth != nil {
		s.SetBandwidth(*e.LinkBandwidth)
	}
}
