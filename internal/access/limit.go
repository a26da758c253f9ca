package access

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	maxConnections = 1024
	// maxFromOne leaves room for the others when one machine runs wild.
	maxFromOne = 256
	// The requests of one connection. Far fewer come from any client that waits for its answers and does something with them.
	requestsPerSecond, requestBurst = 2000, 10_000

	maxHeaderBytes = 16 << 10
)

// Limit closes at once each connection that is one too many, in all or from its address.
func Limit(listener net.Listener, log *slog.Logger) net.Listener {
	return &limitedListener{Listener: listener, log: log, from: map[netip.Addr]int{}, complaint: rate.Sometimes{Interval: 10 * time.Second}}
}

type limitedListener struct {
	net.Listener
	log       *slog.Logger
	complaint rate.Sometimes

	mu   sync.Mutex
	open int
	from map[netip.Addr]int
}

func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		remote, _ := netip.ParseAddrPort(conn.RemoteAddr().String()) // those that are not IP count as one
		if l.admit(remote.Addr()) {
			return limitedConn{conn, sync.OnceFunc(func() { l.release(remote.Addr()) })}, nil
		}
		l.complaint.Do(func() {
			l.log.Warn("refusing connections, since too many are open", "listener", l.Addr().String(), "from", remote.Addr(), "limit", maxConnections, "limit_for_one_address", maxFromOne)
		})
		conn.Close()
	}
}

func (l *limitedListener) admit(remote netip.Addr) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open >= maxConnections || l.from[remote] >= maxFromOne {
		return false
	}
	l.open++
	l.from[remote]++
	return true
}

func (l *limitedListener) release(remote netip.Addr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open--
	if l.from[remote]--; l.from[remote] == 0 {
		delete(l.from, remote)
	}
}

type limitedConn struct {
	net.Conn
	release func()
}

func (c limitedConn) Close() error {
	c.release()
	return c.Conn.Close()
}

var errTooFast = fmt.Errorf("a connection may make %d requests a second; slow down, or ask for more in each", requestsPerSecond)

type paceKey struct{}

// withPace is for the context of a connection, from which those of its requests descend.
func withPace(ctx context.Context) context.Context {
	return context.WithValue(ctx, paceKey{}, rate.NewLimiter(requestsPerSecond, requestBurst))
}

func tooFast(ctx context.Context) bool {
	pace, ok := ctx.Value(paceKey{}).(*rate.Limiter)
	return ok && !pace.Allow()
}
