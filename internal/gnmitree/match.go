package gnmitree

import (
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// The wildcards of gNMI's path conventions. A key that is left out is one too.
const (
	anyOne   = "*"
	anyDepth = "..."
)

// match is how far a query has got along a path. "..." can take any number of
// elements, so there may be several answers.
type match struct {
	query Path
	next  []int // indexes of the query elements that may come next
}

func newMatch(query Path) match {
	m := match{query: query}
	m.add(0)
	return m
}

func (m *match) add(i int) {
	if slices.Contains(m.next, i) {
		return
	}
	m.next = append(m.next, i)
	if i < len(m.query) && m.query[i].GetName() == anyDepth {
		m.add(i + 1)
	}
}

func (m match) complete() bool { return slices.Contains(m.next, len(m.query)) }
func (m match) failed() bool   { return len(m.next) == 0 }

func (m match) step(e *gnmi.PathElem) match {
	if m.complete() {
		return m // everything below a match is part of it
	}
	after := match{query: m.query}
	for _, i := range m.next {
		switch want := m.query[i]; {
		case want.GetName() == anyDepth:
			after.add(i)
		case fits(want, e):
			after.add(i + 1)
		}
	}
	return after
}

func fits(want, e *gnmi.PathElem) bool {
	for key, value := range want.GetKey() {
		if have, ok := e.GetKey()[key]; !ok || (value != anyOne && value != have) {
			return false
		}
	}
	return want.GetName() == anyOne || want.GetName() == e.GetName()
}

// onlyKey returns the one value that the next element's key must have, if so.
func (m match) onlyKey(key string) (string, bool) {
	if len(m.next) != 1 || m.complete() {
		return "", false
	}
	value, ok := m.query[m.next[0]].GetKey()[key]
	return value, ok && value != anyOne
}
