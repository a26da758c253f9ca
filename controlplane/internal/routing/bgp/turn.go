package bgp

import (
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
)

// The RIB has one lock, and nobody holds it for long. Routine work also queues for
// a turn, so a failure, which takes the lock alone, waits for one turn at most.

const (
	// turnTime is about how long the RIB works at a backlog in one turn.
	turnTime = time.Millisecond
	// pageSize is how many prefixes other routine work handles in one.
	pageSize = 1024
)

// turns is a lock that is strictly first come, first served.
type turns chan struct{}

func (t turns) take() { t <- struct{}{} }
func (t turns) pass() { <-t }

// lockInTurn takes the lock for routine work, which ends with unlockTurn.
func (s *Speaker) lockInTurn() {
	s.turns.take()
	s.mu.Lock()
}

func (s *Speaker) unlockTurn() {
	s.mu.Unlock()
	s.turns.pass()
}

// change runs f under the lock, and then acts on what it did to the RIB.
func (s *Speaker) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	s.commit()
}

func (s *Speaker) changeInTurn(f func()) {
	s.turns.take()
	defer s.turns.pass()
	s.change(f)
}

// Inform lets the FIB tell the RIB of its neighbours and of what is in the switch,
// and acts on that.
func (s *Speaker) Inform(tell func(*rib.RIB)) { s.changeInTurn(func() { tell(s.rib) }) }

// oneTurn returns what says that a turn which starts now is over.
func oneTurn() func() bool {
	began := time.Now()
	return func() bool { return time.Since(began) >= turnTime }
}

// work takes a turn at the RIB's backlog. Since that is one turn among those of all busy
// peers, a prefix is decided once for many peers' changes when they come faster than it can follow.
func (s *Speaker) work() {
	s.turns.take()
	defer s.turns.pass()
	// The FIB writes nothing else while it gathers, so that is seen through.
	for gathering := true; gathering; {
		s.change(func() {
			s.rib.Work(time.Now(), oneTurn())
			gathering = s.rib.Gathering()
		})
	}
}

// Settle returns once the FIB has all that comes of the events so far.
func (s *Speaker) Settle() {
	settled := make(chan struct{})
	s.change(func() { s.rib.After(func() { close(settled) }) })
	for !isClosed(settled) {
		s.work()
	}
}
