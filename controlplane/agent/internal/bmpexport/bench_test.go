package bmpexport

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
)

// BenchmarkDump sends a collector one view of a million prefixes, of which each ten have attributes of their own.
func BenchmarkDump(b *testing.B) {
	const prefixes, perSet = 1_000_000, 10
	check := func(err error) {
		if b.Helper(); err != nil {
			b.Fatal(err)
		}
	}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, stop := context.WithCancel(b.Context())
	defer stop()
	listen := func() net.Listener {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		check(err)
		return l
	}
	router, collector, id := listen(), listen(), netip.MustParseAddr("192.0.2.1")
	defer collector.Close()
	speaker, err := bgp.New(bgp.Config{ASN: 64500, RouterID: id, Peers: []bgp.Peer{{Address: netip.MustParseAddr("127.0.0.1"), ASN: 64501, Passive: true}}}, bgp.Options{Listener: router})
	check(err)
	tasks.Go(func() { _ = speaker.Run(ctx, bgp.Cold) })
	peer, err := bgp.Dial(ctx, bgp.ClientConfig{Remote: netip.MustParseAddrPort(router.Addr().String()), ASN: 64501, RouterID: id.Next()})
	check(err)
	for i := range uint32(prefixes / perSet) {
		var list [perSet]attr.NLRI
		for j := range uint32(perSet) {
			list[j].Prefix = netip.PrefixFrom(attr.RouterAddr(20<<24+(perSet*i+j)<<8), 24)
		}
		check(peer.Announce(&attr.Set{NextHop: id.Next(), Path: attr.Sequence(64501, 100_000+attr.ASN(i))}, list[:]...))
	}
	check(peer.EndOfRIB())
	<-speaker.Converged()

	for b.Loop() {
		dump, done := context.WithCancel(ctx)
		e := &Exporter{Speaker: speaker, Address: collector.Addr().String(), Views: []bgp.View{bgp.BeforePolicy}, Logger: slog.New(slog.DiscardHandler)}
		tasks.Go(func() { e.Run(dump) })
		conn, err := collector.Accept()
		check(err)
		tasks.Go(func() { _, _ = io.Copy(io.Discard, conn); conn.Close() })
		for e.Messages() < prefixes/perSet {
			time.Sleep(time.Millisecond)
		}
		done()
	}
}
