package bfd

import (
	"context"
	"net/netip"
	"sync"

	"github.com/headgate/headgate/internal/wait"
)

// change is a session's step from one report to the next.
type change struct {
	Path
	from, to report
	// failed is the callbacks of the clients that did not excuse it.
	failed []func(Failure)
	heard  []func()
}

// tell passes on what the loop reports. However long that takes, the sessions go on.
func (s *Service) tell(ctx context.Context, tasks *sync.WaitGroup) {
	var told map[netip.Addr]bool
	for wait.Until(ctx, s.news, wait.Forever) {
		dead, changes := s.judge()
		for neighbor := range dead {
			if !told[neighbor] {
				s.options.Liveness.SetAlive(neighbor, false)
			}
		}
		for neighbor := range told {
			if !dead[neighbor] {
				s.options.Liveness.SetAlive(neighbor, true)
			}
		}
		told = dead
		for _, c := range changes {
			for _, failed := range c.failed {
				tasks.Go(func() { failed(c.to.failure) })
			}
			for _, heard := range c.heard {
				tasks.Go(heard)
			}
		}
		if len(changes) > 0 {
			tasks.Go(func() { s.log(changes) }) // a log can block
		}
	}
}

// judge holds a neighbour for dead while a session to it has failed and none is Up.
func (s *Service) judge() (dead map[netip.Addr]bool, changes []change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	dead = map[netip.Addr]bool{}
	for path, shared := range s.sessions {
		c := change{Path: path, from: shared.told, to: shared.latest()}
		shared.told = c.to
		for _, w := range shared.watches {
			if c.to.failures != c.from.failures && (w.client.Excuses == nil || !w.client.Excuses(c.to.failure)) {
				w.failed = true
				if w.client.Failed != nil {
					c.failed = append(c.failed, w.client.Failed)
				}
			}
			heard := c.to.state == Up || c.to.remote.state == AdminDown
			if heard && w.client.Heard != nil {
				c.heard = append(c.heard, w.client.Heard)
			}
			w.failed = w.failed && !heard
			if w.failed {
				dead[path.Remote] = true
			}
		}
		if c.to.differs(&c.from) {
			changes = append(changes, c)
		}
	}
	for path, shared := range s.sessions {
		if shared.told.state == Up {
			delete(dead, path.Remote)
		}
	}
	return dead, changes
}

func (s *Service) log(changes []change) {
	for _, c := range changes {
		log := s.options.Logger.With("neighbor", c.Remote, "local", c.Local)
		switch {
		case c.to.failures != c.from.failures:
			log.Warn("BFD is down", "reason", c.to.failure.Cause())
		case c.from.state == Up && c.to.state != Up:
			log.Info("the neighbour has turned BFD off, which is no failure")
		}
		if c.to.state == Up && c.to.since != c.from.since {
			log.Info("BFD is up")
		}
		if c.to.problem != "" && c.to.problem != c.from.problem {
			log.Warn("BFD cannot run", "error", c.to.problem)
		}
	}
}
