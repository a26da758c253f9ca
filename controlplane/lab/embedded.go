package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/patchpanel"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/wait"
)

// embedded is a fabric in this process: embedded switches, and BGP over loopback.
type embedded struct {
	*fabric
	switches []embeddedSwitch
	// cables has the BGP connections of each link that is up.
	cables [][]*patchpanel.Cable
	// written is signalled after each write to a switch.
	written wait.Signal
}

type embeddedSwitch struct {
	target    *softswitch.Switch
	agent     atomic.Pointer[agent.Agent]
	stopAgent func()
	panel     *patchpanel.Panel
	// updates counts the writes to the switch.
	updates atomic.Uint64
	// groups is the most that the switch has held since it was last asked.
	groups atomic.Int64
}

func newEmbedded(f *fabric) *embedded {
	return &embedded{
		fabric: f, switches: make([]embeddedSwitch, len(f.Nodes)), cables: make([][]*patchpanel.Cable, len(f.Links)), written: wait.NewSignal(),
	}
}

func (e *embedded) start(ctx context.Context) error {
	return e.each(e.all(), func(id topology.NodeID) error { return e.startSwitch(ctx, id) })
}

func (e *embedded) startSwitch(ctx context.Context, id topology.NodeID) (err error) {
	// The switch is as large as its P4Info says, so only the agent holds the budget.
	s := &e.switches[id]
	pipeline, cpu, err := e.writeTarget(id, "{}")
	if err != nil {
		return err
	}
	s.target, err = softswitch.New(softswitch.Config{CPUPort: cpu, OnPacketOut: func(frame softswitch.Frame) { e.carry(id, frame) }, AfterStep: func() {
		if groups := int64(s.target.Usage().Groups); groups > s.groups.Load() {
			s.groups.Store(groups)
		}
		s.updates.Add(1)
		e.signal()
	}})
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", anyPort)
	if err != nil {
		return err
	}
	e.servers.Go(func() { _ = s.target.Serve(listener) }) // the agent reports a switch that has gone

	head := fmt.Sprintf("listen: {api: %q, http: off}\ntarget: {address: %q, %s}\n", anyPort, listener.Addr(), pipeline)
	if e.Egress != nil {
		head += "punt-rates: {sample: 1000000}\n"
	}
	if e.restarts(id) {
		head += fmt.Sprintf("state-dir: state-%d\n", id)
	}
	if err := e.createFile(id, head); err != nil {
		return err
	}
	return e.revive(ctx, id)
}

// carry takes a frame that a switch has sent, such as a slice's probe, from cable to cable until none is left of it.
func (e *embedded) carry(from topology.NodeID, frame softswitch.Frame) {
	link, cabled := e.LinkAt(from, frame.Port)
	if !cabled || !e.state.Load().Passes(link) {
		return
	}
	far := e.Links[link].Far(from)
	for _, out := range e.switches[far.Node].target.Inject(far.Port, frame.Data) {
		e.carry(far.Node, out)
	}
}

// restarts spares the other agents from syncing their RPAs to disk.
func (e *embedded) restarts(id topology.NodeID) bool {
	return slices.ContainsFunc(e.Steps, func(s scenario.Step) bool {
		return slices.ContainsFunc(s.Actions, func(a scenario.Action) bool { return a.Verb == scenario.Restart && slices.Contains(a.Nodes, id) })
	})
}

func (e *embedded) signal() {
	e.written.Raise()
}

func (e *embedded) revive(ctx context.Context, id topology.NodeID) error {
	s, n := &e.switches[id], &e.nodes[id]
	s.panel = patchpanel.New()
	options := agent.Options{BGPListener: s.panel, Logger: e.logger(id)}
	config, err := agent.LoadConfig(n.path)
	if err != nil {
		return err
	}
	a, err := agent.New(config, options)
	if err != nil {
		return err
	}
	running, cancel := context.WithCancel(ctx)
	ended := make(chan struct{})
	s.agent.Store(a)
	s.stopAgent = func() { cancel(); <-ended }
	e.tasks.Go(func() error {
		defer close(ended)
		defer cancel()
		return a.Run(running)
	})
	return n.connect(ctx, a.Addresses().API)
}

// kill can only stop the agent. That leaves the switch as it is too, and sends no NOTIFICATION.
func (e *embedded) kill(id topology.NodeID) {
	e.switches[id].stopAgent()
	e.signal()
}

func (e *embedded) halt(_ context.Context, id topology.NodeID) error {
	e.kill(id)
	return nil
}

func (e *embedded) stop() {
	for i := range e.switches {
		if target := e.switches[i].target; target != nil {
			target.Close()
		}
	}
	for _, c := range slices.Concat(e.cables...) {
		if c != nil {
			c.Unplug()
		}
	}
}

// recable gives each session of a link that is up a connection, anew where it has ended, and the others none.
func (e *embedded) recable(ctx context.Context) (err error) {
	state := e.state.Load()
	for link := range topology.LinkID(len(e.Links)) {
		up, sessions := state.SessionUp(link), e.Sessions(link)
		if e.cables[link] == nil {
			e.cables[link] = make([]*patchpanel.Cable, len(sessions))
		}
		for i, c := range e.cables[link] {
			if c != nil && (!up || c.Broken()) {
				c.Unplug()
				e.cables[link][i] = nil
			}
			if up && e.cables[link][i] == nil {
				if e.cables[link][i], err = e.connect(ctx, link, sessions[i]); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (e *embedded) connect(ctx context.Context, link topology.LinkID, s topology.Session) (*patchpanel.Cable, error) {
	var jacks [2]patchpanel.Jack
	for side, end := range e.Links[link].Ends {
		jitter := &patchpanel.Jitter{Longest: &e.jitter, Seed: e.Seed<<32 + uint64(2*int(link)+side)}
		jacks[side] = patchpanel.Jack{Panel: e.switches[end.Node].panel, Address: s[side].Address, Jitter: jitter}
	}
	return patchpanel.Connect(ctx, jacks)
}

func (e *embedded) prepare(context.Context, topology.NodeID, *scenario.State) error { return nil }

func (e *embedded) reload(_ context.Context, id topology.NodeID) error {
	return e.switches[id].agent.Load().Reload()
}

func (e *embedded) activity(context.Context) (total uint64, err error) {
	for id := range e.switches {
		if !e.halted(topology.NodeID(id)) && !e.switches[id].agent.Load().Summary().Settled {
			return 0, fmt.Errorf("%s is still writing to its switch", e.Nodes[id].Name)
		}
	}
	for id := range e.switches {
		total += e.switches[id].updates.Load()
	}
	for i, cables := range e.cables {
		for _, c := range cables {
			if c == nil {
				continue
			}
			count, idle := c.Activity()
			if total += count; !idle {
				ends := e.Links[i].Ends
				return 0, fmt.Errorf("%s and %s are still exchanging routes", e.Nodes[ends[0].Node].Name, e.Nodes[ends[1].Node].Name)
			}
		}
	}
	return total, nil
}

func (e *embedded) changed() <-chan struct{} { return e.written }

func (e *embedded) groups(id topology.NodeID) groupCounts {
	s := &e.switches[id]
	summary := s.agent.Load().Summary()
	counts := groupCounts{held: max(int(s.groups.Swap(0)), s.target.Usage().Groups), wanted: summary.WantedGroups, wantedPeak: summary.PeakWantedGroups}
	// The switch counts only the groups of Headgate's own selector.
	if i := slices.IndexFunc(summary.Resources, func(r fib.Resource) bool { return r.Name == fib.Groups }); i >= 0 && e.Programs[id] != nil {
		counts.held, counts.heldPeak = summary.Resources[i].Used, summary.Resources[i].Peak
	}
	return counts
}

func (e *embedded) launch([]*flow) {}

// cross puts the packet through the switch, unless that has not been written to
// since the packet last came the same way. A measurement is then quick enough to
// catch short states.
func (e *embedded) cross(fl *flow, i int, id topology.NodeID, in fib.Port, frame []byte) []softswitch.Frame {
	s := &e.switches[id]
	updates, put := s.updates.Load(), s.target.Inject
	if e.Egress != nil || e.isMeasured() {
		put = s.target.Trace // or the controller would take the measurement for traffic
	}
	if i < len(fl.hops) && (fl.hops[i].node != id || fl.hops[i].in != in) {
		fl.hops = fl.hops[:i]
	}
	if i == len(fl.hops) {
		fl.hops = append(fl.hops, hop{id, updates, in, put(in, frame)})
	} else if h := &fl.hops[i]; h.updates != updates {
		out := put(in, frame)
		// The packet may go the same way with another label.
		if len(out) == 0 || len(h.out) == 0 || !bytes.Equal(out[0].Data, h.out[0].Data) {
			fl.hops = fl.hops[:i+1]
		}
		h.updates, h.out = updates, out
	}
	return fl.hops[i].out
}

func (e *embedded) places(topology.NodeID) []string { return nil }

func (e *embedded) routes(context.Context, topology.NodeID) (string, error) {
	return "", errors.ErrUnsupported
}
