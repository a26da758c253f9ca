package p4check

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

type family struct {
	name  string
	index int
	// All addresses are made from base, which has 16 bits of its own and then 16 of zeros.
	base netip.Addr
}

var families = []family{{"ipv4", 0, netip.MustParseAddr("198.18.0.0")}, {"ipv6", 1, netip.MustParseAddr("3fff::")}}

// address is a host in one of 256 subnets.
func (f family) address(subnet, host byte) netip.Addr {
	raw := f.base.AsSlice()
	raw[2], raw[len(raw)-1] = subnet, host
	address, _ := netip.AddrFromSlice(raw)
	return address
}

func (f family) subnet(n byte) fib.Key { return fib.Key{Prefix: netip.PrefixFrom(f.address(n, 0), 24)} }

// A probe is a UDP packet that ends with its own mark.
type probe struct {
	to          netip.Addr
	frame, mark []byte
}

func serialize(parts ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...); err != nil {
		panic(err) // the layers are ours
	}
	return buffer.Bytes()
}

func ethernet(kind layers.EthernetType) *layers.Ethernet {
	from, to := neighbor(inPort).MAC, routerMAC(inPort)
	return &layers.Ethernet{SrcMAC: from[:], DstMAC: to[:], EthernetType: kind}
}

// newProbe varies the source and the ports with the flow, since programs hash on different fields.
func newProbe(to netip.Addr, flow int) probe {
	random, from := rand.New(rand.NewPCG(uint64(flow), 0)), to.AsSlice()
	from[1]++
	binary.BigEndian.PutUint16(from[len(from)-2:], uint16(random.Uint32()))
	udp := &layers.UDP{SrcPort: layers.UDPPort(10000 + random.IntN(50000)), DstPort: layers.UDPPort(10000 + random.IntN(50000))}
	kind := layers.EthernetTypeIPv4
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: from, DstIP: to.AsSlice()}
	if to.Is6() {
		kind, ip = layers.EthernetTypeIPv6, &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: from, DstIP: to.AsSlice()}
	}
	_ = udp.SetNetworkLayerForChecksum(ip) // it takes either version
	mark := fmt.Appendf(nil, "%s flow %08d.", to, flow)
	return probe{to, serialize(ethernet(kind), ip, udp, gopacket.Payload(mark)), mark}
}

// fault shows the packet, and each table that it meets.
func (r *rig) fault(frame []byte, format string, args ...any) error {
	lines := []string{fmt.Sprintf(format, args...), fmt.Sprintf("The frame, into port %d: %x", inPort, frame)}
	if r.embedded != nil {
		lines = append(lines, r.embedded.Explain(inPort, frame)...)
	}
	return errors.New(strings.Join(lines, "\n"))
}

// send requires each probe to reach one of its paths, once and with that neighbour's MAC. It returns how many left by each port.
func (r *rig) send(probes []probe, paths func(probe) []fib.Path) (map[fib.Port]int, error) {
	var frames [][]byte
	for _, p := range probes {
		frames = append(frames, p.frame)
	}
	left, err := r.exchange(frames...)
	counts := map[fib.Port]int{}
	for _, p := range probes {
		copies := slices.DeleteFunc(slices.Clone(left), func(f softswitch.Frame) bool { return !bytes.Contains(f.Data, p.mark) })
		switch wanted := paths(p); {
		case err != nil:
			return nil, err
		case len(wanted) == 0 && len(copies) == 0:
		case len(copies) != 1:
			return nil, r.fault(p.frame, "a packet for %s left %d times", p.to, len(copies))
		case !leadsTo(wanted, copies[0].Port):
			return nil, r.fault(p.frame, "a packet for %s left by port %d, where its route does not lead", p.to, copies[0].Port)
		case fib.MAC(copies[0].Data) != neighbor(copies[0].Port).MAC:
			return nil, r.fault(p.frame, "a packet for %s was sent to %s, and not to %s", p.to, fib.MAC(copies[0].Data), neighbor(copies[0].Port).MAC)
		default:
			counts[copies[0].Port]++
		}
	}
	return counts, nil
}

func (r *rig) sendTo(to netip.Addr, flows int, paths ...fib.Path) (map[fib.Port]int, error) {
	var probes []probe
	for flow := range flows {
		probes = append(probes, newProbe(to, flow))
	}
	return r.send(probes, func(probe) []fib.Path { return paths })
}
