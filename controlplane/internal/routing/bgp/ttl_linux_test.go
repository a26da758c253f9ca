package bgp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func TestTTLSecurity(t *testing.T) {
	for name, c := range map[string]struct{ listen, address string }{
		"IPv4": {"127.0.0.1:0", "127.0.0.1"}, "IPv6": {"[::1]:0", "::1"}, "IPv4 on an IPv6 socket": {"[::ffff:127.0.0.1]:0", "127.0.0.1"},
	} {
		t.Run(name, func(t *testing.T) {
			l, at := listenOn(t, netip.MustParseAddrPort(c.listen))
			config := func(n, other int, more string) string {
				return fmt.Sprintf("asn: %d\nrouter-id: 10.0.0.%[1]d\npeers: [{address: %q, asn: %d, port: %d, %s}]\n", n, c.address, other, at, more)
			}
			callee := launch(t, config(1, 2, "passive: true, ttl-security: true"), l, nil, Cold)
			caller := launch(t, config(2, 1, ""), nil, nil, Cold)
			await(t, "a refusal", func() bool { return strings.Contains(callee.peer(1).LastError, "ttl-security asks for 255") })
			must(t, caller.Reconfigure(parse(t, config(2, 1, "ttl-security: 1"))))
			for _, r := range []*router{callee, caller} {
				r.awaitState(1, Established)
				if got := r.leastTTL(); got != 255 {
					t.Errorf("the kernel lets in a TTL of %d", got)
				}
			}
			must(t, caller.Reconfigure(parse(t, config(2, 1, "ttl-security: 3"))))
			caller.awaitState(1, Established)
			if got := caller.leastTTL(); got != 253 {
				t.Errorf("for 3 hops the kernel lets in a TTL of %d", got)
			}
		})
	}
}

// listenOn keeps a mapped address on an IPv6 socket, as a listener on [::] has its IPv4 callers.
func listenOn(t *testing.T, at netip.AddrPort) (net.Listener, uint16) {
	if !at.Addr().Is4In6() {
		l, bound := listen(t, at.String())
		return l, bound.Port()
	}
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	file := os.NewFile(uintptr(fd), "listener")
	defer file.Close()
	must(t, errors.Join(unix.Bind(fd, &unix.SockaddrInet6{Addr: at.Addr().As16()}), unix.Listen(fd, 8)))
	l, err := net.FileListener(file)
	must(t, err)
	return l, netip.MustParseAddrPort(l.Addr().String()).Port()
}

func (r *router) leastTTL() (ttl int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	conn := r.peers[0].established.conn
	level, option := unix.IPPROTO_IP, unix.IP_MINTTL
	if addressOf(conn.RemoteAddr()).Is6() {
		level, option = unix.IPPROTO_IPV6, unix.IPV6_MINHOPCOUNT
	}
	must(r.t, control(conn, func(raw syscall.RawConn) error {
		return onSocket(raw, "getsockopt", func(fd int) (err error) {
			ttl, err = unix.GetsockoptInt(fd, level, option)
			return err
		})
	}))
	return ttl
}
