package hostif

import (
	"net/netip"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

// The limits keep a scan of one subnet from filling the kernel's table, which
// holds 1,024 by default, or from using up the other ports' turns.
const (
	maxGleans        = 256
	maxGleansPerPort = 64
	maxWaiting       = 32 // packets for one address
	// gleanTime is how long the kernel solicits (RFC 4861 section 7.2.2).
	gleanTime = 3 * time.Second
)

// gleaner holds the packets for hosts that are being resolved.
type gleaner struct {
	waiting map[netip.Addr]*waiters
	onPort  map[fib.Port]int
}

type waiters struct {
	port    fib.Port
	since   time.Time
	packets []packet
}

// glean delivers a packet for a host that the switch has no route to yet.
func (h *Host) glean(p packet) {
	if hop, ok := h.resolveOrHold(p); ok {
		h.forward(p, hop)
	}
}

func (h *Host) resolveOrHold(p packet) (fib.NextHop, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	l := h.layout.Load()
	if n := h.known[p.to]; n != nil {
		h.offer(n)
		return n.NextHop(), true
	}
	out, w := l.portOf(p.to), h.waiting[p.to]
	if w == nil && out != nil && len(h.waiting) < maxGleans && h.onPort[out.ID] < maxGleansPerPort {
		w = &waiters{port: out.ID, since: time.Now()}
		h.waiting[p.to] = w
		h.onPort[out.ID]++
		h.solicit(l, out, p.to)
	}
	if w != nil && len(w.packets) < maxWaiting {
		w.packets = append(w.packets, p)
	}
	return fib.NextHop{}, false
}

func (g *gleaner) takeWaiting(a netip.Addr) []packet {
	w := g.waiting[a]
	if w == nil {
		return nil
	}
	delete(g.waiting, a)
	g.onPort[w.port]--
	return w.packets
}

// giveUp tells a sender of each host that has not answered (RFC 1812 section 3.3.2).
func (h *Host) giveUp(now time.Time) {
	var failed []packet
	h.mu.Lock()
	for a, w := range h.waiting {
		if now.Sub(w.since) >= gleanTime {
			failed = append(failed, h.takeWaiting(a)[0])
		}
	}
	h.mu.Unlock()
	for _, p := range failed {
		h.complain(p, hostUnreachable)
	}
}
