package bgp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"time"

	"github.com/headgate/headgate/internal/wait"
)

const (
	defaultPort         = 179
	defaultConnectRetry = 5 * time.Second
	firstRetry          = 100 * time.Millisecond
	dialTimeout         = 10 * time.Second
)

// endpoints tells peers apart. The local address is the zero one for a peer that names none.
type endpoints struct{ remote, local netip.Addr }

// admits reports whether a peer may have a connection now.
func (s *Speaker) admits(p *peer) bool {
	return !s.stopped() && !p.Disabled && !s.links.isDown(p.Address) && !p.held()
}

func (s *Speaker) accept(ctx context.Context) {
	// The listener may not have been made by Listen.
	if err := control(s.listener, prepareListener); err != nil && !errors.Is(err, errNotTCP) && ctx.Err() == nil {
		s.log.Warn("a peer with TTL security cannot connect", "error", err)
	}
	var lastStranger time.Time
	for {
		conn, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of file descriptors, say
			s.log.Warn("cannot accept BGP connections", "error", err)
			if !wait.For(ctx, time.Second) {
				return
			}
			continue
		}
		if refusal := s.answer(conn); refusal != "" && time.Since(lastStranger) > time.Second {
			lastStranger = time.Now()
			s.log.Warn("refused a BGP connection", "from", addressOf(conn.RemoteAddr()), "to", addressOf(conn.LocalAddr()), "reason", refusal)
		}
	}
}

// answer starts a session on an incoming connection, or closes it. It says why it has refused a stranger.
func (s *Speaker) answer(conn net.Conn) (refusal string) {
	remote := addressOf(conn.RemoteAddr())
	s.mu.Lock()
	defer s.mu.Unlock()
	p := cmp.Or(s.byAddress[endpoints{remote, addressOf(conn.LocalAddr())}], s.byAddress[endpoints{remote: remote}])
	if p == nil && remote.Zone() != "" {
		p = s.byAddress[endpoints{remote: Unnumbered(remote.Zone())}]
	}
	if p == nil {
		p, refusal = s.admitCaller(remote, addressOf(conn.LocalAddr()))
	}
	if p == nil || !s.admits(p) {
		_ = conn.Close()
		return refusal
	}
	if err := p.protection().accept(conn, remote); err != nil {
		_ = conn.Close()
		if p.established == nil {
			s.noteError(p, err)
		}
		return ""
	}
	c := s.newSession(p, conn, true)
	s.goroutines.Go(c.run)
	return ""
}

// startDialing replaces the peer's dialling loop with one for its present configuration.
func (s *Speaker) startDialing(p *peer) {
	p.stopDialing()
	if s.stopped() || p.Passive || p.Disabled || s.links.isDown(p.Address) {
		return
	}
	ctx, cancel := context.WithCancel(s.running)
	p.stopDialing = cancel
	retry := wait.Backoff{First: firstRetry, Last: p.ConnectRetry.or(defaultConnectRetry), Steady: time.Minute}
	s.goroutines.Go(func() {
		for ctx.Err() == nil {
			began := time.Now()
			if c := s.call(ctx, p); c != nil {
				c.run()
			}
			wait.For(ctx, retry.After(time.Since(began)))
		}
	})
}

// call is the state Connect. It returns nil if no connection is wanted or had.
func (s *Speaker) call(ctx context.Context, p *peer) *session {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	s.mu.Lock()
	cfg, wanted := p.Peer, ctx.Err() == nil && s.admits(p) && p.established == nil && !p.confirming()
	if addresses := s.addresses(&cfg); wanted && len(addresses) == 0 {
		wanted, p.status.LastError = false, errNotFound.Error()
	} else if wanted {
		p.hangUp, cfg.Address = hangUp, addresses[p.calls%len(addresses)]
		p.calls++
	}
	s.mu.Unlock()
	if !wanted {
		return nil
	}
	p.dialing.Add(1)
	conn, err := dial(ctx, cfg.LocalAddress, netip.AddrPortFrom(cfg.Address, cmp.Or(cfg.Port, defaultPort)), cfg.protection())
	p.dialing.Add(-1)

	s.mu.Lock()
	defer s.mu.Unlock()
	wanted = ctx.Err() == nil && s.admits(p)
	switch {
	case err == nil && wanted:
		return s.newSession(p, conn, false)
	case err == nil:
		_ = conn.Close()
	case wanted:
		s.noteError(p, err)
	}
	return nil
}

// protection is what the kernel checks in each of a peer's segments.
type protection struct {
	password string
	hops     Hops
}

func (p *Peer) protection() protection { return protection{p.Password, p.TTLSecurity} }

func (p protection) set(raw syscall.RawConn, remote netip.Addr) (err error) {
	if p.password != "" {
		err = setMD5(raw, hostPrefix(remote), p.password)
	}
	if err == nil && p.hops != 0 {
		err = limitHops(raw, remote, p.hops)
	}
	return err
}

// accept protects an incoming connection. One made before the listener had
// the key is not signed; with the key on it, it goes no further.
func (p protection) accept(conn net.Conn, remote netip.Addr) error {
	if p == (protection{}) {
		return nil
	}
	return control(conn, func(raw syscall.RawConn) error {
		err := p.set(raw, remote)
		if err == nil && p.hops != 0 {
			err = checkSYN(raw, remote, p.hops)
		}
		return err
	})
}

// hint names what else a call that gets no answer may mean.
func (p protection) hint() string {
	switch {
	case p.password != "":
		return " (a wrong MD5 password looks like this too)"
	case p.hops != 0:
		return " (a peer without TTL security looks like this too)"
	}
	return ""
}

func dial(ctx context.Context, local netip.Addr, remote netip.AddrPort, protect protection) (net.Conn, error) {
	d := net.Dialer{Timeout: dialTimeout}
	d.SetMultipathTCP(false)
	if local.IsValid() {
		d.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	}
	d.Control = func(_, _ string, raw syscall.RawConn) error { return protect.set(raw, remote.Addr()) }
	conn, err := d.DialContext(ctx, "tcp", netip.AddrPortFrom(byIndex(remote.Addr()), remote.Port()).String())
	if op, ok := errors.AsType[*net.OpError](err); ok {
		hint := ""
		if op.Timeout() {
			hint = protect.hint()
		}
		return nil, fmt.Errorf("cannot reach %s: %w%s", remote, op.Err, hint)
	}
	return conn, err
}

// byIndex turns a zone's name into its index. Go remembers that for a minute,
// during which an interface that was made anew could not be reached.
func byIndex(a netip.Addr) netip.Addr {
	if a.Zone() == "" {
		return a
	}
	link, err := net.InterfaceByName(a.Zone())
	if err != nil {
		return a
	}
	return a.WithZone(strconv.Itoa(link.Index))
}
