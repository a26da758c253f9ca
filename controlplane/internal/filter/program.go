package filter

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/internal/attr"
)

// Program is a policy that is ready to run. It never changes. A nil Program accepts everything.
type Program struct {
	policy   Policy
	steps    []step
	byPrefix bool
}

type step struct {
	*Term
	// ranges indexes Match.Prefixes by prefix, so that a long list costs no more than a short one.
	ranges *bart.Table[[]PrefixRange]
	// next is the step that follows a match.
	next int
}

// Compile prepares a policy in which Check found no fault.
func Compile(policy Policy) *Program {
	p := &Program{policy: policy}
	for i := range policy.Terms {
		s := step{Term: &policy.Terms[i], next: i + 1}
		if s.Goto != "" {
			s.next += slices.IndexFunc(policy.Terms[i+1:], func(t Term) bool { return t.Name == s.Goto })
		}
		if len(s.Match.Prefixes) > 0 {
			s.ranges, p.byPrefix = new(bart.Table[[]PrefixRange]), true
			for _, r := range s.Match.Prefixes {
				same, _ := s.ranges.Get(r.Prefix)
				s.ranges.Insert(r.Prefix, append(same, r))
			}
		}
		p.steps = append(p.steps, s)
	}
	return p
}

// Equal reports whether two programs came from the same policy.
func (p *Program) Equal(q *Program) bool {
	return p == q || (p != nil && q != nil && reflect.DeepEqual(p.policy, q.policy))
}

// ByPrefix reports whether two prefixes of one family can fare differently with the same attributes.
func (p *Program) ByPrefix() bool { return p != nil && p.byPrefix }

// Result is how a route fared.
type Result struct {
	Rejected bool
	// Term is the index of the term that decided; past the last, it is the default.
	Term int
	// SetNextHop says that a term chose the next hop.
	SetNextHop bool
}

// Run takes a route through the terms and edits s in place. Terms that name no
// ASN to prepend use prependASN.
func (p *Program) Run(prefix netip.Prefix, s *attr.Set, prependASN attr.ASN) Result {
	var r Result
	if p == nil {
		return r
	}
	for r.Term < len(p.steps) {
		t := &p.steps[r.Term]
		if !t.matchesPrefix(prefix) || !t.Match.holds(s) {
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
	if t.ranges == nil {
		return true
	}
	for _, ranges := range t.ranges.Supernets(p) {
		for _, r := range ranges {
			if r.Min <= p.Bits() && p.Bits() <= r.Max {
				return true
			}
		}
	}
	return false
}

func (m *Match) holds(s *attr.Set) bool {
	present := func(p CommunityPattern) bool {
		for c := range s.Communities.All() {
			if p.matches(c) {
				return true
			}
		}
		return false
	}
	absent := func(p CommunityPattern) bool { return !present(p) }
	hasNextHop := func(p netip.Prefix) bool { return p.Contains(s.NextHop.WithZone("")) }
	switch {
	case m.Origin != nil && *m.Origin != s.Origin,
		m.MinPathLength > 0 && s.Path.Len() < int(m.MinPathLength),
		m.MaxPathLength != nil && s.Path.Len() > int(*m.MaxPathLength),
		len(m.NextHops) > 0 && !slices.ContainsFunc(m.NextHops, hasNextHop),
		slices.ContainsFunc(m.AllCommunities, absent),
		len(m.AnyCommunity) > 0 && !slices.ContainsFunc(m.AnyCommunity, present),
		slices.ContainsFunc(m.NoCommunity, present):
		return false
	}
	return m.ASPath.re == nil || m.ASPath.re.MatchString(s.Path.String())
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
			return slices.ContainsFunc(e.RemoveCommunities, func(p CommunityPattern) bool { return p.matches(c) })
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
