// Package compare judges the paths of each prefix by the flows that took them. It is pure.
package compare

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
)

// Rules say when another path is clearly better.
type Rules struct {
	// Window is how long a measurement counts.
	Window time.Duration `yaml:"window"`
	// Flows is the fewest measurements of each path to go by.
	Flows int `yaml:"min-flows"`
	// A path is taken once it is faster by Gain, and left once it is no longer faster by Keep.
	Gain time.Duration `yaml:"gain"`
	Keep time.Duration `yaml:"keep"`
	// Dwell is the least time between two changes for a prefix.
	Dwell time.Duration `yaml:"dwell"`
	// Loss is by how much a path's share of retransmissions may exceed the preferred one's. It is left at twice that.
	Loss float64 `yaml:"loss"`
}

// Measurement is of one flow.
type Measurement struct {
	At                    time.Time
	RTT                   time.Duration
	Segments, Retransmits uint32
}

// Summary is of one path.
type Summary struct {
	Exit  routes.Exit
	Flows int
	// RTT is the median, and Loss the share of segments that were retransmissions.
	RTT  time.Duration
	Loss float64
}

const (
	// perPath is how many of the latest measurements are kept.
	perPath     = 128
	maxPrefixes = 1 << 17
)

type prefixState struct {
	paths   map[routes.Exit][]Measurement
	better  *routes.Exit
	changed time.Time
}

// Paths holds the measurements and the verdicts.
type Paths struct {
	Rules    Rules
	prefixes map[netip.Prefix]*prefixState
}

// Add reports whether there was room.
func (p *Paths) Add(prefix netip.Prefix, exit routes.Exit, m Measurement) bool {
	s := p.prefixes[prefix]
	if s == nil {
		if len(p.prefixes) >= maxPrefixes {
			return false
		}
		if p.prefixes == nil {
			p.prefixes = map[netip.Prefix]*prefixState{}
		}
		s = &prefixState{paths: map[routes.Exit][]Measurement{}}
		p.prefixes[prefix] = s
	}
	list := s.paths[exit]
	s.paths[exit] = append(list[max(0, len(list)-perPath+1):], m)
	return true
}

// Verdict is the comparison of one prefix's paths.
type Verdict struct {
	Prefix netip.Prefix
	Paths  []Summary
	// Better, unless nil, is the exit that is clearly better than BGP's choice.
	Better *routes.Exit
}

// Judge forgets what is too old, and returns a verdict for each prefix that is left, in order.
func (p *Paths) Judge(now time.Time, table *routes.Table) (verdicts []Verdict) {
	for _, prefix := range slices.SortedFunc(maps.Keys(p.prefixes), netip.Prefix.Compare) {
		s := p.prefixes[prefix]
		paths := s.summarize(now.Add(-p.Rules.Window))
		choices, routed := table.Choose(prefix)
		resting := now.Sub(s.changed) < p.Rules.Dwell
		if !routed || (len(paths) == 0 && !resting) {
			delete(p.prefixes, prefix)
			continue
		}
		lost := s.better != nil && !isAlternate(choices, *s.better)
		if lost || !resting {
			if next := p.Rules.pick(choices, paths, s.better); (next == nil) != (s.better == nil) || (next != nil && *next != *s.better) {
				s.better, s.changed = next, now
			}
		}
		verdicts = append(verdicts, Verdict{prefix, paths, s.better})
	}
	return verdicts
}

func (s *prefixState) summarize(since time.Time) (paths []Summary) {
	for exit, list := range s.paths {
		if list = slices.DeleteFunc(list, func(m Measurement) bool { return m.At.Before(since) }); len(list) == 0 {
			delete(s.paths, exit)
			continue
		}
		s.paths[exit] = list
		var segments, retransmits float64
		times := make([]time.Duration, len(list))
		for i, m := range list {
			times[i], segments, retransmits = m.RTT, segments+float64(m.Segments), retransmits+float64(m.Retransmits)
		}
		slices.Sort(times)
		paths = append(paths, Summary{exit, len(list), times[len(times)/2], retransmits / max(segments, 1)})
	}
	slices.SortFunc(paths, func(a, b Summary) int { return cmp.Or(cmp.Compare(a.RTT, b.RTT), a.Exit.Compare(b.Exit)) })
	return paths
}

func isAlternate(c routes.Choices, exit routes.Exit) bool {
	return slices.ContainsFunc(c.Routes[c.Used:], func(r *routes.Route) bool { return r.Exit == exit && r.CanDetour() })
}

// pick returns the exit to use in place of the preferred ones, or nil. Paths has the fastest first.
func (r Rules) pick(c routes.Choices, paths []Summary, held *routes.Exit) *routes.Exit {
	enough := slices.DeleteFunc(slices.Clone(paths), func(s Summary) bool { return s.Flows < r.Flows })
	at := slices.IndexFunc(enough, func(s Summary) bool {
		return slices.ContainsFunc(c.Preferred(), func(p *routes.Route) bool { return p.Exit == s.Exit })
	})
	if at < 0 {
		return nil
	}
	preferred := enough[at]
	toBeat, choice := preferred, (*routes.Exit)(nil)
	for _, s := range enough {
		if held != nil && s.Exit == *held && isAlternate(c, s.Exit) && preferred.RTT-s.RTT >= r.Keep && s.Loss <= preferred.Loss+2*r.Loss {
			toBeat, choice = s, held
		}
	}
	for _, s := range enough {
		if isAlternate(c, s.Exit) && toBeat.RTT-s.RTT >= r.Gain && s.Loss <= preferred.Loss+r.Loss {
			return &s.Exit
		}
	}
	return choice
}
