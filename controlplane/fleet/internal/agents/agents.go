// Package agents asks a fleet's agents for what their reports lack. It only reads.
package agents

import (
	"context"
	"crypto/tls"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/gnmitree"
)

const (
	askTimeout = 10 * time.Second
	askAtOnce  = 32
)

// Pool reaches the agents of every shard.
type Pool struct {
	Fleet *state.Fleet
	// Borrow returns an open connection to an agent, and TLS is how the others are reached.
	Borrow func(name string) (gnmi.GNMIClient, bool)
	TLS    *tls.Config
}

// Agent is a connection for reading.
type Agent struct {
	gnmi.GNMIClient
	Name string
}

// Reachable returns those that answer and have a feature, in order.
func (p Pool) Reachable(feature agentapi.Feature) (names []string) {
	for name, d := range p.Fleet.Devices {
		if (d.Current.State == fleetapi.InStep || d.Current.State == fleetapi.OutOfStep) && slices.Contains(d.Current.Agent.Features, feature) {
			names = append(names, name)
		}
	}
	return names
}

// Each asks some agents, and returns the error of the first by name.
func (p Pool) Each(ctx context.Context, names []string, ask func(context.Context, Agent) error) error {
	var group errgroup.Group
	group.SetLimit(askAtOnce)
	errs := make([]error, len(names))
	for i, name := range names {
		group.Go(func() error {
			errs[i] = p.ask(ctx, name, ask)
			return errs[i]
		})
	}
	if group.Wait() == nil {
		return nil
	}
	first := slices.IndexFunc(errs, func(err error) bool { return err != nil })
	return fmt.Errorf("%s: %s", names[first], status.Convert(errs[first]).Message())
}

// Collect is [Pool.Each] for an answer from each. It has those that answered, whatever the error.
func Collect[T any](ctx context.Context, p Pool, names []string, ask func(context.Context, Agent) (T, error)) (map[string]T, error) {
	var mu sync.Mutex
	answers := map[string]T{}
	return answers, p.Each(ctx, names, func(ctx context.Context, a Agent) error {
		answer, err := ask(ctx, a)
		if err == nil {
			mu.Lock()
			defer mu.Unlock()
			answers[a.Name] = answer
		}
		return err
	})
}

func (p Pool) ask(ctx context.Context, name string, ask func(context.Context, Agent) error) error {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if client, ok := p.Borrow(name); ok {
		return ask(ctx, Agent{client, name})
	}
	intent, _ := p.Fleet.Intents.Get(name)
	conn, err := gnmitree.Connect(intent.Address, p.TLS)
	if err != nil {
		return err
	}
	defer conn.Close()
	return ask(ctx, Agent{gnmi.NewGNMIClient(conn), name})
}
