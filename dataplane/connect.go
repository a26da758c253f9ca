package dataplane

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/dataplane/internal/session"
	"github.com/headgate/headgate/internal/wait"
)

// ErrForeignPipeline means that the switch runs a pipeline that is not
// compatible, and [Config.ReplacePipeline] is not set.
var ErrForeignPipeline = errors.New("the target runs another pipeline")

// ErrPipelineNotUpdated means that the switch has refused what [Config.UpdatePipeline] asks for.
var ErrPipelineNotUpdated = errors.New("the pipeline was not updated")

// errSucceeded ends a client that may take over, since it would later do so with routes that are out of date.
var errSucceeded = errors.New("another client has taken over the target; start again to stand by for it")

const (
	firstRedial = 50 * time.Millisecond
	lastRedial  = 2 * time.Second
)

// Run drives the switch until ctx ends, and leaves it forwarding. It waits for
// the target and reconnects for ever; its only errors are [ErrForeignPipeline],
// [ErrPipelineNotUpdated] and that of [Config.TakeOverAfter]. Call it once.
func (p *Plane) Run(ctx context.Context) error {
	log := p.cfg.Logger.With("target", p.cfg.Address)
	cfg := p.cfg.session()
	cfg.Punted, cfg.Refused = p.cpu.deliver, p.streamError
	if p.cfg.TakeOverAfter > 0 {
		cfg.Succession = &session.Succession{After: p.cfg.TakeOverAfter}
	}
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	cfg.Standby = func() {
		if cfg.Succession != nil && p.hasAdopted() {
			giveUp(errSucceeded)
			return
		}
		if p.setLink(true, false, "a client with a higher election id is, or was, the primary") {
			log.Warn("standing by: this client is not the target's primary", "election_id", cfg.ElectionID)
		}
	}
	redial := wait.Backoff{First: firstRedial, Last: lastRedial}
	for {
		began := time.Now()
		err := session.Run(ctx, cfg, func(ctx context.Context, s *session.Session) error {
			schema, err := p.pipeline(ctx, s)
			if err != nil {
				return err
			}
			p.cpu.attach(s, schema)
			defer p.cpu.attach(nil, nil)
			p.refusals.newSession()
			if schema.Unmetered() {
				log.Warn("acl_ingress_table has no meter, so only CoPP bounds what reaches the CPU")
			}
			w := writer{Plane: p, log: log, target: &counted{Session: s, plane: p, schema: schema, loggedAt: map[refusalKind]time.Time{}}}
			w.rec = reconcile.New(schema, w.target, p.cfg.Profile)
			return w.run(ctx)
		})
		if errors.Is(context.Cause(ctx), errSucceeded) {
			p.setLink(false, false, errSucceeded.Error())
			return errSucceeded
		}
		if ctx.Err() != nil {
			p.setLink(false, false, "stopped")
			return nil // being told to stop is no failure
		}
		problem := p.cfg.explain(err)
		if news := p.setLink(false, false, problem); errors.Is(err, ErrForeignPipeline) || errors.Is(err, ErrPipelineNotUpdated) {
			return err
		} else if news {
			log.Warn("waiting for the target", "cause", problem)
		}
		wait.For(ctx, redial.After(time.Since(began)))
	}
}

func (p *Plane) hasAdopted() bool {
	select {
	case <-p.adopted:
		return true
	default:
		return false
	}
}

// explain words the failure of a session. Every target answers NOT_FOUND to a device id that is
// not its own, and PINS answers FAILED_PRECONDITION to a client's first message until it has one.
func (c *Config) explain(err error) string {
	s := status.Convert(err)
	if s.Code() == codes.NotFound || s.Code() == codes.FailedPrecondition && strings.Contains(s.Message(), "Device ID") {
		return fmt.Sprintf("%s; is it device %d? SONiC PINS has a device id only once NODE_CFG gives it a node-id", s.Message(), c.DeviceID)
	}
	return s.Message()
}

// setLink says whether the problem is a new one.
func (p *Plane) setLink(connected, primary bool, problem string) (news bool) {
	p.locked(func(budget.Time) {
		news = p.link.Problem != problem
		p.link.Connected, p.link.Primary, p.link.Problem = connected, primary, problem
	})
	return news
}
