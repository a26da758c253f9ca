// Package bgp is the BGP speaker: RFC 4271 sessions around the pure decision
// process of package rib, and a light client for feeding routes to a speaker.
package bgp

import (
	"context"
	"errors"
	"iter"
	"log/slog"
	"net"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/rib"
)

// Options is what a speaker is wired to.
type Options struct {
	// Listener accepts peers; with none the speaker only dials. Run closes it.
	// Make it with Listen where a peer may have a password.
	Listener net.Listener
	// FIB gets the wanted forwarding state. With none, every prefix counts as
	// installed and, until SetNeighbors, every next hop as resolved.
	FIB rib.FIB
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
type Speaker struct{}

var errPending = errors.New("bgp: sessions are not built yet")

// Listen opens a TCP listener on which MD5 signatures work: Go's own default
// is Multipath TCP, which refuses them.
func Listen(ctx context.Context, address string) (net.Listener, error) {
	var lc net.ListenConfig
	lc.SetMultipathTCP(false)
	return lc.Listen(ctx, "tcp", address)
}

// New checks the configuration and returns a speaker that is ready to Run.
// The speaker keeps the configuration's slices: do not change them afterwards.
func New(cfg Config, opts Options) (*Speaker, error) { return &Speaker{}, nil }

// Run speaks BGP until ctx ends, and returns nil once every session has closed.
// The FIB is told nothing of that last closing. Run is called once.
func (s *Speaker) Run(ctx context.Context, start Start) error { return errPending }

// SetExit chooses how Run will end its sessions. The default is ExitGraceful.
func (s *Speaker) SetExit(e Exit) {}

// Converged is closed once every enabled peer has sent its whole table, or
// EndOfRIBTimeout after Run began. The FIB has had all those routes by then.
func (s *Speaker) Converged() <-chan struct{} { return nil }

// Reconfigure moves to a new configuration, or returns an error and changes
// nothing. Policies are run again on the stored paths; a session is reset only
// where what it negotiated or how it connects has changed.
func (s *Speaker) Reconfigure(cfg Config) error { return errPending }

// SetNeighbors replaces what next hops resolve against. Paths whose next hop
// does not resolve are kept, and come into use when it does.
func (s *Speaker) SetNeighbors(n rib.Neighbors) {}

// SetInstalled says which prefixes have entered and left the switch. A prefix
// is advertised only while the last word on it was that it is in. That word
// outlives the route, so report every change, removals too, and nothing need be
// repeated for a prefix that is removed and added again without leaving.
func (s *Speaker) SetInstalled(in, out []netip.Prefix) {}

// Peers returns every peer, in the order of the configuration.
func (s *Speaker) Peers() []PeerStatus { return nil }

// Summary returns the size of the RIB.
func (s *Speaker) Summary() rib.Summary { return rib.Summary{} }

// Route returns exactly this prefix.
func (s *Speaker) Route(p netip.Prefix) (rib.RouteStatus, bool) { return rib.RouteStatus{}, false }

// LongestMatch returns the longest prefix with a path that covers the address.
func (s *Speaker) LongestMatch(a netip.Addr) (rib.RouteStatus, bool) { return rib.RouteStatus{}, false }

// Routes yields every route in the order of netip.Prefix.Compare. It reads a
// page at a time and holds no lock while it yields, so it is not a snapshot.
func (s *Speaker) Routes() iter.Seq[rib.RouteStatus] { return func(func(rib.RouteStatus) bool) {} }
