package lab

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/wait"
)

// The gNMI tree of a lab that is up.
const (
	nodesPath = "nodes/node"  // nodeEntry, by name
	tracePath = "trace/flows" // traceAnswer, by "SOURCE DESTINATION"; it cannot be listed
)

const (
	maxQueryBytes = 1 << 20
	traceFlows    = 256
	mendInterval  = time.Second
)

type nodeEntry struct {
	Name string `json:"name"`
	// API is empty for a switch with no agent.
	API  string `json:"api"`
	Role string `json:"role,omitempty"`
	Tier int    `json:"tier,omitempty"`
}

type traceAnswer struct {
	Trace   Trace  `json:"trace"`
	Refused string `json:"refused,omitempty"`
}

// Up starts the fabric and takes it through the steps. It then calls ready with
// a table of the switches, and answers a [Remote] on the listener, which it
// closes. Once it is ready, it returns nil when ctx ends.
func (s *Scenario) Up(ctx context.Context, o Options, listener net.Listener, ready func(switches string)) error {
	defer listener.Close()
	return withFabric(ctx, s.file, o, func(ctx context.Context, f *fabric) error {
		if err := f.play(ctx, scenario.NewJudge(s.file)); err != nil {
			return err
		}
		serving, stop := context.WithCancel(ctx)
		var served sync.WaitGroup
		served.Add(1)
		f.tasks.Go(func() error {
			defer served.Done()
			return f.tree().Serve(serving, gnmitree.Door{Listener: listener, MaxRequestBytes: maxQueryBytes, Log: cmp.Or(f.Logger, slog.Default())})
		})
		ready(f.table())
		var err error
		for err == nil && wait.For(ctx, mendInterval) { // sessions end where the machine sleeps
			err = f.backing.recable(ctx)
		}
		stop()
		if served.Wait(); ctx.Err() != nil {
			return nil //nolint:nilerr // being stopped is not a failure
		}
		return err
	})
}

func (f *fabric) table() string {
	var b strings.Builder
	columns := []string{"Switch", ">AS", "API", "Originates"}
	if f.backing.places(0) != nil {
		columns = append(columns, "Its network", "Its hosts' network")
	}
	table := texttable.New(append(columns, "State")...)
	for id, n := range f.state.Load().Nodes {
		var originates string
		var notes []string
		if len(n.Origins) > 0 {
			originates = n.Origins[0].Prefix.String()
		}
		if len(n.Origins) > 1 {
			originates += fmt.Sprintf(" and %d more", len(n.Origins)-1)
		}
		if n.Absent {
			notes = append(notes, "absent")
		} else if n.Drained {
			notes = append(notes, "drained")
		}
		for _, d := range n.RPAs {
			notes = append(notes, "RPA "+d.Name)
		}
		row := []any{f.Nodes[id].Name, f.Nodes[id].ASN, cmp.Or(f.nodes[id].apiAddress(), f.Nodes[id].Kind.String()), originates}
		for _, place := range f.backing.places(topology.NodeID(id)) {
			row = append(row, place)
		}
		table.Add(append(row, strings.Join(notes, ", "))...)
	}
	_ = table.Print(&b) // a builder takes everything
	return b.String()
}

func (f *fabric) tree() *gnmitree.Server {
	nodes := func(yield func(string, nodeEntry) bool) {
		for id, n := range f.Nodes {
			if !yield(n.Name, nodeEntry{n.Name, f.nodes[id].apiAddress(), n.Role, n.Tier}) {
				return
			}
		}
	}
	trace := func(query string) (traceAnswer, bool) {
		from, to, _ := strings.Cut(query, " ")
		t, err := f.trace(from, to)
		if err != nil {
			return traceAnswer{Refused: err.Error()}, true
		}
		return traceAnswer{Trace: t}, true
	}
	return &gnmitree.Server{
		Model: &gnmi.ModelData{Name: "headgate-lab", Organization: "Headgate", Version: "1"},
		Branches: []gnmitree.Branch{
			gnmitree.List(nodesPath, "name", nodes, nil),
			gnmitree.List(tracePath, "query", func(func(string, traceAnswer) bool) {}, trace),
		},
	}
}

func (f *fabric) one(name string) (topology.NodeID, error) {
	ids, err := f.Find(name)
	if err != nil {
		return 0, err
	}
	if len(ids) > 1 {
		return 0, fmt.Errorf("%.80q matches %d switches; name one", name, len(ids))
	}
	return ids[0], nil
}

func (f *fabric) trace(from, to string) (Trace, error) {
	source, err := f.one(from)
	if err != nil {
		return Trace{}, err
	}
	destinations, err := f.Destinations(to)
	if err != nil {
		return Trace{}, err
	}
	return f.traceFrom(source, destinations[0]), nil
}

func (f *fabric) traceFrom(source topology.NodeID, to netip.Addr) Trace {
	t := Trace{From: f.Nodes[source].Name, To: to, Flows: traceFlows}
	random, state := rand.New(rand.NewPCG(f.Seed, 1)), f.state.Load()
	flows := make([]*flow, traceFlows)
	for i := range flows {
		flows[i] = new(newFlow(random, f.Topology, source, to, 1))
	}
	f.backing.launch(flows)
	var p scenario.Path
	for _, flow := range flows {
		f.follow(state, flow, &p)
		if p.End == scenario.Accepted || p.End == scenario.DeliveredToSubnet {
			t.Arrived++
		}
		way := TracePath{End: string(p.End)}
		for _, id := range p.Nodes {
			way.Switches = append(way.Switches, f.Nodes[id].Name)
		}
		i := slices.IndexFunc(t.Paths, func(known TracePath) bool { return known.End == way.End && slices.Equal(known.Switches, way.Switches) })
		if i < 0 {
			i, t.Paths = len(t.Paths), append(t.Paths, way)
		}
		t.Paths[i].Flows++
	}
	slices.SortFunc(t.Paths, func(a, b TracePath) int {
		return cmp.Or(slices.Compare(a.Switches, b.Switches), cmp.Compare(a.End, b.End))
	})
	return t
}
