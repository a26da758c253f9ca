package recording

import (
	"maps"
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

// state is what the events so far come to.
type state struct {
	at        time.Duration
	routes    map[fib.Key]fib.Route
	downHops  map[fib.NextHop]bool
	downPorts map[fib.Port]bool
	slices    *[]fib.SliceSet
}

func newState() state {
	return state{routes: map[fib.Key]fib.Route{}, downHops: map[fib.NextHop]bool{}, downPorts: map[fib.Port]bool{}}
}

func (s *state) follow(e Event) {
	s.at = e.At
	switch {
	case e.NextHop != nil:
		s.downHops[*e.NextHop] = !e.Up
	case e.Port != nil:
		s.downPorts[*e.Port] = !e.Up
	case e.Slices != nil:
		s.slices = e.Slices
	}
	for _, route := range e.Routes {
		if route.Action == fib.Remove {
			delete(s.routes, route.Key)
		} else {
			s.routes[route.Key] = route
		}
	}
}

// downs returns an event for each next hop and port that is down.
func (s *state) downs(up bool) (events []Event) {
	for h, down := range s.downHops {
		if down {
			events = append(events, Event{At: s.at, NextHop: &h, Up: up})
		}
	}
	for p, down := range s.downPorts {
		if down {
			events = append(events, Event{At: s.at, Port: &p, Up: up})
		}
	}
	return events
}

// events lead from nothing to the state.
func (s *state) events() []Event {
	events := s.downs(false)
	routes := slices.SortedFunc(maps.Values(s.routes), func(a, b fib.Route) int { return a.Key.Compare(b.Key) })
	for some := range slices.Chunk(routes, 10_000) {
		events = append(events, Event{At: s.at, Routes: some})
	}
	if s.slices != nil {
		events = append(events, Event{At: s.at, Slices: s.slices})
	}
	return events
}
