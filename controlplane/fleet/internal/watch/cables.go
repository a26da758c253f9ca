package watch

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/headgate/headgate/internal/wait"
)

const (
	// The two ends of a cable do not count quite alike, so it must lose this share, and so many packets.
	cableLoss, cablePackets = 0.05, 10
	// inFlight is how long a packet may wait before the far end counts it.
	inFlight = 500 * time.Millisecond
)

// cables counts what was received for longer, at both ends, than what was sent, since no two switches are read at once.
func (w *Watch) cables(ctx context.Context, now reading, maxLoss float64) error {
	if w.lossyCable(now.since(w.second), now.since(w.first), maxLoss) == nil || !wait.For(ctx, inFlight) {
		return nil
	}
	sent := w.read(ctx).since(w.second)
	return w.lossyCable(sent, w.read(ctx).since(w.first), maxLoss)
}

// A trunk is all cables from one switch to another.
type trunk struct{ from, to string }

// carried is what has gone into a trunk, and what has come out of it.
type carried struct {
	sent, received float64
	// ins and outs count the ports at its ends that were read. Unless they agree, the packets need not.
	ins, outs int
}

func (w *Watch) trunks(sent, received counts) map[trunk]carried {
	all := map[trunk]carried{}
	for name := range w.wiring.Sockets {
		for port, far := range w.wiring.Behind(name) {
			if p, read := sent.ports[portPlace{name, port}]; read {
				c := all[trunk{name, far}]
				c.sent, c.outs = c.sent+float64(p.OutPackets), c.outs+1
				all[trunk{name, far}] = c
			}
			if p, read := received.ports[portPlace{name, port}]; read {
				c := all[trunk{far, name}]
				c.received, c.ins = c.received+float64(p.InPackets), c.ins+1
				all[trunk{far, name}] = c
			}
		}
	}
	maps.DeleteFunc(all, func(_ trunk, c carried) bool { return c.ins != c.outs })
	return all
}

// lossyCable finds packets that no switch has dropped. What a trunk lost before the wave, it may lose twice over.
func (w *Watch) lossyCable(sent, received counts, maxLoss float64) error {
	now, usual := w.trunks(sent, received), w.trunks(w.usual, w.usual)
	everything, _ := received.totals()
	usually, _ := w.usual.totals()
	for _, t := range slices.SortedFunc(maps.Keys(now), func(a, b trunk) int { return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(a.to, b.to)) }) {
		c, expected := now[t], 2*max(0, usual[t].sent-usual[t].received)*everything/max(1, usually)
		if c.sent-c.received > expected+max(cablePackets, cableLoss*c.sent, maxLoss*everything) {
			return fmt.Errorf("traffic is lost on a cable: %s sent %.0f packets to %s, which received %.0f", t.from, c.sent, t.to, c.received)
		}
	}
	return nil
}
