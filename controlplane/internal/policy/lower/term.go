package lower

import (
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
)

// term is the part of a [filter.Term] that both an agent and FRR can do.
type term struct {
	name string
	match
	remove, add []community
	localPref   int
	then        filter.Verdict
	// jump is the name of a later term.
	jump string
}

type match struct {
	all, any, none []community
	// states are this switch's own.
	states []filter.State
	// learned routes have an AS path.
	learned bool
}

func tags(list ...community) []community { return list }

// merged is terms that differ only in their any, of which each is written once.
type merged struct {
	terms []term
	index map[string]int
	key   []byte
}

// appendKey leaves out any. It runs for every hop of every policy, where fmt would take a quarter of a compile.
func (t *term) appendKey(b []byte) []byte {
	for _, list := range [][]community{t.all, t.none, t.add} {
		b = binary.AppendUvarint(b, uint64(len(list)))
		for _, c := range list {
			b = binary.AppendUvarint(b, uint64(c))
		}
	}
	b = binary.AppendUvarint(b, uint64(len(t.states)))
	for _, state := range t.states {
		b = append(b, byte(state))
	}
	return append(binary.AppendVarint(b, int64(t.localPref)), t.name...)
}

func (m *merged) put(t term) {
	m.key = t.appendKey(m.key[:0])
	i, known := m.index[string(m.key)]
	if !known {
		if m.index == nil {
			m.index = map[string]int{}
		}
		t.any = slices.Clip(t.any)
		m.index[string(m.key)], m.terms = len(m.terms), append(m.terms, t)
		return
	}
	m.terms[i].any = append(m.terms[i].any, t.any...)
}

// sorted does not depend on the order of the file's policies, so that moving one changes no switch.
func (m *merged) sorted() []term {
	type keyed struct {
		*term
		key []community
	}
	order := make([]keyed, len(m.terms))
	for i := range m.terms {
		t := &m.terms[i]
		slices.Sort(t.any)
		t.any = slices.Compact(t.any)
		order[i] = keyed{t, slices.Concat(t.add, t.all, tags(0), t.none, t.any)}
	}
	slices.SortFunc(order, func(a, b keyed) int { return slices.Compare(a.key, b.key) })
	terms := make([]term, len(order))
	for i, k := range order {
		terms[i] = *k.term
	}
	return terms
}

// named makes the names of terms unique.
func named(terms []term) []term {
	seen := map[string]int{}
	for i := range terms {
		name := terms[i].name
		seen[name]++
		if seen[name] > 1 {
			terms[i].name = name + "-" + strconv.Itoa(seen[name])
		}
	}
	return terms
}

// cubes covers, for one state, the cases that have a value. It leaves out the tags that make no difference there.
func (f *Fabric) cubes(p *rpl.Policy, state filter.State, value func(rpl.Case) int, visit func(m match, value int)) {
	var cases []rpl.Case
	var idle uint8
	for _, c := range p.Cases() {
		if c.State == state {
			cases = append(cases, c)
		}
	}
	for i := range p.Tags {
		if !slices.ContainsFunc(cases, func(c rpl.Case) bool { return value(c) != value(rpl.Case{State: state, Tags: c.Tags ^ 1<<i}) }) {
			idle |= 1 << i
		}
	}
	for _, c := range cases {
		if c.Tags&idle != 0 || value(c) == 0 {
			continue
		}
		var m match
		for i, tag := range p.Tags {
			if c.Tags&(1<<i) != 0 {
				m.all = append(m.all, f.routeTag(tag))
			} else if idle&(1<<i) == 0 {
				m.none = append(m.none, f.routeTag(tag))
			}
		}
		visit(m, value(c))
	}
}

// inState narrows a match to the routes whose worst state it is.
func (s space) inState(m match, state filter.State) match {
	if state != filter.Live {
		m.all = append(m.all, s.state(state))
	}
	for worse := state + 1; worse <= filter.Drained; worse++ {
		m.none = append(m.none, s.state(worse))
	}
	return m
}
