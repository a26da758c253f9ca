package migrate

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/routematch"
	"github.com/headgate/headgate/internal/yamlfile"
)

type listKind int

const (
	prefixList listKind = iota
	communityList
	pathList
	listKinds
)

// These keep FRR's separate kinds of list apart, where the agent has one.
const (
	accessSuffix = "-access"
	largeSuffix  = "-large"
)

type list struct {
	entries  []listEntry
	families attr.Families
	// last is the highest number so far, for each family.
	last [attr.NumFamilies]int
	// unreadable lists are of regular expressions.
	unreadable bool
}

type listEntry struct {
	family attr.Family
	number int
	text   string
}

type routeMap struct{ clauses []*clause }

// clause is one numbered part of a route map.
type clause struct {
	number     int
	permit     bool
	match, set settings
	// family is that of its match on an address, and communities the lists that it matches or deletes by.
	family                   *attr.Family
	prefixList, pathList     string
	communities, deleteLists []string
	ports                    []string
	remove, add              []string
	call                     string
	// onward is the number to go on from after a match, or 0.
	onward int
	lines  []int
	// unmatched is the line of a match that has no equivalent, or 0.
	unmatched int
}

func (r *frrReader) policyRules() []rule {
	family := map[string]attr.Family{"ip": attr.IPv4, "ipv6": attr.IPv6}
	communities := func(a []string) *loss { return r.takeCommunities(a[1] != "community-list", strings.Fields(a[2])) }
	return []rule{
		{"ip|ipv6 prefix-list _ description ...", always(harmless("it is a remark"))},
		{"ip|ipv6 prefix-list _ ...", func(a []string) *loss { return r.takePrefixes(a[1], family[a[0]], a[2], false) }},
		{"access-list _ remark ...", always(harmless("it is a remark"))},
		{"access-list _ ...", func(a []string) *loss { return r.takePrefixes(a[0]+accessSuffix, attr.IPv4, a[1], true) }},
		{"ipv6 access-list _ ...", func(a []string) *loss { return r.takePrefixes(a[0]+accessSuffix, attr.IPv6, a[1], true) }},
		{"bgp|ip community-list|large-community-list ...", communities},
		{"bgp|ip as-path access-list _ ...", func(a []string) *loss {
			return r.takeEntry(r.lists[pathList].get(a[1]), 0, a[2], func(text string) (string, error) {
				return text, new(routematch.PathPattern).UnmarshalText([]byte(text))
			})
		}},
		{"route-map _ permit|deny _", r.enterClause},
		{"route-map _ optimization", carried}, {"no route-map _ optimization", carried},
	}
}

// takeEntry reads "[seq N] permit|deny TEXT".
func (r *frrReader) takeEntry(l *list, f attr.Family, line string, respell func(string) (string, error)) *loss {
	const step = 5
	e, words := listEntry{family: f, number: l.last[f]/step*step + step}, strings.Fields(line)
	if len(words) > 2 && words[0] == "seq" {
		n, err := strconv.ParseUint(words[1], 10, 32)
		if err != nil {
			return notA("a number", words[1])
		}
		e.number, words = int(n), words[2:]
	}
	if len(words) < 2 || words[0] != "permit" && words[0] != "deny" {
		return noEquivalent()
	}
	var err error
	if e.text, err = respell(strings.Join(words[1:], " ")); err != nil {
		return lost("%v; the list is without this entry, so the later ones decide for its routes", err)
	}
	if words[0] == "deny" {
		e.text = "deny " + e.text
	}
	if e.number <= l.last[f] { // it takes the place of one with its number
		l.entries = slices.DeleteFunc(l.entries, func(old listEntry) bool { return old.family == f && old.number == e.number })
	}
	l.entries, l.last[f] = append(l.entries, e), max(l.last[f], e.number)
	l.families.Add(f)
	return nil
}

// takePrefixes reads an entry of a prefix list or of an access list, in which a prefix stands for all inside it.
func (r *frrReader) takePrefixes(name string, f attr.Family, line string, access bool) *loss {
	return r.takeEntry(r.lists[prefixList].get(name), f, line, func(text string) (string, error) {
		if text == "any" {
			return [...]string{"0.0.0.0/0 le 32", "::/0 le 128"}[f], nil
		}
		first, bounds, _ := strings.Cut(text, " ")
		prefix, err := netip.ParsePrefix(first)
		if err != nil || attr.FamilyOf(prefix.Addr()) != f {
			return "", fmt.Errorf("%q is not an %s prefix", first, f)
		}
		if access {
			bounds = cmp.Or(map[string]string{"": fmt.Sprint("le ", prefix.Addr().BitLen()), "exact-match": " "}[bounds], bounds)
		}
		text = strings.TrimSpace(prefix.Masked().String() + " " + bounds)
		return text, new(routematch.PrefixRange).UnmarshalText([]byte(text))
	})
}

func respellCommunities(text string) (string, error) {
	words := strings.Fields(strings.ReplaceAll(text, "local-AS", "no-export-subconfed"))
	for _, word := range words {
		if err := new(attr.Community).UnmarshalText([]byte(word)); err != nil {
			return "", err
		}
	}
	return strings.Join(words, " "), nil
}

func (r *frrReader) takeCommunities(large bool, words []string) *loss {
	if len(words) < 3 {
		return noEquivalent()
	}
	const firstExpanded = 100
	n, _ := strconv.Atoi(words[0])
	expanded := words[0] == "expanded" || n >= firstExpanded
	if words[0] == "standard" || words[0] == "expanded" {
		words = words[1:]
	}
	l := r.lists[communityList].get(words[0] + map[bool]string{true: largeSuffix}[large])
	if expanded {
		l.unreadable = true
		return lost("communities cannot be matched by a regular expression; each clause that uses this list is listed too")
	}
	return r.takeEntry(l, 0, strings.Join(words[1:], " "), respellCommunities)
}

func (r *frrReader) enterClause(a []string) *loss {
	n, err := strconv.ParseUint(a[2], 10, 16)
	if err != nil {
		return r.skip(notA("a number up to 65535", a[2]), nil)
	}
	m := r.routeMaps.get(a[0])
	i, again := slices.BinarySearchFunc(m.clauses, int(n), func(c *clause, n int) int { return cmp.Compare(c.number, n) })
	if !again {
		m.clauses = slices.Insert(m.clauses, i, &clause{number: int(n), match: settings{}, set: settings{}})
	}
	c := m.clauses[i]
	c.permit, c.lines = a[1] == "permit", append(c.lines, r.line)
	rules := slices.Concat(r.matchRules(c), r.setRules(c))
	for i, original := range rules {
		rules[i].take = func(a []string) *loss {
			c.lines = append(c.lines, r.line)
			return original.take(a)
		}
	}
	return r.enter(rules)
}

func (r *frrReader) matchRules(c *clause) []rule {
	unmatched := func([]string) *loss { //nolint:unparam // every rule has this form
		c.unmatched = r.line
		return nil // it is listed with its clause
	}
	address := func(suffix string) func([]string) *loss {
		return func(a []string) *loss {
			if c.prefixList != "" {
				return unmatched(nil)
			}
			c.prefixList, c.family = a[1]+suffix, new(map[string]attr.Family{"ip": attr.IPv4, "ipv6": attr.IPv6}[a[0]])
			return nil
		}
	}
	onward := func(a []string) *loss {
		c.onward = c.number + 1
		if len(a) > 1 && a[1] != "" {
			n, err := strconv.ParseUint(a[1], 10, 16)
			if err != nil {
				return notA("a number", a[1])
			}
			c.onward = max(c.onward, int(n))
		}
		return nil
	}
	return []rule{
		{"description ...", func(a []string) *loss { c.match.set(comment, a[0]); return nil }},
		{"match ip|ipv6 address prefix-list _", address("")},
		{"match ip|ipv6 address _", address(accessSuffix)},
		{"match community _", func(a []string) *loss { c.communities = append(c.communities, a[0]); return nil }},
		{"match large-community _", func(a []string) *loss { c.communities = append(c.communities, a[0]+largeSuffix); return nil }},
		{"match as-path _", func(a []string) *loss { c.pathList = a[0]; return nil }},
		{"match interface _", func(a []string) *loss { c.ports = []string{a[0]}; return nil }},
		{"match origin igp|egp|incomplete", func(a []string) *loss { c.match.set("origin", a[0]); return nil }},
		{"match ...", unmatched},
		{"call _", func(a []string) *loss { c.call = a[0]; return nil }},
		{"on-match next", onward}, {"on-match|continue goto _", onward}, {"continue|continue ...", onward},
	}
}

func (r *frrReader) setRules(c *clause) []rule {
	communities := func(a []string) *loss {
		text, additive := strings.CutSuffix(a[1], " additive")
		text, err := respellCommunities(strings.TrimSuffix(text, "none"))
		if err != nil {
			return lost("%v; the routes keep the communities that they have", err)
		}
		if !additive {
			c.remove = append(c.remove, map[string]string{"community": "*:*", "large-community": "*:*:*"}[a[0]])
		}
		c.add = append(c.add, strings.Fields(text)...)
		return nil
	}
	nextHop := func(a []string) *loss {
		address, err := netip.ParseAddr(a[0])
		if err != nil {
			return lost("only an address can be set as the next hop; the routes get the usual one")
		}
		c.set.set("next-hop", address.String())
		return nil
	}
	transitive := setting(r.peerKeys, "send-link-bandwidth", "transitive")
	return []rule{
		{"set local-preference _", numbered(c.set, "local-pref", 0, math.MaxUint32)},
		{"set metric _", numbered(c.set, "med", 0, math.MaxUint32)},
		{"set origin igp|egp|incomplete", func(a []string) *loss { c.set.set("origin", a[0]); return nil }},
		{"set as-path prepend _ ...", func(a []string) *loss {
			asn, bad := parseASN(a[0])
			more := strings.Fields(a[1])
			if bad != nil || len(more) >= math.MaxUint8 || slices.ContainsFunc(more, func(word string) bool { return word != a[0] }) {
				return lost("only one AS can be prepended, a number of times; the routes keep their shorter path, and may draw more traffic")
			}
			c.set.set("prepend", strconv.Itoa(1+len(more)))
			c.set.set("prepend-asn", fmt.Sprint(asn))
			return nil
		}},
		{"set community|large-community ...", communities},
		{"set comm-list _ delete", func(a []string) *loss { c.deleteLists = append(c.deleteLists, a[0]); return nil }},
		{"set large-comm-list _ delete", func(a []string) *loss { c.deleteLists = append(c.deleteLists, a[0]+largeSuffix); return nil }},
		{"set ip next-hop _", nextHop}, {"set ipv6 next-hop global _", nextHop}, {"set ipv6 next-hop prefer-global", carried},
		{"set extcommunity bandwidth cumulative", transitive},
		{"set extcommunity bandwidth cumulative non-transitive", carried},
		{"set extcommunity bandwidth _ ...", func(a []string) *loss {
			megabits, bad := number(a[0], 1, math.MaxUint32)
			if bad != nil {
				return lost("link bandwidth cannot come from the number of paths; give each peer \"link-bandwidth: port-speed\", or the paths share equally")
			}
			c.set.set("link-bandwidth", speed(megabits))
			if a[1] == "" {
				return transitive(nil)
			}
			return nil
		}},
		{"set src _", always(harmless("it chose the source of the router's own packets; the agent's are from the port's address, or its first own"))},
		{"set weight _", always(lost("there is no weight; the routes compete by local preference"))},
		{"set ...", always(lost("Headgate cannot set this; the routes go on without it"))},
	}
}

// spell returns a list's entries in their order.
func (l *list) spell() yamlfile.Value {
	slices.SortStableFunc(l.entries, func(a, b listEntry) int {
		return cmp.Or(cmp.Compare(a.family, b.family), cmp.Compare(a.number, b.number))
	})
	var texts []string
	for _, e := range l.entries {
		texts = append(texts, e.text)
	}
	return yamlfile.Scalars(texts...)
}
