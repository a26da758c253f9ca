//go:build interop

package simnet

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/daemon"
	"github.com/headgate/headgate/controlplane/internal/namespace"
	"github.com/headgate/headgate/controlplane/internal/scenario"
	"github.com/headgate/headgate/controlplane/internal/topology"
)

func startFRR(t *testing.T, f *Fabric) (routers []*daemon.Daemon) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	var spaces []*namespace.Namespace
	for range f.Nodes {
		space, err := namespace.New()
		must(err)
		t.Cleanup(space.Close)
		spaces = append(spaces, space)
	}
	for _, l := range f.Links {
		var ends [2]namespace.End
		for i, e := range l.Ends {
			ends[i] = namespace.End{In: spaces[e.Node], Name: topology.Wire(e.Port)}
		}
		must(namespace.Cable(ends[0], ends[1]))
		for i, e := range l.Ends {
			must(ends[i].In.AddAddresses(ends[i].Name, netip.PrefixFrom(e.IPv4, 31)))
		}
	}
	for id := range topology.NodeID(len(f.Nodes)) {
		// Left alone, FRR advertises the oldest of equal paths.
		config := strings.Replace(f.FRR(id), " coalesce-time", " bgp bestpath compare-routerid\n coalesce-time", 1)
		router, err := daemon.StartFRR(t.Context(), spaces[id], filepath.Join(t.TempDir(), "frr"), config, nil)
		must(err)
		t.Cleanup(router.Stop)
		if commands := f.FRRCommands(id, new(scenario.NodeState), &scenario.NodeState{Origins: f.Nodes[id].Origins}); commands != nil {
			_, err = router.Ask(t.Context(), commands...)
			must(err)
		}
		routers = append(routers, router)
	}
	return routers
}

// frrNextHops has a line for each next hop in use, and counts the updates so far.
func frrNextHops(t *testing.T, f *Fabric, routers []*daemon.Daemon) (lines []string, updates uint64) {
	for id, router := range routers {
		var table struct {
			Routes map[string][]struct {
				Bestpath, Multipath bool
				Nexthops            []struct{ IP netip.Addr }
			}
		}
		answer, err := router.Ask(t.Context(), "show bgp ipv4 unicast json")
		sessions, count, sessionsErr := router.Sessions(t.Context())
		if err := errors.Join(err, sessionsErr, json.Unmarshal([]byte(answer), &table)); err != nil {
			t.Fatal(err)
		}
		if updates += count; sessions < len(f.Nodes[id].Links) {
			lines = append(lines, f.Nodes[id].Name+" lacks a session")
		}
		for prefix, paths := range table.Routes {
			for _, p := range paths {
				if (p.Bestpath || p.Multipath) && !p.Nexthops[0].IP.IsUnspecified() {
					lines = append(lines, fmt.Sprintln(f.Nodes[id].Name, prefix, p.Nexthops[0].IP))
				}
			}
		}
	}
	slices.Sort(lines)
	return lines, updates
}

func TestNextHopsAreThoseOfFRR(t *testing.T) {
	if _, err := daemon.Find("bgpd"); err != nil {
		t.Skipf("SKIPPED, since FRR is not installed: %v", err)
	}
	for seed := range uint64(cmp.Or(*cases, 2)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			text := newGenerator(seed, false).text()
			f := newFabric(t, text)
			n, err := play(t, f, Order{Seed: seed}, Hooks{})
			if err != nil {
				t.Fatal(err)
			}
			var want []string
			for id, routes := range n.routing() {
				for _, route := range routes {
					for _, h := range route.NextHops {
						want = append(want, fmt.Sprintln(f.Nodes[id].Name, route.Prefix, h.Address))
					}
				}
			}
			slices.Sort(want)
			// FRR does not tell when it is done, so it has to agree and then stay silent.
			routers, deadline := startFRR(t, f), time.Now().Add(time.Minute)
			for calm, last := 0, uint64(0); calm < 3; time.Sleep(250 * time.Millisecond) {
				got, updates := frrNextHops(t, f, routers)
				if calm++; updates != last || !slices.Equal(got, want) {
					calm, last = 0, updates
				}
				if time.Now().After(deadline) {
					t.Fatalf("FRR has\n%s\nand the planner\n%s\n%s", got, want, text)
				}
			}
			t.Logf("%d switches, %d next hops", len(f.Nodes), len(want))
		})
	}
}
