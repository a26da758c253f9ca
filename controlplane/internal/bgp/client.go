package bgp

import (
	"context"
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/attr"
)

// ClientConfig describes a Client's session.
type ClientConfig struct {
	Remote netip.AddrPort
	// Local is the address to dial from; optional.
	Local    netip.Addr
	ASN      attr.ASN
	RouterID netip.Addr
	// Families defaults to both.
	Families []attr.Family
	AddPath  AddPath
	// HoldTime defaults to 90 s.
	HoldTime time.Duration
	Password string
	// RestartTime, where set, offers graceful restart with forwarding kept.
	RestartTime time.Duration
	// OnUpdate gets each UPDATE, on the client's reading goroutine, and may not
	// keep its slices. With none, what is received is discarded.
	OnUpdate func(*Update)
}

// Update is a received UPDATE.
type Update struct {
	Withdrawn []attr.NLRI
	Announced []attr.Announcement
	EndOfRIB  attr.Families
}

// Client is one outgoing session with no RIB: it sends what it is told to, as
// it is, and keeps the session alive. Its methods are safe for concurrent use.
// Messages are buffered and go out by themselves; a call blocks while the
// buffer is full because the speaker reads slowly.
type Client struct{}

// Dial connects and returns once the session is established. Ending ctx later
// aborts the session.
func Dial(ctx context.Context, cfg ClientConfig) (*Client, error) { return nil, errPending }

// RemoteASN is the speaker's ASN.
func (c *Client) RemoteASN() attr.ASN { return 0 }

// Session is what was negotiated.
func (c *Client) Session() SessionStatus { return SessionStatus{} }

// Announce sends prefixes with these attributes, in as few UPDATEs as fit.
// An IPv6 prefix needs an IPv6 next hop; an IPv4 prefix takes either kind.
func (c *Client) Announce(set *attr.Set, nlri ...attr.NLRI) error { return errPending }

// AnnounceRaw is Announce for an attribute block as an UPDATE or an MRT record
// has it, with ASNs of two octets or four. The block's NEXT_HOP, MP_REACH_NLRI
// and MP_UNREACH_NLRI are ignored. For a malformed or oversized block the error
// wraps ErrAttributes, nothing is sent, and the session goes on.
func (c *Client) AnnounceRaw(block []byte, twoOctetASNs bool, nextHop netip.Addr, nlri ...attr.NLRI) error {
	return errPending
}

// ErrAttributes marks attributes that cannot be sent.
var ErrAttributes = errPending

// Withdraw withdraws prefixes.
func (c *Client) Withdraw(nlri ...attr.NLRI) error { return errPending }

// EndOfRIB sends End-of-RIB for every negotiated family.
func (c *Client) EndOfRIB() error { return errPending }

// Flush returns once everything buffered has been written to the socket.
func (c *Client) Flush() error { return errPending }

// Close flushes, sends a Cease and waits for the session's goroutines.
func (c *Client) Close() error { return nil }

// Abort drops the connection without a NOTIFICATION, as a crash would.
func (c *Client) Abort() {}

// Done is closed when the session has ended.
func (c *Client) Done() <-chan struct{} { return nil }

// Err says why the session ended, and is nil until it has.
func (c *Client) Err() error { return nil }
