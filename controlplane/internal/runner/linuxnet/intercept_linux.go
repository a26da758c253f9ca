package linuxnet

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// InnerBGPPort is where a switch listens whose BGP port is intercepted.
const InnerBGPPort = 1179

// Intercept listens on the switch's BGP port, for IPv4. What the switch sends
// from [InnerBGPPort] stays on its loopback from then on, whatever it is addressed to.
func (s *Site) Intercept() (listener *net.TCPListener, err error) {
	const table, loopback = 180, 1
	rule := netlink.NewRule()
	rule.Priority, rule.Table, rule.IPProto, rule.Sport = table, table, unix.IPPROTO_TCP, netlink.NewRulePortRange(InnerBGPPort, InnerBGPPort)
	everything := namespace.IPNet(netip.PrefixFrom(netip.IPv4Unspecified(), 0))
	err = errors.Join(
		s.Switch.RouteAdd(&netlink.Route{Table: table, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST, LinkIndex: loopback, Dst: everything}),
		s.Switch.RuleAdd(rule),
	)
	if err == nil {
		err = s.Switch.Do(func() (err error) { listener, err = net.ListenTCP("tcp4", &net.TCPAddr{Port: bgpPort}); return err })
	}
	return listener, err
}

// Continue calls the switch with the addresses of an intercepted connection.
func (s *Site) Continue(ctx context.Context, intercepted net.Conn) (conn net.Conn, err error) {
	from, fromErr := netip.ParseAddrPort(intercepted.RemoteAddr().String())
	to, toErr := netip.ParseAddrPort(intercepted.LocalAddr().String())
	if err := errors.Join(fromErr, toErr); err != nil {
		return nil, err
	}
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_TRANSPARENT, 1) })
		return errors.Join(controlErr, err)
	}}
	err = s.Switch.Do(func() (err error) {
		conn, err = dialer.DialTCP(ctx, "tcp4", netip.AddrPortFrom(from.Addr(), 0), netip.AddrPortFrom(to.Addr(), InnerBGPPort))
		return err
	})
	return conn, err
}
