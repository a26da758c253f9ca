package lab

import (
	"context"
	"fmt"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// Target is what a lab's switches are.
type Target string

// The targets. The zero one is Embedded.
const (
	// Embedded runs everything in this process.
	Embedded Target = "embedded"
	// BMv2 runs simple_switch_grpc and an agent for each switch, in network namespaces. It needs root on Linux.
	BMv2 Target = "bmv2"
)

// A backing is what a fabric's switches, agents and cables are made of. The
// agents' files, the steps and the measurements are the same on each.
type backing interface {
	// start brings up every switch, and gives each node that has an agent its connection.
	start(ctx context.Context) error
	// stop follows start, even a failed one, once the fabric's tasks have ended.
	stop()
	// recable brings the cables in line with the state.
	recable(ctx context.Context) error
	// prepare does for a switch what no agent's file does. Its hosts are those of the state, which may be ahead of routing.
	prepare(ctx context.Context, id topology.NodeID, routing *scenario.State) error
	// reload returns once an agent has taken up its file.
	reload(ctx context.Context, id topology.NodeID) error
	// kill ends an agent with no word to its peers, and revive starts it again.
	kill(id topology.NodeID)
	revive(ctx context.Context, id topology.NodeID) error
	// halt ends all that runs on a switch, for good, and leaves its links up.
	halt(ctx context.Context, id topology.NodeID) error

	// activity counts what has been sent and written, unless something is on its way.
	activity(ctx context.Context) (uint64, error)
	// changed is ready when a switch may have changed.
	changed() <-chan struct{}
	groups(id topology.NodeID) groupCounts

	// launch comes before the packets of some flows are followed.
	launch(flows []*flow)
	// cross says what came out of the ith switch on a launched flow's way.
	cross(fl *flow, i int, id topology.NodeID, in fib.Port, frame []byte) []softswitch.Frame

	// routes returns the table of a switch with no agent, as its own program shows it.
	routes(ctx context.Context, id topology.NodeID) (string, error)
	// places returns how a user enters the networks of a switch and of its hosts, or nil.
	places(id topology.NodeID) []string
}

// groupCounts are a switch's groups, with the agent's own peaks for all time.
type groupCounts struct{ held, heldPeak, wanted, wantedPeak int }

func newBacking(f *fabric) (backing, error) {
	switch f.Target {
	case BMv2:
		if f.Egress != nil {
			return nil, fmt.Errorf("%w: a scenario with \"egress\" runs only on the %s target", errRefused, Embedded)
		}
		return newBMv2(f)
	case Embedded, "":
		f.standInForFRR()
		if i := slices.IndexFunc(f.Nodes, func(n topology.Node) bool { return n.Kind != topology.Headgate }); i >= 0 {
			return nil, fmt.Errorf("%w: %s runs %s, which the embedded target cannot; use --target %s", errRefused, f.Nodes[i].Name, f.Nodes[i].Kind, BMv2)
		}
		return newEmbedded(f), nil
	}
	return nil, fmt.Errorf("%w: there is no target %.80q, only %s and %s", errRefused, f.Target, Embedded, BMv2)
}

// standInForFRR has agents run what FRR's own files import to.
func (f *fabric) standInForFRR() {
	s, t := *f.Scenario, *f.Topology
	s.Topology, t.Nodes = &t, slices.Clone(t.Nodes)
	for id := range f.OwnFiles() {
		t.Nodes[id].Kind = topology.Headgate
	}
	f.Scenario = &s
}

// warnings say what a lab on a target does not do as the files have it.
func warnings(s *scenario.Scenario, target Target) []string {
	lines := slices.Concat(s.Warnings, s.HaltWarnings(), s.WarnOf("the lab has no switch of its profile, and runs it as bmv2", func(own *configs.Switch) bool {
		return own.Config.Profile.Platform != fib.V1Model && own.Config.Profile.Platform != fib.Mapped
	}))
	if target != BMv2 {
		lines = append(lines, s.ImportWarnings()...)
	}
	return lines
}
