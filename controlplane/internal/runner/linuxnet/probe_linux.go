package linuxnet

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
)

const (
	// mark ends every probe.
	mark     = topology.ProbeMark
	maxFrame = 2048
	// window is how many probes are on their way. A port of bmv2 queues 64, and drops the rest.
	window = 32
	// A probe that has not arrived is lost once its switches were idle at so many
	// looks in a row. No fixed time would do, on a machine that may be overloaded.
	look      = 4 * time.Millisecond
	idleLooks = 4
	patience  = 10 * time.Second
	// The kernel can hold a packet between two idle switches, so the lost are still listened for this long.
	grace = 100 * time.Millisecond
)

// Probe is a packet, and what became of it.
type Probe struct {
	From topology.NodeID
	To   netip.Addr
	// Frame is UDP to [topology.HostUDPPort], and ends with [topology.ProbePayload].
	Frame []byte

	// Left has how it first left each switch that it did.
	Left map[topology.NodeID]Departure
	// Arrived says that a host's socket got it, or that it left the fabric by a switch with a file of its own.
	Arrived bool

	seen time.Time
	idle int
}

// Departure is a frame that leaves by a port.
type Departure struct {
	Port  fib.Port
	Frame []byte
}

// flight is one call of Send.
type flight struct {
	*Network
	out, lost map[uint32]*Probe
	polled    []unix.PollFd
	buffer    []byte
	lookDue   time.Time
}

// Send has each probe sent once by the hosts of its switch, and returns when all
// have arrived or are lost. The function idle says whether a switch has nothing to do.
func (n *Network) Send(ctx context.Context, probes []Probe, idle func(topology.NodeID) bool) error {
	n.sending.Lock()
	defer n.sending.Unlock()
	f := flight{Network: n, out: map[uint32]*Probe{}, lost: map[uint32]*Probe{}, buffer: make([]byte, maxFrame)}
	for i := range n.Sites {
		s := &n.Sites[i].sockets
		f.polled = append(f.polled, unix.PollFd{Fd: int32(s.departures), Events: unix.POLLIN}, unix.PollFd{Fd: int32(s.arrivals), Events: unix.POLLIN})
	}
	for ctx.Err() == nil && len(probes)+len(f.out) > 0 {
		for ; len(probes) > 0 && len(f.out) < window; probes = probes[1:] {
			if err := f.launch(&probes[0]); err != nil {
				return err
			}
		}
		// Looking comes before listening, so that what an idle switch has sent is heard.
		f.noteIdle(idle)
		if err := f.listen(); err != nil {
			return err
		}
		for serial, p := range f.out {
			if p.Arrived || p.idle >= idleLooks || time.Since(p.seen) > patience {
				delete(f.out, serial)
				if !p.Arrived {
					f.lost[serial] = p
				}
			}
		}
	}
	for end := time.Now().Add(grace); len(f.lost) > 0 && ctx.Err() == nil && time.Now().Before(end); {
		if err := f.listen(); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (f *flight) launch(p *Probe) error {
	f.serial++
	f.out[f.serial], p.Left, p.seen = p, map[topology.NodeID]Departure{}, time.Now()
	// A number and its complement add up alike, so the checksum holds.
	frame := slices.Clone(p.Frame)
	payload := frame[len(frame)-len(topology.ProbePayload):]
	binary.BigEndian.PutUint64(payload, uint64(f.serial)<<32|uint64(^f.serial))
	return f.Sites[p.From].send(p.To, frame)
}

func (f *flight) noteIdle(idle func(topology.NodeID) bool) {
	now := time.Now()
	if now.Before(f.lookDue) {
		return
	}
	answers := map[topology.NodeID]bool{}
	busy := func(id topology.NodeID) bool {
		if _, asked := answers[id]; !asked {
			answers[id] = idle(id)
		}
		return !answers[id]
	}
	for _, p := range f.out {
		if now.Sub(p.seen) < 2*look || slices.ContainsFunc(f.whereabouts(p), busy) {
			p.idle = 0
		} else {
			p.idle++
		}
	}
	f.lookDue = time.Now().Add(look)
}

// whereabouts returns the switch that a probe last went to, or all of a loop's.
func (f *flight) whereabouts(p *Probe) []topology.NodeID {
	for way := []topology.NodeID{p.From}; ; {
		at := way[len(way)-1]
		d, left := p.Left[at]
		link, cabled := f.topology.LinkAt(at, d.Port)
		if !left || !cabled {
			return way[len(way)-1:]
		}
		next := f.topology.Links[link].Far(at).Node
		if i := slices.Index(way, next); i >= 0 {
			return way[i:]
		}
		way = append(way, next)
	}
}

// listen waits a moment, and reads until nothing is left. A probe has left
// every switch on its way before it arrives, so those departures are then known.
func (f *flight) listen() error {
	for wait := look; ; wait = 0 {
		ready, err := unix.Poll(f.polled, int(wait.Milliseconds()))
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil || ready == 0 {
			return err
		}
		for i, p := range f.polled {
			if p.Revents != 0 {
				f.drain(topology.NodeID(i/2), int(p.Fd))
			}
		}
	}
}

func (f *flight) drain(id topology.NodeID, fd int) {
	for {
		n, from, err := unix.Recvfrom(fd, f.buffer, 0)
		if err != nil {
			return
		}
		data := f.buffer[:n]
		if n < len(topology.ProbePayload) || !bytes.HasSuffix(data, []byte(mark)) {
			continue
		}
		serial := binary.BigEndian.Uint32(data[n-len(topology.ProbePayload):])
		p := cmp.Or(f.out[serial], f.lost[serial])
		link, departing := from.(*unix.SockaddrLinklayer)
		if p == nil || (departing && !isUDP(data)) { // an ICMP error ends with the probe too
			continue
		}
		p.seen, p.idle = time.Now(), 0
		if !departing {
			p.Arrived = true
			continue
		}
		_, again := p.Left[id]
		if port, ok := f.Sites[id].ports[link.Ifindex]; ok && !again {
			p.Left[id] = Departure{port, slices.Clone(data)}
			_, cabled := f.topology.LinkAt(id, port)
			p.Arrived = p.Arrived || !cabled && f.topology.Nodes[id].Own != nil
		}
	}
}

// isUDP looks under any labels.
func isUDP(frame []byte) bool {
	const labelLen, ipv4Protocol, ipv6NextHeader = 4, 9, 6
	if len(frame) < ethernetLen {
		return false
	}
	rest := frame[ethernetLen:]
	for labelled := binary.BigEndian.Uint16(frame[ethernetLen-2:]) == unix.ETH_P_MPLS_UC; labelled && len(rest) >= labelLen; rest = rest[labelLen:] {
		labelled = rest[2]&1 == 0
	}
	if len(rest) <= ipv4Protocol {
		return false
	}
	if rest[0]>>4 == 4 {
		return rest[ipv4Protocol] == unix.IPPROTO_UDP
	}
	return rest[ipv6NextHeader] == unix.IPPROTO_UDP
}
