package slicehost

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
)

const (
	// probesPerSecond is shared by the slices, and is a quarter of the default punt rate.
	probesPerSecond = 500
	// streak is how many misses in a row fail a path, and how many answers mend it.
	streak = 3
	// Probes are UDP to the discard port (RFC 863).
	discardPort = 9
)

// A path is one way that a slice sends traffic to a block. A probe of it goes
// there and back on the slice's own labels, so only switches handle it.
type path struct {
	to, via string
	// labels is the stack, outermost first: the way out, then the way home.
	labels []fib.Label
	ports  []fib.Port
}

// A watch stays on one path until that has answered.
type watch struct {
	path            *path
	serial          uint64 // the same in every probe of this watch, so that a late answer counts
	misses, answers int
	failed          bool
}

type probing struct {
	paths   []*path
	cursor  int
	watches []*watch
	failing bool
}

type probe struct {
	port  fib.Port
	frame []byte
}

// prober matches answers to probes. It has its own lock, since they come on the stream's goroutine.
type prober struct {
	mark   [8]byte // tells our probes from any other packet
	serial uint64
	turn   int
	due    time.Time

	mu       sync.Mutex
	answered map[uint64]bool // by serial, for those that are awaited
}

func newProber() *prober {
	p := &prober{}
	rand.Read(p.mark[:])
	return p
}

func (p *prober) receive(packet fib.Packet) {
	at := bytes.Index(packet.Frame, p.mark[:]) + len(p.mark)
	if packet.Reason != fib.PuntLocal || at < len(p.mark) || at+8 > len(packet.Frame) {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	serial := binary.BigEndian.Uint64(packet.Frame[at:])
	if _, awaited := p.answered[serial]; awaited {
		p.answered[serial] = true
	}
}

// planProbes lists the paths of a slice's program whose first link is up.
func (h *Host) planProbes(s *slice) {
	up := map[fib.Port]string{}
	for _, l := range h.Switch.Links {
		if _, known := h.Ports[l.Port]; known && l.Up {
			up[l.Port] = l.Far()
		}
	}
	label := func(block string) fib.Label { return h.Fabric.Label(s.Slice, h.Fabric.Block(block)) }
	wayRound := func(to fib.Label, via string) []fib.Label {
		if h.Switch.Stage == slicespec.Leaf {
			return []fib.Label{slicespec.Outbound(to), slicespec.Outbound(label(h.Switch.Block))}
		}
		return slices.Compact([]fib.Label{to, label(via), label(h.Switch.Block)})
	}
	s.paths = nil
	if h.Fabric.ProbeInterval == 0 || !h.Address.IsValid() {
		s.probing = probing{}
		return
	}
	for _, e := range s.program.Labels {
		_, to := h.Fabric.Owner(e.Label)
		byVia := map[string]*path{}
		for _, hop := range e.Start {
			via := up[hop.Port]
			if via == "" || h.forwarder.Switch.Bars(to.Name, hop.Port) {
				continue
			}
			if byVia[via] == nil {
				byVia[via] = &path{to: to.Name, via: via, labels: wayRound(e.Label, via)}
				s.paths = append(s.paths, byVia[via])
			}
			byVia[via].ports = append(byVia[via].ports, hop.Port)
		}
	}
	s.watches = slices.DeleteFunc(s.watches, func(w *watch) bool {
		at := slices.IndexFunc(s.paths, func(p *path) bool { return p.to == w.path.to && p.via == w.path.via })
		if at >= 0 {
			w.path = s.paths[at]
		}
		return at < 0
	})
}

// probeRound judges the last round's probes, and returns the next round's.
func (h *Host) probeRound() (round []probe) {
	p := h.probes
	p.mu.Lock()
	defer p.mu.Unlock()
	answered, each := p.answered, max(1, int(probesPerSecond*h.Fabric.ProbeInterval.Seconds())/len(h.slices))
	p.answered, p.turn = map[uint64]bool{}, p.turn+1
	for _, s := range h.ordered() {
		// A slice that was failing before a restart has to prove itself.
		suspect := s.failing && len(s.watches) == 0
		s.watches = slices.DeleteFunc(s.watches, func(w *watch) bool { return w.done(answered[w.serial]) })
		for range min(each, len(s.paths)) - len(s.watches) {
			p.serial++
			s.watches = append(s.watches, &watch{path: s.nextPath(), serial: p.serial, failed: suspect})
		}
		s.failing = slices.ContainsFunc(s.watches, func(w *watch) bool { return w.failed })
		for _, w := range s.watches {
			port := w.path.ports[p.turn%len(w.path.ports)]
			p.answered[w.serial] = false
			payload := binary.BigEndian.AppendUint64(p.mark[:], w.serial)
			round = append(round, probe{port, probeFrame(h.Ports[port], w.path.labels, h.Address, w.serial, payload)})
		}
	}
	return round
}

// done takes the fate of a probe, and says whether the watch can move on.
func (w *watch) done(answered bool) bool {
	if !answered {
		w.misses, w.answers = w.misses+1, 0
		w.failed = w.failed || w.misses >= streak
		return false
	}
	w.misses, w.answers = 0, w.answers+1
	return !w.failed || w.answers >= streak
}

// nextPath is the next in turn that has no watch. There must be one.
func (p *probing) nextPath() *path {
	for {
		p.cursor = (p.cursor + 1) % len(p.paths)
		if next := p.paths[p.cursor]; !slices.ContainsFunc(p.watches, func(w *watch) bool { return w.path == next }) {
			return next
		}
	}
}

func (p *probing) failure() string {
	for _, w := range p.watches {
		if w.failed && w.path.via == w.path.to {
			return fmt.Sprintf("probes to %s do not come back", w.path.to)
		} else if w.failed {
			return fmt.Sprintf("probes to %s through %s do not come back", w.path.to, w.path.via)
		}
	}
	return ""
}

// probeFrame gives each watch a flow of its own, so that in time they try every way that a hash can choose.
func probeFrame(port Port, labels []fib.Label, self netip.Addr, serial uint64, payload []byte) []byte {
	const ttl = 16
	stack := []gopacket.SerializableLayer{&layers.Ethernet{SrcMAC: port.Own[:], DstMAC: port.Neighbor[:], EthernetType: layers.EthernetTypeMPLSUnicast}}
	for i, label := range labels {
		// Network control, so that congestion is not taken for a fault.
		stack = append(stack, &layers.MPLS{Label: uint32(label), TrafficClass: 6, TTL: ttl, StackBottom: i == len(labels)-1})
	}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: ttl, Protocol: layers.IPProtocolUDP, SrcIP: self.AsSlice(), DstIP: self.AsSlice()}
	if self.Is6() {
		ip = &layers.IPv6{Version: 6, HopLimit: ttl, NextHeader: layers.IPProtocolUDP, SrcIP: self.AsSlice(), DstIP: self.AsSlice()}
	}
	udp, out := &layers.UDP{SrcPort: layers.UDPPort(serial) | 3<<14, DstPort: discardPort}, gopacket.NewSerializeBuffer()
	// Neither can fail: every field is valid.
	_ = udp.SetNetworkLayerForChecksum(ip)
	_ = gopacket.SerializeLayers(out, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append(stack, ip, udp, gopacket.Payload(payload))...)
	return out.Bytes()
}
