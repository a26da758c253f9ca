package basepath

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
)

var notInName = regexp.MustCompile(`\W+`)

// name makes one that RPL can read.
func name(text string) string { return fmt.Sprintf("%.40s", notInName.ReplaceAllString(text, "_")) }

// Block writes the paths as a topology of RPL, with a location for each role.
func Block(title string, t *topology.Topology, paths []Path) (string, error) {
	var b strings.Builder
	fmt.Fprintf(&b, "topology {\n  %s {\n    locations {\n", name(title))
	locations, taken := map[string]string{}, map[string]bool{}
	for _, role := range t.Roles() {
		pattern, err := patternOf(t, role)
		if err != nil {
			return "", err
		}
		location := strings.ToUpper(name(role.Name))
		for taken[location] {
			location += "_"
		}
		locations[role.Name], taken[location] = location, true
		fmt.Fprintf(&b, "      %s { regex-def: %s }\n", location, pattern)
	}
	b.WriteString("    }\n    base-paths {\n")
	for _, p := range paths {
		hops := make([]string, len(p.Roles))
		for i, role := range p.Roles {
			hops[i] = locations[role]
		}
		if fmt.Fprintf(&b, "      %s { hops %s }", p.Name, strings.Join(hops, " -> ")); len(p.Failed) > 0 {
			fmt.Fprintf(&b, " # from %s to %s without %s", p.Example[0], p.Example[len(p.Example)-1], strings.Join(p.Failed, " and "))
		}
		b.WriteString("\n")
	}
	return b.String() + "    }\n  }\n}\n", nil
}

// patternOf tries what the role's names begin with, and then the names themselves.
func patternOf(t *topology.Topology, role topology.Role) (string, error) {
	var stems, whole []string
	for _, id := range role.Nodes {
		text := strings.ToLower(t.Nodes[id].Name)
		stem := text[:len(text)-len(strings.TrimLeft(text, "abcdefghijklmnopqrstuvwxyz"))]
		if whole = append(whole, text); !slices.Contains(stems, stem+"*") {
			stems = append(stems, stem+"*")
		}
	}
	anyOf := func(choices []string) string {
		if len(choices) == 1 {
			return choices[0]
		}
		return "(" + strings.Join(choices, "|") + ")"
	}
	for _, text := range []string{anyOf(stems), anyOf(whole) + "$"} {
		p, err := rpl.ParsePattern(text)
		var matched []topology.NodeID
		for id := 0; err == nil && id < len(t.Nodes); id++ {
			if p.Matches(strings.ToLower(t.Nodes[id].Name)) {
				matched = append(matched, topology.NodeID(id))
			}
		}
		if slices.Equal(matched, role.Nodes) {
			return text, nil
		}
	}
	return "", fmt.Errorf("no pattern picks out the switches of the role %.80q; begin their names with a word of their own", role.Name)
}
