package shared

import (
	"context"
	"log/slog"
	"time"

	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/controlplane/linkstate/internal/steer"
	"github.com/headgate/headgate/internal/wait"
)

// lease is how long a dead controller holds up the others' next revision.
const lease = 5 * time.Second

// Direct gives an engine its orders until ctx ends.
//
// Two controllers that program one change at their own paces could loop traffic
// wherever only one of them injects. So the preferred one goes first, and keeps a
// route injected at every vertex that it changes until those beneath it have followed.
func (s *State) Direct(ctx context.Context, self Controller, engine *steer.Engine) {
	var orders steer.Orders
	for ctx.Err() == nil {
		changed, latest := s.Changed(), s.Intent()
		if !s.behind(latest.Revision, func(c Controller) bool { return c.LocalPref > self.LocalPref }) {
			orders.Intent = latest
		}
		orders.Hold = s.behind(orders.Intent.Revision, func(c Controller) bool { return c.LocalPref < self.LocalPref })
		engine.Order(orders)
		select {
		case <-ctx.Done():
		case <-changed:
		}
	}
}

func (s *State) behind(revision int64, among func(Controller) bool) bool {
	for _, c := range s.Controllers.All() {
		if among(c) && c.Steering && c.Applied < revision {
			return true
		}
	}
	return false
}

// Report tells the others how far an engine is, until ctx ends.
func (s *State) Report(ctx context.Context, self Controller, engine *steer.Engine, log *slog.Logger) {
	for ctx.Err() == nil {
		if err := s.report(ctx, self, engine); ctx.Err() == nil {
			if !s.detached.Swap(true) {
				log.Warn("the session with etcd has ended; steering goes on by the last intent", "error", err)
			}
			wait.For(ctx, time.Second)
		}
	}
}

func (s *State) report(ctx context.Context, self Controller, engine *steer.Engine) error {
	session, err := s.Join(ctx, lease)
	if err != nil {
		return err
	}
	defer session.Leave()
	for told := (Controller{}); ; {
		changed, progress := engine.Changed(), engine.Progress()
		if self.Steering, self.Applied = progress.Phase != steer.Discovering, progress.Applied; self != told {
			err := s.Update(ctx, nil, func(tx *store.Txn) error {
				s.Controllers.PutFor(session, tx, self.Name, self)
				return nil
			})
			if told = self; err != nil {
				return err
			}
			s.detached.Store(false)
		}
		select {
		case <-session.Done():
			return store.ErrUnavailable
		case <-changed:
		}
	}
}
