package demo

import (
	"context"
	"net"
	"net/netip"
	"sync"

	"github.com/headgate/headgate/controlplane/internal/bgp"
)

// panel is a speaker's listener with a loopback socket for each cable. BGP
// tells peers apart by address, and macOS has no loopback address but
// 127.0.0.1, so each connection reports its cable's addresses in place of that.
type panel struct {
	arrivals chan net.Conn
	closed   chan struct{}
	once     sync.Once
}

func newPanel() *panel { return &panel{arrivals: make(chan net.Conn), closed: make(chan struct{})} }

// dial opens a session to the speaker, which sees it come from one address to another.
func (p *panel) dial(ctx context.Context, as router, from, to netip.Addr, onUpdate func(*bgp.Update)) (*bgp.Client, error) {
	socket, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	var accepting sync.WaitGroup
	defer accepting.Wait()
	defer socket.Close()
	accepting.Go(func() {
		conn, err := socket.Accept()
		if err != nil {
			return // the dial has failed, and says why
		}
		select {
		case p.arrivals <- cabled{conn, to, from}:
		case <-p.closed:
			conn.Close()
		case <-ctx.Done():
			conn.Close()
		}
	})
	remote, err := netip.ParseAddrPort(socket.Addr().String())
	if err != nil {
		return nil, err
	}
	return bgp.Dial(ctx, bgp.ClientConfig{Remote: remote, ASN: as.asn, RouterID: as.id, OnUpdate: onUpdate})
}

func (p *panel) Accept() (net.Conn, error) {
	select {
	case conn := <-p.arrivals:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *panel) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}

func (p *panel) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

type cabled struct {
	net.Conn
	local, remote netip.Addr
}

func (c cabled) LocalAddr() net.Addr  { return &net.TCPAddr{IP: c.local.AsSlice()} }
func (c cabled) RemoteAddr() net.Addr { return &net.TCPAddr{IP: c.remote.AsSlice()} }
