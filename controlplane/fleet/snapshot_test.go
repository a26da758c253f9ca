package fleet_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/fleet/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/controlplane/lab"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

func (r *rig) agent(name string) *agentapi.Client {
	r.tb.Helper()
	client, err := agentapi.Dial(r.tb.Context(), r.device(name).Intended.Address, nil)
	must(r.tb, err)
	r.tb.Cleanup(func() { client.Close() })
	return client
}

// routeText has the paths that forward, with their attributes and weights, and the ports in the switch with theirs.
func routeText(route rib.RouteStatus, ports map[fib.Port]uint64) string {
	var paths []string
	for _, p := range route.Paths {
		if p.Weight > 0 {
			paths = append(paths, fmt.Sprint(p.Peer, " x", p.Weight, " ", p.Received.ASPath, " ", p.Received.Communities))
		}
	}
	slices.Sort(paths)
	return fmt.Sprintln(route.Prefix, paths, ports)
}

func liveRoutes(t *testing.T, a *agentapi.Client) (text string) {
	must(t, gnmitree.Each(t.Context(), a, gnmitree.At(agentapi.RoutesPath), func(r agentapi.Route) error {
		if r.BGP != nil && r.Forwarding != nil && r.Forwarding.Installed && r.Forwarding.Action != agentapi.Local { // the model has no CPU
			ports := map[fib.Port]uint64{}
			for _, h := range r.Forwarding.NextHops {
				if h.InstalledWeight > 0 {
					ports[h.Port] = h.InstalledWeight
				}
			}
			text += routeText(*r.BGP, ports)
		}
		return nil
	}))
	return text
}

// rehearsedRoutes has a bundle in place of its members, as an agent shows it.
func rehearsedRoutes(t *testing.T, a *agentapi.Client, network *simnet.Network, id topology.NodeID) (text string) {
	interfaces, err := gnmitree.All[agentapi.Port](t.Context(), a, gnmitree.At(agentapi.PortsPath))
	must(t, err)
	for _, p := range network.Prefixes(id) {
		if action, paths := network.Tables(id).Forwarding(fib.Key{Prefix: p}); action != fib.Remove {
			route, _ := network.RIB(id).Route(p)
			ports := map[fib.Port]uint64{}
			for _, path := range paths {
				port := path.NextHop.Port
				if i := slices.IndexFunc(interfaces, func(p agentapi.Port) bool { return slices.Contains(p.Over, port) }); i >= 0 {
					port = interfaces[i].ID
				}
				ports[port] += path.Weight
			}
			text += routeText(route, ports)
		}
	}
	return text
}

// awaitPrediction returns the folder of a snapshot whose rehearsal has every route of every switch as it is.
func (r *rig) awaitPrediction(t *testing.T, window time.Duration, demands int) string {
	switches, err := r.console().Inventory(t.Context())
	must(t, err)
	clients := map[string]*agentapi.Client{}
	for _, d := range switches {
		clients[d.Name] = r.agent(d.Name)
	}

	dir, differences, routes := filepath.Join(t.TempDir(), "snapshot"), "", 0
	defer func() {
		if differences != "" {
			t.Log(differences)
		}
	}()
	await(t, "the fabric to settle where its snapshot has it", func() bool {
		must(t, r.console().Snapshot(t.Context(), dir, window))
		s, err := scenario.Load(filepath.Join(dir, fleetapi.ScenarioFile))
		must(t, err)
		fabric, err := simnet.NewFabric(s, time.Now())
		must(t, err)
		network, err := fabric.Start(t.Context(), simnet.Order{Seed: 1}, simnet.Outage{}, simnet.Hooks{})
		must(t, err)
		differences, routes = "", 0
		for name, client := range clients {
			ids, err := s.Find(name)
			must(t, err)
			live, rehearsed := liveRoutes(t, client), rehearsedRoutes(t, client, network, ids[0])
			routes += strings.Count(live, "\n")
			if live != rehearsed {
				differences += fmt.Sprintf("%s has\n%sand the rehearsal\n%s", name, live, rehearsed)
			}
		}
		return differences == "" && len(s.Demands) == demands
	})
	if routes < len(clients) {
		t.Errorf("only %d routes were compared, on %d switches", routes, len(clients))
	}
	t.Logf("%d routes on %d switches are as rehearsed", routes, len(clients))
	return dir
}

func TestSnapshotsOfTheExamplesPredictEveryRoute(t *testing.T) {
	t.Parallel()
	for _, file := range []string{"configs/scenario.yaml", "policy/change.yaml"} {
		s, err := lab.Load(filepath.Join("../../examples", file))
		must(t, err)
		r := startController(t, fleet.Config{})
		r.run(s)
		r.awaitPrediction(t, 0, 0)
	}
}

func TestASnapshotPredictsEveryRoute(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	remote, operator, ctx := r.up(`
topology:
  fabric: {pods: 2, racks: 2, planes: 2, spines: 2, backbone: 1}
  nodes: [{name: isp, tier: 7, asn: 64400, originate: [{prefix: 198.51.100.0/24, communities: ["64400:7"]}, {prefix: "2001:db8:7::/48"}]}]
  links: [{a: isp, b: eb-1}, {a: rsw-2-2, b: fsw-2-1, bandwidth: 400G}]
budget: {quiet: 10ms}
flows: 20
steps: [fail: {a: fsw-1-2, b: ssw-2-1}]
`), r.console(), t.Context()
	// All of this is in no agent's file, and the backbone is not of the fleet.
	must(t, operator.Forget(ctx, []string{"eb-1", "isp"}))
	must(t, operator.SetDrained(ctx, []string{"ssw-1-1"}, true, time.Minute))
	must(t, operator.SetState(ctx, []string{"rsw-1-2"}, filter.Warm, time.Minute))
	must(t, operator.SetLinkDrained(ctx, "rsw-2-1", "fsw-2-2", true, time.Minute))
	must(t, gnmitree.Update(ctx, r.agent("fsw-2-2"), agentapi.PeerMember("ssw-2-2", agentapi.ShutMember), true))
	must(t, gnmitree.Update(ctx, r.agent("rsw-1-2"), gnmitree.At(agentapi.BudgetPath).Child("group_size"), 4))
	for name, weight := range map[string]int{"rsw-1-1": 3, "rsw-1-2": 7} {
		_, err := r.agent(name).ApplyRPA(ctx, document(t, fmt.Sprintf(`{name: w, route-attribute: [{name: s, destination: {prefixes: ["0.0.0.0/0 le 24"]},
			weights: [{signatures: [{peers: {names: ["*-1"]}}], weight: %d}, {signatures: [{}], weight: 1}]}]}`, weight)), agentapi.RPAOptions{})
		must(t, err)
	}
	keepTracing(t, remote, "rsw-1-1", "rsw-2-1")
	dir := r.awaitPrediction(t, 300*time.Millisecond, 1)
	text, err := os.ReadFile(filepath.Join(dir, fleetapi.ScenarioFile))
	must(t, err)
	wantWords(t, string(text), "{from: [rsw-1-1], rate: ", "to: [rsw-2-1]}", "{name: eb-1, role: stand-in}", "{name: ssw-1-1, role: ssw, tier: 3}")

	// The snapshot is a plan's topology, though the fleet has no agent for its stand-in.
	must(t, os.WriteFile(filepath.Join(dir, "plan.yaml"), append(text, "steps: [undrain: ssw-1-1, drain: eb-1]\n"...), 0o600))
	request, err := console.LoadPlan(filepath.Join(dir, "plan.yaml"))
	must(t, err)
	request.Orders = 1
	paused := r.expect(r.start(request), "paused (running)")
	wantWords(t, paused.Rehearsal+paused.Paused, "13 switches and 21 links of the live snapshot", "wave 2 is for people: drain eb-1")
}

func TestASnapshotHasNoSecretAndKeepsToItsFolder(t *testing.T) {
	t.Parallel()
	r := startController(t, fleet.Config{})
	for _, name := range []string{"a", "../../b"} {
		n := newNode(t, name)
		n.keys += "# once it was opensesame\npeer-groups: [&g {name: g, asn: 65002, password: opensesame}]\npeers: [{<<: *g, name: p, address: 127.0.0.2, passive: true}]\n"
		r.add(n.start())
		r.awaitReady(name)
	}
	parent, operator, warnings := t.TempDir(), r.console(), new(transcript)
	operator.Progress = warnings
	must(t, operator.Snapshot(t.Context(), filepath.Join(parent, "out"), 0))
	var names []string
	must(t, fs.WalkDir(os.DirFS(parent), ".", func(name string, d fs.DirEntry, err error) error {
		if text, _ := os.ReadFile(filepath.Join(parent, name)); err == nil && !d.IsDir() {
			names = append(names, name)
			if strings.Contains(string(text), "opensesame") {
				t.Errorf("%s has the password:\n%s", name, text)
			}
		}
		return err
	}))
	wantWords(t, fmt.Sprint(names, warnings), "[out/agents/a.yaml out/scenario.yaml]", `not "../../b"`)
	wantError(t, operator.Snapshot(t.Context(), parent, 0), "has files, and no earlier snapshot")
}
