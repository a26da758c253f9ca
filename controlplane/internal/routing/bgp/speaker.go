// Package bgp is the BGP speaker: RFC 4271 sessions around the pure decision
// process of package rib, and a light client for feeding routes to a speaker.
package bgp

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/wait"
)

// choreInterval is how often a speaker looks for what no event tells it of.
const choreInterval = time.Second

// Options is what a speaker is wired to.
type Options struct {
	// Listener accepts peers; with none the speaker only dials. Run closes it.
	// Make it with Listen where a peer may have a password.
	Listener net.Listener
	// FIB gets the wanted forwarding state. With none, every prefix counts as
	// installed and, until the RIB is given neighbours, every next hop as resolved.
	FIB rib.FIB
	// BFD runs the sessions of the peers that ask for it. With none, they go without.
	BFD *bfd.Service
	// Moves is how many of the latest changes of routes are kept.
	Moves int
	// Logger defaults to discarding.
	Logger *slog.Logger
}

// Start says what the forwarding state was when the speaker started.
type Start bool

const (
	// Cold means that the switch held no routes.
	Cold Start = false
	// ForwardingKept means that the switch still forwards as the last run left
	// it. Peers are told so, and get no route or End-of-RIB before Converged.
	ForwardingKept Start = true
)

// Exit is how sessions end when Run does.
type Exit bool

const (
	// ExitGraceful closes sessions that negotiated graceful restart without a
	// NOTIFICATION, so that those peers keep our routes. Others get a Cease.
	ExitGraceful Exit = false
	// ExitCease sends every peer a Cease, so that it drops our routes at once.
	ExitCease Exit = true
)

// Speaker is a BGP router. Its methods are safe for concurrent use, before,
// during and after Run, but not from inside a call to the FIB.
type Speaker struct {
	commits    atomic.Uint64
	committed  wait.Signal
	listener   net.Listener
	log        *slog.Logger
	bfd        *bfd.Service
	converged  chan struct{}
	asking     wait.Signal
	goroutines sync.WaitGroup
	turns      turns
	// backlog says that the RIB has work left.
	backlog wait.Signal
	// offLink is that of the links, for the sessions' readers.
	offLink atomic.Pointer[func(string, netip.Addr) bool]
	// md5 belongs to Run.
	md5 md5Watch

	// mu guards what follows and every peer. It is never held across network I/O.
	mu        sync.Mutex
	cfg       Config
	rib       *rib.RIB
	peers     []*peer
	byAddress map[endpoints]*peer
	programs  programs
	passwords map[netip.Prefix]string
	links     Links
	monitors  []*Monitor
	// running is nil before Run. Once it has ended, no session starts or reaches the RIB.
	running context.Context
	start   Start
	exit    Exit
	// timer fires at deadline, the RIB's.
	timer    *time.Timer
	deadline time.Time
}

// Listen opens a TCP listener on which MD5 signatures work: Go's own default
// is Multipath TCP, which refuses them.
func Listen(ctx context.Context, address string) (net.Listener, error) {
	var lc net.ListenConfig
	lc.SetMultipathTCP(false)
	lc.Control = func(_, _ string, raw syscall.RawConn) error { return prepareListener(raw) }
	return lc.Listen(ctx, "tcp", address)
}

// New checks the configuration and returns a speaker that is ready to Run.
// The speaker keeps the configuration's slices: do not change them afterwards.
func New(cfg Config, opts Options) (*Speaker, error) {
	s := &Speaker{
		listener: opts.Listener, log: opts.Logger, bfd: opts.BFD, converged: make(chan struct{}), asking: wait.NewSignal(),
		turns: make(turns, 1), backlog: wait.NewSignal(), committed: wait.NewSignal(),
		byAddress: map[endpoints]*peer{}, rib: rib.New(rib.Config{}, opts.FIB), timer: time.NewTimer(time.Hour),
	}
	s.timer.Stop()
	s.rib.KeepMoves(opts.Moves)
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	if err := s.Reconfigure(cfg); err != nil {
		return nil, err
	}
	return s, nil
}

// Run speaks BGP until ctx ends, and returns nil once every session has closed.
// The FIB is told nothing of that last closing. Run is called once.
func (s *Speaker) Run(ctx context.Context, start Start) error {
	s.mu.Lock()
	if s.running != nil {
		s.mu.Unlock()
		return errors.New("the BGP speaker has already run")
	}
	s.running, s.start = ctx, start
	s.rib.Pace()
	s.rib.Start(time.Now(), start == ForwardingKept)
	for _, p := range s.peers {
		s.startDialing(p)
	}
	s.commit()
	s.mu.Unlock()
	if s.listener != nil {
		s.goroutines.Go(func() { s.accept(ctx) })
	}
	chores := time.NewTicker(choreInterval)
	defer chores.Stop()
	s.watchSignatures(time.Now())
	for {
		select {
		case now := <-chores.C:
			s.watchSignatures(now)
			s.change(s.forgetCallers)
		case <-ctx.Done():
			s.shutDown()
			return nil
		case <-s.backlog:
			s.work()
		case <-s.timer.C:
			s.change(func() {
				s.deadline = time.Time{}
				s.rib.Advance(time.Now())
			})
		}
	}
}

func (s *Speaker) stopped() bool { return s.running == nil || s.running.Err() != nil }

func (s *Speaker) shutDown() {
	if s.listener != nil {
		_ = s.listener.Close() // the caller may have closed it already
	}
	s.mu.Lock()
	for _, p := range s.peers {
		for _, c := range p.sessions {
			_ = c.fail(s.exitCause(c))
		}
	}
	s.mu.Unlock()
	s.goroutines.Wait()
}

// commit has the RIB decide, and wakes whoever has work because of it.
func (s *Speaker) commit() {
	s.rib.Commit(time.Now())
	s.commits.Add(1)
	s.committed.Raise()
	for _, p := range s.peers {
		if p.established != nil && s.rib.Pending(p.id) {
			p.established.wake.Raise()
		}
	}
	if s.rib.Busy() {
		s.backlog.Raise()
	}
	for _, m := range s.monitors {
		m.wake.Raise()
	}
	if next := s.rib.Deadline(); !next.IsZero() && (s.deadline.IsZero() || next.Before(s.deadline)) {
		s.deadline = next
		s.timer.Reset(time.Until(next))
	}
	if s.rib.TakeAsking() {
		s.asking.Raise()
	}
	if s.rib.Converged() && !isClosed(s.converged) {
		close(s.converged)
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// SetExit chooses how Run will end its sessions. The default is ExitGraceful.
func (s *Speaker) SetExit(e Exit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.exit = e
}

// Converged is closed once every enabled peer has sent its whole table, or
// EndOfRIBTimeout after Run began. The FIB has had all those routes by then.
func (s *Speaker) Converged() <-chan struct{} { return s.converged }
