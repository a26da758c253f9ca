package rpl

import (
	"fmt"
	"slices"
)

// order is a preference among paths or among states. It must rank any two that
// can meet, in every case (appendix C of the paper).
type order struct {
	*draft
	what     string
	subjects []subject
	entries  []*entry
	edges    []edge
	// possible is the cases that a route can be in.
	possible condition
	faulty   bool
}

// entry is a subject under a condition.
type entry struct {
	subject int
	when    condition
	at      *token
	weight  uint32
	level   int
}

// edge says that one entry is better than another, or else equal to it.
type edge struct {
	from, to int
	better   bool
	at       *token
}

// maxEntries keeps the comparison of all pairs quick.
const maxEntries = 2 * maxPolicyPaths

func (o *order) enter(subject int, at *token, when condition) int {
	i := slices.IndexFunc(o.entries, func(e *entry) bool { return e.subject == subject && e.when == when })
	if i < 0 {
		i, o.entries = len(o.entries), append(o.entries, &entry{subject: subject, when: when, at: at})
	}
	return i
}

func (o *order) faultf(at *token, suggestion, format string, args ...any) {
	o.faulty = true
	o.errorf(at, suggestion, format, args...)
}

// needs is the cases in which a subject must have a rank.
func (o *order) needs(s subject) condition {
	if s.path == nil {
		return o.possible & o.stateIs(s.state)
	}
	return o.possible
}

// together reports whether two entries can hold for one prefix. Its routes have the same tags, but any states.
func (o *order) together(a, b *entry) bool {
	tagsOf := func(e *entry) (set condition) {
		for cases := e.when & o.needs(o.subjects[e.subject]); cases != 0; cases >>= 1 << maxPolicyTags {
			set |= cases & (1<<(1<<maxPolicyTags) - 1)
		}
		return set
	}
	return a.subject != b.subject && tagsOf(a)&tagsOf(b) != 0
}

// settle gives each entry its level, from 0 for the best, and returns how many there are.
func (o *order) settle() (levels int) {
	if len(o.entries) > maxEntries {
		o.faultf(o.entries[maxEntries].at, "split the policy", "a preference can rank %d things", maxEntries)
		return 0
	}
	for i := range o.subjects {
		o.checkCases(i)
	}
	above := o.closure()
	for _, e := range o.edges {
		if a, b := o.name(e.from), o.name(e.to); e.better && above[e.to][e.from] {
			o.faultf(e.at, "remove one of the comparisons", "the preference is cyclic: %s is above %s, and %[2]s is above %[1]s or equal to it", a, b)
			return 0
		}
	}
	o.checkParallel(above)
	for changed := true; changed; {
		changed = false
		for i, a := range o.entries {
			for j, b := range o.entries {
				if above[i][j] && !above[j][i] && b.level <= a.level {
					b.level, changed = a.level+1, true
				}
			}
		}
	}
	for _, e := range o.entries {
		if e.when&o.needs(o.subjects[e.subject]) != 0 {
			levels = max(levels, e.level+1)
		}
	}
	return levels
}

func (o *order) name(entry int) string { return o.subjects[o.entries[entry].subject].name }

// checkCases wants one rank for a subject in each case.
func (o *order) checkCases(subject int) {
	s := o.subjects[subject]
	var ranked condition
	var last *entry
	for _, e := range o.entries {
		if e.subject != subject {
			continue
		}
		if twice := ranked & e.when & o.needs(s); twice != 0 {
			o.faultf(e.at, "make its conditions exclude each other", "%s has two ranks under the condition %s", s.name, o.example(s, twice))
		}
		ranked, last = ranked|e.when, e
	}
	switch missing := o.needs(s) &^ ranked; {
	case missing == 0:
	case last != nil:
		other := o.example(s, missing)
		o.faultf(last.at, fmt.Sprintf("rank %s(%s) too", s.name, other), "%s is ranked under a condition, and the other case is unstated: %s", s.name, other)
	default:
		at := o.node.name
		if len(o.entries) > 0 {
			at = o.entries[0].at
		}
		o.faultf(at, fmt.Sprintf(`put %s in the preference, with ">" or "="`, s.name), "the preference of %s is incomplete: it does not rank the %s %s", o.Name, o.what, s.name)
	}
}

// example describes one of some cases. It names the state only where that matters.
func (o *order) example(s subject, cases condition) string {
	all := o.Cases()
	c := all[slices.IndexFunc(all, cases.holds)]
	alike := o.needs(s) & casesWith(func(other Case) bool { return other.Tags == c.Tags })
	return o.describe(c, alike&^cases != 0 || len(o.Tags) == 0)
}

// closure says of any two entries whether the first is at least as good.
func (o *order) closure() [][]bool {
	above := make([][]bool, len(o.entries))
	for i := range above {
		above[i] = make([]bool, len(o.entries))
		above[i][i] = true
	}
	for _, e := range o.edges {
		above[e.from][e.to], above[e.to][e.from] = true, above[e.to][e.from] || !e.better
	}
	for k := range above {
		for i := range above {
			for j := 0; above[i][k] && j < len(above); j++ {
				above[i][j] = above[i][j] || above[k][j]
			}
		}
	}
	return above
}

func (o *order) checkParallel(above [][]bool) {
	for j, b := range o.entries {
		for i, a := range o.entries[:j] {
			if !above[i][j] && !above[j][i] && o.together(a, b) {
				o.faultf(b.at, fmt.Sprintf("join them into one order, as in %s > %s", o.name(i), o.name(j)),
					"the preferences are parallel: nothing ranks %s against %s", o.name(j), o.name(i))
				return
			}
		}
	}
}
