package bgp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
	"github.com/headgate/headgate/internal/wait"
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
type Update = attr.Update

// ErrAttributes marks a route that cannot be sent on the session.
var ErrAttributes = errors.New("the route cannot be sent")

var errAborted = errors.New("the session was aborted")

// clientBuffer is how many bytes may wait before a call blocks.
const clientBuffer = 128 << 10

// Client is one outgoing session with no RIB: it sends what it is told to, as
// it is, and keeps the session alive. Its methods are safe for concurrent use.
// Messages are buffered and go out by themselves; a call blocks while the
// buffer is full because the speaker reads slowly.
type Client struct {
	link   *link
	agreed agreement
	wake   wait.Signal
	done   chan struct{}

	mu sync.Mutex
	// drained is signalled when written grows, and when the session fails.
	drained sync.Cond
	encoder wire.Encoder
	buffer  []byte
	// queued and written count bytes since the start.
	queued, written int64
}

// Dial connects and returns once the session is established. Ending ctx later
// aborts the session.
func Dial(ctx context.Context, cfg ClientConfig) (*Client, error) {
	conn, err := dial(ctx, cfg.Local, cfg.Remote, protection{password: cfg.Password})
	if err != nil {
		return nil, err
	}
	ours := offer(cfg.ASN, cfg.RouterID, cmp.Or(cfg.HoldTime, defaultHoldTime), cfg.Families, cfg.AddPath)
	if cfg.RestartTime > 0 {
		ours.Restart = attr.Restart{Capable: true, Time: cfg.RestartTime, Families: ours.Families, Forwarding: ours.Families}
	}
	c := &Client{link: newLink(conn, ours.HoldTime), wake: wait.NewSignal(), done: make(chan struct{})}
	c.drained.L = &c.mu
	unwatch := context.AfterFunc(ctx, func() { _ = c.link.fail(context.Cause(ctx)) })
	if c.agreed, err = c.link.exchangeOpens(&ours); err == nil {
		err = c.link.confirm(&c.agreed)
	}
	if err != nil {
		unwatch()
		err = c.link.fail(err)
		c.link.close()
		return nil, fmt.Errorf("no BGP session from %s to %s: %w", addressOf(conn.LocalAddr()), cfg.Remote, err)
	}
	c.encoder = c.agreed.encoder
	go func() {
		defer close(c.done)
		defer unwatch()
		c.run(cfg.OnUpdate)
	}()
	return c, nil
}

func (c *Client) run(onUpdate func(*Update)) {
	var writer sync.WaitGroup
	var spare []byte
	writer.Go(func() { c.link.keepAlive(c.agreed.hold) })
	writer.Go(func() { c.link.onWake(c.wake, func() error { return c.writeBuffer(&spare) }) })
	_ = c.link.fail(c.receive(onUpdate))
	c.mu.Lock()
	c.drained.Broadcast()
	c.mu.Unlock()
	c.link.close()
	writer.Wait()
}

func (c *Client) receive(onUpdate func(*Update)) error {
	var u Update
	for {
		t, body, err := c.link.read()
		if err != nil {
			return err
		}
		if t == wire.TypeUpdate && onUpdate != nil {
			if _, err := decode(&c.agreed.decoder, body, &u); err != nil {
				return err
			}
			onUpdate(&u)
		}
	}
}

// writeBuffer sends what is buffered, while callers fill the spare buffer.
func (c *Client) writeBuffer(spare *[]byte) error {
	c.mu.Lock()
	c.buffer, *spare = (*spare)[:0], c.buffer
	c.mu.Unlock()
	if err := c.link.write(*spare); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.written += int64(len(*spare))
	c.drained.Broadcast()
	return nil
}

// await waits, with the lock held, until so many bytes have been written.
func (c *Client) await(written func() int64) error {
	for c.Err() == nil && c.written < written() {
		c.drained.Wait()
	}
	return c.Err()
}

// queue waits for room and has encode append to the buffer.
func (c *Client) queue(encode func(b []byte) ([]byte, error)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.await(func() int64 { return c.queued - clientBuffer }); err != nil {
		return err
	}
	b, err := encode(c.buffer)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrAttributes, err)
	}
	c.queued, c.buffer = c.queued+int64(len(b)-len(c.buffer)), b
	c.wake.Raise()
	return nil
}

// RemoteASN is the speaker's ASN.
func (c *Client) RemoteASN() attr.ASN { return c.agreed.remote.ASN }

// Session is what was negotiated.
func (c *Client) Session() SessionStatus { return c.agreed.status() }

// SendsPathIDs is the families in which the speaker takes several paths of a prefix.
func (c *Client) SendsPathIDs() attr.Families { return c.agreed.encoder.AddPath }

// Announce sends prefixes with these attributes, in as few UPDATEs as fit. An
// IPv4 prefix takes either kind of next hop; an IPv6 prefix gets an IPv4 one
// mapped. Where the error wraps ErrAttributes, nothing is sent and the session goes on.
func (c *Client) Announce(set *attr.Set, nlri ...attr.NLRI) error {
	return c.queue(func(b []byte) ([]byte, error) {
		present, err := c.familiesOf(nlri)
		switch {
		case err != nil:
			return nil, err
		case !set.NextHop.IsValid():
			return nil, errors.New("it has no next hop")
		case present.Has(attr.IPv4) && set.NextHop.Is6() && !c.agreed.remote.ExtendedNextHop:
			return nil, errors.New("the speaker takes no IPv6 next hop for IPv4")
		}
		return c.encoder.AppendAnnouncements(b, set, nlri)
	})
}

// AnnounceRaw is Announce for an attribute block as an UPDATE or an MRT record
// has it, with ASNs of two octets or four. The block's NEXT_HOP, MP_REACH_NLRI
// and MP_UNREACH_NLRI are ignored, and unknown attributes go only if transitive.
func (c *Client) AnnounceRaw(block []byte, twoOctetASNs bool, nextHop netip.Addr, nlri ...attr.NLRI) error {
	set, err := wire.ParseAttributes(block, twoOctetASNs)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrAttributes, err)
	}
	set.NextHop = nextHop
	return c.Announce(&set, nlri...)
}

// Withdraw withdraws prefixes.
func (c *Client) Withdraw(nlri ...attr.NLRI) error {
	return c.queue(func(b []byte) ([]byte, error) {
		if _, err := c.familiesOf(nlri); err != nil {
			return nil, err
		}
		return c.encoder.AppendWithdrawals(b, nlri), nil
	})
}

func (c *Client) familiesOf(nlri []attr.NLRI) (present attr.Families, err error) {
	for _, n := range nlri {
		if !n.Prefix.IsValid() || !c.agreed.families.Has(n.Family()) {
			return 0, fmt.Errorf("%s is of no family that was negotiated", n.Prefix)
		}
		present.Add(n.Family())
	}
	return present, nil
}

// EndOfRIB sends End-of-RIB for every negotiated family.
func (c *Client) EndOfRIB() error {
	return c.queue(func(b []byte) ([]byte, error) {
		for _, f := range c.agreed.families.List() {
			b = c.encoder.AppendEndOfRIB(b, f)
		}
		return b, nil
	})
}

// Flush returns once everything buffered has been written to the socket.
func (c *Client) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	queued := c.queued
	return c.await(func() int64 { return queued })
}

// Close flushes, sends a Cease and waits for the session's goroutines. It
// returns an error only if something buffered was never written.
func (c *Client) Close() error {
	err := c.Flush()
	_ = c.link.fail(wire.Notify(wire.Shutdown, ""))
	<-c.done
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.written == c.queued {
		return nil
	}
	return err
}

// Abort drops the connection without a NOTIFICATION, as a crash would.
func (c *Client) Abort() {
	_ = c.link.fail(errAborted)
	<-c.done
}

// Done is closed when the session has ended.
func (c *Client) Done() <-chan struct{} { return c.done }

// Err says why the session ended, and is nil until it has.
func (c *Client) Err() error {
	if isClosed(c.link.failed) {
		return c.link.cause
	}
	return nil
}
