package lab

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"strings"
	"sync"

	"github.com/headgate/headgate/controlplane/egress"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/internal/gnmitree"
)

// settlingCycles is how many a change takes to show in full: one may be under way, and the next has it in all of its window.
const settlingCycles = 2

// steerer runs a scenario's egress controller, and the traffic that it goes by.
type steerer struct {
	*embedded
	traffic *traffic
	clock   *trafficClock
	// head is the router's file before it had a controller to export to.
	head string
	// kill ends the controller. Only the goroutine that takes the steps uses it.
	kill func()

	mu sync.Mutex
	// controller is nil while it is dead, and since is its count of cycles when the action in hand began.
	controller *egress.Controller
	since      uint64
	// decision spells the overrides, and decided is the cycle that last changed them.
	decision string
	decided  uint64
}

func (f *fabric) startEgress(ctx context.Context) error {
	if f.Egress == nil {
		return nil
	}
	e, _ := f.backing.(*embedded) // no other takes such a scenario
	s := &steerer{embedded: e, traffic: newTraffic(e), clock: newTrafficClock(e.Egress.Cycle), head: f.nodes[f.Egress.Router].head}
	// The controller takes a first dump to be whole, so BGP goes first.
	if err := f.settle(ctx); err != nil {
		return fmt.Errorf("at the start, %w", err)
	}
	f.steerer = s
	f.spawn(ctx, s.keepTime)
	return s.startController(ctx)
}

func (s *steerer) startController(ctx context.Context) error {
	id := s.Egress.Router
	socket, err := net.Listen("tcp", anyPort)
	if err != nil {
		return err
	}
	cut := s.spawn(ctx, func(ctx context.Context) { s.switches[id].panel.Serve(ctx, socket) })
	config, err := egress.Parse("egress.yaml", []byte(s.files.EgressFile(netip.MustParseAddrPort(socket.Addr().String()), s.nodes[id].apiAddress(), s.traffic.shrink)))
	if err != nil {
		return err
	}
	var options egress.Options
	if s.Logger != nil {
		options.Logger = s.Logger.With("node", nodeconf.EgressPeer)
	}
	c, err := egress.New(config, options)
	if err != nil {
		return err
	}
	stop := s.spawn(ctx, func(ctx context.Context) { _ = c.Run(egressspec.WithClock(ctx, s.clock)) }) // only its HTTP listener, which is off, can fail
	// With its connection cut first, the switch hears no last word from it.
	s.kill = func() { cut(); stop() }
	s.follow(c, 0)

	return s.export(ctx, s.files.EgressExports(c.Addresses().BMP, c.Addresses().SFlow))
}

func (s *steerer) export(ctx context.Context, keys string) error {
	n := &s.nodes[s.Egress.Router]
	n.head = s.head + keys
	if err := n.write(n.body); err != nil {
		return err
	}
	return s.reload(ctx, s.Egress.Router)
}

func (s *steerer) follow(c *egress.Controller, since uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.controller, s.since, s.decided = c, since, since
}

func (s *steerer) running() *egress.Controller {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.controller
}

// status has the cycles since the action in hand began, and is nil while the controller is dead.
func (s *steerer) status() *egress.Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.controller == nil {
		return nil
	}
	status := s.controller.Status()
	var decision strings.Builder
	for _, o := range status.Overrides {
		fmt.Fprintln(&decision, o.Prefix, o.Exit, o.Weights)
	}
	if decision.String() != s.decision {
		s.decision, s.decided = decision.String(), status.Cycles
	}
	status.Cycles -= s.since
	return &status
}

// decidedIn counts the cycles of the action in hand up to the last that changed an override.
func (s *steerer) decidedIn() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return int(s.decided - s.since)
}

// awaitMidCycle keeps a step from the best moment: the fabric settles just after a
// cycle, so the next would have the change in all of its window. The steerer may be nil, here and below.
func (s *steerer) awaitMidCycle(ctx context.Context) {
	if s.hasSession() {
		middle := s.clock.ticks.Load()/ticksPerCycle*ticksPerCycle + ticksPerCycle/2
		s.await(ctx, s.running(), func() bool { return s.clock.ticks.Load() >= middle })
	}
}

// beginAction starts the count of cycles.
func (s *steerer) beginAction() {
	if s == nil {
		return
	}
	s.traffic.forget()
	if s.controller != nil {
		s.follow(s.controller, s.controller.Status().Cycles)
	}
}

func (s *steerer) tell(ctx context.Context, verb scenario.Verb) error {
	if verb == scenario.StartEgress {
		return s.startController(ctx)
	}
	s.kill()
	s.follow(nil, 0)
	return s.export(ctx, "") // its ports are anyone's now
}

func (s *steerer) pathsInSwitch(ctx context.Context) (int, error) {
	at := gnmitree.At(agentapi.PeersPath).Keyed("name", nodeconf.EgressPeer)
	peer, err := gnmitree.One[agentapi.Peer](ctx, s.nodes[s.Egress.Router].api.Load(), at)
	return peer.Received, err
}

// hasSession says whether the controller's should be up.
func (s *steerer) hasSession() bool { return s != nil && s.status() != nil }

// busy waits until the controller has decided on the present traffic, and the switch has heard that.
func (s *steerer) busy(ctx context.Context) error {
	if !s.hasSession() {
		return nil
	}
	status := s.status()
	if status.State != egress.Steering || status.Cycles < settlingCycles {
		return fmt.Errorf("the egress controller is %s, %d cycles on", status.State, status.Cycles)
	}
	seen, paths := status.UnroutedMbps, 0
	for _, l := range status.Interfaces {
		seen += l.DemandMbps
	}
	if sent, slack := s.traffic.leaving(); math.Abs(seen*1e6-sent) > slack {
		return fmt.Errorf("the egress controller measures %.0f%% of the traffic", 100*seen*1e6/sent)
	}
	for _, o := range status.Overrides {
		paths += max(1, len(o.Weights))
	}
	held, err := s.pathsInSwitch(ctx)
	if err == nil && held != paths {
		return errors.New("the egress controller's overrides are on their way")
	}
	return err
}

// note adds what the checks of egress control look at.
func (s *steerer) note(o *scenario.Observation) {
	if s == nil {
		return
	}
	status := s.status()
	o.Steering = &scenario.Steering{Egress: s.Egress, Killed: s.state.Load().Egress.Killed}
	if status != nil {
		o.Steering.Cycles, o.Steering.DecidedIn = int(status.Cycles), s.decidedIn()
	}
	if !o.Passing {
		o.Steering.Overrides = s.switchOverrides()
	}
}

// switchOverrides asks the agent, since a dead controller cannot say what it has left behind.
func (s *steerer) switchOverrides() int {
	ctx, cancel := context.WithTimeout(context.Background(), askTimeout)
	defer cancel()
	paths, err := s.pathsInSwitch(ctx)
	if err != nil {
		s.tasks.Go(func() error { return fmt.Errorf("%s: %w", s.Nodes[s.Egress.Router].Name, err) })
	}
	return paths
}
