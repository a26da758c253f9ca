package hostif

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
)

var (
	addr    = netip.MustParseAddr
	hostMAC = fib.MAC{2, 0, 0, 0, 2, 2}
)

// world is the switch and the kernel of a host, in memory. Port N has 10.0.N.1/24 and fd00:N::1/64.
type world struct {
	*Host
	t *testing.T

	mu        sync.Mutex
	mute      bool
	calls     []string
	sent      []fib.Packet
	delivered [][]byte
}

type device struct {
	*io.PipeReader
	world *world
}

func (d device) Write(frame []byte) (int, error) {
	d.world.delivered = append(d.world.delivered, frame)
	return len(frame), nil
}

func (w *world) newDevice() device {
	r, _ := io.Pipe()
	return device{r, w}
}

func (w *world) configure(_, next *layout) error {
	next.fabric = w.newDevice()
	for id, p := range next.ports {
		p.device, p.index, next.byIndex[int(id)] = w.newDevice(), int(id), p
	}
	return nil
}

func (w *world) close(l *layout) {
	l.fabric.Close()
	for _, p := range l.ports {
		p.device.Close()
	}
}

func (w *world) called(call string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.calls = append(w.calls, call)
}

func (w *world) setCarrier(*port, bool) error           { return nil }
func (w *world) solicit(_ *port, a netip.Addr)          { w.called("solicit " + a.String()) }
func (w *world) suggest(_ *port, n Neighbor)            { w.called("suggest " + n.Address.String()) }
func (w *world) ReceivePackets(func(fib.Packet)) func() { return func() {} }

func (w *world) watch(ctx context.Context, _ func(entry)) error {
	<-ctx.Done()
	return nil
}

func (w *world) SendPacket(port fib.Port, frame []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.mute {
		return errors.New("no session")
	}
	w.sent = append(w.sent, fib.Packet{Port: port, Frame: frame})
	return nil
}

func inWorld(t *testing.T, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t}
		w.Host = newHost(w, Options{Switch: w, Logger: slog.New(slog.DiscardHandler)})
		var config Config
		for n := range byte(2) {
			config.Ports = append(config.Ports, Port{ID: fib.Port(n + 1), MAC: fib.MAC{2, 0, 0, 0, 1, n + 1}, Addresses: []netip.Prefix{
				netip.MustParsePrefix(fmt.Sprintf("10.0.%d.1/24", n+1)), netip.MustParsePrefix(fmt.Sprintf("fd00:%d::1/64", n+1)),
			}})
		}
		config.Ports[0].Relay = []netip.Addr{addr("192.0.2.1"), addr("2001:db8::1")}
		if err := w.Configure(config); err != nil {
			t.Fatal(err)
		}
		defer w.Close()
		go w.Run(t.Context())
		test(w)
	})
}

func datagram(from, to string, ttl uint8) []byte {
	if addr(to).Is4() {
		return serialize(&layers.IPv4{Version: 4, TTL: ttl, Protocol: layers.IPProtocolGRE, SrcIP: addr(from).AsSlice(), DstIP: addr(to).AsSlice()}, gopacket.Payload("data"))
	}
	return serialize(&layers.IPv6{Version: 6, HopLimit: ttl, NextHeader: layers.IPProtocolGRE, SrcIP: addr(from).AsSlice(), DstIP: addr(to).AsSlice()}, gopacket.Payload("data"))
}

func arriving(label fib.Label, datagram []byte) []byte {
	return frameFor(fib.NextHop{MAC: fib.MAC{2, 0, 0, 0, 1, 1}, Label: label}, fib.MAC{2, 0, 0, 0, 2, 1}, datagram)
}

// punt has a frame come in on port 1, and returns what has been sent since the last call.
func (w *world) punt(reason fib.PuntReason, frame []byte) []fib.Packet {
	w.receive(fib.Packet{Port: 1, Reason: reason, Frame: frame})
	return w.takeSent()
}

func (w *world) takeSent() (sent []fib.Packet) {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	sent, w.sent = w.sent, nil
	return sent
}

func (w *world) wantNeighbors(when string, want ...string) {
	w.t.Helper()
	synctest.Wait()
	var got []string
	for _, n := range w.Neighbors() {
		got = append(got, n.Address.String())
	}
	if !slices.Equal(got, want) {
		w.t.Errorf("%s, the neighbours are %v, want %v", when, got, want)
	}
}

func TestLabelsThatEndedHereAreTakenOff(t *testing.T) {
	inWorld(t, func(w *world) {
		for _, d := range [][]byte{datagram("192.0.2.1", "10.0.2.1", 9), datagram("2001:db8::1", "fd00:1::1", 9)} {
			one := arriving(1000, d)
			two := slices.Concat(one[:ethernetLen], []byte{0, 0x7d, 0, 9}, one[ethernetLen:])
			for _, frame := range [][]byte{arriving(0, d), one, two} {
				before := slices.Clone(frame)
				w.delivered = nil
				if w.punt(fib.PuntLocal, frame); len(w.delivered) != 1 || !bytes.Equal(w.delivered[0], arriving(0, d)) || !bytes.Equal(frame, before) {
					t.Errorf("of % x the kernel got % x", before, w.delivered)
				}
			}
		}
	})
}

func TestTheKernelGetsNothingThatItCouldForward(t *testing.T) {
	inWorld(t, func(w *world) {
		for _, to := range []string{"169.254.7.7", "192.0.2.9", "10.0.2.255", "10.0.2.0"} {
			if sent := w.punt(fib.PuntLocal, arriving(0, datagram("10.0.1.2", to, 9))); len(sent)+len(w.delivered)+len(w.calls) > 0 {
				t.Errorf("for %s: sent %v, delivered %v, called %v", to, sent, w.delivered, w.calls)
			}
		}
	})
}

func TestGleaning(t *testing.T) {
	inWorld(t, func(w *world) {
		w.punt(fib.PuntLocal, arriving(1000, datagram("192.0.2.1", "10.0.2.2", 9)))
		w.observe(entry{2, addr("10.0.2.2"), hostMAC, confirmed})
		want := frameFor(fib.NextHop{MAC: hostMAC}, fib.MAC{2, 0, 0, 0, 1, 2}, datagram("192.0.2.1", "10.0.2.2", 8))
		if sent := w.takeSent(); len(sent) != 1 || sent[0].Port != 2 || !bytes.Equal(sent[0].Frame, want) {
			t.Errorf("sent %v, want % x", sent, want)
		}

		// A scan of one subnet is bounded, and leaves the other port its turn.
		w.calls = nil
		for i := range 1000 {
			w.punt(fib.PuntLocal, arriving(0, datagram("2001:db8::1", fmt.Sprintf("fd00:2::1:%x", i), 9)))
		}
		w.punt(fib.PuntLocal, arriving(0, datagram("192.0.2.1", "10.0.1.7", 9)))
		if len(w.calls) != maxGleansPerPort+1 || w.calls[maxGleansPerPort] != "solicit 10.0.1.7" {
			t.Errorf("%d calls, the last of them %q", len(w.calls), w.calls[len(w.calls)-1])
		}
		time.Sleep(gleanTime + tick)
		if sent := w.takeSent(); len(sent) != maxGleansPerPort+1 {
			t.Errorf("%d senders heard that their host is unreachable", len(sent))
		}
	})
}

func TestTimeExceeded(t *testing.T) {
	inWorld(t, func(w *world) {
		for from, to := range map[string]string{"192.0.2.1": "198.51.100.1", "2001:db8::1": "2001:db8::2"} {
			expired := datagram(from, to, 1)
			sent := w.punt(fib.PuntTTL, arriving(0, expired))
			if len(sent) != 1 {
				t.Fatalf("sent %v", sent)
			}
			answer, _ := parse(sent[0])
			if kind, _ := answer.icmpType(); answer.to != addr(from) || !w.layout.Load().isOwn[answer.from] || kind != map[bool]uint8{true: 11, false: 3}[answer.to.Is4()] ||
				fib.MAC(answer.frame) != (fib.MAC{2, 0, 0, 0, 2, 1}) || !bytes.HasSuffix(answer.frame, expired) {
				t.Errorf("the answer to %s is %v", from, gopacket.NewPacket(answer.frame, layers.LayerTypeEthernet, gopacket.Default))
			}
			if again := w.punt(fib.PuntTTL, sent[0].Frame); len(again) > 0 {
				t.Error("an error was answered with an error")
			}
		}
	})
}

func TestWhoBecomesANeighbor(t *testing.T) {
	inWorld(t, func(w *world) {
		w.observe(entry{1, addr("10.0.2.2"), hostMAC, confirmed})
		w.observe(entry{1, addr("192.0.2.1"), hostMAC, confirmed})
		w.observe(entry{1, addr("10.0.1.3"), fib.MAC{1, 0, 0x5e, 0, 0, 1}, confirmed})
		w.observe(entry{1, addr("10.0.1.2"), hostMAC, stale})
		w.wantNeighbors("before any has answered from its own subnet")
		w.observe(entry{1, addr("10.0.1.2"), hostMAC, confirmed})
		w.observe(entry{2, addr("fe80::2"), hostMAC, confirmed})
		w.wantNeighbors("after answers", "10.0.1.2", "fe80::2%hg2")
	})
}

func TestSilentNeighbors(t *testing.T) {
	inWorld(t, func(w *world) {
		fail := func() {
			for _, n := range w.Neighbors() {
				w.observe(entry{index: int(n.Port), address: n.Address})
			}
			time.Sleep(grace + tick)
		}
		w.Restore([]Neighbor{{addr("10.0.1.2"), 1, hostMAC}, {addr("fd00:1::2"), 1, hostMAC}, {addr("10.0.2.2"), 2, hostMAC}, {addr("10.0.9.2"), 2, hostMAC}})
		w.Want(nil, []netip.Addr{addr("10.0.1.2")})
		w.mute = true
		w.send(1, nil)
		fail()
		w.wantNeighbors("with no session to ask them over", "10.0.1.2", "10.0.2.2", "fd00:1::2")
		w.mute = false
		w.send(1, nil)
		fail()
		w.wantNeighbors("with a peer that is restarting", "10.0.1.2", "fd00:1::2")
		w.SetCarrier(1, false)
		fail()
		w.wantNeighbors("with its port down")
	})
}

func TestANeighborOutlastsAFlushOfSeveralRounds(t *testing.T) {
	inWorld(t, func(w *world) {
		w.observe(entry{2, addr("10.0.2.2"), hostMAC, confirmed})
		w.observe(entry{index: 2, address: addr("10.0.2.2")})
		w.observe(entry{index: 2, address: addr("10.0.2.2")})
		time.Sleep(tick)
		w.wantNeighbors("after the flush", "10.0.2.2")
		if len(w.calls) < 2 {
			t.Errorf("nothing follows the last round: %q", w.calls)
		}
	})
}

func FuzzPunt(f *testing.F) {
	f.Add(uint8(fib.PuntTTL), arriving(1000, datagram("192.0.2.1", "10.0.2.2", 1)))
	f.Add(uint8(fib.PuntLocal), arriving(0, datagram("2001:db8::1", "fd00:2::2", 9)))
	f.Fuzz(func(t *testing.T, reason uint8, frame []byte) {
		inWorld(t, func(w *world) {
			w.observe(entry{2, addr("fd00:2::2"), hostMAC, confirmed})
			for _, out := range w.punt(fib.PuntReason(reason), frame) {
				if p, ok := parse(out); !ok || p.ttl == 0 || !routable(p.to) {
					t.Errorf("sent % x", out.Frame)
				}
			}
		})
	})
}
