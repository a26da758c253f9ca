package rpl

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/internal/yamlfile"
)

const maxLocations = 4096

// checker gives names their meaning.
type checker struct {
	*Report
	program  Program
	patterns map[string]*Pattern
	overlaps map[[2]*Pattern]overlap
	tracks   map[string]*Track
	scopes   map[string]*scope
}

// scope is what a topology block defines.
type scope struct {
	*topologyNode
	// A location whose pattern is at fault is nil.
	locations map[string]*Pattern
	states    map[string]filter.State
	tags      map[string]*Tag
	bases     []base
	// incomplete says that a base path is at fault, so that a path may seem to be on none.
	incomplete bool
}

type base struct {
	*Track
	node pathNode
}

func newReport(name string) *Report {
	return &Report{File: name, Errors: []Fault{}, Warnings: []Fault{}}
}

// Parse returns the program, which is nil where the report has errors.
func Parse(name string, data []byte) (*Program, *Report) {
	r := newReport(name)
	p := parser{Report: r, tokens: scan(data, r)}
	file := p.file()
	c := checker{Report: r, patterns: map[string]*Pattern{}, overlaps: map[[2]*Pattern]overlap{}, tracks: map[string]*Track{}, scopes: map[string]*scope{}}
	if len(file.topologies) == 0 && len(r.Errors) == 0 {
		r.errorf(p.tokens[0], "begin with topology { NAME { locations { ... } base-paths { ... } } }", "the file has no topology")
	}
	for _, t := range file.topologies {
		if c.scopes[t.name.text] != nil {
			c.twice("topology", t.name)
		}
		c.scopes[t.name.text] = c.topology(t)
	}
	if len(c.scopes) > 0 {
		c.policies(file.policies)
	}
	r.sort()
	if len(r.Errors) > 0 {
		return nil, r
	}
	return &c.program, r
}

func (c *checker) twice(what string, name *token) {
	c.errorf(name, "rename or remove one", "the %s %s is defined twice", what, name.text)
}

func (c *checker) topology(t *topologyNode) *scope {
	s := &scope{topologyNode: t, locations: map[string]*Pattern{}, states: map[string]filter.State{}, tags: map[string]*Tag{}}
	for _, l := range t.locations {
		if _, taken := s.locations[l.name.text]; taken {
			c.twice("location", l.name)
		}
		s.locations[l.name.text] = c.pattern(l.pattern, l.pattern.text)
	}
	for _, name := range t.outside {
		if place, ok := c.place(s, literal{name: name}); ok {
			c.program.outside = append(c.program.outside, place.In)
		}
	}
	for _, tag := range t.tags {
		c.tag(s, tag)
	}
	names := map[string]bool{}
	for i, n := range t.basePaths {
		if names[n.name.text] {
			c.twice("base path", n.name)
		}
		if i == MaxPaths {
			c.tooManyPaths(n.name)
		}
		hops, ok := c.hops(s, n)
		names[n.name.text], s.incomplete = true, s.incomplete || !ok
		if ok && i < MaxPaths {
			track := c.track(n.name, n.name.text, hops)
			s.bases, c.program.BasePaths = append(s.bases, base{track, n}), append(c.program.BasePaths, track)
		}
	}
	s.incomplete = s.incomplete || t.damaged || len(t.basePaths) > MaxPaths
	return s
}

func (c *checker) pattern(at *token, text string) *Pattern {
	if known := c.patterns[spell(text)]; known != nil {
		return known
	}
	if len(c.patterns) == maxLocations {
		c.errorf(at, "use wider patterns", "a file has at most %d different locations", maxLocations)
		return nil
	}
	p, err := ParsePattern(text)
	if err != nil {
		c.errorf(at, "a pattern is fields between dots, with *, ?, [1-4] and (a|b)", "%.80q is no pattern: %v", text, err)
		return nil
	}
	p.ID, c.patterns[p.text], c.program.inside = len(c.program.inside), p, append(c.program.inside, p)
	return p
}

var stateNames = map[string]filter.State{"live": filter.Live, "warm": filter.Warm, "drain": filter.Drained, "drained": filter.Drained}

func (c *checker) tag(s *scope, n tagNode) {
	state, isState := stateNames[strings.ToLower(n.name.text)]
	var tag *Tag
	if !isState {
		tag = c.routeTag(n)
	} else if n.community != nil {
		c.errorf(n.community, "give it a short name, such as L", "the compiler chooses the community of a state")
	}
	for _, name := range []*token{n.name, n.alias} {
		if name == nil || name == n.alias && name.text == n.name.text {
			continue
		}
		if _, taken := s.states[name.text]; taken || s.tags[name.text] != nil {
			c.twice("tag", name)
		} else if isState {
			s.states[name.text] = state
		} else {
			s.tags[name.text] = tag
		}
	}
}

// routeTag returns the one tag of a name, which topologies share.
func (c *checker) routeTag(n tagNode) *Tag {
	tag := &Tag{Name: n.name.text}
	if n.community != nil {
		first, second, _ := strings.Cut(n.community.text, ":")
		high, highErr := strconv.ParseUint(first, 10, 16)
		low, lowErr := strconv.ParseUint(second, 10, 16)
		tag.Community = uint32(high<<16 | low)
		if highErr != nil || lowErr != nil || tag.Community == 0 {
			c.errorf(n.community, "write two numbers of up to 65535, such as 65000:1", "%.40s is not a standard community", n.community.text)
		}
	}
	for _, known := range c.program.Tags {
		switch {
		case *known == *tag:
			return known
		case known.Name == tag.Name, tag.Community != 0 && known.Community == tag.Community:
			c.errorf(n.name, "give each community one name", "the tag %s clashes with the earlier %s", tag.Name, known.Name)
		}
	}
	c.program.Tags = append(c.program.Tags, tag)
	return tag
}

// state knows the states by their own names, even where no tags block does.
func (s *scope) state(name string) (filter.State, bool) {
	if state, ok := s.states[name]; ok {
		return state, true
	}
	state, ok := stateNames[strings.ToLower(name)]
	return state, ok
}

func (c *checker) undefined(s *scope, what string, name *token, choices []string) {
	if !s.damaged {
		slices.Sort(choices)
		c.errorf(name, yamlfile.Suggest(name.text, choices), "undefined %s %s: the topology %s does not have it", what, name.text, s.name.text)
	}
}

// place takes a name that is no location for a role, where some location's pattern starts with it.
func (c *checker) place(s *scope, l literal) (Place, bool) {
	p, defined := s.locations[l.name.text]
	for _, other := range s.locations {
		if defined {
			break
		} else if other != nil && strings.EqualFold(other.role(), l.name.text) {
			p, defined = c.pattern(l.name, l.name.text+"*"), true
		}
	}
	if !defined {
		c.undefined(s, "location", l.name, slices.Collect(maps.Keys(s.locations)))
	}
	if l.not {
		return Place{Except: []*Pattern{p}}, p != nil
	}
	return Place{In: p}, p != nil
}

func (c *checker) hops(s *scope, n pathNode) (hops []Place, ok bool) {
	if ok = len(n.hops) <= MaxHops; !ok {
		c.errorf(n.name, "shorten it", "%s has %d hops, and the 6 bits of a path's tag can hold %d", n.name.text, len(n.hops), MaxHops)
	}
	for _, l := range n.hops {
		place, defined := c.place(s, l)
		hops, ok = append(hops, place), ok && defined
	}
	return hops, ok
}

func (c *checker) tooManyPaths(at *token) {
	c.errorf(at, "use fewer, or let policies share them", "%s is one path too many: the 10 bits of a path's tag can hold %d", at.text, MaxPaths)
}

func (c *checker) track(at *token, name string, hops []Place) *Track {
	words := make([]string, len(hops))
	for i, hop := range hops {
		words[i] = hop.String()
	}
	key := strings.Join(words, " -> ")
	if c.tracks[key] == nil {
		if len(c.tracks) == MaxPaths {
			c.tooManyPaths(at)
		}
		c.tracks[key] = &Track{Name: name, Key: key, Hops: hops}
	}
	return c.tracks[key]
}
