package bgp

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

const (
	defaultHoldTime = 90 * time.Second
	// sendHoldTime is how long a peer may read nothing of what we send (RFC 9687).
	sendHoldTime = 8 * time.Minute
	// secondLook is how long a hold timer that has run out waits for what is in the socket.
	secondLook = 20 * time.Millisecond
	// closeTime bounds each step of delivering a last NOTIFICATION.
	closeTime = time.Second
)

var errClosedByPeer = errors.New("the peer closed the connection")

// link is a connection that carries BGP messages. One goroutine reads and, at
// the end, closes it; any may write or fail it.
type link struct {
	conn net.Conn
	in   *wire.Reader
	// hold is the reader's hold time, or 0 for none.
	hold     time.Duration
	sendHold time.Duration

	// hardResets says that the peer takes any other NOTIFICATION for a restart.
	hardResets atomic.Bool

	failOnce sync.Once
	failed   chan struct{}
	// cause is set before failed is closed.
	cause error

	writeMu sync.Mutex
	// torn says that a write stopped inside a message.
	torn bool
}

func newLink(conn net.Conn, hold time.Duration) *link {
	return &link{conn: conn, in: wire.NewReader(conn), hold: hold, sendHold: sendHoldTime, failed: make(chan struct{})}
}

// fail ends the link for the first cause given, which it returns. It does not block.
func (l *link) fail(cause error) error {
	l.failOnce.Do(func() {
		l.cause = cause
		// The deadlines are set after the close, and read and write look after setting theirs.
		close(l.failed)
		_ = l.conn.SetReadDeadline(time.Now())
		_ = l.conn.SetWriteDeadline(time.Now().Add(closeTime))
	})
	return l.cause
}

// read returns the next message. A NOTIFICATION comes as the error.
func (l *link) read() (wire.Type, []byte, error) {
	if !l.in.Ready() {
		var deadline time.Time
		if l.hold > 0 {
			deadline = time.Now().Add(l.hold)
		}
		_ = l.conn.SetReadDeadline(deadline) // on a closed connection the read fails too
	}
	if isClosed(l.failed) {
		return 0, nil, l.cause
	}
	t, body, err := l.in.Next()
	// If we were held up ourselves, the timer and the peer's message are both waiting.
	if errors.Is(err, os.ErrDeadlineExceeded) && !isClosed(l.failed) {
		_ = l.conn.SetReadDeadline(time.Now().Add(secondLook))
		t, body, err = l.in.Next()
	}
	switch {
	case err == nil && t == wire.TypeNotification:
		err = wire.ParseNotification(body)
	case err == nil:
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = wire.Notify(wire.HoldTimerExpired, "nothing came for %s", l.hold)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		err = errClosedByPeer
	}
	return t, body, err
}

// expect reads a message that must be of one type, or else is the error code.
func (l *link) expect(want wire.Type, code wire.Code) ([]byte, error) {
	t, body, err := l.read()
	if err == nil && t != want {
		err = unexpected(t, code)
	}
	return body, err
}

func unexpected(t wire.Type, code wire.Code) error {
	return wire.Notify(code, "type %d", t).With([]byte{byte(t)}) // RFC 6608
}

// write sends whole messages. It leaves a broken connection for the reader to
// report, which may yet find the peer's NOTIFICATION in it.
func (l *link) write(b []byte) error {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	_ = l.conn.SetWriteDeadline(time.Now().Add(l.sendHold))
	if isClosed(l.failed) {
		return l.cause
	}
	_, err := l.conn.Write(b)
	l.torn = l.torn || err != nil
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return l.fail(wire.Notify(wire.SendHoldTimerExpired, "the peer stopped reading"))
	}
	return err
}

// close follows fail. It sends the cause if that is a NOTIFICATION of ours.
func (l *link) close() {
	defer l.conn.Close()
	var n *wire.Notification
	if !errors.As(l.cause, &n) || n.Received {
		return
	}
	if l.hardResets.Load() && n.Final() {
		n = n.AsHardReset()
	}
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	if l.torn {
		return
	}
	_ = l.conn.SetDeadline(time.Now().Add(closeTime))
	if _, err := l.conn.Write(n.Marshal()); err != nil {
		return
	}
	// Closing with input unread would send a reset, which can overtake the NOTIFICATION.
	if tcp, ok := l.conn.(interface{ CloseWrite() error }); ok && tcp.CloseWrite() == nil {
		_, _ = io.Copy(io.Discard, l.conn)
	}
}

// keepAlive sends KEEPALIVEs until the link fails. It needs a goroutine of its own, and waits for nothing but the connection.
func (l *link) keepAlive(hold time.Duration) {
	if hold == 0 {
		return
	}
	ticker := time.NewTicker(hold / 3)
	defer ticker.Stop()
	for err := error(nil); err == nil; {
		select {
		case <-l.failed:
			return
		case <-ticker.C:
			err = l.write(wire.Keepalive())
		}
	}
}

// onWake calls send after each wake, until that fails or the link does.
func (l *link) onWake(wake <-chan struct{}, send func() error) {
	for err := error(nil); err == nil; {
		select {
		case <-l.failed:
			return
		case <-wake:
			err = send()
		}
	}
}

// decode is the decoder's Decode, with even a fault of ours costing only this session.
func decode(d *wire.Decoder, body []byte, u *attr.Update) (fault string, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = wire.Notify(wire.MalformedAttributes, "the parser failed: %v", p)
		}
	}()
	return d.Decode(body, u)
}

func addressOf(a net.Addr) netip.Addr {
	if tcp, ok := a.(*net.TCPAddr); ok {
		return tcp.AddrPort().Addr().Unmap()
	}
	return netip.Addr{}
}
