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

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/internal/textfile"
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
			t.Logf("%d switches, %d next hops", len(f.Nodes), awaitAgreement(t, n, startFRR(t, f), text))
		})
	}
}

// awaitAgreement returns how many next hops there are.
func awaitAgreement(t *testing.T, n *Network, routers []*daemon.Daemon, what string) int {
	t.Helper()
	var want []string
	for id, routes := range n.routing() {
		for _, route := range routes {
			for _, h := range route.NextHops {
				want = append(want, fmt.Sprintln(n.Nodes[id].Name, route.Prefix, h.Address))
			}
		}
	}
	slices.Sort(want)
	// FRR does not tell when it is done, so it has to agree and then stay silent.
	deadline := time.Now().Add(time.Minute)
	for calm, last := 0, uint64(0); calm < 3; time.Sleep(250 * time.Millisecond) {
		got, updates := frrNextHops(t, n.Fabric, routers)
		if calm++; updates != last || !slices.Equal(got, want) {
			calm, last = 0, updates
		}
		if time.Now().After(deadline) {
			t.Fatalf("FRR has\n%s\nand the planner\n%s\n%s", got, want, what)
		}
	}
	return len(want)
}

// Every switch of the example runs what is compiled for FRR, through states, a new tag and a new policy.
func TestFRRFollowsTheStagedPolicy(t *testing.T) {
	if _, err := daemon.Find("bgpd"); err != nil {
		t.Skipf("SKIPPED, since FRR is not installed: %v", err)
	}
	t.Parallel()
	const path = "../../../../examples/policy/fabric.yaml"
	data, err := textfile.Read(path)
	if err != nil {
		t.Fatal(err)
	}
	text, _, _ := strings.Cut(string(data), "steps:")
	s, err := scenario.Parse(path, []byte(text+`steps:
  - set-state: {nodes: fsw-1-1, to: warm}
  - tag: {nodes: rsw-2-1, policy: BY_PLANE, tags: BULK}
  - set-state: {nodes: [fsw-1-1, ssw-2], to: drained}
  - stage-policy: next.rpl
  - set-state: {nodes: [fsw-1-1, ssw-2], to: live}`))
	if err != nil {
		t.Fatal(err)
	}
	f, err := NewFabric(s, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	n, err := f.Start(t.Context(), Order{}, Outage{}, Hooks{})
	if err != nil {
		t.Fatal(err)
	}
	routers := startFRR(t, f)
	t.Logf("at the start: %d next hops", awaitAgreement(t, n, routers, "at the start"))
	for _, step := range s.Steps {
		for _, a := range step.Actions {
			before := n.State
			err := n.Do(a)
			for i := 0; i < len(a.Nodes) && err == nil; i++ {
				id := a.Nodes[i]
				if a.Staged != nil { // just as "policy compile" writes it, through vtysh
					err = routers[id].Configure(a.Staged.FRR(id, nil))
				} else if commands := f.FRRCommands(id, &before.Nodes[id], &n.State.Nodes[id]); commands != nil {
					_, err = routers[id].Ask(t.Context(), commands...)
				}
			}
			if err != nil {
				t.Fatal(a.Title, err)
			}
		}
		t.Logf("%s: %d next hops", step.Name, awaitAgreement(t, n, routers, step.Name))
	}
}
