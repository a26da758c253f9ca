package simnet

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"go.uber.org/goleak"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const busy = `
topology: {fabric: {pods: 2, racks: 2, planes: 2, spines: 2, backbone: 2}, absent: eb-2}
jitter: 50ms
steps: [{add: eb-2}, {drain: ssw-1-*}, {restart: [fsw-1-*, ssw-2-1]}, {fail: {a: fsw-2-2, b: ssw-2-2}}, {undrain: ssw-1-*}]
`

// diary writes down all that happens.
type diary struct {
	t      *testing.T
	fabric *Fabric
	lines  []string
	flying map[topology.End][]string
}

func (d *diary) Told(id topology.NodeID) { d.lines = append(d.lines, fmt.Sprint("told ", id)) }

func (d *diary) Decided(id topology.NodeID, routes []fib.Route) {
	d.lines = append(d.lines, fmt.Sprint(id, routes))
}

func (d *diary) Sent(id topology.NodeID, port fib.Port, u *attr.Update) {
	far := d.fabric.Links[d.fabric.Nodes[id].Links[port-1]].Far(id)
	to := topology.End{Node: far.Node, Port: far.Port}
	d.flying[to] = append(d.flying[to], fmt.Sprint(u))
}

func (d *diary) Received(id topology.NodeID, port fib.Port, u *attr.Update) {
	at := topology.End{Node: id, Port: port}
	if u != nil && fmt.Sprint(u) != d.flying[at][0] {
		d.t.Errorf("%v overtook %s", u, d.flying[at][0])
	}
	d.lines, d.flying[at] = append(d.lines, d.flying[at][0]), d.flying[at][1:]
}

func TestOrdersDifferRepeatAndKeepEachSessionInOrder(t *testing.T) {
	f := newFabric(t, busy)
	var stories [][]string
	var ends []fabricRoutes
	for _, seed := range []uint64{0, 1, 2, 3, 4, 1} {
		d := &diary{t: t, fabric: f, flying: map[topology.End][]string{}}
		n, err := play(t, f, Order{Seed: seed}, Hooks{Story: d})
		if err != nil {
			t.Fatal(err)
		}
		repeats := slices.ContainsFunc(stories, func(lines []string) bool { return slices.Equal(lines, d.lines) })
		if stories, ends = append(stories, d.lines), append(ends, n.routing()); repeats != (len(stories) == 6) {
			t.Errorf("seed %d repeats an earlier run: %t", seed, repeats)
		}
		if diff := difference(f.Topology, n.routing(), ends[0]); diff != "" {
			t.Errorf("seed %d settles elsewhere: %s", seed, diff)
		}
	}
}

func TestATableLagsItsRIB(t *testing.T) {
	f := newFabric(t, busy)
	n, err := f.Start(t.Context(), Order{Seed: 4}, Outage{}, Hooks{})
	if err != nil {
		t.Fatal(err)
	}
	everywhere := netip.MustParsePrefix("0.0.0.0/0")
	behind := func() (count int) {
		for id := range topology.NodeID(len(f.Nodes)) {
			route, _ := n.RIB(id).Route(everywhere)
			if _, paths := n.Tables(id).Forwarding(fib.Key{Prefix: everywhere}); len(paths) != len(route.NextHops) {
				count++
			}
		}
		return count
	}
	most := 0
	n.Changed = func(topology.NodeID) { most = max(most, behind()) }
	if err := n.Do(f.Steps[0].Actions[0]); err != nil || most == 0 || behind() != 0 {
		t.Errorf("%d tables lagged, and %d still do: %v", most, behind(), err)
	}
}
