//go:build interop && linux

package linkstate_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// interval is the time between two packets of a flow.
const interval = 5 * time.Millisecond

// traffic is a flow of UDP from each router to each other, in both families.
// A packet that loops comes back to some flow's source, where IPv4 drops it.
type traffic struct {
	*frrFabric
	flows int

	mu     sync.Mutex
	rounds []round
}

// round is one packet of each flow.
type round struct {
	at      time.Time
	arrived int
}

func (f *frrFabric) startTraffic() *traffic {
	tr := &traffic{frrFabric: f}
	type flow struct {
		from *net.UDPConn
		to   netip.AddrPort
	}
	var flows []flow
	at := func(router, family int) netip.AddrPort {
		return netip.AddrPortFrom(topology.Host(prefixesOf(router)[family]), 9000)
	}
	for n, ns := range f.routers {
		for family := range 2 {
			var conn *net.UDPConn
			must(f.t, ns.Do(func() (err error) {
				conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(at(n, family)))
				return err
			}))
			raw, err := conn.SyscallConn()
			must(f.t, err)
			must(f.t, raw.Control(func(fd uintptr) { // so that a busy machine loses none here
				must(f.t, syscall.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20))
			}))
			testbed.Background(f.t, func(ctx context.Context) error {
				context.AfterFunc(ctx, func() { conn.Close() })
				tr.receive(conn)
				return nil
			})
			for m := range f.routers {
				if m != n {
					flows = append(flows, flow{conn, at(m, family)})
				}
			}
		}
	}
	tr.flows = len(flows)
	testbed.Background(f.t, func(ctx context.Context) error {
		for ticks := time.Tick(interval); ctx.Err() == nil; <-ticks {
			tr.mu.Lock()
			number := binary.BigEndian.AppendUint32(nil, uint32(len(tr.rounds)))
			tr.rounds = append(tr.rounds, round{at: time.Now()})
			tr.mu.Unlock()
			for _, fl := range flows {
				_, _ = fl.from.WriteToUDPAddrPort(number, fl.to) // an error is a loss
			}
		}
		return nil
	})
	tr.measure("", func() {})
	return tr
}

func (tr *traffic) receive(conn *net.UDPConn) {
	for number := make([]byte, 4); ; {
		if _, err := conn.Read(number); err != nil {
			return
		}
		tr.mu.Lock()
		tr.rounds[binary.BigEndian.Uint32(number)].arrived++
		tr.mu.Unlock()
	}
}

func (tr *traffic) count() int {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return len(tr.rounds)
}

// measure logs what is lost from the start of an event until, after it, twenty rounds in a row have arrived whole.
func (tr *traffic) measure(what string, event func()) (lost int) {
	tr.t.Helper()
	const clean = 20
	first := tr.count()
	event()
	var rounds []round
	last := tr.count()
	await(tr.t, "traffic after "+what, "true", func() string {
		tr.mu.Lock()
		defer tr.mu.Unlock()
		for whole, i := 0, last; i < len(tr.rounds); i++ {
			if whole++; tr.rounds[i].arrived < tr.flows {
				whole = 0
			} else if whole == clean {
				rounds = append(rounds, tr.rounds[first:i+1]...)
				break
			}
		}
		return fmt.Sprint(rounds != nil)
	})
	var from, to time.Time
	for _, r := range rounds {
		if lost += tr.flows - r.arrived; r.arrived < tr.flows {
			if to = r.at.Add(interval); from.IsZero() {
				from = r.at
			}
		}
	}
	if what != "" {
		tr.t.Logf("%s: %d of %d packets lost, over %v", what, lost, len(rounds)*tr.flows, to.Sub(from).Round(time.Millisecond))
	}
	return lost
}

func (tr *traffic) lossless(what string, event func()) {
	tr.t.Helper()
	if tr.measure(what, event) > 0 {
		tr.t.Errorf("%s lost packets", what)
	}
}
