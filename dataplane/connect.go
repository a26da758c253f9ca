package dataplane

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/dataplane/internal/session"
	"github.com/headgate/headgate/internal/p4rt"
)

// ErrForeignPipeline means that the switch runs a pipeline that is not
// compatible, and [Config.ReplacePipeline] is not set.
var ErrForeignPipeline = errors.New("the target runs another pipeline")

const (
	firstRedial = 50 * time.Millisecond
	lastRedial  = 2 * time.Second
)

// Run drives the switch until ctx ends, and leaves it forwarding. It waits for
// the target and reconnects for ever; its only error is [ErrForeignPipeline].
// Call it once.
func (p *Plane) Run(ctx context.Context) error {
	log := p.cfg.Logger.With("target", p.cfg.Address)
	cfg := p.cfg.session()
	cfg.Punted = p.cpu.deliver
	cfg.Standby = func() {
		if p.setLink(true, false, "a client with a higher election id is, or was, the primary") {
			log.Warn("standing by: this client is not the target's primary", "election_id", cfg.ElectionID)
		}
	}
	delay := firstRedial
	for {
		began := time.Now()
		err := session.Run(ctx, cfg, func(ctx context.Context, s *session.Session) error {
			schema, err := p.pipeline(ctx, s)
			if err != nil {
				return err
			}
			p.cpu.attach(s, schema)
			defer p.cpu.attach(nil, nil)
			w := writer{Plane: p, log: log}
			w.rec = reconcile.New(schema, &counted{Session: s, plane: p}, p.cfg.Profile)
			return w.run(ctx)
		})
		if ctx.Err() != nil {
			p.setLink(false, false, "stopped")
			return nil //nolint:nilerr // being told to stop is no failure
		}
		problem := status.Convert(err).Message()
		if news := p.setLink(false, false, problem); errors.Is(err, ErrForeignPipeline) {
			return err
		} else if news {
			log.Warn("waiting for the target", "cause", problem)
		}
		if time.Since(began) > lastRedial {
			delay = firstRedial
		}
		select {
		case <-ctx.Done():
		case <-time.After(delay/2 + rand.N(delay/2)):
		}
		delay = min(2*delay, lastRedial)
	}
}

// setLink says whether the problem is a new one.
func (p *Plane) setLink(connected, primary bool, problem string) (news bool) {
	p.locked(func(budget.Time) {
		news = p.link.Problem != problem
		p.link.Connected, p.link.Primary, p.link.Problem = connected, primary, problem
	})
	return news
}

// counted is a session whose writes are counted, and whose refusals are logged.
type counted struct {
	*session.Session
	plane    *Plane
	loggedAt time.Time
}

func (c *counted) Write(ctx context.Context, updates []*p4rt.Update) ([]error, error) {
	began := time.Now()
	outcomes, err := c.Session.Write(ctx, updates)
	took, refused := time.Since(began), 0
	var first *status.Status
	for _, outcome := range outcomes {
		if outcome == nil || reconcile.NotTried(outcome) {
			continue
		}
		if refused++; first == nil {
			first = status.Convert(outcome)
		}
	}
	p := c.plane
	p.locked(func(budget.Time) {
		p.link.Updates += uint64(len(updates))
		p.link.Refused += uint64(refused)
	})
	if refused > 0 && time.Since(c.loggedAt) > 10*time.Second {
		c.loggedAt = time.Now()
		p.cfg.Logger.Warn("the target refused updates", "refused", refused, "of", len(updates), "code", first.Code().String(), "cause", first.Message())
	}
	if p.cfg.OnWrite != nil {
		p.cfg.OnWrite(len(updates), refused, took)
	}
	return outcomes, err
}
