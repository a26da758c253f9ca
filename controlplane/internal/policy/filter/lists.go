package filter

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/routematch"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Lists is what terms can match by name.
type Lists struct {
	Prefixes    []List[PrefixEntry]    `yaml:"prefix-lists"`
	Communities []List[CommunityEntry] `yaml:"community-lists"`
	Paths       []List[PathEntry]      `yaml:"as-path-lists"`
	// Ports has the subnets of each of the switch's ports, by its name and by its id.
	Ports map[string][]netip.Prefix
}

// A List holds for a route where the first entry that fits it is not a deny.
type List[Entry any] struct {
	Name    string  `yaml:"name"`
	Entries []Entry `yaml:"entries"`
}

// cutDeny takes the word permit or deny, if there is one, off an entry.
func cutDeny(text []byte) (rest string, deny bool) {
	rest, deny = strings.CutPrefix(strings.TrimSpace(string(text)), "deny ")
	return strings.TrimSpace(strings.TrimPrefix(rest, "permit ")), deny
}

// PrefixEntry fits the prefixes of a range.
type PrefixEntry struct {
	ranged routematch.PrefixRange
	deny   bool
}

// UnmarshalText reads a range, after deny if wanted.
func (e *PrefixEntry) UnmarshalText(text []byte) error {
	var rest string
	rest, e.deny = cutDeny(text)
	return e.ranged.UnmarshalText([]byte(rest))
}

// attributeEntry fits the routes that meet its conditions.
type attributeEntry struct {
	conditions routematch.Conditions
	deny       bool
}

// CommunityEntry fits the routes that have all of its communities.
type CommunityEntry attributeEntry

// UnmarshalText reads communities between spaces, after deny if wanted.
func (e *CommunityEntry) UnmarshalText(text []byte) error {
	rest, deny := cutDeny(text)
	words := strings.Fields(rest)
	if len(words) == 0 {
		return fmt.Errorf("%q has no community", text)
	}
	all := make([]routematch.CommunityPattern, len(words))
	for i, word := range words {
		if err := all[i].UnmarshalText([]byte(word)); err != nil {
			return err
		}
	}
	*e = CommunityEntry{routematch.Conditions{AllCommunities: all}, deny}
	return nil
}

// PathEntry fits the routes whose AS path matches its expression.
type PathEntry attributeEntry

// UnmarshalText reads an expression, after deny if wanted.
func (e *PathEntry) UnmarshalText(text []byte) error {
	var rest string
	rest, e.deny = cutDeny(text)
	return e.conditions.ASPath.UnmarshalText([]byte(rest))
}

// bound is the lists that a match names.
type bound struct {
	prefixes []PrefixEntry
	subnets  []netip.Prefix
	// attributes has those of communities and of paths.
	attributes [][]attributeEntry
}

// Check adds the faults of the lists, whose keys are at the top of the file.
func (l *Lists) Check(ps *problem.List) {
	checkNames("$.prefix-lists", l.Prefixes, ps)
	checkNames("$.community-lists", l.Communities, ps)
	checkNames("$.as-path-lists", l.Paths, ps)
}

func checkNames[E any](at string, lists []List[E], ps *problem.List) {
	seen := map[string]bool{}
	for i, l := range lists {
		if l.Name == "" {
			ps.Addf(problem.Item(at, i)+".name", "a list needs a name")
		} else if seen[l.Name] {
			ps.Addf(problem.Item(at, i)+".name", "another list is already named %q", l.Name)
		}
		seen[l.Name] = true
	}
}

func find[E any](at string, lists []List[E], name string, ps *problem.List) []E {
	var names []string
	for _, l := range lists {
		if l.Name == name {
			return l.Entries
		}
		names = append(names, l.Name)
	}
	ps.Addf(at, "there is no such list named %q; %s", name, yamlfile.Suggest(name, names))
	return nil
}

// Bind returns the policy, which stands at the YAML path at, with the lists that it names.
func (l *Lists) Bind(at string, p Policy, ps *problem.List) Policy {
	p.Terms = slices.Clone(p.Terms)
	for i := range p.Terms {
		if m := &p.Terms[i].Match; m.namesLists() {
			m.bound = l.bind(problem.Item(at+".terms", i)+".match", m, ps)
		}
	}
	return p
}

func (l *Lists) bind(at string, m *Match, ps *problem.List) *bound {
	b := new(bound)
	if m.PrefixList != "" {
		b.prefixes = find(at+".prefix-list", l.Prefixes, m.PrefixList, ps)
	}
	for _, name := range m.CommunityLists {
		b.attributes = append(b.attributes, attributeEntries(find(at+".community-list", l.Communities, name, ps)))
	}
	if m.PathList != "" {
		b.attributes = append(b.attributes, attributeEntries(find(at+".as-path-list", l.Paths, m.PathList, ps)))
	}
	for i, name := range m.Ports {
		subnets, known := l.Ports[name]
		if !known {
			ps.Addf(problem.Item(at+".ports", i), "there is no port %q; %s", name, yamlfile.Suggest(name, slices.Sorted(maps.Keys(l.Ports))))
		}
		b.subnets = append(b.subnets, subnets...)
	}
	return b
}

func attributeEntries[E CommunityEntry | PathEntry](entries []E) (list []attributeEntry) {
	for _, e := range entries {
		list = append(list, attributeEntry(e))
	}
	return list
}

func (m *Match) namesLists() bool {
	return m.PrefixList != "" || m.PathList != "" || len(m.CommunityLists)+len(m.Ports) > 0
}

func (b *bound) permitsAttributes(s *attr.Set) bool {
	route := routematch.Route{Path: s.Path, Communities: s.Communities, Origin: s.Origin}
	for _, list := range b.attributes {
		first := slices.IndexFunc(list, func(e attributeEntry) bool { return e.conditions.Hold(&route) })
		if first < 0 || list[first].deny {
			return false
		}
	}
	return true
}

// prefixList is indexed, so that a long one costs no more than a short one.
type prefixList struct {
	entries []PrefixEntry
	index   routematch.Index[int]
}

func newPrefixList(entries []PrefixEntry) *prefixList {
	l := &prefixList{entries: entries}
	for i, e := range entries {
		l.index.Add(e.ranged, i)
	}
	return l
}

func (l *prefixList) permits(p netip.Prefix) bool {
	first := len(l.entries)
	l.index.Find(routematch.Exactly(p), func(i int) bool {
		first = min(first, i)
		return false
	})
	return first < len(l.entries) && !l.entries[first].deny
}
