// Package rpl reads the Routing Policy Language: it parses a file, finds all
// its faults at once, and gives the [Program] that it means. docs/reference/rpl.md is
// the manual. It is pure.
package rpl

import (
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
)

// What the communities can hold: 10 bits number a path, and 6 a hop.
const (
	MaxPaths = 1<<10 - 1
	MaxHops  = 1<<6 - 1
	// MaxRanks is how many local preferences every switch has staged.
	MaxRanks = 48
	// maxPolicyPaths keeps the tags of two policies within one UPDATE.
	maxPolicyPaths = 200
	maxPolicyTags  = 4
)

// Program is a file with no fault.
type Program struct {
	Policies  []*Policy
	BasePaths []*Track
	// Tags are those that a route can carry, which the states are not.
	Tags []*Tag
	// inside has every location's pattern, and outside those of switches that get no configuration.
	inside, outside []*Pattern
}

// Inside reports whether a switch is of the fabric: in some location, and in none that is outside.
func (p *Program) Inside(in func(*Pattern) bool) bool {
	return slices.ContainsFunc(p.inside, in) && !slices.ContainsFunc(p.outside, in)
}

// Patterns returns all that the program tells switches apart by. Each has its index as its ID.
func (p *Program) Patterns() []*Pattern { return p.inside }

// Policy returns the one of a name, or nil.
func (p *Program) Policy(name string) *Policy {
	if i := slices.IndexFunc(p.Policies, func(q *Policy) bool { return q.Name == name }); i >= 0 {
		return p.Policies[i]
	}
	return nil
}

// Tag is a mark that a route has from its origin on.
type Tag struct {
	Name string
	// Community is 0 where the compiler is to choose one.
	Community uint32
}

// Policy says where the routes that it governs go.
type Policy struct {
	Name string
	// Origins, unless empty, has a place that a route must start in.
	Origins []Place
	// Chosen says that a route with no policy gets this one at an origin, if it has all of ChosenBy.
	Chosen   bool
	ChosenBy []*Tag
	Paths    []*Path
	// Tags are those that its conditions read.
	Tags []*Tag

	condition *condition
	// states ranks the state of a route.
	states     []ranking
	pathLevels int
}

// Path is one way that a policy's routes take.
type Path struct {
	Name string
	// It is the hops of the Track from First to Last, which count from 1.
	Track       *Track
	First, Last int

	rankings []ranking
}

// Hop returns one of the track's, by its number.
func (p *Path) Hop(number int) Place { return p.Track.Hops[number-1] }

// Track is a sequence of hops that has a number of its own: a base path, or a path that is narrower than its base path.
type Track struct {
	// Name is for people. Key is the same, in any file, for the same hops.
	Name, Key string
	Hops      []Place
}

// Place is the switches that match a pattern, if there is one, and no exception.
type Place struct {
	In     *Pattern
	Except []*Pattern
}

// Has reports whether the switch that matches some patterns is there.
func (p Place) Has(in func(*Pattern) bool) bool {
	return (p.In == nil || in(p.In)) && !slices.ContainsFunc(p.Except, in)
}

func (p Place) String() string {
	var words []string
	if p.In != nil {
		words = append(words, p.In.text)
	}
	for _, e := range p.Except {
		words = append(words, "~"+e.text)
	}
	return strings.Join(words, " ")
}

// Case is all that a policy's conditions can see.
type Case struct {
	// State is that of the switch for [Policy.Passes], and otherwise the worst of those that the route has left.
	State filter.State
	// Tags has a bit for each of the policy's, by its index.
	Tags uint8
}

// Cases returns them all.
func (p *Policy) Cases() (all []Case) {
	for _, state := range filter.States {
		for tags := range uint8(1) << len(p.Tags) {
			all = append(all, Case{state, tags})
		}
	}
	return all
}

// Passes reports whether a switch sends a route on.
func (p *Policy) Passes(c Case) bool { return p.condition.holds(c) }

// Rank counts from 1, the most preferred. The state comes before the path. The weight is 0 where there is none.
func (p *Policy) Rank(path *Path, c Case) (rank int, weight uint32) {
	r := rankingFor(path.rankings, c)
	return rankingFor(p.states, c).level*p.pathLevels + r.level + 1, r.weight
}

// A ranking is the place in a preference that holds under a condition.
type ranking struct {
	when   *condition
	level  int
	weight uint32
}

func rankingFor(list []ranking, c Case) ranking {
	for _, r := range list {
		if r.when.holds(c) {
			return r
		}
	}
	return ranking{}
}

// A condition is the set of cases in which it holds. A nil one holds in all.
type condition uint64

func (c Case) bit() condition { return 1 << (uint(c.State)<<maxPolicyTags | uint(c.Tags)) }

func (c *condition) holds(in Case) bool { return c == nil || *c&in.bit() != 0 }
