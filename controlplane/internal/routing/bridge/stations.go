// Package bridge learns and ages the MACs of VLANs, and finds their loops. It has no socket or clock.
package bridge

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

type key struct {
	vlan fib.VLAN
	mac  fib.MAC
}

// Station is a MAC that has been heard.
type Station struct {
	fib.Station
	Heard time.Time
}

// Stations is the MACs of all VLANs. Its methods return the changes for the switch.
type Stations struct {
	// Limit is the most that it holds. Frames to any further ones are flooded.
	Limit int
	// Refused counts the times that there was no room, and Moves those that a MAC changed its link.
	Refused, Moves uint64

	known map[key]Station
}

// Len is how many it holds.
func (s *Stations) Len() int { return len(s.known) }

// All lists them by VLAN and MAC.
func (s *Stations) All() []Station {
	return slices.SortedFunc(maps.Values(s.known), func(a, b Station) int {
		return cmp.Or(cmp.Compare(a.VLAN, b.VLAN), bytes.Compare(a.MAC[:], b.MAC[:]))
	})
}

// Hear takes the source of a frame.
func (s *Stations) Hear(now time.Time, heard fib.Station) (changed bool) {
	k := key{heard.VLAN, heard.MAC}
	old, known := s.known[k]
	switch {
	case heard.MAC == fib.MAC{} || heard.MAC[0]&1 != 0:
		return false
	case !known && len(s.known) >= s.Limit:
		s.Refused++
		return false
	case known && old.Link != heard.Link:
		s.Moves++
	case s.known == nil:
		s.known = map[key]Station{}
	}
	s.known[k] = Station{heard, now}
	return old.Station != heard
}

// Age forgets the stations that have been silent for their VLAN's time, and those on a link for which
// that is 0. Halfway there it doubts one, so that the switch shows its next frame.
func (s *Stations) Age(now time.Time, lifetime func(fib.Station) time.Duration) (changes []fib.Station) {
	for k, station := range s.known {
		switch silent, life := now.Sub(station.Heard), lifetime(station.Station); {
		case silent >= life || len(s.known) > s.Limit:
			station.Gone = true
			delete(s.known, k)
		case silent >= life/2 && !station.Doubted:
			station.Doubted = true
			s.known[k] = station
		default:
			continue
		}
		changes = append(changes, station.Station)
	}
	return changes
}
