package softswitch_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"go.uber.org/goleak"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	selector  = "group_selector"
	routerMAC = 0x020000000101

	insert, modify, remove = p4rt.Update_INSERT, p4rt.Update_MODIFY, p4rt.Update_DELETE
)

var n = testbed.N[int]

// start returns a switch that admits on port 1, where next hop i leaves by port i.
func start(tb testing.TB, config softswitch.Config) (*softswitch.Switch, *testbed.Client) {
	tb.Helper()
	target := testbed.StartEmbedded(tb, config)
	c := testbed.Control(tb, target.Address())
	c.Insert(c.Entry("router_macs", c.Do("admit", n(1)), n(1), n(routerMAC)))
	for i := 1; i <= 4; i++ {
		c.Insert(c.Entry("next_hops", c.Do("set_next_hop", n(i), n(i), n(0)), n(i)))
	}
	return target.Switch(), c
}

func addMembers(c *testbed.Client, count int) {
	for i := 1; i <= count; i++ {
		c.Insert(c.Member(selector, uint32(i), c.Call("to_next_hop", n(i))))
	}
}

func routeToGroup(c *testbed.Client, action *p4rt.TableAction) {
	c.Insert(c.Entry("groups", action, n(1)), c.Entry("ipv4_routes", c.Do("to_group", n(1)), testbed.Prefix("0.0.0.0/0")))
}

func frameTo(dst netip.Addr) []byte {
	buffer := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 2, 1}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 1, 1}, EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{192, 0, 2, 1}, DstIP: dst.AsSlice()},
		gopacket.Payload(make([]byte, 30)))
	if err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

// portsUsed returns where 64 flows leave.
func portsUsed(sw *softswitch.Switch) []fib.Port {
	var ports []fib.Port
	for host := range byte(64) {
		for _, f := range sw.Inject(1, frameTo(netip.AddrFrom4([4]byte{10, 0, 0, host}))) {
			ports = append(ports, f.Port)
		}
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}

func wantCode(t *testing.T, what string, err error, want codes.Code) {
	t.Helper()
	if status.Code(err) != want {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func TestNewRefusesBadConfig(t *testing.T) {
	for _, config := range []softswitch.Config{{Groups: -1}, {CPUPort: 511}, {Tables: map[string]int{"classes": -1}}} {
		if _, err := softswitch.New(config); err == nil {
			t.Errorf("%+v was accepted", config)
		}
	}
}

func TestInjectTakesOnlyFrontPorts(t *testing.T) {
	sw, _ := start(t, softswitch.Config{})
	packetOut := append([]byte{0, 2}, frameTo(netip.MustParseAddr("10.0.0.1"))...)
	for _, port := range []fib.Port{510, 511, 513, 1 << 31} {
		if out := sw.Inject(port, packetOut); len(out) > 0 {
			t.Errorf("port %d gave %x", port, out)
		}
	}
	if out := sw.Inject(1, nil); len(out) > 0 {
		t.Errorf("an empty frame gave %x", out)
	}
}

func TestPacketsFlowBesideWritesAndReads(t *testing.T) {
	sw, c := start(t, softswitch.Config{})
	addMembers(c, 4)
	c.Insert(c.Group(selector, 1, 1))
	routeToGroup(c, testbed.ToGroup(1))
	var senders sync.WaitGroup
	for range 4 {
		senders.Go(func() {
			frame := frameTo(netip.MustParseAddr("10.0.0.1"))
			original := bytes.Clone(frame)
			for range 2000 {
				if out := sw.Inject(1, frame); len(out) != 1 || !bytes.Equal(frame, original) {
					t.Errorf("got %x, and the frame is now %x", out, frame)
					return
				}
			}
		})
	}
	senders.Go(func() {
		for range 50 {
			_, err := c.ReadChunks(c.Group(selector, 0), c.Member(selector, 0, nil), c.Entry("ipv4_routes", nil))
			wantCode(t, "read", err, codes.OK)
			sw.Usage()
		}
	})
	for i := range 100 {
		c.Modify(c.Group(selector, 1, i%2, 1-i%2), c.Member(selector, 1, c.Call("to_next_hop", n(1+i%4))))
		c.Insert(c.Entry("ipv4_routes", c.Do("to_group", n(1)), testbed.Prefix(fmt.Sprintf("10.0.%d.0/24", i))))
	}
	senders.Wait()
}

func TestWatchedPortThatIsDownIsPassedOver(t *testing.T) {
	sw, c := start(t, softswitch.Config{})
	set := c.OneShot(0, 1, 2, 1)
	for i, a := range set.GetActionProfileActionSet().GetActionProfileActions()[:2] {
		a.WatchKind = &p4rt.ActionProfileAction_WatchPort{WatchPort: []byte{byte(2 + i)}}
	}
	routeToGroup(c, set)
	sw.SetPortUp(3, false)
	for host := range byte(64) {
		if out := sw.Inject(1, frameTo(netip.AddrFrom4([4]byte{10, 0, 0, host}))); len(out) != 1 || out[0].Port == 3 {
			t.Fatalf("with port 3 down, got %x", out)
		}
	}
	sw.SetPortUp(3, true)
	sw.SetPortUp(4, false)
	if got := portsUsed(sw); !slices.Equal(got, []fib.Port{2, 3}) {
		t.Errorf("with port 4 down, the ports used are %v", got)
	}
	sw.SetPortUp(1, false)
	if got := portsUsed(sw); len(got) > 0 {
		t.Errorf("a port that is down took frames for %v", got)
	}
}

func BenchmarkMillionRoutes(b *testing.B) {
	const routes = 1_000_000
	sw, c := start(b, softswitch.Config{})
	addMembers(c, 4)
	c.Insert(c.Group(selector, 1, 5, 9, 20, 30))
	c.Insert(c.Entry("groups", testbed.ToGroup(1), n(1)), c.Entry("classes", c.Do("to_group", n(1)), n(1)))
	network := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{byte(1 + i>>16), byte(i >> 8), byte(i), 0}) }
	for first := 0; first < routes; first += 1000 {
		batch := make([]*p4rt.Entity, 1000)
		for i := range batch {
			batch[i] = c.Entry("ipv4_routes", c.Do("to_class", n(1)), testbed.Prefix(network(first+i).String()+"/24"))
		}
		c.Insert(batch...)
	}
	frames := make([][]byte, 1<<16)
	for i := range frames {
		frames[i] = frameTo(network(rand.IntN(routes)))
	}
	b.Run("forward", func(b *testing.B) {
		b.ReportAllocs()
		for i := 0; b.Loop(); i++ {
			if len(sw.Inject(1, frames[i%len(frames)])) != 1 {
				b.Fatal("a packet was lost")
			}
		}
		b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "packets/s")
	})
	b.Run("read", func(b *testing.B) {
		for b.Loop() {
			if got := len(c.Read(c.Entry("ipv4_routes", nil))); got != routes {
				b.Fatalf("read %d routes", got)
			}
		}
	})
}
