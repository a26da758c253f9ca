package linkstate_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/yamlfile"
)

// speakers is a rig of our BGP speakers, whose forwarding tables are slow, and are followed through every single change.
type speakers struct {
	*rig
	all map[int]*bgp.Speaker

	mu     sync.Mutex
	tables map[int]map[netip.Prefix][]rib.Hop
	// watched has a change that leaves a loop or a dead end fail the test.
	watched bool
}

type slowTable chan []rib.Change

func (t slowTable) Apply(changes []rib.Change) { t <- slices.Clone(changes) }
func (slowTable) Mask([]netip.Addr)            {}
func (slowTable) Unmask([]netip.Addr)          {}

func newSpeakers(t *testing.T, l layout) *speakers {
	s := &speakers{rig: newRig(t, l), all: map[int]*bgp.Speaker{}, tables: map[int]map[netip.Prefix][]rib.Hop{}}
	for n := 1; n <= s.routers; n++ {
		s.tables[n] = map[netip.Prefix][]rib.Hop{}
	}
	for n := 1; n <= s.routers; n++ {
		queue := make(slowTable, 1<<14)
		speaker, err := bgp.New(s.parsed(n), bgp.Options{Listener: s.listeners[n], FIB: queue})
		must(t, err)
		var neighbors rib.Neighbors
		for _, m := range s.neighbors(n) {
			neighbors.Resolved = append(neighbors.Resolved, hopsOf(m)[0], hopsOf(m)[1])
		}
		speaker.Inform(func(r *rib.RIB) { r.SetNeighbors(neighbors) })
		s.all[n] = speaker
		testbed.Background(t, func(ctx context.Context) error { return speaker.Run(ctx, bgp.Cold) })
		testbed.Background(t, func(ctx context.Context) error { s.write(ctx, n, speaker, queue); return nil })
	}
	return s
}

func (s *speakers) parsed(n int) (config bgp.Config) {
	_, err := yamlfile.Decode("router", []byte(s.config(n)), &config)
	must(s.t, err)
	return config
}

func (s *speakers) write(ctx context.Context, n int, speaker *bgp.Speaker, queue slowTable) {
	for {
		select {
		case <-ctx.Done():
			return
		case changes := <-queue:
			time.Sleep(rand.N(10 * time.Millisecond))
			for _, c := range changes {
				s.install(n, c)
				speaker.Inform(func(r *rib.RIB) {
					r.SetInstalled(c.Prefix, c.Action != rib.Remove)
					r.Confirm(c.Prefix)
				})
			}
		}
	}
}

func (s *speakers) install(n int, c rib.Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tables[n][c.Prefix] = c.Hops; s.watched && !c.Prefix.IsSingleIP() {
		if fault := s.follow(c.Prefix, []int{n}); fault != "" {
			s.t.Errorf("%s: %s", c.Prefix, fault)
		}
	}
}

func routerOf(h rib.Hop) int { return int(h.Address.As16()[15]) }

func (s *speakers) follow(prefix netip.Prefix, way []int) string {
	at := way[len(way)-1]
	if own := prefixesOf(at); len(s.tables[at][prefix]) == 0 && !slices.Contains(own[:], prefix) {
		return fmt.Sprint("a dead end after ", way)
	}
	for _, h := range s.tables[at][prefix] {
		next := append(slices.Clip(way), routerOf(h))
		if slices.Contains(way, routerOf(h)) {
			return fmt.Sprint("a loop in ", next)
		}
		if fault := s.follow(prefix, next); fault != "" {
			return fault
		}
	}
	return ""
}

// watch runs a function during which no packet may be lost.
func (s *speakers) watch(during func()) {
	set := func(on bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.watched = on
	}
	set(true)
	defer set(false)
	during()
}

func (s *speakers) hops(router int, prefix netip.Prefix) []rib.Hop {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tables[router][prefix]
}

func (s *speakers) next(router int, prefix netip.Prefix) (list []int) {
	for _, h := range s.hops(router, prefix) {
		list = append(list, routerOf(h))
	}
	return list
}

func (s *speakers) figure() string { return nextRouters(s.next).tables() }

// to lists every router's next routers to one.
func (s *speakers) to(origin int) string {
	var lists [][]int
	for n := 1; n <= s.routers; n++ {
		lists = append(lists, s.next(n, prefixesOf(origin)[0]))
	}
	return fmt.Sprint(lists)
}

// converge waits for plain BGP to give every router every prefix.
func (s *speakers) converge() {
	await(s.t, "plain BGP", "", func() (fault string) {
		s.mu.Lock()
		defer s.mu.Unlock()
		for from := 1; from <= s.routers; from++ {
			for to := 1; to <= s.routers; to++ {
				fault += s.follow(prefixesOf(to)[0], []int{from}) + s.follow(prefixesOf(to)[1], []int{from})
			}
		}
		return fault
	})
}

func fromController(p rib.PathStatus) bool { return strings.HasPrefix(p.Peer, "linkstate-") }

// sources counts the IPv4 prefixes of routers by the controller that their best path is from.
func (s *speakers) sources() string {
	counts := map[string]int{}
	for _, speaker := range s.all {
		for origin := 1; origin <= s.routers; origin++ {
			if r, ok := speaker.Route(prefixesOf(origin)[0]); ok && fromController(r.Paths[0]) {
				counts[r.Paths[0].Peer]++
			}
		}
	}
	return fmt.Sprint(counts)
}

func (s *speakers) setCut(a, b int, cut bool) {
	s.cut[[2]int{a, b}] = cut
	for _, n := range []int{a, b} {
		if n != 0 {
			must(s.t, s.all[n].Reconfigure(s.parsed(n)))
		}
	}
}
