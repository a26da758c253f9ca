package intent

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/rpa"
)

// patterns spells sets of switches briefly, so that a plan for thousands can be read.
type patterns struct {
	*topology.Topology
	// matches has the switches of each pattern that [shapes] gives.
	matches  map[string][]topology.NodeID
	parallel bool
}

// shapes returns patterns that fit a name, the widest first: a-*, a-b-*, a-*-c.
func shapes(name string) (list []string) {
	for i := range len(name) {
		if name[i] == '-' {
			list = append(list, name[:i+1]+"*")
		}
	}
	if len(list) > 1 {
		list = append(list, list[0]+name[strings.LastIndexByte(name, '-'):])
	}
	return list
}

func newPatterns(t *topology.Topology) *patterns {
	p := &patterns{Topology: t, matches: map[string][]topology.NodeID{}}
	for id, n := range t.Nodes {
		for _, name := range append([]string{n.Name}, n.Hosts...) {
			for _, shape := range shapes(name) {
				p.matches[shape] = append(p.matches[shape], topology.NodeID(id))
			}
		}
	}
	p.parallel = slices.ContainsFunc(t.Links, func(l topology.Link) bool { return l.Parallel > 1 })
	return p
}

// cover returns patterns that match all of some switches, and none that is not allowed.
func (p *patterns) cover(ids []topology.NodeID, allowed func(topology.NodeID) bool) (list []string) {
	covered, spoilt := make(set, len(p.Nodes)), map[string]bool{}
	fits := func(shape string) bool {
		if !spoilt[shape] {
			spoilt[shape] = len(p.matches[shape]) == 1 || slices.ContainsFunc(p.matches[shape], func(id topology.NodeID) bool { return !allowed(id) })
		}
		return !spoilt[shape]
	}
	for _, id := range ids {
		if covered[id] {
			continue
		}
		choices := shapes(p.Nodes[id].Name)
		i := slices.IndexFunc(choices, fits)
		if i < 0 {
			list = append(list, p.Nodes[id].Name)
			continue
		}
		// Of patterns that match the same today, the narrowest says most.
		for i+1 < len(choices) && strings.HasSuffix(choices[i+1], "*") && len(p.matches[choices[i+1]]) == len(p.matches[choices[i]]) {
			i++
		}
		list = append(list, choices[i])
		for _, id := range p.matches[choices[i]] {
			covered[id] = true
		}
	}
	return list
}

// exactly returns a selector of just these switches.
func (p *patterns) exactly(ids []topology.NodeID) []string {
	in := make(set, len(p.Nodes))
	for _, id := range ids {
		in[id] = true
	}
	return p.cover(ids, func(id topology.NodeID) bool { return in[id] })
}

// peers spells a peer signature, which must match the names of parallel sessions too.
func (p *patterns) peers(ids []topology.NodeID, allowed func(topology.NodeID) bool) string {
	var names []string
	for _, name := range p.cover(ids, allowed) {
		if names = append(names, name); p.parallel && !strings.HasSuffix(name, "*") {
			names = append(names, name+"#*")
		}
	}
	return "{names: " + spellList(names) + "}"
}

// plain is what YAML reads as a string without quotes. Its words for true, false and null have only letters.
var plain = regexp.MustCompile(`^[a-zA-Z]+[-_0-9][-_.*a-zA-Z0-9]*$`)

func quote(text string) string {
	if plain.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}

func spellList(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = quote(item)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

func spellValues[T interface{ MarshalText() ([]byte, error) }](values []T) string {
	var items []string
	for _, v := range values {
		text, _ := v.MarshalText() // ranges and patterns always can
		items = append(items, string(text))
	}
	return spellList(items)
}

func spellDestination(d *rpa.Destination) string {
	var parts []string
	if d.Prefixes != nil {
		parts = append(parts, "prefixes: "+spellValues(d.Prefixes))
	}
	if d.Communities != nil {
		parts = append(parts, "communities: "+spellValues(d.Communities))
	}
	return "{" + strings.Join(parts, ", ") + "}"
}
