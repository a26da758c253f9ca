//go:build unix

package bgp

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

// table returns peer n's UPDATEs in an order of its own: ten prefixes to each,
// and each with attributes of its own, 3 to 6 ASNs and up to 6 communities.
func table(b *testing.B, n byte, prefixes []attr.NLRI) (stream []byte) {
	random := rand.New(rand.NewPCG(1, uint64(n)))
	var e wire.Encoder
	updates := slices.Collect(slices.Chunk(prefixes, 10))
	random.Shuffle(len(updates), func(i, j int) { updates[i], updates[j] = updates[j], updates[i] })
	for _, ten := range updates {
		set, asns := via(n), []attr.ASN{65000 + attr.ASN(n)}
		for range 2 + random.IntN(4) {
			asns = append(asns, attr.ASN(1+random.IntN(60000)))
		}
		set.Path = attr.Sequence(asns...)
		for range random.IntN(7) {
			set.Communities.Add(attr.Community(binary.BigEndian.AppendUint32(nil, random.Uint32N(1<<31))))
		}
		var err error
		stream, err = e.AppendAnnouncements(stream, set, ten)
		must(b, err)
	}
	return e.AppendEndOfRIB(e.AppendEndOfRIB(stream, attr.IPv4), attr.IPv6)
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func liveHeap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

func (r *router) hasWork() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.peers, func(p *peer) bool { return r.rib.Pending(p.id) })
}

// BenchmarkFullTables feeds a million prefixes from each peer over TCP. The CPU
// time is the whole process's, so it includes the senders' socket work.
func BenchmarkFullTables(b *testing.B) {
	prefixes := manyNLRI(1_000_000)
	for _, c := range []struct {
		peers  int
		export string
	}{{1, "none"}, {4, "none"}, {4, "all"}} {
		b.Run(fmt.Sprintf("peers=%d/export=%s", c.peers, c.export), func(b *testing.B) {
			var streams [][]byte
			for n := range byte(c.peers) {
				streams = append(streams, table(b, n+1, prefixes))
			}
			config := hub(slices.Repeat([]string{"export: " + c.export}, c.peers)...) + "policies: [{name: all}, {name: none, default: reject}]"
			var cpu time.Duration
			var heap float64
			for b.Loop() {
				heap -= liveHeap()
				r, began := start(b, config), cpuTime(b)
				var senders sync.WaitGroup
				for i, stream := range streams {
					client := r.connect(byte(i+1), func(cfg *ClientConfig) { cfg.OnUpdate = nil })
					senders.Go(func() { _ = client.link.write(stream) })
				}
				<-r.Converged()
				await(b, "all is sent on", func() bool { return !r.hasWork() })
				cpu, heap = cpu+cpuTime(b)-began, heap+liveHeap()
				r.awaitPaths(c.peers * len(prefixes))
				senders.Wait()
				r.stop()
			}
			b.ReportMetric(cpu.Seconds()/float64(b.N), "cpu-s")
			b.ReportMetric(heap/float64(b.N*c.peers*len(prefixes)), "B/path")
		})
	}
}

// stopwatch is a FIB that tells when it was masked and unmasked.
type stopwatch chan time.Time

func (s stopwatch) Apply([]rib.Change)  {}
func (s stopwatch) Mask([]netip.Addr)   { s <- time.Now() }
func (s stopwatch) Unmask([]netip.Addr) { s <- time.Now() }

// BenchmarkPeerDown closes one of 8 sessions that share 100,000 prefixes, and
// times the mask and the whole recomputation from the close.
func BenchmarkPeerDown(b *testing.B) {
	l, _ := listen(b, "127.0.0.1:0")
	watch, prefixes := make(stopwatch, 2), manyNLRI(100_000)
	r := launch(b, hub(make([]string, 8)...), l, watch, Cold)
	for n := range byte(7) {
		must(b, r.connect(n+1).Announce(via(n+1), prefixes...))
	}
	var mask, all time.Duration
	for b.Loop() {
		c := r.connect(8)
		must(b, c.Announce(via(8), prefixes...))
		r.awaitPaths(8 * len(prefixes))
		began := time.Now()
		c.Abort()
		mask += (<-watch).Sub(began)
		all += (<-watch).Sub(began)
	}
	b.ReportMetric(mask.Seconds()*1e3/float64(b.N), "ms-to-mask")
	b.ReportMetric(all.Seconds()*1e3/float64(b.N), "ms-to-recompute")
}
