//go:build interop && linux

package interop

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// The agent's own prefixes.
const (
	own4 = "100.100.0.0/16"
	own6 = "2001:db8:f00::/40"
)

func setUp(t *testing.T, o options) *hub {
	h := newHub(t, newRouter(t, "frr", 1, o), newRouter(t, "bird", 2, o))
	h.awaitSessions()
	return h
}

func (h *hub) awaitSessions() {
	h.t.Helper()
	await(h.t, "sessions that are down, or have not sent End-of-RIB", "", func() (down string) {
		for _, p := range h.peers() {
			if p.State != bgp.Established || !slices.Equal(p.Session.EndOfRIB, p.Session.Families) {
				down += fmt.Sprintf("%s is %s (%s) ", p.Name, p.State, p.LastError)
			}
		}
		return down
	})
}

func (h *hub) other(r *router) *router { return h.Routers[2-r.N] }

// oneToThree is a route over the router's two links, weighted by 4G and 12G.
func oneToThree(r *router) string { return fmt.Sprintf("%d1:1 %[1]d2:3", r.N) }

func (h *hub) awaitWeights() {
	h.t.Helper()
	for _, r := range h.Routers {
		await(h.t, "our route to "+r.Name, oneToThree(r), func() string { return h.forwards(r.prefix4()) })
		await(h.t, r.Name+"'s route to us", oneToThree(r), func() string { return r.forwards(own4) })
		await(h.t, r.Name+"'s route through us", fmt.Sprintf("%d1:1 %[1]d2:1", r.N), func() string { return r.forwards(h.other(r).prefix4()) })
	}
}

// count says how many of a prefix's paths from a router have a property.
func (h *hub) count(r *router, has func(rib.PathStatus) bool) func() string {
	return func() string {
		paths := slices.DeleteFunc(h.paths(r.prefix4()), func(p rib.PathStatus) bool { return !strings.HasPrefix(p.Peer, r.Name) || !has(p) })
		return fmt.Sprint(len(paths))
	}
}

func (h *hub) wantNoFaults() {
	h.t.Helper()
	for _, p := range h.peers() {
		if p.MalformedUpdates > 0 {
			h.t.Errorf("%s: %s", p.Name, p.LastMalformed)
		}
	}
}

func TestRoutesAndWeightsCrossBothWays(t *testing.T) {
	h := setUp(t, options{})
	h.awaitWeights()
	// How each shows 16G, the sum of the other's two links, and our communities.
	shown := map[string][]string{
		"frr":  {"(16.000 Gbps)", "100:7", "4200000000:8:9"},
		"bird": {fmt.Sprint(math.Float32bits(16e9 / 8)), "(100,7)", "(4200000000, 8, 9)"},
	}
	for _, r := range h.Routers {
		other, wide := h.other(r), fmt.Sprintf("%d2:1", r.N)
		await(t, "our IPv6 route to "+r.Name, wide, func() string { return h.forwards(r.prefix6()) })
		await(t, r.Name+"'s IPv6 route to us", wide, func() string { return r.forwards(own6) })
		await(t, r.Name+"'s IPv6 route through us", wide, func() string { return r.forwards(other.prefix6()) })
		await(t, "paths with the sum at "+r.Name, "2", func() string { return r.mentions(other.prefix4(), shown[r.Name][0]) })
		for _, community := range shown[r.Name][1:] {
			await(t, community+" at "+r.Name, "2", func() string { return r.mentions(own4, community) })
		}
		await(t, "paths with the communities of "+r.Name, "2", h.count(r, func(p rib.PathStatus) bool {
			return fmt.Sprint(p.Received.Communities) == fmt.Sprintf("[6500%d:7 6500%[1]d:8:9]", r.N)
		}))
		await(t, "IPv4 paths with an IPv6 next hop from "+r.Name, "1", h.count(r, func(p rib.PathStatus) bool { return p.Received.NextHop.Is6() }))
		h.wantSplit(r)
	}
	h.wantNoFaults()

	frr, bird := h.Routers[0], h.Routers[1]
	bird.ask("disable wide")
	await(t, "our route over the link that is left", "21:1", func() string { return h.forwards(bird.prefix4()) })
	await(t, "paths with the smaller sum at frr", "2", func() string { return frr.mentions(bird.prefix4(), "(4.000 Gbps)") })
	await(t, "frr's IPv6 route through us", "", func() string { return frr.forwards(bird.prefix6()) })
	frr.ask("configure terminal", "router bgp 65001", "address-family ipv4 unicast", "no network "+frr.prefix4())
	await(t, "bird's route to a withdrawn prefix", "", func() string { return bird.forwards(frr.prefix4()) })
}

func TestRouteRefresh(t *testing.T) {
	h := setUp(t, options{Filtered: true})
	for _, r := range h.Routers {
		await(t, r.Name+"'s unfiltered route", fmt.Sprintf("%d2:1", r.N), func() string { return r.forwards(own6) })
		if got := r.forwards(own4); got != "" {
			t.Fatalf("%s does not filter: %s", r.Name, got)
		}
	}
	before := h.peers()
	for _, r := range h.Routers {
		r.unfilter()
	}
	h.awaitWeights()
	for i, p := range h.peers() {
		if p.Flaps != before[i].Flaps {
			t.Errorf("%s was reset: %s", p.Name, p.LastError)
		}
	}
}

func TestAddPath(t *testing.T) {
	h := setUp(t, options{AddPath: true})
	for _, r := range h.Routers {
		await(t, "paths on one session from "+r.Name, "2", h.count(r, func(p rib.PathStatus) bool {
			return p.Peer == r.Name+"-narrow" && p.Valid
		}))
		// All three of the other's paths come on the narrow session, and the best on the wide one.
		path := fmt.Sprint("4200000000 6500", h.other(r).N)
		await(t, "paths at "+r.Name, "4", func() string { return r.mentions(h.other(r).prefix4(), path) })
	}
	frr, bird := h.Routers[0], h.Routers[1]
	frr.ask("configure terminal", "router bgp 65001", "address-family ipv4 unicast", "no redistribute kernel")
	await(t, "paths at bird after one was withdrawn", "3", func() string { return bird.mentions(frr.prefix4(), "4200000000 65001") })
	h.wantNoFaults()
}

func stale(p rib.PathStatus) bool { return p.Stale }

func TestPeersRestartGracefully(t *testing.T) {
	h := setUp(t, options{})
	for _, r := range h.Routers {
		h.awaitWeights()
		kill(r.bgp)
		await(t, "stale paths of "+r.Name, "2", h.count(r, stale))
		if got := h.forwards(r.prefix4()); got != oneToThree(r) {
			t.Errorf("with %s down we forward to %q", r.Name, got)
		}
		await(t, "the writes from before", "true", func() string {
			summary, err := gnmitree.One[agentapi.Summary](t.Context(), h.api, gnmitree.At(agentapi.SummaryPath))
			return fmt.Sprint(err == nil && summary.Settled)
		})
		writes := h.writes()
		r.start()
		h.awaitSessions()
		await(t, "fresh paths of "+r.Name, "2", h.count(r, func(p rib.PathStatus) bool { return !p.Stale }))
		if got := h.writes() - writes; got != 0 {
			t.Errorf("the return of %s cost %d writes to the switch", r.Name, got)
		}
	}
}

func TestAgentRestartsGracefully(t *testing.T) {
	h := setUp(t, options{})
	h.awaitWeights()
	var monitors []func() bool
	for _, r := range h.Routers {
		await(t, r.Name+"'s IPv6 route", fmt.Sprintf("%d2:1", r.N), func() string { return r.forwards(h.other(r).prefix6()) })
		monitors = append(monitors, r.monitor(h.other(r).prefix4()))
	}
	h.stop()
	frr, bird := h.Routers[0], h.Routers[1]
	await(t, "stale paths at frr", "2", func() string { return frr.mentions(own4, "(stale)") })
	await(t, "restarting sessions at bird", "2", func() string {
		return fmt.Sprint(strings.Count(bird.ask("show protocols all"), "Neighbor graceful restart active"))
	})
	h.start()
	h.awaitSessions()
	await(t, "stale paths at frr", "0", func() string { return frr.mentions(own4, "(stale)") })
	await(t, "stale paths through us at frr", "0", func() string { return frr.mentions(bird.prefix4(), "(stale)") })
	await(t, "bird's wait for End-of-RIB", "false", func() string {
		return fmt.Sprint(strings.Contains(bird.ask("show protocols all"), "Neighbor GR active"))
	})
	h.awaitWeights()
	for i, deleted := range monitors {
		if deleted() {
			t.Errorf("%s lost its route through us", h.Routers[i].Name)
		}
	}
}

func TestLongLivedGracefulRestart(t *testing.T) {
	h := setUp(t, options{LongLived: true})
	shown := map[string]string{"frr": "llgr-stale", "bird": "(65535,6)"}
	for _, r := range h.Routers {
		h.awaitWeights()
		other := h.other(r)
		kill(r.bgp)
		await(t, "long-lived paths of "+r.Name, "2", h.count(r, func(p rib.PathStatus) bool { return p.LongLivedStale && p.Multipath }))
		await(t, "marked paths at "+other.Name, "2", func() string { return other.mentions(r.prefix4(), shown[other.Name]) })
		r.start()
		h.awaitSessions()
		await(t, "marked paths at "+other.Name, "0", func() string { return other.mentions(r.prefix4(), shown[other.Name]) })
	}
}
