package bfd

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/internal/wait"
)

const (
	// leastPause gathers the timers of many sessions into one turn.
	leastPause = time.Millisecond
	// upkeepInterval is how often sockets that failed are opened again, and the kernel's count of drops is read.
	upkeepInterval = time.Second
	// mostPerDrain is more than a socket's buffer holds, so only a flood leaves any unread.
	mostPerDrain = 512
)

// errEmpty says that a socket has no packet.
var errEmpty = errors.New("nothing to read")

// loop is the goroutine that has the sockets and the machines.
type loop struct {
	service  *Service
	poller   *poller
	sessions []*running
	bySocket map[int32]*running
	// next is when some session next has work, and zero for never.
	next time.Time
	// late is how long after that this turn began.
	late     time.Duration
	stopping bool
}

// running is a session in the loop.
type running struct {
	shared *session
	report
	// sockets is nil while there is a problem.
	sockets *sockets
	upkeep  time.Time
}

func newLoop(s *Service) (*loop, error) {
	p, err := newPoller()
	return &loop{service: s, poller: p, bySocket: map[int32]*running{}}, err
}

// run is woken by a timer or through a channel, either of which puts a goroutine first
// in line. One that the network wakes may stand behind all others, so the loop does not wait there.
func (l *loop) run(farewell <-chan struct{}) (err error) {
	readable := wait.NewSignal()
	var watcher sync.WaitGroup
	var watchErr error
	watcher.Go(func() { watchErr = l.poller.watch(readable) })
	defer func() {
		err = errors.Join(err, l.poller.close())
		watcher.Wait()
		err = errors.Join(err, watchErr)
	}()
	timer := time.NewTimer(wait.Forever)
	defer timer.Stop()
	for !l.stopping || len(l.sessions) > 0 {
		all := true
		select {
		case <-farewell:
			l.stopping, farewell = true, nil
		case <-l.service.reconfigured:
		case <-timer.C:
		case <-readable:
			all = false
		}
		armed := l.next
		more, err := l.turn(all)
		if err != nil {
			return err
		}
		if more {
			readable.Raise()
		}
		if !l.next.IsZero() && (all || l.next != armed) {
			timer.Reset(max(time.Until(l.next), leastPause))
		}
	}
	return nil
}

// turn serves the sessions that have packets, and then all if asked to. It reports whether more may have packets.
func (l *loop) turn(all bool) (more bool, _ error) {
	now := time.Now()
	l.late = 0
	if !l.next.IsZero() && now.Sub(l.next) > leastPause {
		l.late, all = now.Sub(l.next), true
	}
	ready, err := l.poller.ready()
	for _, socket := range ready {
		if r := l.bySocket[socket]; r != nil {
			more = l.drain(r) || more
			l.serve(r, now)
		}
	}
	if all {
		l.adopt(now)
		l.next = time.Time{}
		l.sessions = slices.DeleteFunc(l.sessions, func(r *running) bool {
			l.serve(r, now)
			if r.finished() {
				l.closeSockets(r, nil)
			}
			return r.finished()
		})
	}
	return more || len(ready) == mostReady, err
}

// adopt takes in the new sessions. One that follows another on its path cuts that one's farewell short.
func (l *loop) adopt(now time.Time) {
	for s := l.service.arrivals.Swap(nil); s != nil; {
		if timers := s.timers.Load(); timers != nil && !l.stopping {
			for _, old := range l.sessions {
				if old.shared.Path == s.Path {
					l.serve(old, now)
					old.farewellsLeft = 0
				}
			}
			l.sessions = append(l.sessions, &running{shared: s, report: report{machine: newMachine(now, s.discriminator, *timers, s.restarted)}})
		}
		s, s.earlier = s.earlier, nil
	}
}

// drain reports whether it left packets unread.
func (l *loop) drain(r *running) (more bool) {
	for range mostPerDrain {
		if r.sockets == nil {
			return false
		}
		b, arrived, err := r.sockets.receive()
		if errors.Is(err, errEmpty) {
			return false
		} else if err != nil {
			l.closeSockets(r, err)
			return false
		}
		p, err := parse(b)
		if err == nil {
			err = r.receive(arrived, p)
		}
		r.lastDiscard = err
		if err != nil {
			r.discarded++
		} else {
			r.packetsReceived++
		}
	}
	return true
}

// serve does all that is due in one session.
func (l *loop) serve(r *running, now time.Time) {
	if timers := r.shared.timers.Load(); timers == nil || l.stopping {
		r.shutDown(now)
	} else if *timers != r.wanted {
		r.configure(*timers)
	}
	if !now.Before(r.upkeep) {
		l.tendSockets(r, now)
	}
	// The socket is read after the clock was, so a packet that came in time is never missed.
	if r.overdue(now) {
		l.drain(r)
	}
	r.stalled(now, l.late)
	r.expire(now)
	for p, due := r.transmit(now); due; p, due = r.transmit(now) {
		l.send(r, p)
	}
	l.next = earliest(earliest(l.next, r.upkeep), r.deadline())
	if !l.publish(r) {
		l.next = earliest(l.next, now)
	}
}

func (l *loop) send(r *running, p packet) {
	if r.sockets == nil {
		return
	}
	sent, err := r.sockets.send(p.marshal())
	if err != nil {
		l.closeSockets(r, err)
	} else if sent {
		r.packetsSent++
	}
}

func (l *loop) publish(r *running) bool {
	s := r.shared
	if !s.reportMu.TryLock() {
		return false
	}
	news := r.differs(&s.report)
	s.report = r.report
	s.reportMu.Unlock()
	if news {
		l.service.news.Raise()
	}
	return true
}

func (l *loop) tendSockets(r *running, now time.Time) {
	r.upkeep = now.Add(upkeepInterval)
	if r.sockets != nil {
		drops, err := r.sockets.takeDrops()
		r.filtered += uint64(drops)
		if err != nil {
			l.closeSockets(r, err)
		}
		return
	}
	opened, err := l.poller.open(r.shared.Path, r.shared.device)
	if err != nil {
		r.problem = err.Error()
		return
	}
	r.sockets, r.problem, r.owesNews = opened, "", true
	l.bySocket[opened.id()] = r
}

func (l *loop) closeSockets(r *running, cause error) {
	if r.sockets == nil {
		return
	}
	delete(l.bySocket, r.sockets.id())
	if err := errors.Join(cause, r.sockets.close()); err != nil {
		r.problem = err.Error()
	}
	r.sockets = nil
}
