// Package injector is a controller's iBGP session to one router. It holds the
// routes that the controller wants there, and keeps the router in step with them.
//
// It offers no graceful restart, so the router drops the routes as soon as it
// loses the session, and falls back on plain BGP.
package injector

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
	"github.com/headgate/headgate/internal/wait"
)

const (
	firstRetry   = 100 * time.Millisecond
	defaultRetry = 5 * time.Second
)

// Config describes the session.
type Config struct {
	Router netip.AddrPort
	// Local is the address to dial from; optional.
	Local netip.Addr
	// ASN is the router's, and so ours.
	ASN      attr.ASN
	RouterID netip.Addr
	// Families defaults to both.
	Families []attr.Family
	// HoldTime bounds how long a hung controller's routes stay. It defaults to 90 s.
	HoldTime time.Duration
	// Retry is the longest pause between attempts, 5 s by default.
	Retry time.Duration
	// Password turns on TCP MD5 signatures.
	Password string
	// Logger defaults to discarding.
	Logger *slog.Logger

	// The callbacks are optional. They come one at a time, in this order for
	// each session, and may call any method but Written.
	OnUp func(bgp.SessionStatus)
	// OnUpdate may not keep the update's slices. A router with add-path sends
	// several paths of a prefix, which differ in their PathID.
	OnUpdate func(*attr.Update)
	// OnDown also means that all that OnUpdate told is withdrawn.
	OnDown func(error)
}

// ErrDown says that there is no session to write to.
var ErrDown = errors.New("there is no session to the router")

// Status is the state of the session.
type Status struct {
	Up bool `json:"up"`
	// Since is when the session last came up or went down.
	Since     time.Time `json:"since"`
	LastError string    `json:"last_error,omitempty"`
	// AddPath says that the router takes several paths of a prefix. Without it, only the first goes.
	AddPath bool `json:"add_path"`
	// Wanted counts prefixes, and Pending those that have a change yet to be written.
	Wanted  int `json:"wanted"`
	Pending int `json:"pending"`
	// Refused counts the wanted prefixes that this session cannot carry.
	Refused int `json:"refused"`
	// Announced and Withdrawn count paths, over all sessions.
	Announced uint64 `json:"announced"`
	Withdrawn uint64 `json:"withdrawn"`
}

// Injector is the session and the wanted routes. It is safe for concurrent use.
type Injector struct {
	cfg  Config
	log  *slog.Logger
	wake wait.Signal

	mu     sync.Mutex
	wanted map[netip.Prefix][]attr.Set
	// dirty is the prefixes that the session has yet to look at, and writing counts those that it has taken.
	dirty   map[netip.Prefix]struct{}
	writing int
	// changes counts the changes to wanted, and written those that are on the socket.
	changes, written uint64
	refused          map[netip.Prefix]error
	status           Status
	// progress is closed and replaced when written grows and when a session ends.
	progress chan struct{}
}

// New returns an injector that wants no routes, and does nothing before Run.
func New(cfg Config) *Injector {
	return &Injector{
		cfg: cfg, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)).With("router", cfg.Router), wake: wait.NewSignal(),
		wanted: map[netip.Prefix][]attr.Set{}, status: Status{Since: time.Now()}, progress: make(chan struct{}),
	}
}

// Status returns the state of the session.
func (in *Injector) Status() Status {
	in.mu.Lock()
	defer in.mu.Unlock()
	s := in.status
	s.Wanted, s.Pending, s.Refused = len(in.wanted), len(in.dirty)+in.writing, len(in.refused)
	return s
}

// Run keeps a session up until ctx ends, and then closes it with a Cease.
func (in *Injector) Run(ctx context.Context) {
	retry := wait.Backoff{First: firstRetry, Last: cmp.Or(in.cfg.Retry, defaultRetry), Steady: time.Minute}
	for ctx.Err() == nil {
		began := time.Now()
		err := in.session(ctx)
		if ctx.Err() != nil {
			return
		}
		in.noteError(err)
		wait.For(ctx, retry.After(time.Since(began)))
	}
}

func (in *Injector) noteError(err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if err.Error() != in.status.LastError {
		in.log.Warn("no session to the router", "error", err)
	}
	in.status.LastError = err.Error()
}

// session runs one session to its end, and says why that came.
func (in *Injector) session(ctx context.Context) error {
	// A cause that is a NOTIFICATION is sent to the router.
	alive, end := context.WithCancelCause(context.WithoutCancel(ctx))
	defer end(nil)
	defer context.AfterFunc(ctx, func() { end(wire.Notify(wire.Shutdown, "")) })()

	up := make(chan struct{})
	client, err := bgp.Dial(alive, bgp.ClientConfig{
		Remote: in.cfg.Router, Local: in.cfg.Local, ASN: in.cfg.ASN, RouterID: in.cfg.RouterID, Families: in.cfg.Families,
		AddPath: bgp.AddPathBoth, HoldTime: in.cfg.HoldTime, Password: in.cfg.Password,
		OnUpdate: func(u *attr.Update) {
			select {
			case <-up:
				if in.cfg.OnUpdate != nil {
					in.cfg.OnUpdate(u)
				}
			case <-alive.Done():
			}
		},
	})
	if err != nil {
		return err
	}
	if asn := client.RemoteASN(); asn != in.cfg.ASN {
		end(wire.Notify(wire.BadPeerAS, ""))
		<-client.Done()
		return fmt.Errorf("the router is in AS %d, not %d", asn, in.cfg.ASN)
	}

	in.begin(client.SendsPathIDs() != 0)
	if in.cfg.OnUp != nil {
		in.cfg.OnUp(client.Session())
	}
	close(up)
	in.send(client)
	<-client.Done()
	in.finish()
	if in.cfg.OnDown != nil {
		in.cfg.OnDown(client.Err())
	}
	return client.Err()
}

func (in *Injector) begin(addPath bool) {
	in.log.Info("the session to the router is up")
	in.mu.Lock()
	defer in.mu.Unlock()
	in.status.Up, in.status.Since, in.status.LastError, in.status.AddPath = true, time.Now(), "", addPath
	in.dirty, in.refused = make(map[netip.Prefix]struct{}, len(in.wanted)), map[netip.Prefix]error{}
	in.changes++
	for prefix := range in.wanted {
		in.dirty[prefix] = struct{}{}
	}
}

func (in *Injector) finish() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.status.Up, in.status.Since, in.status.AddPath = false, time.Now(), false
	in.dirty, in.refused, in.writing = nil, nil, 0
	in.notify()
}

func (in *Injector) notify() {
	close(in.progress)
	in.progress = make(chan struct{})
}
