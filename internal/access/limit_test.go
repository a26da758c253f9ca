package access

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// caller is a listener with one connection waiting.
type caller struct {
	net.Listener
	waiting *call
}

type call struct {
	net.Conn
	from   netip.Addr
	closed bool
}

var errNobody = errors.New("nobody calls")

func (c *caller) Addr() net.Addr     { return new(net.TCPAddr) }
func (c *call) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(netip.AddrPortFrom(c.from, 1)) }
func (c *call) Close() error         { c.closed = true; return nil }

func (c *caller) Accept() (net.Conn, error) {
	next := c.waiting
	if c.waiting = nil; next == nil {
		return nil, errNobody
	}
	return next, nil
}

func TestConnectionsPastTheLimitsAreClosedAtOnce(t *testing.T) {
	var log bytes.Buffer
	line := new(caller)
	listener := Limit(line, slog.New(slog.NewTextHandler(&log, nil)))
	try := func(host int, want bool) net.Conn {
		t.Helper()
		c := &call{from: netip.MustParseAddr(fmt.Sprint("192.0.2.", host))}
		line.waiting = c
		conn, err := listener.Accept()
		if (err == nil) != want || c.closed == want {
			t.Fatalf("a call from %v: %v, closed: %v", c.from, err, c.closed)
		}
		return conn
	}
	var last net.Conn
	for host := range maxConnections / maxFromOne {
		for range maxFromOne {
			last = try(host, true)
		}
		try(host, false)
	}
	try(99, false)
	last.Close()
	last.Close()
	try(0, false)
	try(99, true)
	try(98, false)
	if n := strings.Count(log.String(), "too many are open"); n == 0 || n > 2 {
		t.Errorf("the log has:\n%s", &log)
	}
}

func TestRequestsArePaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handler := paced(http.NotFoundHandler())
		served := func(connection context.Context) (n int) {
			request := httptest.NewRequestWithContext(connection, http.MethodGet, "/", nil)
			for ; n <= requestBurst; n++ {
				answer := httptest.NewRecorder()
				if handler.ServeHTTP(answer, request); answer.Code == http.StatusTooManyRequests {
					break
				}
			}
			return n
		}
		first := withPace(t.Context())
		burst := served(first)
		time.Sleep(time.Second)
		if later, other := served(first), served(withPace(t.Context())); burst != requestBurst || later != requestsPerSecond || other != requestBurst {
			t.Errorf("%d were served at once, %d a second later, and %d on another connection", burst, later, other)
		}
	})
}
