package lab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/headgate/headgate/controlplane/internal/agentapi"
	"github.com/headgate/headgate/controlplane/internal/bgp"
	"github.com/headgate/headgate/controlplane/internal/topology"
	"github.com/headgate/headgate/internal/gnmitree"
)

const pollInterval = 5 * time.Millisecond

var errUnsettled = errors.New("the fabric did not settle")

// settle waits until no session or switch has anything left to do.
func (f *fabric) settle(ctx context.Context) error {
	for deadline := time.Now().Add(time.Duration(f.Timeout)); ; {
		if err := f.recable(ctx); err != nil {
			return err
		}
		busy := f.busy(ctx)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case busy == nil:
			return nil
		case time.Now().After(deadline):
			return fmt.Errorf("%w in %s: %w", errUnsettled, time.Duration(f.Timeout), busy)
		}
		select {
		case <-ctx.Done():
		case <-time.After(pollInterval):
		}
	}
}

// busy names something that is not done. The agents cannot be asked at one
// instant, so their answers count only where nothing was sent or written meanwhile.
func (f *fabric) busy(ctx context.Context) error {
	before, err := f.activity()
	if err != nil {
		return err
	}
	if err := f.writing(); err != nil {
		return err
	}
	if err := f.each(f.all(), func(id topology.NodeID) error { return f.nodes[id].busy(ctx) }); err != nil {
		return err
	}
	// A decision that was in hand when a speaker was asked has reached its data plane by now.
	if err := f.writing(); err != nil {
		return err
	}
	after, err := f.activity()
	if err == nil && after != before {
		return errors.New("routes are still changing")
	}
	return err
}

func (f *fabric) writing() error {
	for id := range f.nodes {
		if !f.nodes[id].agent.Summary().Settled {
			return fmt.Errorf("%s is still writing to its switch", f.Nodes[id].Name)
		}
	}
	return nil
}

// activity counts what has been sent and written, unless something is on its way.
func (f *fabric) activity() (total uint64, err error) {
	for id := range f.nodes {
		total += f.nodes[id].updates.Load()
	}
	for i, c := range f.cables {
		if c == nil {
			continue
		}
		count, idle := c.Activity()
		if total += count; !idle {
			ends := f.Links[i].Ends
			return 0, fmt.Errorf("%s and %s are still exchanging routes", f.Nodes[ends[0].Node].Name, f.Nodes[ends[1].Node].Name)
		}
	}
	return total, nil
}

// busy asks in the order of a route's way, so that none can slip between two answers.
func (n *node) busy(ctx context.Context) error {
	summary, err := gnmitree.One[agentapi.Summary](ctx, n.api, gnmitree.At(agentapi.SummaryPath))
	if err != nil {
		return err
	}
	if !summary.Settled || summary.RIB.Waiting > 0 {
		return errors.New("it has routes to install")
	}
	peers, err := gnmitree.All[agentapi.Peer](ctx, n.api, gnmitree.At(agentapi.PeersPath))
	if err != nil {
		return err
	}
	for _, p := range peers {
		if p.Sending {
			return fmt.Errorf("it has routes to send to %s", p.Name)
		}
		if !p.Disabled && p.State != bgp.Established {
			return fmt.Errorf("its session to %s is %s", p.Name, p.State)
		}
	}
	return nil
}
