package wires

import (
	"encoding/binary"
	"slices"

	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/fib"
)

// sorting says which interface each frame belongs to. A stored one never changes.
type sorting struct {
	// entrances is by front port and tag.
	entrances map[fib.Port]entrance
	links     *routing.Links
	bridges   bool
}

type entrance struct {
	// interfaceID is that which routes. In a VLAN, link is the port or bundle.
	interfaceID, link fib.Port
	tagged            bool
}

func newSorting(c *agentconf.Config, links *routing.Links) *sorting {
	s := &sorting{entrances: map[fib.Port]entrance{}, links: links, bridges: len(c.VLANs) > 0}
	for _, p := range c.Ports {
		if !p.Routed && !p.ID.IsBridge() {
			continue
		}
		for _, port := range c.FrontOf(p.ID) {
			front, tag := port.Split()
			s.entrances[port] = entrance{p.ID, links.InterfaceOf(front), tag != 0}
		}
	}
	return s
}

const (
	macsLen = 12
	tagLen  = 4
)

// sort returns the frame without its tag.
func (s *sorting) sort(p fib.Packet) (_ entrance, frame []byte, ok bool) {
	port, frame := p.Port, p.Frame
	if len(frame) < macsLen+tagLen {
		return entrance{}, nil, false
	}
	if layers.EthernetType(binary.BigEndian.Uint16(frame[macsLen:])) == layers.EthernetTypeDot1Q {
		port = port.Tagged(fib.VLAN(binary.BigEndian.Uint16(frame[macsLen+2:]) & 0xfff))
		frame = slices.Concat(frame[:macsLen], frame[macsLen+tagLen:])
	}
	e, ok := s.entrances[port]
	return e, frame, ok
}

// ReceivePackets implements [hostif.Switch], with interfaces for ports and no tags.
func (w *Wires) ReceivePackets(f func(fib.Packet)) (stop func()) {
	return w.plane.ReceivePackets(func(p fib.Packet) {
		if e, frame, ok := w.sorting.Load().sort(p); ok {
			p.Port, p.Frame = e.interfaceID, frame
			f(p)
		}
	})
}

// SendPacket implements [hostif.Switch]. A bundle sends by its first active member, and loses the frame if it has none.
func (w *Wires) SendPacket(port fib.Port, frame []byte) error {
	if active := w.sorting.Load().links.Active(port); len(active) > 0 {
		return w.plane.SendPacket(active[0], frame)
	}
	return nil
}

// InterfaceOf returns the bundle that a next hop's port is a member of, or else the port.
func (w *Wires) InterfaceOf(port fib.Port) fib.Port { return w.sorting.Load().links.InterfaceOf(port) }
