package simnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/lab"
	"github.com/headgate/headgate/internal/gnmitree"
)

// fabricRoutes has each switch's routes.
type fabricRoutes [][]rib.RouteStatus

func (n *Network) routing() fabricRoutes {
	r := make(fabricRoutes, len(n.Nodes))
	for id := range topology.NodeID(len(n.Nodes)) {
		for _, p := range n.Prefixes(id) {
			route, _ := n.RIB(id).Route(p)
			r[id] = append(r[id], route)
		}
	}
	return r
}

// lines tells of every path that was heard, and what was made of it.
func (r fabricRoutes) lines(t *topology.Topology) (lines []string) {
	for id, routes := range r {
		for _, route := range routes {
			lines = append(lines, fmt.Sprint(t.Nodes[id].Name, " ", route.Prefix, " to ", route.NextHops, route.Installed))
			for _, p := range route.Paths {
				heard := p.Received
				lines = append(lines, fmt.Sprint(t.Nodes[id].Name, " ", route.Prefix, " from ", p.Peer, ": ", heard.ASPath, heard.Communities, heard.LinkBandwidth, p.Weight, p.Advertised))
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func difference(t *topology.Topology, got, want fabricRoutes) string {
	a, b := got.lines(t), want.lines(t)
	onlyA := slices.DeleteFunc(slices.Clone(a), func(line string) bool { return slices.Contains(b, line) })
	onlyB := slices.DeleteFunc(slices.Clone(b), func(line string) bool { return slices.Contains(a, line) })
	if len(onlyA)+len(onlyB) == 0 {
		return ""
	}
	return fmt.Sprintf("only in the planner:\n%s\nonly in the lab:\n%s", strings.Join(onlyA, "\n"), strings.Join(onlyB, "\n"))
}

func labRouting(t *testing.T, f *Fabric, text string) (r fabricRoutes) {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("%v\n%s", err, text)
		}
	}
	path := filepath.Join(t.TempDir(), "test.yaml")
	must(os.WriteFile(path, []byte(text), 0o600))
	s, err := lab.Load(path)
	must(err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(err)
	ctx, stop := context.WithCancel(t.Context())
	up, ended := make(chan error, 2), make(chan struct{})
	go func() {
		defer close(ended)
		up <- s.Up(ctx, lab.Options{}, listener, func(string) { up <- nil })
	}()
	defer func() { stop(); <-ended }()
	must(<-up)
	r = make(fabricRoutes, len(f.Nodes))
	states := f.States()
	for id, n := range f.Nodes {
		if states[len(states)-1].Nodes[id].Halted {
			continue
		}
		address, err := lab.Remote(listener.Addr().String()).API(ctx, n.Name)
		must(err)
		api, err := agentapi.Dial(ctx, address, nil)
		must(err)
		routes, err := gnmitree.All[agentapi.Route](ctx, api, gnmitree.At(agentapi.RoutesPath))
		must(errors.Join(err, api.Close()))
		for _, route := range routes {
			if route.BGP != nil {
				r[id] = append(r[id], *route.BGP)
			}
		}
	}
	return r
}

func heardFrom(t *testing.T, routes []rib.RouteStatus, peer string) *attr.Update {
	u := &attr.Update{EndOfRIB: attr.FamiliesOf(attr.IPv4)}
	for _, route := range routes {
		for _, p := range route.Paths {
			if p.Peer != peer {
				continue
			}
			set := attr.Set{NextHop: p.Received.NextHop}
			for _, word := range slices.Backward(strings.Fields(p.Received.ASPath)) {
				var asn uint32
				if _, err := fmt.Sscan(word, &asn); err != nil {
					t.Fatal(err)
				}
				set.Path = set.Path.Prepend(attr.ASN(asn), 1)
			}
			if set.Communities.Add(p.Received.Communities...); p.Received.LinkBandwidth != nil {
				set.SetBandwidth(*p.Received.LinkBandwidth)
			}
			u.Announce(&set).NLRI = []attr.NLRI{{Prefix: route.Prefix}}
		}
	}
	return u
}

// resume gives each switch the paths that it had heard elsewhere, and lets it install
// them. Then all send their whole tables. It returns how many routes that changed.
func (n *Network) resume(t *testing.T, r fabricRoutes) (changes int) {
	each := func(do func(*device, *session)) {
		for id := range n.devices {
			d := &n.devices[id]
			d.begin()
			for i := range d.sessions {
				if d.sessions[i].plugged {
					do(d, &d.sessions[i])
				}
			}
			n.dirty = append(n.dirty, d)
		}
		if n.react(); n.runAgenda() != nil {
			t.Fatal(n.err)
		}
	}
	// A graceful restart of a session leaves just what is sent again.
	renew := func(d *device, s *session) {
		d.RIB.PeerDown(d.time(), s.peer, true)
		d.establish(s, false)
	}
	each(func(d *device, s *session) {
		renew(d, s)
		d.RIB.Receive(d.time(), s.peer, heardFrom(t, r[d.id], n.configs[d.id].peers[s.index].Name))
		s.up = false
	})
	n.Asked = func(_ topology.NodeID, e recording.Event) { changes += len(e.Routes) }
	each(renew)
	return changes
}

// With tiers the default route only descends, and the other prefixes take the
// shortest way that is left, so there is one stable state. Without, there may be several.
func TestTheLabSettlesWhereThePlannerDoes(t *testing.T) {
	for seed := range uint64(cmp.Or(*cases, 4)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			g := newGenerator(seed, true)
			g.addSteps()
			f := newFabric(t, g.text())
			var networks []*Network
			for order := range uint64(9) {
				n, err := play(t, f, Order{Seed: order}, Hooks{})
				if restless := new(OscillationError); errors.As(err, &restless) && g.tiers == nil {
					t.Skipf("SKIPPED, since the lab might never settle: %v", err)
				} else if err != nil {
					t.Fatal(err)
				}
				networks = append(networks, n)
			}
			want := labRouting(t, f, g.text())
			for _, n := range networks {
				if diff := difference(f.Topology, n.routing(), want); diff != "" && g.tiers != nil {
					t.Fatalf("order %d settles elsewhere:\n%s\n%s", n.order.Seed, diff, g.text())
				} else if diff != "" {
					t.Logf("order %d settles elsewhere", n.order.Seed)
				}
			}
			n := networks[0]
			if changes, diff := n.resume(t, want), difference(f.Topology, n.routing(), want); changes > 0 || diff != "" {
				t.Fatalf("the lab's state is not stable: %d routes changed\n%s\n%s", changes, diff, g.text())
			}
			// A state in which a switch has heard nothing is not.
			want[slices.IndexFunc(want, func(r []rib.RouteStatus) bool {
				return slices.ContainsFunc(r, func(s rib.RouteStatus) bool { return s.NextHops != nil })
			})] = nil
			if n.resume(t, want) == 0 {
				t.Error("a state that is not stable was taken to be")
			}
		})
	}
}

func TestTheLabSettlesWhereThePlannerDoesOnOwnFiles(t *testing.T) {
	dir, err := filepath.Abs("../../../../examples")
	if err != nil {
		t.Fatal(err)
	}
	example := func(name string, changes ...string) string {
		text, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return strings.NewReplacer(changes...).Replace(string(text))
	}
	own := example("configs/scenario.yaml", "configs: agents", "configs: "+dir+"/configs/agents")
	start, _, _ := strings.Cut(own, "steps:")
	lastRouter, _, _ := strings.Cut(example("scenarios/last-router.yaml"), "\nsteps:")
	for _, text := range []string{
		start, own,
		start + "steps: [fail: {a: leaf-1, b: spine-1}, restore: {a: leaf-1, b: spine-1}, restart: leaf-1, fail: {a: leaf-2, b: spine-1, parallel: 2}, halt: spine-2]",
		start + "start: [drain: spine-1]\nsteps: [withdraw: {prefix: 10.2.0.0/24, nodes: leaf-2}, originate: {prefix: 10.3.0.0/24, nodes: leaf-1}, set-state: {nodes: leaf-1, to: warm}]",
		lastRouter + "\nstart: [apply-rpa: {name: enough-uplinks, nodes: ssw-*-1}, drain: \"fadu-[12]-1\"]",
	} {
		f := newFabric(t, text)
		n, err := play(t, f, Order{Seed: 3}, Hooks{})
		if err != nil {
			t.Fatal(err)
		}
		got := n.routing()
		for id := range got {
			if n.State.Nodes[id].Halted {
				got[id] = nil
			}
		}
		if diff := difference(f.Topology, got, labRouting(t, f, text)); diff != "" {
			t.Errorf("%s\n%s", diff, text)
		}
	}
}
