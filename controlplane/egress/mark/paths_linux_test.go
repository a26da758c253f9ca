//go:build interop

package mark

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/egress"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
)

// mark starts a marker on the server. Calling stop returns what it has reported to the controller.
func (r *rig) mark(shares map[uint8]float64) (stop func() []egressspec.Flow) {
	var printed bytes.Buffer
	var m *Marker
	r.check(r.server.Do(func() (err error) {
		m, err = Attach(Config{
			Interfaces: []string{"eth0"}, Shares: shares, Interval: 100 * time.Millisecond, Controller: "http://" + r.controller.Addresses().HTTP, Output: &printed,
		})
		return err
	}))
	end := r.background(m.Run)
	return func() (flows []egressspec.Flow) {
		end()
		for lines := json.NewDecoder(&printed); lines.More(); {
			flows = append(flows, egressspec.Flow{})
			r.check(lines.Decode(&flows[len(flows)-1]))
		}
		return flows
	}
}

// flow is the two ends of a connection.
type flow struct{ server, client net.Conn }

// connect opens connections to the server, by turns in IPv4 and IPv6.
func (r *rig) connect(count int) []flow {
	var l net.Listener
	r.check(r.server.Do(func() (err error) {
		var plain net.ListenConfig
		plain.SetMultipathTCP(false)
		l, err = plain.Listen(r.Context(), "tcp", "[::]:0")
		return err
	}))
	defer l.Close()
	port, flows := netip.MustParseAddrPort(l.Addr().String()).Port(), make([]flow, count)
	for i := range flows {
		f := &flows[i]
		var err error
		f.client, err = r.client.Dial(r.Context(), netip.AddrPortFrom(serverAddresses[i%2], port).String())
		r.check(err)
		f.server, err = l.Accept()
		r.check(err)
		r.Cleanup(func() { f.client.Close(); f.server.Close() })
	}
	return flows
}

// talk has the server send so many segments on each flow, and wait for an answer to each.
// Only a few talk at once, since a queue in the wires would add to the round trips.
func (r *rig) talk(flows []flow, rounds int) {
	var talking sync.WaitGroup
	turns := make(chan struct{}, 12)
	for _, f := range flows {
		talking.Go(func() {
			turns <- struct{}{}
			defer func() { <-turns }()
			b := make([]byte, 500)
			for range rounds {
				for _, turn := range [][2]net.Conn{{f.server, f.client}, {f.client, f.server}} {
					_ = turn[1].SetDeadline(time.Now().Add(time.Minute))
					_, sendErr := turn[0].Write(b)
					if _, err := io.ReadFull(turn[1], b); err != nil || sendErr != nil {
						r.Error(errors.Join(sendErr, err))
						return
					}
				}
			}
		})
	}
	talking.Wait()
}

// seen returns the DSCPs of the server's packets on a flow since the last call.
func (r *rig) seen(f flow) []uint8 {
	r.mu.Lock()
	defer r.mu.Unlock()
	to := netip.MustParseAddrPort(f.client.LocalAddr().String())
	defer delete(r.marks, to)
	return slices.Sorted(maps.Keys(r.marks[to]))
}

func TestADelayOnOnePathIsMeasured(t *testing.T) {
	r := newRig(t)
	active := r.connect(2)
	testbed.WaitFor(t, "the controller to give the active prefixes alternates", func() bool {
		r.talk(active, 1)
		status, err := egressspec.ReadStatus(t.Context(), r.api)
		return err == nil && status.Installed == 4 && r.steers(slowDSCP, slowPort) && r.steers(lossyDSCP, lossyPort)
	})
	stop := r.mark(map[uint8]float64{slowDSCP: 1.0 / 3, lossyDSCP: 1.0 / 3})
	flows := r.connect(80)
	r.talk(flows, 12)
	// A busy machine only ever adds to a round trip, so more of them bring each flow's least down to the true one.
	var found []time.Duration
	testbed.WaitFor(t, "the controller to find the delay within 3 ms, and the loss, in both prefixes", func() bool {
		found = nil
		for _, c := range r.controller.Status().Comparisons {
			paths := map[string]egress.Path{}
			for _, p := range c.Paths {
				paths[p.Interface] = p
			}
			slow, best := paths["edge/slow"], paths["edge/best"]
			if best.Flows > 0 && (slow.RTT-best.RTT-delay).Abs() <= 3*time.Millisecond && paths["edge/lossy"].Loss > best.Loss {
				found = append(found, slow.RTT-best.RTT)
			}
		}
		if len(found) < 2 {
			for some := range slices.Chunk(flows, 4) {
				r.talk(some, 1)
			}
		}
		return len(found) == 2
	})
	t.Log("the controller finds the slow path slower by", found)

	type path struct {
		dscp egressspec.DSCP
		ipv6 bool
	}
	smoothed, retransmits := map[path][]time.Duration{}, map[egressspec.DSCP]uint32{}
	for _, f := range stop() {
		p := path{f.DSCP, f.Destination.Is6()}
		smoothed[p], retransmits[f.DSCP] = append(smoothed[p], f.RTT), retransmits[f.DSCP]+f.Retransmits
		if !slices.Contains(clientAddresses, f.Destination) || f.DSCP == slowDSCP && f.MinRTT < delay {
			t.Errorf("a flow is reported as %+v", f)
		}
	}
	if len(smoothed) != 6 {
		t.Fatalf("there are reports only of %v", slices.Collect(maps.Keys(smoothed)))
	}
	median := func(list []time.Duration) time.Duration { return slices.Sorted(slices.Values(list))[len(list)/2] }
	for _, ipv6 := range []bool{false, true} {
		slow, best := path{slowDSCP, ipv6}, path{0, ipv6}
		t.Logf("IPv6 %v: it is slower by %v by the median smoothed round trip", ipv6, median(smoothed[slow])-median(smoothed[best]))
	}
	t.Logf("%d segments were dropped, and the retransmissions by DSCP are %v", r.dropped.Load(), retransmits)
	if retransmits[lossyDSCP] < r.dropped.Load() || retransmits[lossyDSCP] <= retransmits[0] {
		t.Error("the lossy path does not show")
	}
}

func TestTheSetShareOfNewFlowsIsMarkedFromFirstPacketToLast(t *testing.T) {
	r := newRig(t)
	const count, share, priority = 600, 0.25, 46
	old := r.connect(40)
	r.talk(old, 1)
	stop := r.mark(map[uint8]float64{45: share, 0: 0})
	fresh := r.connect(count)
	r.talk(slices.Concat(old, fresh), 1)
	for _, f := range old {
		if got := r.seen(f); !slices.Equal(got, []uint8{0}) {
			t.Errorf("a flow from before has the DSCPs %v", got)
		}
	}
	var marked []flow
	for _, f := range fresh {
		if got := r.seen(f); slices.Equal(got, []uint8{45}) {
			marked = append(marked, f)
		} else if !slices.Equal(got, []uint8{0}) {
			t.Errorf("one flow has the DSCPs %v", got)
		}
	}
	if deviation := math.Sqrt(count * share * (1 - share)); math.Abs(float64(len(marked))-count*share) > 5*deviation {
		t.Fatalf("%d of %d flows are marked", len(marked), count)
	}

	own := marked[slices.IndexFunc(marked, func(f flow) bool { return netip.MustParseAddrPort(f.client.LocalAddr().String()).Addr().Is4() })]
	r.check(ipv4.NewConn(own.server).SetTOS(priority << 2))
	r.talk([]flow{own}, 1)
	if got := r.seen(own); !slices.Contains(got, priority) {
		t.Errorf("a flow with a DSCP of its own has %v", got)
	}

	stop()
	last := marked[len(marked)-1]
	r.talk([]flow{last}, 1)
	if got := r.seen(last); !slices.Contains(got, 0) {
		t.Errorf("with the marker gone, a flow has %v", got)
	}
}
