package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/linuxnet"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

// routerCalm is how long nothing must happen where there is FRR or BIRD, which
// do not tell what they have yet to send. FRR holds some updates for 500 ms.
const routerCalm = 750 * time.Millisecond

// noteActivity notes that something has happened.
func (b *bmv2) noteActivity() { b.calmSince.Store(new(time.Now())) }

func (b *bmv2) activity(ctx context.Context) (uint64, error) {
	var total atomic.Uint64
	err := b.each(b.all(), func(id topology.NodeID) error {
		ask := b.routerActivity
		if b.halted(id) {
			return nil
		} else if b.hasAgent(id) {
			ask = b.agentActivity
		}
		count, err := ask(ctx, id)
		total.Add(count)
		return err
	})
	if err != nil || total.Load() != b.lastCount {
		b.lastCount = total.Load()
		b.noteActivity()
	}
	if err != nil {
		return 0, err
	}
	if b.relays.Holding() || (slices.ContainsFunc(b.all(), func(id topology.NodeID) bool { return !b.hasAgent(id) }) && time.Since(*b.calmSince.Load()) < routerCalm) {
		return 0, errors.New("routes are still changing")
	}
	return total.Load(), b.each(b.all(), func(id topology.NodeID) error {
		busy, err := b.network.Sites[id].Exchanging()
		if busy && !b.halted(id) {
			return errors.New("it is still exchanging routes")
		}
		return err
	})
}

func (b *bmv2) agentActivity(ctx context.Context, id topology.NodeID) (uint64, error) {
	api := b.nodes[id].api.Load()
	peers, peersErr := gnmitree.All[agentapi.Peer](ctx, api, gnmitree.At(agentapi.PeersPath))
	summary, summaryErr := gnmitree.One[agentapi.Summary](ctx, api, gnmitree.At(agentapi.SummaryPath))
	target, targetErr := gnmitree.One[agentapi.Target](ctx, api, gnmitree.At(agentapi.TargetPath))
	switch err := errors.Join(peersErr, summaryErr, targetErr); {
	case err != nil:
		return 0, err
	case target.Problem != "":
		return 0, fmt.Errorf("its agent cannot write to its switch: %s", target.Problem)
	case !summary.Settled:
		return 0, errors.New("it is still writing to its switch")
	}
	count := target.Updates
	for _, p := range peers {
		count += p.UpdatesSent + p.UpdatesReceived
	}
	return count, nil
}

func (b *bmv2) routerActivity(ctx context.Context, id topology.NodeID) (uint64, error) {
	established, updates, err := b.switches[id].router.Sessions(ctx)
	state, up := b.state.Load(), 0
	for _, link := range b.Nodes[id].Links {
		if state.SessionUp(link) {
			up += len(b.Sessions(link))
		}
	}
	if err == nil && established != up {
		err = fmt.Errorf("it has %d sessions on %d links", established, up)
	}
	return updates, err
}

// changed is always ready, so packets flow for as long as a step takes.
func (b *bmv2) changed() <-chan struct{} { return b.always }

// groups are as the agent counts them. While it is dead they are as they last were.
func (b *bmv2) groups(id topology.NodeID) groupCounts {
	n := &b.nodes[id]
	if !b.hasAgent(id) {
		return groupCounts{}
	}
	ctx, cancel := context.WithTimeout(b.ctx, askTimeout)
	defer cancel()
	held, heldErr := gnmitree.One[agentapi.Resource](ctx, n.api.Load(), gnmitree.At(agentapi.ResourcesPath).Keyed("name", string(fib.Groups)))
	summary, err := gnmitree.One[agentapi.Summary](ctx, n.api.Load(), gnmitree.At(agentapi.SummaryPath))
	if heldErr != nil || err != nil {
		return n.taken
	}
	return groupCounts{held.Used, held.Peak, summary.WantedGroups, summary.PeakWantedGroups}
}

// launch sends the packets from host to host, and notes how each left each switch.
func (b *bmv2) launch(flows []*flow) {
	if len(flows) == 0 {
		wait.For(b.ctx, 20*pollInterval) // so that a step with no demands is not watched in a spin
	}
	probes := make([]linuxnet.Probe, len(flows))
	for i, fl := range flows {
		probes[i] = linuxnet.Probe{From: fl.from, To: fl.to, Frame: fl.frame}
	}
	if err := b.network.Send(b.ctx, probes, b.idle); err != nil && b.ctx.Err() == nil {
		b.tasks.Go(func() error { return err }) // what was not sent must not be judged as lost
		<-b.ctx.Done()
	}
	for i, fl := range flows {
		fl.hops = fl.hops[:0]
		for id, d := range probes[i].Left {
			if d.Port != b.Nodes[id].Access.Port || probes[i].Arrived {
				fl.hops = append(fl.hops, hop{node: id, out: []softswitch.Frame{{Port: d.Port, Data: d.Frame}}})
			}
		}
	}
}

// idle counts the agent in, since the first packets for a host go through it.
func (b *bmv2) idle(id topology.NodeID) bool {
	s := &b.switches[id]
	return !b.hasAgent(id) || s.halted.Load() || (s.target.Idle() && s.agent.Load().Idle())
}

func (b *bmv2) cross(fl *flow, _ int, id topology.NodeID, _ fib.Port, _ []byte) []softswitch.Frame {
	if i := slices.IndexFunc(fl.hops, func(h hop) bool { return h.node == id }); i >= 0 {
		return fl.hops[i].out
	}
	return nil
}
