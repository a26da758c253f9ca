// Package bfd is Bidirectional Forwarding Detection over a single hop (RFC 5880, 5881 and 5882).
//
// One goroutine, the loop, runs every session. It waits for no lock and, between
// changes of configuration, allocates nothing, so neither routing nor the garbage
// collector holds it up. Another tells the route manager and the clients what it found.
package bfd

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/internal/wait"
)

// Liveness is told which neighbours have failed. The route manager is one.
type Liveness interface {
	SetAlive(neighbor netip.Addr, alive bool)
}

// Options is what a [Service] is wired to.
type Options struct {
	Liveness Liveness
	// Interface, if set, names the only interface on which a neighbour is heard, or returns "" for any.
	Interface func(neighbor netip.Addr) string
	// Logger is nil for silence.
	Logger *slog.Logger
}

// Path tells sessions apart. A link-local address has its interface as its zone.
type Path struct{ Local, Remote netip.Addr }

// Client is a source of routes that depends on a neighbour.
type Client struct {
	// Name stands in the session's status.
	Name string
	Timers
	// Restarted says that the neighbour may still have a session with the last run.
	Restarted bool
	// Excuses, if set, says that a failure is that of the neighbour's control plane alone
	// (RFC 5882 section 4.3). Nothing then comes of it. It must not block.
	Excuses func(Failure) bool
	// Failed, if set, is called on a goroutine of its own, after [Liveness] has been told.
	Failed func(Failure)
	// Heard, if set, is called likewise when the session comes Up, or the neighbour says AdminDown.
	Heard func()
}

// Service has the sessions of one switch. Its methods, and those of a [Watch],
// are safe for concurrent use, and wait for no I/O and for no client.
type Service struct {
	options Options
	// arrivals hands new sessions to the loop.
	arrivals atomic.Pointer[session]
	// reconfigured wakes the loop, and news the goroutine that tells of changes.
	reconfigured, news wait.Signal

	// mu guards what follows, and the watches. The loop never takes it.
	mu       sync.Mutex
	sessions map[Path]*session
}

// session is what the loop and the rest share of one.
type session struct {
	Path
	device        string
	discriminator uint32
	restarted     bool
	// earlier is the next in the list of arrivals.
	earlier *session
	// timers is nil once no client is left.
	timers atomic.Pointer[Timers]

	// The loop only ever tries for reportMu.
	reportMu sync.Mutex
	report   report

	// The service's lock guards these. told is the report that was last acted on.
	watches []*Watch
	told    report
}

func (s *session) latest() report {
	s.reportMu.Lock()
	defer s.reportMu.Unlock()
	return s.report
}

// New returns a service with no sessions. It opens no socket until it has one.
func New(options Options) *Service {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	return &Service{options: options, reconfigured: wait.NewSignal(), news: wait.NewSignal(), sessions: map[Path]*session{}}
}

// Run runs the sessions, and is called once. When ctx ends, nothing more is told of them. They go
// on until farewell is closed, and then each neighbour is told AdminDown, which is no failure.
func (s *Service) Run(ctx context.Context, farewell <-chan struct{}) error {
	l, err := newLoop(s)
	if err != nil {
		return err
	}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	tasks.Go(func() { s.tell(ctx, &tasks) })
	return l.run(farewell)
}

// Watch is a client's share in a session.
type Watch struct {
	service *Service
	session *session
	client  Client
	// failed holds the neighbour for dead.
	failed bool
}

// Watch starts a session, or joins the one that the path has (RFC 5882 section 3.3).
// The client that asks for the shortest detection time sets the timers.
func (s *Service) Watch(path Path, client Client) *Watch {
	device := path.Remote.Zone()
	if device == "" && s.options.Interface != nil {
		device = s.options.Interface(path.Remote)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	shared, joined := s.sessions[path]
	if !joined {
		shared = &session{Path: path, device: device, discriminator: 1 + rand.N[uint32](math.MaxUint32), restarted: client.Restarted}
		shared.report.machine = newMachine(time.Now(), shared.discriminator, client.Timers, false)
		shared.told, s.sessions[path] = shared.report, shared
	}
	w := &Watch{service: s, session: shared, client: client}
	shared.watches = append(shared.watches, w)
	shared.chooseTimers()
	for handed := joined; !handed; {
		shared.earlier = s.arrivals.Load()
		handed = s.arrivals.CompareAndSwap(shared.earlier, shared)
	}
	s.reconfigured.Raise()
	return w
}

func (s *session) chooseTimers() {
	if len(s.watches) == 0 {
		s.timers.Store(nil)
		return
	}
	detection := func(w *Watch) time.Duration { return w.client.Interval * time.Duration(w.client.Multiplier) }
	fastest := slices.MinFunc(s.watches, func(a, b *Watch) int { return cmp.Compare(detection(a), detection(b)) })
	s.timers.Store(new(fastest.client.Timers))
}

func (w *Watch) change(f func()) {
	s := w.service
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	w.session.chooseTimers()
	s.reconfigured.Raise()
	s.news.Raise()
}

// Configure changes the client's name and timers. The session stays Up.
func (w *Watch) Configure(name string, t Timers) {
	w.change(func() { w.client.Name, w.client.Timers = name, t })
}

// Acquit is for a client that has heard from a failed neighbour by other means.
// That may have come back without BFD, and would be held for dead for ever.
func (w *Watch) Acquit() { w.change(func() { w.failed = false }) }

// Close gives up the share. The last one ends the session with AdminDown.
func (w *Watch) Close() {
	w.change(func() {
		shared := w.session
		shared.watches = slices.DeleteFunc(shared.watches, func(other *Watch) bool { return other == w })
		if len(shared.watches) == 0 && w.service.sessions[shared.Path] == shared {
			delete(w.service.sessions, shared.Path)
		}
	})
}

// Status returns that of the session.
func (w *Watch) Status() Status {
	w.service.mu.Lock()
	defer w.service.mu.Unlock()
	return w.session.status()
}

// Sessions returns them all, in the order of their neighbours' addresses.
func (s *Service) Sessions() (list []Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, path := range slices.SortedFunc(maps.Keys(s.sessions), func(a, b Path) int {
		return cmp.Or(a.Remote.Compare(b.Remote), a.Local.Compare(b.Local))
	}) {
		list = append(list, s.sessions[path].status())
	}
	return list
}
