package lower

import (
	"fmt"
	"strconv"

	"github.com/headgate/headgate/controlplane/internal/filter"
	"github.com/headgate/headgate/controlplane/internal/staged"
	"github.com/headgate/headgate/controlplane/internal/topology"
)

// AppendAgent appends a switch's [staged.Document]. Switches that are alike, and have the same neighbours, get the same text.
// That of a switch outside passes everything.
func (s *Stage) AppendAgent(b []byte, id topology.NodeID) []byte {
	if b = fmt.Appendf(b, "# Compiled by \"headgate policy compile\".\nformat: %d\n", staged.Format); !s.Inside(id) {
		return b
	}
	groups, names := s.groups(id), map[*policy]string{}
	var order []*policy
	name := func(p *policy, fallback string) string {
		if names[p] == "" {
			names[p], order = fallback, append(order, p)
		}
		return names[p]
	}
	others := groups[len(groups)-1]
	b = fmt.Appendf(b, "others: {import: %s, export: %s}\nneighbors:\n", name(others.in, "from-outside"), name(others.out, "to-outside"))
	for _, g := range groups[:len(groups)-1] {
		b = append(b, "  - names: ["...)
		for i, n := range g.names {
			b = strconv.AppendQuote(comma(b, i), n)
		}
		b = fmt.Appendf(b, "]\n    import: %s\n    export: %s\n", name(g.in, "from-"+g.names[0]), name(g.out, "to-"+g.names[0]))
	}
	b = append(b, "policies:\n"...)
	for _, p := range order {
		b = append(fmt.Appendf(b, "  - name: %s\n    terms:\n", names[p]), p.yaml...)
	}
	return b
}

func comma(b []byte, before int) []byte {
	if before > 0 {
		return append(b, ", "...)
	}
	return b
}

// mapping is the keys and values of a YAML mapping on one line.
type mapping []byte

func (m *mapping) add(key string, value []byte) {
	*m = append(append(append(comma(*m, len(*m)), key...), ": "...), value...)
}

func (m *mapping) nest(key string, inner mapping) {
	if len(inner) > 0 {
		m.add(key, fmt.Appendf(nil, "{%s}", inner))
	}
}

func (m *mapping) list(key string, list []community) {
	if len(list) == 0 {
		return
	}
	b := []byte("[")
	for i, c := range list {
		b = append(c.appendTo(append(comma(b, i), '"')), '"')
	}
	m.add(key, append(b, ']'))
}

func yamlTerms(terms []term) string {
	var b []byte
	for _, t := range terms {
		var whole, match, set mapping
		if len(t.states) > 0 {
			var words []byte
			for i, state := range t.states {
				words = append(comma(words, i), state.String()...)
			}
			match.add("state", fmt.Appendf(nil, "[%s]", words))
		}
		if t.learned {
			match.add("min-as-path-length", []byte("1"))
		}
		match.list("all-communities", t.all)
		match.list("any-community", t.any)
		match.list("no-community", t.none)
		set.list("remove-communities", t.remove)
		if set.list("add-communities", t.add); t.localPref != 0 {
			set.add("local-pref", strconv.AppendInt(nil, int64(t.localPref), 10))
		}
		whole.add("name", []byte(t.name))
		whole.nest("match", match)
		whole.nest("set", set)
		if t.jump != "" {
			whole.add("goto", []byte(t.jump))
		} else if t.then != filter.Next {
			verdict, _ := t.then.MarshalText() // it cannot fail
			whole.add("then", verdict)
		}
		b = fmt.Appendf(b, "      - {%s}\n", whole)
	}
	return string(b)
}
