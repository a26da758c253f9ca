// Package patchpanel cables the BGP speakers of one process together over
// 127.0.0.1. BGP tells peers apart by address, and macOS has no other loopback
// address, so each connection reports its cable's addresses in place of that.
package patchpanel

import (
	"context"
	"net"
	"net/netip"
	"sync"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
)

// Panel is a speaker's listener.
type Panel struct {
	arrivals chan net.Conn
	closed   chan struct{}
	once     sync.Once
}

// New returns a panel with nothing plugged in.
func New() *Panel { return &Panel{arrivals: make(chan net.Conn), closed: make(chan struct{})} }

func loopback() *net.TCPAddr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

// Dial opens a client's session to the speaker, which sees it come from one address to another.
func (p *Panel) Dial(ctx context.Context, client bgp.ClientConfig, from, to netip.Addr) (*bgp.Client, error) {
	socket, err := net.ListenTCP("tcp", loopback())
	if err != nil {
		return nil, err
	}
	var accepting sync.WaitGroup
	defer accepting.Wait()
	defer socket.Close()
	accepting.Go(func() {
		// After an error the dial has failed too, and says why.
		if conn, err := socket.Accept(); err == nil {
			p.plug(ctx, addressed{conn, to, from})
		}
	})
	if client.Remote, err = netip.ParseAddrPort(socket.Addr().String()); err != nil {
		return nil, err
	}
	return bgp.Dial(ctx, client)
}

// plug hands the speaker a connection, or closes it.
func (p *Panel) plug(ctx context.Context, conn net.Conn) {
	select {
	case p.arrivals <- conn:
	case <-p.closed:
		conn.Close()
	case <-ctx.Done():
		conn.Close()
	}
}

// Accept implements [net.Listener].
func (p *Panel) Accept() (net.Conn, error) {
	select {
	case conn := <-p.arrivals:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

// Close implements [net.Listener].
func (p *Panel) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}

// Addr implements [net.Listener].
func (p *Panel) Addr() net.Addr { return loopback() }

type addressed struct {
	net.Conn
	local, remote netip.Addr
}

func (c addressed) LocalAddr() net.Addr  { return &net.TCPAddr{IP: c.local.AsSlice()} }
func (c addressed) RemoteAddr() net.Addr { return &net.TCPAddr{IP: c.remote.AsSlice()} }
