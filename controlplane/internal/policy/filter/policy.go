// Package filter is import and export policy: ordered terms that match a
// route, edit it, and then accept it, reject it or jump ahead. It is pure.
package filter

import (
	"fmt"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/routematch"
)

// Policy is a named list of terms, tried in order.
type Policy struct {
	Name  string `yaml:"name"`
	Terms []Term `yaml:"terms"`
	// Default decides a route that passes the last term. Unless set, it accepts.
	Default Verdict `yaml:"default"`
}

// Term edits the routes that it matches and says where they go next.
type Term struct {
	// Name shows in explanations and is the target of jumps. It is optional.
	Name  string `yaml:"name"`
	Match Match  `yaml:"match"`
	Set   Edit   `yaml:"set"`
	// Then ends the policy for a matching route. Unless set, the next term follows.
	Then Verdict `yaml:"then"`
	// Goto names a later term to go on with, so every policy ends.
	Goto string `yaml:"goto"`
}

// Match holds where every field that is set does. Later terms see the edits of
// earlier ones.
type Match struct {
	Family *attr.Family `yaml:"family"`
	// Prefixes holds where any one range does.
	Prefixes              []routematch.PrefixRange `yaml:"prefixes"`
	routematch.Conditions `yaml:",inline"`
	// NextHops holds where the next hop lies in any one of them.
	NextHops []netip.Prefix `yaml:"next-hops"`
	// States holds while this switch is in any one of them.
	States []State `yaml:"state"`
	// These name [Lists], each of which must hold.
	PrefixList     string   `yaml:"prefix-list"`
	CommunityLists []string `yaml:"community-list"`
	PathList       string   `yaml:"as-path-list"`
	// Ports holds for the subnets of any one of them.
	Ports []string `yaml:"ports"`

	bound *bound
}

// Edit changes a route's attributes. Communities are removed, then added.
type Edit struct {
	LocalPref *uint32      `yaml:"local-pref"`
	MED       *uint32      `yaml:"med"`
	Origin    *attr.Origin `yaml:"origin"`
	NextHop   netip.Addr   `yaml:"next-hop"`
	// Prepend is how often to put PrependASN in front of the AS path. Unless
	// set, that is our own ASN on export and the neighbouring one on import.
	Prepend           uint8                         `yaml:"prepend"`
	PrependASN        attr.ASN                      `yaml:"prepend-asn"`
	RemoveCommunities []routematch.CommunityPattern `yaml:"remove-communities"`
	AddCommunities    []attr.Community              `yaml:"add-communities"`
	// LinkBandwidth replaces the route's own on import, and the sum on export.
	LinkBandwidth       *attr.Bandwidth `yaml:"link-bandwidth"`
	RemoveLinkBandwidth bool            `yaml:"remove-link-bandwidth"`
}

// Verdict is what becomes of a route.
type Verdict uint8

// The verdicts.
const (
	Next Verdict = iota
	Accept
	Reject
)

var verdictNames = [...]string{"next", "accept", "reject"}

// MarshalText writes next, accept or reject.
func (v Verdict) MarshalText() ([]byte, error) { return []byte(verdictNames[min(v, Reject)]), nil }

// UnmarshalText reads next, accept or reject.
func (v *Verdict) UnmarshalText(text []byte) error {
	for i, name := range verdictNames {
		if name == string(text) {
			*v = Verdict(i)
			return nil
		}
	}
	return fmt.Errorf("%q is not a verdict: use accept, reject or next", text)
}

// Check adds every fault of the policy, which stands at the YAML path at.
func (p *Policy) Check(at string, ps *problem.List) {
	if p.Name == "" {
		ps.Addf(at+".name", "a policy needs a name")
	}
	index := map[string]int{}
	for i, t := range p.Terms {
		if _, taken := index[t.Name]; taken && t.Name != "" {
			ps.Addf(fmt.Sprintf("%s.terms[%d].name", at, i), "another term is already named %q", t.Name)
		}
		index[t.Name] = i
	}
	for i := range p.Terms {
		t, at := &p.Terms[i], fmt.Sprintf("%s.terms[%d]", at, i)
		switch target, known := index[t.Goto]; {
		case t.Goto == "":
		case !known:
			ps.Addf(at+".goto", "policy %q has no term named %q", p.Name, t.Goto)
		case target <= i:
			ps.Addf(at+".goto", "term %q does not come later; jumps go forward only", t.Goto)
		case t.Then != Next:
			ps.Addf(at+".goto", "a term has either then or goto, not both")
		}
		t.Match.check(at+".match", ps)
		t.Set.check(at+".set", ps)
	}
}

func (m *Match) check(at string, ps *problem.List) {
	routematch.CheckRanges(at+".prefixes", m.Prefixes, ps)
	m.Check(at, ps)
	if m.namesLists() && m.bound == nil {
		ps.Addf(at, "only a policy in the agent's own file can name lists and ports")
	}
}

func (e *Edit) check(at string, ps *problem.List) {
	if e.PrependASN != 0 && e.Prepend == 0 {
		ps.Addf(at+".prepend-asn", "needs prepend, the number of times")
	}
	if e.LinkBandwidth != nil && (e.RemoveLinkBandwidth || !e.LinkBandwidth.Valid()) {
		ps.Addf(at+".link-bandwidth", "must be 0 or more, and cannot stand with remove-link-bandwidth")
	}
	if e.NextHop.IsUnspecified() || e.NextHop.IsMulticast() {
		ps.Addf(at+".next-hop", "%s is not a unicast address", e.NextHop)
	}
	CheckCommunities(at+".add-communities", e.AddCommunities, ps)
}

// CheckCommunities adds a fault for each empty item of the list at the YAML path at.
func CheckCommunities(at string, list []attr.Community, ps *problem.List) {
	for i, c := range list {
		if c.Kind() > attr.Large || len(c) != c.Kind().Size() {
			ps.Addf(fmt.Sprintf("%s[%d]", at, i), "a community is missing")
		}
	}
}
