package fleet

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/rollout"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/fleet/internal/weights"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/wait"
)

var errShards = errors.New("to change the number, stop them all first")

// takePart stands for election again each time that a session ends.
func (c *Controller) takePart(ctx context.Context) error {
	for ctx.Err() == nil {
		switch err := c.session(ctx); {
		case errors.Is(err, errShards):
			return err
		case ctx.Err() == nil:
			c.log.Warn("the session with etcd has ended; starting another", "error", err)
			wait.For(ctx, time.Second)
		}
	}
	return nil
}

func (c *Controller) session(ctx context.Context) error {
	var tasks sync.WaitGroup
	ctx, end := context.WithCancel(ctx)
	defer end()
	session, err := c.fleet.Join(ctx, c.config.Lease)
	if err != nil {
		return err
	}
	defer func() {
		end()
		tasks.Wait()
		session.Leave()
	}()
	tasks.Go(func() {
		<-session.Done()
		end()
	})
	id := c.config.Name + "-" + strings.ToLower(rand.Text()[:4])
	if err := c.enrol(ctx, session, id); err != nil {
		return err
	}
	term, err := session.Campaign(ctx, state.Post(c.config.Shard), id)
	if err != nil {
		return err
	}

	c.log.Info("leading", "shard", c.config.Shard, "epoch", term.Epoch)
	c.leading.Store(true)
	defer c.leading.Store(false)
	tasks.Go(func() { c.shard.Lead(ctx, term) })
	if c.config.Shard == 0 {
		rollouts := rollout.Engine{Pool: c.pool(), Log: c.log}
		tasks.Go(func() { rollouts.Lead(ctx, term) })
		tasks.Go(func() { weights.Lead(ctx, c.fleet, term, c.log) })
	}
	_ = c.fleet.Await(ctx, func() bool { return !c.fleet.Lasts(term) }) // either way, the term is over
	return store.ErrDeposed
}

// enrol refuses to join controllers that divide the switches otherwise, since two would then lead one switch.
func (c *Controller) enrol(ctx context.Context, session *store.Session, id string) error {
	return c.fleet.Update(ctx, nil, func(tx *store.Txn) error {
		for _, other := range c.fleet.Controllers.All() {
			if other.Shards != c.config.Shards {
				return fmt.Errorf("the controller %s at %s has %d shards, and this one %d; %w", other.Name, other.API, other.Shards, c.config.Shards, errShards)
			}
		}
		c.fleet.Controllers.PutFor(session, tx, id, fleetapi.Controller{Name: c.config.Name, API: c.addresses.API, Shard: c.config.Shard, Shards: c.config.Shards})
		return nil
	})
}
