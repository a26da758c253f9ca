package dataplane

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/dataplane/internal/session"
	"github.com/headgate/headgate/internal/p4rt"
)

// logPause spaces the lines about refusals of one kind.
const logPause = 10 * time.Second

// counted is a session whose writes are counted, and whose refusals are logged.
type counted struct {
	*session.Session
	plane    *Plane
	schema   *reconcile.Schema
	loggedAt map[refusalKind]time.Time
	// lastRefusal words the first refusal of the last Write that had any.
	lastRefusal string
}

type refusalKind struct {
	place string
	code  codes.Code
}

func (c *counted) Write(ctx context.Context, updates []*p4rt.Update) ([]error, error) {
	return c.count(updates, func() ([]error, error) { return c.Session.Write(ctx, updates) })
}

func (c *counted) WriteEncoded(ctx context.Context, updates []*p4rt.Update, encoded []byte) ([]error, error) {
	return c.count(updates, func() ([]error, error) { return c.Session.WriteEncoded(ctx, updates, encoded) })
}

func (c *counted) count(updates []*p4rt.Update, write func() ([]error, error)) ([]error, error) {
	began := time.Now()
	outcomes, err := write()
	took, refused, p := time.Since(began), 0, c.plane
	for i, outcome := range outcomes {
		if outcome == nil || reconcile.NotTried(outcome) {
			continue
		}
		kind, cause := refusalKind{c.schema.Place(updates[i].GetEntity()), status.Code(outcome)}, status.Convert(outcome).Message()
		if refused == 0 {
			c.lastRefusal = fmt.Sprintf("the target refused an update of %s: %v: %s", kind.place, kind.code, cause)
		}
		refused++
		if c.isNews(kind, began) {
			p.cfg.Logger.Warn("the target refused updates", "table", kind.place, "code", kind.code.String(), "cause", cause)
		}
	}
	// That ends the session, and is logged with it.
	if isRefusal(err) {
		refused = len(updates)
		p.refusals.refusedWrite(time.Now(), "the target refused a whole Write: "+causeOf(err))
	}
	p.locked(func(budget.Time) {
		p.link.Updates += uint64(len(updates))
		p.link.Refused += uint64(refused)
	})
	if p.cfg.OnWrite != nil {
		p.cfg.OnWrite(len(updates), refused, took)
	}
	return outcomes, err
}

func (c *counted) isNews(kind refusalKind, now time.Time) bool {
	if now.Sub(c.loggedAt[kind]) < logPause {
		return false
	}
	c.loggedAt[kind] = now
	return true
}

// isRefusal tells a target's answer to a request from a failure to reach it, or to be its primary.
func isRefusal(err error) bool {
	switch status.Code(err) {
	case codes.OK, codes.Unavailable, codes.Canceled, codes.DeadlineExceeded, codes.PermissionDenied:
		return false
	default:
		return true
	}
}

// causeOf is the target's own words, from inside the session's.
func causeOf(err error) string { return status.Convert(errors.Unwrap(err)).Message() }
