package rpa

import (
	"regexp"
	"strings"

	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/routematch"
	"github.com/headgate/headgate/internal/yamlfile"
)

const format = 1

// Kind is a kind of statement, as its key in a document.
type Kind string

// The kinds.
const (
	KindPathSelection  Kind = "path-selection"
	KindRouteAttribute Kind = "route-attribute"
	KindRouteFilter    Kind = "route-filter"
)

func (k Kind) at(i int) string { return problem.Item("$."+string(k), i) }

// Parse reads and checks a document in YAML or JSON. Its error has a line for
// each fault, as source:line:column and cause, and so has each of the warnings.
func Parse(source string, text []byte) (d Document, warnings []string, err error) {
	file, err := yamlfile.Decode(source, text, &d)
	if err != nil {
		return Document{}, nil, err
	}
	place := func(problems []Problem) error {
		f := file.Clone()
		for _, p := range problems {
			f.Faultf(strings.TrimPrefix(p.Path[1:], "."), "%s", p.Message)
		}
		return f.Err()
	}
	if err := place(d.Validate()); err != nil {
		return Document{}, nil, err
	}
	if lines := place(d.Warnings()); lines != nil {
		warnings = strings.Split(lines.Error(), "\n")
	}
	return d, warnings, nil
}

// Validate returns every fault of the document, overlapping statements among them.
func (d Document) Validate() []Problem {
	ps := d.check()
	for _, o := range overlaps([]Document{d}) {
		ps.Addf(o.at, "%s", o.message)
	}
	return ps
}

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

func checkName(at, name string, ps *problem.List) {
	if !validName.MatchString(name) {
		ps.Addf(at+".name", "needs a name of up to 63 letters, digits, dots, dashes and underscores, not %.70q", name)
	}
}

func (d Document) check() (ps problem.List) {
	if d.Format > format {
		ps.Addf("$.format", "this program reads format %d, not %d", format, d.Format)
	}
	checkName("$", d.Name, &ps)
	taken := map[string]string{}
	named := func(at, name string) string {
		checkName(at, name, &ps)
		if other, ok := taken[name]; ok && name != "" {
			ps.Addf(at+".name", "%s is already named %q", other[2:], name)
		}
		taken[name] = at
		return at
	}
	for i, s := range d.PathSelection {
		s.check(named(KindPathSelection.at(i), s.Name), &ps)
	}
	for i, s := range d.RouteAttribute {
		s.check(named(KindRouteAttribute.at(i), s.Name), &ps)
	}
	for i, s := range d.RouteFilter {
		s.check(named(KindRouteFilter.at(i), s.Name), &ps)
	}
	if len(taken) == 0 {
		ps.Addf("$", "the document has no statement under path-selection, route-attribute or route-filter")
	}
	return ps
}

// checkNotEmpty refuses [], which a template gives for "none" and which would mean "any".
func checkNotEmpty[T any](at string, list []T, ps *problem.List) {
	if list != nil && len(list) == 0 {
		ps.Addf(at, "the list is empty; give it an item, or leave it out to match anything")
	}
}

func checkBandwidth(at string, b Bandwidth, ps *problem.List) {
	if !b.Valid() {
		ps.Addf(at, "must be 0 or more")
	}
}

func (d Destination) check(at string, ps *problem.List) {
	if d.Prefixes == nil && d.Communities == nil {
		ps.Addf(at, "needs prefixes or communities; every route is [0.0.0.0/0 le 32, \"::/0 le 128\"]")
	}
	checkNotEmpty(at+".prefixes", d.Prefixes, ps)
	checkNotEmpty(at+".communities", d.Communities, ps)
	routematch.CheckRanges(at+".prefixes", d.Prefixes, ps)
}

func (s *Signature) conditions() routematch.Conditions {
	return routematch.Conditions{
		AllCommunities: s.AllCommunities, AnyCommunity: s.AnyCommunity, NoCommunity: s.NoCommunity,
		ASPath: s.ASPath, MinPathLength: s.MinASPathLength, MaxPathLength: s.MaxASPathLength, Origin: s.Origin,
	}
}

func checkSignatures(list string, signatures []Signature, ps *problem.List) {
	if len(signatures) == 0 {
		ps.Addf(list, "needs a signature; [{}] matches every path")
	}
	for i, s := range signatures {
		at := problem.Item(list, i)
		new(s.conditions()).Check(at, ps)
		checkNotEmpty(at+".any-community", s.AnyCommunity, ps)
		checkBandwidth(at+".min-link-bandwidth", s.MinLinkBandwidth, ps)
		s.Peers.check(at+".peers", ps)
	}
}

func (s *PathSelection) check(at string, ps *problem.List) {
	s.Destination.check(at+".destination", ps)
	if len(s.PathSets) == 0 && s.NativeMinimum == nil {
		ps.Addf(at, "needs path-sets or native-minimum")
	}
	for i, set := range s.PathSets {
		at := problem.Item(at+".path-sets", i)
		if set.Name != "" {
			checkName(at, set.Name, ps)
		}
		checkSignatures(at+".signatures", set.Signatures, ps)
	}
	if s.NativeMinimum != nil {
		s.NativeMinimum.check(at+".native-minimum", ps)
	}
}

func (m *NativeMinimum) check(at string, ps *problem.List) {
	switch {
	case m.NextHops == 0 && m.Percent == 0 && m.Bandwidth == 0:
		ps.Addf(at, "needs next-hops, percent or bandwidth")
	case !(m.Percent >= 0 && m.Percent <= 100):
		ps.Addf(at+".percent", "must be from 0 to 100")
	case m.Percent > 0 && m.Of.IsZero():
		ps.Addf(at+".percent", "needs \"of\", the peers that it is a percentage of, such as of: {names: [up*]}")
	case m.Percent == 0 && !m.Of.IsZero():
		ps.Addf(at+".of", "goes only with percent")
	}
	m.Of.check(at+".of", ps)
	checkBandwidth(at+".bandwidth", m.Bandwidth, ps)
	if v := m.OnViolation; v != "" && v != Withdraw && v != KeepFIBWarm && v != Drain {
		ps.Addf(at+".on-violation", "%q is not %s, %s or %s", v, Withdraw, KeepFIBWarm, Drain)
	}
}

func (s *RouteAttribute) check(at string, ps *problem.List) {
	s.Destination.check(at+".destination", ps)
	if s.AdvertiseBandwidth != nil {
		checkBandwidth(at+".advertise-bandwidth", *s.AdvertiseBandwidth, ps)
	} else if len(s.Weights) == 0 {
		ps.Addf(at, "needs weights or advertise-bandwidth")
	}
	var heaviest uint32
	for i, w := range s.Weights {
		checkSignatures(problem.Item(at+".weights", i)+".signatures", w.Signatures, ps)
		heaviest = max(heaviest, w.Weight)
	}
	if len(s.Weights) > 0 && heaviest == 0 {
		ps.Addf(at+".weights", "every weight is 0; end the list with {signatures: [{}], weight: 1} for the other paths")
	}
	if u := s.Unmatched; u != "" && u != Native && u != Unused {
		ps.Addf(at+".unmatched", "%q is not %s or %s", u, Native, Unused)
	}
	if s.ExpiresAfter < 0 || (s.ExpiresAfter > 0 && !s.Expires.IsZero()) {
		ps.Addf(at+".expires-after", "must be above 0, and cannot stand with expires")
	}
}

func (s *RouteFilter) check(at string, ps *problem.List) {
	if s.Peers.check(at+".peers", ps); s.Peers.IsZero() {
		ps.Addf(at+".peers", "needs names, asns or subnets; every peer is {names: [\"*\"]}")
	}
	if s.In == nil && s.Out == nil && !s.Drain {
		ps.Addf(at, "needs in or out, or drain")
	}
	if s.Drain && s.LogOnly {
		ps.Addf(at+".log-only", "a drain cannot only be logged; give it a statement of its own")
	}
	for d, list := range s.lists() {
		if list != nil {
			routematch.CheckRanges(at+"."+Direction(d).String()+".allow", list.Allow, ps)
		}
	}
}

// lists is indexed by Direction.
func (s *RouteFilter) lists() [2]*AllowList { return [...]*AllowList{In: s.In, Out: s.Out} }
