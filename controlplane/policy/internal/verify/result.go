package verify

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
	"github.com/headgate/headgate/internal/texttable"
)

// Kind is a way in which a fabric departs from its policy.
type Kind string

// The kinds.
const (
	Missing    Kind = "missing"
	Leak       Kind = "leak"
	Preference Kind = "preference"
	Hidden     Kind = "hidden"
	Origin     Kind = "origin"
	Tags       Kind = "tags"
	Unsettled  Kind = "unsettled"
)

const maxFindings = 100

// Finding is the first of some that differ only in the prefix, the case, and in switches that the policy cannot tell apart.
type Finding struct {
	Kind   Kind         `json:"kind"`
	Policy string       `json:"policy,omitempty"`
	Switch string       `json:"switch"`
	Prefix netip.Prefix `json:"prefix"`
	// Under is the failure or the state in which it was first seen, or "" for none.
	Under  string `json:"under,omitempty"`
	Detail string `json:"detail"`
	Count  int    `json:"count"`
}

// Result is what a verification has found.
type Result struct {
	Passed   bool      `json:"passed"`
	Findings []Finding `json:"findings"`
	// Unlisted counts those that came after the list was full.
	Unlisted int `json:"unlisted,omitempty"`
	Switches int `json:"switches"`
	// Prefixes counts those that a policy governs, and Hops how often one was expected at a neighbour.
	Prefixes int `json:"prefixes"`
	Hops     int `json:"hops"`
	// Cases counts the states of the fabric that were looked at.
	Cases int `json:"cases"`
	// Unfollowed counts the paths that were not judged, as they had leaked before or crossed a switch that cannot be read.
	Unfollowed int `json:"unfollowed,omitempty"`
	// Notes say what was not checked.
	Notes []string `json:"notes,omitempty"`
}

// String is the report for a terminal.
func (r Result) String() string {
	var b strings.Builder
	faults := r.Unlisted
	for _, f := range r.Findings {
		line := fmt.Sprintf("%s: %s: %s %s", f.Kind, f.Prefix, f.Switch, f.Detail)
		if f.Under != "" {
			line += "; with " + f.Under
		}
		if faults += f.Count; f.Count > 1 {
			line += fmt.Sprintf(" (and %d like it)", f.Count-1)
		}
		fmt.Fprintln(&b, texttable.Plain(line))
	}
	for _, note := range r.Notes {
		fmt.Fprintln(&b, "note:", texttable.Plain(note))
	}
	verdict := "Every intended path is there, and nothing leaks"
	if !r.Passed {
		verdict = "FAILED, with " + texttable.Count(faults, "finding")
	}
	fmt.Fprintf(&b, "%s: %s, %s, %s, %s.\n", verdict, texttable.Count(r.Prefixes, "governed prefix"), texttable.Count(r.Switches, "switch"), texttable.Count(r.Cases, "case"), texttable.Count(r.Hops, "hop"))
	return b.String()
}

// tally gathers a result.
type tally struct {
	Result
	under    string
	places   map[likeness]int
	governed map[netip.Prefix]bool
	used     map[*rpl.Policy]bool
}

type likeness struct {
	kind             Kind
	policy, at, from string
}

func newTally() *tally {
	return &tally{Result: Result{Findings: []Finding{}}, places: map[likeness]int{}, governed: map[netip.Prefix]bool{}, used: map[*rpl.Policy]bool{}}
}

func (t *tally) note(prefix netip.Prefix, p *rpl.Policy) { t.governed[prefix], t.used[p] = true, true }

func (t *tally) full() bool { return len(t.Findings) >= maxFindings }

func (c *checker) findf(kind Kind, at topology.NodeID, t *trail, format string, args ...any) {
	key := likeness{kind: kind, at: c.Class(at)}
	if t.policy != nil {
		key.policy = t.policy.Name
	}
	if len(t.nodes) > 1 {
		key.from = c.Class(t.nodes[len(t.nodes)-2])
	}
	switch i, known := c.places[key]; {
	case known:
		c.Findings[i].Count++
	case c.full():
		c.Unlisted++
	default:
		c.places[key] = len(c.Findings)
		c.Findings = append(c.Findings, Finding{kind, key.policy, c.Nodes[at].Name, c.prefix, c.under, fmt.Sprintf(format, args...), 1})
	}
}

// finish does not pass a fabric in which there was nothing to check.
func (c *checker) finish() (Result, error) {
	var idle []string
	for _, p := range c.Policies {
		if !c.used[p] {
			idle = append(idle, p.Name)
		}
	}
	if len(c.governed) == 0 && len(c.Findings) == 0 {
		return Result{}, fmt.Errorf("%w: no prefix has the tags that choose a policy, so there is nothing to verify", errRefused)
	} else if len(idle) > 0 {
		c.Notes = append(c.Notes, "not checked, as they govern no prefix: "+texttable.Some(idle))
	}
	c.Passed, c.Prefixes = len(c.Findings) == 0, len(c.governed)
	return c.Result, nil
}
