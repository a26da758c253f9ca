package patchpanel

import (
	"context"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

// Jack is where one end of a cable goes.
type Jack struct {
	Panel   *Panel
	Address netip.Addr
	// Jitter, unless nil, holds back what this end sends.
	Jitter *Jitter
}

// Cable is a TCP connection between two speakers, each of which takes it for
// an incoming one. It knows whether anything is on its way.
type Cable struct{ ends [2]*end }

type end struct {
	addressed
	held queue
	// Of the bytes that the other end has written, read were read and handled were taken in.
	read             uint64
	written, handled atomic.Uint64
	writes           atomic.Uint64
	closed           atomic.Bool
}

// Connect returns once both speakers have the connection, or ctx has ended.
func Connect(ctx context.Context, jacks [2]Jack) (*Cable, error) {
	conns, err := socketPair(ctx)
	if err != nil {
		return nil, err
	}
	c := new(Cable)
	for side, jack := range jacks {
		e := &end{addressed: addressed{conns[side], jack.Address, jacks[1-side].Address}}
		e.held.jitter, e.held.send, c.ends[side] = jack.Jitter, e.send, e
	}
	for side, jack := range jacks {
		jack.Panel.plug(ctx, c.ends[side])
	}
	return c, nil
}

func socketPair(ctx context.Context) (pair [2]net.Conn, err error) {
	socket, err := net.ListenTCP("tcp", loopback())
	if err != nil {
		return pair, err
	}
	defer socket.Close()
	if pair[0], err = new(net.Dialer).DialContext(ctx, "tcp", socket.Addr().String()); err != nil {
		return pair, err
	}
	for {
		if pair[1], err = socket.Accept(); err != nil {
			pair[0].Close()
			return pair, err
		}
		if pair[1].RemoteAddr().String() == pair[0].LocalAddr().String() {
			return pair, nil
		}
		pair[1].Close() // some other program's
	}
}

// Read is called by a speaker only once it has taken in every whole message so far.
func (e *end) Read(b []byte) (int, error) {
	e.handled.Store(e.read)
	n, err := e.Conn.Read(b)
	e.read += uint64(n)
	return n, err
}

// Write is called with whole messages.
func (e *end) Write(b []byte) (int, error) {
	if len(b) != wire.HeaderLen { // a KEEPALIVE is a header alone (RFC 4271 section 4.4)
		e.writes.Add(1)
	}
	if err := e.held.pass(b); err != nil {
		return 0, err
	}
	return len(b), nil
}

func (e *end) send(b []byte) error {
	e.written.Add(uint64(len(b)))
	_, err := e.Conn.Write(b)
	return err
}

func (e *end) Close() error {
	e.closed.Store(true)
	err := e.Conn.Close()
	e.held.discard()
	return err
}

// Activity returns a count that grows with all but keepalives, and whether each
// speaker has taken in all that the other has written.
func (c *Cable) Activity() (count uint64, idle bool) {
	idle = true
	for side, e := range c.ends {
		count += e.writes.Load()
		idle = idle && !e.held.waiting.Load() && e.written.Load() == c.ends[1-side].handled.Load()
	}
	return count, idle
}

// Broken reports whether either speaker has hung up.
func (c *Cable) Broken() bool { return c.ends[0].closed.Load() || c.ends[1].closed.Load() }

// Unplug closes both ends.
func (c *Cable) Unplug() {
	c.ends[0].Close()
	c.ends[1].Close()
}
