package lower

import (
	"fmt"
	"strconv"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
)

// AppendAgent appends a switch's [staged.Document]. Switches that are alike, and have the same neighbours, get the same text.
// That of a switch outside passes everything.
func (s *Stage) AppendAgent(b []byte, id topology.NodeID) []byte {
	b = fmt.Appendf(b, "# Compiled by \"headgate policy compile\".\nformat: %d\n", staged.Format)
	if !s.Inside(id) {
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

// flow writes YAML mappings on one line, straight into one buffer.
type flow []byte

// key begins an entry of the mapping that is open.
func (f *flow) key(name string) {
	if (*f)[len(*f)-1] != '{' {
		*f = append(*f, ", "...)
	}
	*f = append(append(*f, name...), ": "...)
}

func (f *flow) word(key, value string) {
	f.key(key)
	*f = append(*f, value...)
}

// nest leaves out a mapping that stays empty.
func (f *flow) nest(key string, entries func()) {
	before := len(*f)
	f.word(key, "{")
	inside := len(*f)
	entries()
	if len(*f) == inside {
		*f = (*f)[:before]
		return
	}
	*f = append(*f, '}')
}

func (f *flow) list(key string, list []community) {
	if len(list) == 0 {
		return
	}
	f.word(key, "[")
	for i, c := range list {
		*f = append(c.appendTo(append(comma(*f, i), '"')), '"')
	}
	*f = append(*f, ']')
}

func (f *flow) match(m match) {
	if len(m.states) > 0 {
		f.word("state", "[")
		for i, state := range m.states {
			*f = append(comma(*f, i), state.String()...)
		}
		*f = append(*f, ']')
	}
	if m.learned {
		f.word("min-as-path-length", "1")
	}
	f.list("all-communities", m.all)
	f.list("any-community", m.any)
	f.list("no-community", m.none)
}

func appendYAML(b []byte, terms []term) []byte {
	f := flow(b)
	for _, t := range terms {
		f = append(f, "      - {"...)
		f.word("name", t.name)
		f.nest("match", func() { f.match(t.match) })
		f.nest("set", func() {
			f.list("remove-communities", t.remove)
			f.list("add-communities", t.add)
			if t.localPref != 0 {
				f.word("local-pref", strconv.Itoa(t.localPref))
			}
		})
		if t.jump != "" {
			f.word("goto", t.jump)
		} else if t.then != filter.Next {
			verdict, _ := t.then.MarshalText() // it cannot fail
			f.word("then", string(verdict))
		}
		f = append(f, "}\n"...)
	}
	return f
}
