package migrate

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/yamlfile"
)

// These bound what route maps that call each other can be unfolded to.
const (
	maxCalls = 8
	maxTerms = 20_000
)

// A chain is the filters that a route must all pass, one way and in one family.
type chain struct {
	// closed lets nothing through.
	closed                                     bool
	accessList, prefixList, pathList, routeMap string
}

// over returns c, with the filters of a group where it has none.
func (c chain) over(group chain) chain {
	return chain{
		c.closed || group.closed, cmp.Or(c.accessList, group.accessList), cmp.Or(c.prefixList, group.prefixList),
		cmp.Or(c.pathList, group.pathList), cmp.Or(c.routeMap, group.routeMap),
	}
}

type term struct {
	name       string
	match, set yamlfile.Value
	// then is accept or reject, or else the name of a later term, or empty for the next.
	then    string
	comment string
}

const (
	accept = "accept"
	reject = "reject"
)

func (t term) unconditional() bool { return t.match.Absent() && t.set.Absent() }

// policies makes the agent's policies of FRR's filters.
type policies struct {
	*device
	written named[yamlfile.Value]
	made    map[[attr.NumFamilies]chain]string
	// unfolded has the route maps that stand in some policy, and size counts the terms of all.
	unfolded map[string]bool
	size     int
	// terms is the policy in hand.
	terms []term
}

// of returns the name of a policy for some families, or "" where all routes pass.
func (p *policies) of(name string, families attr.Families, chains [attr.NumFamilies]chain) string {
	list := families.List()
	if len(list) == 0 {
		return ""
	}
	if len(list) == 1 {
		chains = [...]chain{chains[list[0]], chains[list[0]]}
	}
	first, alike := chains[attr.IPv4], chains[attr.IPv4] == chains[attr.IPv6]
	if made, ok := p.made[chains]; ok || alike && first == (chain{}) {
		return made
	}
	p.terms = nil
	if alike {
		name = cmp.Or(strings.Join(slices.DeleteFunc([]string{first.accessList, first.prefixList, first.pathList, first.routeMap}, func(s string) bool { return s == "" }), "-"), "nothing")
		p.addChain("", first)
	} else {
		p.add(term{match: yamlfile.Mapping().WithText("family", "ipv6"), then: "ipv6"})
		p.addChain("ipv4 ", first)
		p.add(term{name: "ipv6"})
		p.addChain("ipv6 ", chains[attr.IPv6])
	}
	// A name must not be taken for true or false, nor stand twice.
	for p.written.items[name] != nil || slices.Contains([]string{"true", "false", "yes", "no", "on", "off"}, strings.ToLower(name)) {
		name += "-2"
	}
	*p.written.get(name), p.made[chains] = p.spell(name), name
	return name
}

func (p *policies) add(t term) { p.terms, p.size = append(p.terms, t), p.size+1 }

// addChain ends in a verdict for every route. The names of its terms start with scope.
func (p *policies) addChain(scope string, c chain) {
	if c.closed {
		p.add(term{then: reject})
		return
	}
	var gates []yamlfile.Value
	for _, name := range []string{c.accessList + accessSuffix, c.prefixList} {
		if name != "" && name != accessSuffix {
			gates = append(gates, yamlfile.Mapping().WithText("prefix-list", p.listNamed(prefixList, name)))
		}
	}
	if c.pathList != "" {
		gates = append(gates, yamlfile.Mapping().WithText("as-path-list", p.listNamed(pathList, c.pathList)))
	}
	for i, gate := range gates {
		passed := fmt.Sprintf("%spassed list %d", scope, i+1)
		p.add(term{match: gate, then: passed})
		p.add(term{then: reject})
		p.add(term{name: passed})
	}
	if c.routeMap == "" {
		p.add(term{then: accept})
	} else {
		p.addRouteMap(scope, c.routeMap, accept, 0)
	}
}

// listNamed makes an empty list of one that is missing, since in FRR that matches nothing either.
func (p *policies) listNamed(kind listKind, name string) string {
	if p.lists[kind].items[name] == nil {
		p.note("The list %s is used and never defined, so it matches nothing.", name)
	}
	p.lists[kind].get(name)
	return name
}

// addRouteMap sends the routes that it permits to permitted, and rejects the rest.
func (p *policies) addRouteMap(scope, name, permitted string, depth int) {
	if p.routeMaps.items[name] == nil {
		p.note("The route map %s is used and never defined, so it lets nothing through.", name)
	}
	p.unfolded[name] = true
	clauses := p.routeMaps.get(name).clauses
	label := func(c *clause) string { return fmt.Sprint(scope, "seq ", c.number) }
	for i, c := range clauses {
		t := term{name: label(c), then: reject, comment: c.match[comment].Text()}
		var possible bool
		if t.match, possible = p.matchOf(c, depth); !possible {
			p.add(term{name: t.name})
			continue
		}
		if !c.permit {
			p.add(t)
			continue
		}
		t.set, t.then = p.setOf(c), permitted
		if next := slices.IndexFunc(clauses, func(later *clause) bool { return later.number >= c.onward }); c.onward > 0 && next > i {
			t.then = label(clauses[next])
		}
		if c.call == "" {
			p.add(t)
			continue
		}
		after, called, past := t.then, t.name+" calls", t.name+" is past"
		t.then = called
		p.add(t)
		p.add(term{then: past})
		p.add(term{name: called})
		p.addRouteMap(t.name+" "+c.call+" ", c.call, after, depth+1)
		p.add(term{name: past})
	}
	p.add(term{then: reject})
}

// matchOf is not possible for a clause that no route can match, or that is left out.
func (p *policies) matchOf(c *clause, depth int) (match yamlfile.Value, possible bool) {
	cause := ""
	switch {
	case c.unmatched != 0:
		cause = fmt.Sprintf("the match on line %d has no equivalent", c.unmatched)
	case slices.ContainsFunc(c.communities, func(name string) bool { return p.lists[communityList].get(p.listNamed(communityList, name)).unreadable }):
		cause = "it matches communities by a regular expression"
	case c.call != "" && (depth >= maxCalls || p.size > maxTerms):
		cause = fmt.Sprintf("the calls go more than %d deep, or make more than %d terms", maxCalls, maxTerms)
	}
	if cause != "" {
		for _, line := range c.lines {
			p.leaveOut(line, lost("the whole clause is left out, as %s; the routes that it %s are judged by the later ones", cause, map[bool]string{true: "permitted", false: "denied"}[c.permit]))
		}
		return match, false
	}
	if c.prefixList != "" {
		if l := p.lists[prefixList].get(p.listNamed(prefixList, c.prefixList)); l.families&^attr.FamiliesOf(*c.family) != 0 {
			match = match.WithText("family", c.family.String())
		}
		match = match.WithText("prefix-list", c.prefixList)
	}
	if c.pathList != "" {
		match = match.WithText("as-path-list", p.listNamed(pathList, c.pathList))
	}
	for _, name := range c.ports {
		if loopbackName.MatchString(name) {
			name = loopback
		} else if p.interfaces.items[name] == nil || !portName.MatchString(name) {
			p.note("A route map matches the interface %s, which is no port, so that clause matches nothing.", name)
			return match, false
		}
		match = match.With("ports", yamlfile.Scalars(name))
	}
	return match.With("community-list", yamlfile.Scalars(c.communities...)).With("origin", c.match["origin"]), true
}

func (p *policies) setOf(c *clause) (set yamlfile.Value) {
	remove := slices.Clone(c.remove)
	for _, name := range c.deleteLists {
		l := p.lists[communityList].get(p.listNamed(communityList, name))
		if l.unreadable || slices.ContainsFunc(l.entries, func(e listEntry) bool { return strings.HasPrefix(e.text, "deny ") }) {
			p.leaveOut(c.lines[0], lost("the clause deletes by the list %s, which has a deny or a regular expression; the routes keep those communities", name))
			continue
		}
		for _, e := range l.entries {
			remove = append(remove, strings.Fields(e.text)...)
		}
	}
	return c.set.spell(set, "local-pref", "med", "origin", "next-hop", "prepend", "prepend-asn", "link-bandwidth").
		With("remove-communities", yamlfile.Scalars(remove...)).With("add-communities", yamlfile.Scalars(c.add...))
}

// spell adds those of the keys that are set to a mapping, in their order.
func (s settings) spell(to yamlfile.Value, keys ...string) yamlfile.Value {
	for _, key := range keys {
		to = to.With(key, s[key])
	}
	return to
}

// tidy takes out the terms that only mark a place, and the jumps that lead straight to a verdict or to the next term.
func (p *policies) tidy() (terms []term) {
	// leads has what a jump to each name comes to.
	leads, next := map[string]string{accept: accept, reject: reject}, ""
	for _, t := range slices.Backward(p.terms) {
		t.then = leads[t.then]
		switch {
		case t.unconditional() && t.then == "":
		case t.unconditional():
			next = t.then
			terms = append(terms, t)
		default:
			t.name = cmp.Or(t.name, fmt.Sprint("step ", len(p.terms)-len(terms)))
			next = t.name
			terms = append(terms, t)
		}
		if t.name != "" {
			leads[t.name] = next
		}
	}
	slices.Reverse(terms)
	// A term that follows one without a condition is reached only by a jump.
	targets, reached := map[string]bool{}, true
	terms = slices.DeleteFunc(terms, func(t term) bool {
		kept := reached || targets[t.name]
		if kept {
			targets[t.then], reached = true, !t.match.Absent()
		}
		return !kept
	})
	for i := range terms {
		t := &terms[i]
		if i+1 < len(terms) && t.then == terms[i+1].name {
			t.then = ""
		}
		if strings.HasPrefix(t.name, "step ") && !targets[t.name] {
			t.name = ""
		}
	}
	return terms
}

func (p *policies) spell(name string) yamlfile.Value {
	terms, policy := p.tidy(), yamlfile.Mapping().WithText("name", name)
	if last := terms[len(terms)-1]; last.unconditional() {
		terms, policy = terms[:len(terms)-1], policy.WithText("default", last.then)
	}
	var rows []yamlfile.Value
	for _, t := range terms {
		way := "goto"
		if t.then == accept || t.then == reject {
			way = "then"
		}
		row := yamlfile.Mapping().WithText("name", t.name).With("match", t.match).With("set", t.set).WithText(way, t.then)
		row.Comment = t.comment
		rows = append(rows, row)
	}
	return policy.With("terms", yamlfile.List(rows...))
}
