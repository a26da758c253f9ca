package lab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

const pollInterval = 5 * time.Millisecond

var errUnsettled = errors.New("the fabric did not settle")

// settle waits until no session or switch has anything left to do.
func (f *fabric) settle(ctx context.Context) error {
	for deadline := time.Now().Add(time.Duration(f.Timeout)); ; {
		if err := f.backing.recable(ctx); err != nil {
			return err
		}
		began := time.Now()
		busy := f.busy(ctx)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case busy == nil:
			return nil
		case time.Now().After(deadline):
			return fmt.Errorf("%w in %s: %w", errUnsettled, time.Duration(f.Timeout), busy)
		}
		// Asking keeps the agents from their work, so it gets half of the time at most.
		wait.For(ctx, min(max(pollInterval, time.Since(began)), 20*pollInterval))
	}
}

// busy names something that is not done. The agents cannot be asked at one
// instant, so their answers count only where nothing was sent or written meanwhile.
func (f *fabric) busy(outer context.Context) error {
	ctx, cancel := context.WithTimeout(outer, askTimeout)
	defer cancel()
	before, err := f.backing.activity(ctx)
	if err != nil {
		return err
	}
	if err := f.slicesBusy(ctx); err != nil {
		return err
	}
	if err := f.steerer.busy(ctx); err != nil {
		return err
	}
	if err := f.each(f.agents(), func(id topology.NodeID) error { return f.agentBusy(ctx, id) }); err != nil {
		return err
	}
	// A decision that was in hand when a speaker was asked has reached its data plane by now.
	after, err := f.backing.activity(ctx)
	if err == nil && after != before {
		return errors.New("routes are still changing")
	}
	return err
}

// agentBusy asks in the order of a route's way, so that none can slip between two answers.
func (f *fabric) agentBusy(ctx context.Context, id topology.NodeID) error {
	api, state := f.nodes[id].api.Load(), f.state.Load()
	summary, err := gnmitree.One[agentapi.Summary](ctx, api, gnmitree.At(agentapi.SummaryPath))
	switch {
	case err != nil:
		return err
	case summary.RIB.Deciding:
		return errors.New("it has routes to decide")
	case !summary.Settled || summary.RIB.Waiting > 0 || summary.Held > 0:
		return errors.New("it has routes to install")
	case summary.RIB.UnresolvedNextHops > 0 && (f.files.InBand || f.Own(id) == nil): // a user's file may lack a neighbour for good
		return errors.New("it has next hops to resolve")
	}
	peers, err := gnmitree.All[agentapi.Peer](ctx, api, gnmitree.At(agentapi.PeersPath))
	if err != nil {
		return err
	}
	up := map[string]bool{nodeconf.EgressPeer: f.steerer.hasSession()}
	for _, link := range f.Nodes[id].Links {
		for _, s := range f.Sessions(link) {
			up[s[1-f.Links[link].Side(id)].Name] = state.SessionUp(link)
		}
	}
	for _, p := range peers {
		switch {
		case p.Sending:
			return fmt.Errorf("it has routes to send to %s", p.Name)
		case (p.Session != nil) != up[p.Name]:
			return fmt.Errorf("its session to %s is %s", p.Name, p.State)
		case p.Session != nil && len(p.Session.EndOfRIB) < len(p.Session.Families):
			return fmt.Errorf("it waits for the table of %s", p.Name)
		}
	}
	return nil
}
