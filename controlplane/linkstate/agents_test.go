package linkstate_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/linkstate"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// agents is a rig of whole agents on embedded switches. Port N leads to router N, and port 0 to the hosts.
type agents struct {
	*rig
	switches map[int]*softswitch.Switch
}

func macOf(router int) fib.MAC { return fib.MAC{2, 0, 0, 0, 1, byte(router)} }

func newAgents(t *testing.T, l layout) *agents {
	a := &agents{newRig(t, l), map[int]*softswitch.Switch{}}
	for n := 1; n <= a.routers; n++ {
		target, err := softswitch.New(softswitch.Config{})
		must(t, err)
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		testbed.Background(t, func(ctx context.Context) error {
			context.AfterFunc(ctx, target.Close)
			return target.Serve(listener)
		})
		ports, neighbors := fmt.Sprintf("ports:\n  - {id: 0, mac: %q}\n", macOf(n)), "neighbors:\n"
		for _, m := range a.neighbors(n) {
			ports += fmt.Sprintf("  - {id: %d, mac: %q}\n", m, macOf(n))
			for _, hop := range hopsOf(m) {
				neighbors += fmt.Sprintf("  - {address: %q, mac: %q, port: %d}\n", hop, macOf(m), m)
			}
		}
		head := fmt.Sprintf("listen: {api: \"127.0.0.1:0\", http: off}\ntarget: {address: %q}\n", listener.Addr())
		config, err := agent.LoadConfig(writeFile(t, "agent.yaml", head+ports+neighbors+a.config(n)))
		must(t, err)
		router, err := agent.New(config, agent.Options{BGPListener: a.listeners[n]})
		must(t, err)
		testbed.Background(t, router.Run)
		a.switches[n] = target
	}
	return a
}

func (a *agents) packet(from int, to netip.Prefix, flow int) []byte {
	mac, address := macOf(from), topology.Host(to).AsSlice()
	ethernet := &layers.Ethernet{SrcMAC: topology.HostMAC[:], DstMAC: mac[:], EthernetType: layers.EthernetTypeIPv4}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: []byte{203, 0, 113, byte(flow)}, DstIP: address}
	if to.Addr().Is6() {
		ethernet.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: net.ParseIP(fmt.Sprintf("2001:db8::%x", byte(flow))), DstIP: address}
	}
	udp, buffer := &layers.UDP{SrcPort: layers.UDPPort(40000 + 37*flow), DstPort: 9}, gopacket.NewSerializeBuffer()
	if err := errors.Join(udp.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ethernet, ip, udp)); err != nil {
		a.t.Error(err)
	}
	return buffer.Bytes()
}

// next goes by where the switch sends packets.
func (a *agents) next(router int, prefix netip.Prefix) (list []int) {
	for flow := range 24 {
		for _, out := range a.switches[router].Inject(0, a.packet(router, prefix, flow)) {
			list = append(list, int(out.Port))
		}
	}
	slices.Sort(list)
	return slices.Compact(list)
}

// carry takes a packet from switch to switch, and returns those that it met.
func (a *agents) carry(from, to, flow int) (way []int, arrived bool) {
	frame := softswitch.Frame{Data: a.packet(from, prefixesOf(to)[flow%2], flow)}
	for at := from; !slices.Contains(way, at); {
		if way = append(way, at); at == to {
			return way, true
		}
		out := a.switches[at].Inject(frame.Port, frame.Data)
		if len(out) == 0 {
			break
		}
		at, frame = int(out[0].Port), softswitch.Frame{Port: fib.Port(at), Data: out[0].Data}
	}
	return way, false
}

func TestTheDraftOnAgents(t *testing.T) {
	a := newAgents(t, layout{links: draftLinks, timers: "wave: 100ms, receipt: 60"})
	tables := nextRouters(a.next).tables
	await(t, "plain BGP", unaltered, tables)
	await(t, "the ways back", "[2 3] [2] [2] [1 5]", func() string {
		return fmt.Sprint(a.next(5, prefixesOf(1)[1]), a.next(4, prefixesOf(1)[1]), a.next(5, prefixesOf(2)[1]), a.next(3, prefixesOf(2)[1]))
	})

	var sent atomic.Int64
	stopTraffic := testbed.Background(t, func(ctx context.Context) error {
		for flow := 0; ctx.Err() == nil; flow++ {
			for pair := range 15 {
				if way, arrived := a.carry(1+pair%5, 3+pair/5, flow%256); !arrived {
					return fmt.Errorf("a packet for AS%d looped or was dropped after %v", 3+pair/5, way)
				}
				sent.Add(1)
			}
			time.Sleep(2 * time.Millisecond)
		}
		return nil
	})
	c := a.control(linkstate.Config{})
	c.discovered(6, 5)
	c.createDraftTopologies()
	c.steer(figure6Mappings)
	await(t, "figure 6", figure6, tables)
	c.steer(figure7Mappings)
	await(t, "figure 7", figure7, tables)
	for flow := range 25 * 8 {
		if way, _ := a.carry(1+flow%5, 1+flow/5%5, flow); len(way) > 2 && slices.Contains(way[1:len(way)-1], 5) {
			t.Errorf("a packet crossed the drained AS5: %v", way)
		}
	}
	c.stop()
	await(t, "plain BGP again", unaltered, tables)
	if stopTraffic(); sent.Load() == 0 {
		t.Fatal("no packet was sent")
	}
	t.Logf("%d packets arrived", sent.Load())
}
