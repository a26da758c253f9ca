// Package lldp makes and reads the frames of IEEE 802.1AB, and keeps what a port has heard. It has no socket or clock.
package lldp

import (
	"math"
	"net"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
)

const (
	// holdTimes is how many intervals our word stands for (section 9.2.5.6).
	holdTimes = 4
	// MostNeighbors is how many a port keeps. Further ones are not taken until one has expired.
	MostNeighbors = 8
	longestText   = 255
)

var nearestBridge = net.HardwareAddr{0x01, 0x80, 0xc2, 0, 0, 0x0e}

// Frame is what a port says of itself.
func Frame(chassis fib.MAC, system, port string, interval time.Duration) []byte {
	text := func(kind layers.LLDPTLVType, s string) layers.LinkLayerDiscoveryValue {
		s = s[:min(len(s), longestText)]
		return layers.LinkLayerDiscoveryValue{Type: kind, Length: uint16(len(s)), Value: []byte(s)}
	}
	const router = "\x00\x10"
	frame := gopacket.NewSerializeBuffer()
	_ = gopacket.SerializeLayers(frame, gopacket.SerializeOptions{}, // fails only for an address of the wrong length
		&layers.Ethernet{DstMAC: nearestBridge, SrcMAC: chassis[:], EthernetType: layers.EthernetTypeLinkLayerDiscovery},
		&layers.LinkLayerDiscovery{
			ChassisID: layers.LLDPChassisID{Subtype: layers.LLDPChassisIDSubTypeMACAddr, ID: chassis[:]},
			PortID:    layers.LLDPPortID{Subtype: layers.LLDPPortIDSubtypeIfaceName, ID: []byte(port)},
			TTL:       uint16(min(holdTimes*interval.Seconds()+1, math.MaxUint16)),
			Values: []layers.LinkLayerDiscoveryValue{
				text(layers.LLDPTLVSysName, system), text(layers.LLDPTLVSysDescription, "Headgate"), text(layers.LLDPTLVSysCapabilities, router+router),
			},
		})
	return frame.Bytes()
}

// Neighbor is what the other end has said of itself.
type Neighbor struct {
	Chassis         string    `json:"chassis"`
	System          string    `json:"system,omitempty"`
	Description     string    `json:"description,omitempty"`
	Port            string    `json:"port"`
	PortDescription string    `json:"port_description,omitempty"`
	Expires         time.Time `json:"expires"`
}

// Is compares with what is expected, where an empty name stands for any. A system's name may have a domain after
// it, and a port's may be its description, as lldpd has it.
func (n Neighbor) Is(system, port string) bool {
	host, _, _ := strings.Cut(n.System, ".")
	return (system == "" || strings.EqualFold(system, n.System) || strings.EqualFold(system, host)) && (port == "" || port == n.Port || port == n.PortDescription)
}

func decode(now time.Time, frame []byte) (n Neighbor, ok bool) {
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy)
	pdu, ok := packet.Layer(layers.LayerTypeLinkLayerDiscovery).(*layers.LinkLayerDiscovery)
	if !ok {
		return n, false
	}
	n = Neighbor{
		Chassis: spell(pdu.ChassisID.ID, pdu.ChassisID.Subtype == layers.LLDPChassisIDSubTypeMACAddr),
		Port:    spell(pdu.PortID.ID, pdu.PortID.Subtype == layers.LLDPPortIDSubtypeMACAddr),
		Expires: now.Add(time.Duration(pdu.TTL) * time.Second),
	}
	texts := map[layers.LLDPTLVType]*string{layers.LLDPTLVSysName: &n.System, layers.LLDPTLVSysDescription: &n.Description, layers.LLDPTLVPortDescription: &n.PortDescription}
	for _, v := range pdu.Values {
		if into := texts[v.Type]; into != nil {
			*into = spell(v.Value, false)
		}
	}
	return n, true
}

func spell(b []byte, isMAC bool) string {
	if isMAC || !utf8.Valid(b) {
		return net.HardwareAddr(b).String()
	}
	return strings.TrimRight(string(b), "\x00")
}

// Port is the neighbours that one has heard.
type Port []Neighbor

// Receive takes a frame, and reports whether it is from a new neighbour.
func (p *Port) Receive(now time.Time, frame []byte) (isNew bool) {
	n, ok := decode(now, frame)
	i := slices.IndexFunc(*p, func(old Neighbor) bool { return old.Chassis == n.Chassis && old.Port == n.Port })
	if ok && i >= 0 {
		(*p)[i] = n
	} else if ok && len(*p) < MostNeighbors && n.Expires.After(now) {
		*p, isNew = append(*p, n), true
	}
	p.Expire(now)
	return isNew
}

// Expire forgets those whose time is up.
func (p *Port) Expire(now time.Time) {
	*p = slices.DeleteFunc(*p, func(n Neighbor) bool { return !n.Expires.After(now) })
}
