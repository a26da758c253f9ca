package patchpanel

import (
	"bytes"
	"hash/fnv"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

// Delays count in ticks, so that a busy machine stretches them and does not run them together.
const ticksPerJitter = 16

// Jitter has a session hold back each prefix's update for a time of its own, and
// then send the latest, as a busy router's output queue does. Loopback is so fast
// that without it all prefixes and sessions converge in step.
type Jitter struct {
	// Longest points at a [time.Duration]. While that is 0, nothing is held.
	Longest *atomic.Int64
	// Seed decides each prefix's delay.
	Seed uint64
}

// queue is one direction of a session that has four-octet ASNs and no add-path.
type queue struct {
	jitter *Jitter
	send   func([]byte) error
	// waiting stays set until the last update is written.
	waiting atomic.Bool

	mu      sync.Mutex
	updates map[netip.Prefix]*heldUpdate
	// endOfRIB follows the last of them. Were it to overtake one, a restart would lose that route.
	endOfRIB []byte
	timer    *time.Timer
}

type heldUpdate struct {
	message []byte
	ticks   int
}

// pass holds the UPDATEs of one write, and sends anything else at once.
func (q *queue) pass(messages []byte) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.jitter == nil || wire.Type(messages[wire.HeaderLen-1]) != wire.TypeUpdate || (q.jitter.Longest.Load() == 0 && len(q.updates) == 0) {
		return q.send(messages)
	}
	var (
		u       attr.Update
		encoder wire.Encoder
	)
	decoder := wire.Decoder{Families: attr.FamiliesOf(attr.IPv4, attr.IPv6), External: true}
	for in, left := wire.NewReader(bytes.NewReader(messages)), len(messages); left > 0; {
		_, body, err := in.Next()
		if err == nil {
			_, err = decoder.Decode(body, &u)
		}
		if err == nil {
			err = q.split(&u, &encoder)
		}
		if err != nil {
			return err
		}
		left -= wire.HeaderLen + len(body)
	}
	return nil
}

func (q *queue) split(u *attr.Update, encoder *wire.Encoder) error {
	for i, n := range u.Withdrawn {
		q.hold(n.Prefix, encoder.AppendWithdrawals(nil, u.Withdrawn[i:i+1]))
	}
	for _, a := range u.Announced {
		for i, n := range a.NLRI {
			message, err := encoder.AppendAnnouncements(nil, &a.Set, a.NLRI[i:i+1])
			if err != nil {
				return err
			}
			q.hold(n.Prefix, message)
		}
	}
	for _, f := range u.EndOfRIB.List() {
		if len(q.updates) > 0 {
			q.endOfRIB = encoder.AppendEndOfRIB(q.endOfRIB, f)
		} else if err := q.send(encoder.AppendEndOfRIB(nil, f)); err != nil {
			return err
		}
	}
	return nil
}

func (q *queue) hold(p netip.Prefix, message []byte) {
	if u := q.updates[p]; u != nil {
		u.message = message
		return
	}
	if q.updates == nil {
		q.updates = map[netip.Prefix]*heldUpdate{}
		q.waiting.Store(true)
		q.schedule()
	}
	h := fnv.New64a()
	_, _ = h.Write(p.AppendTo(nil)) // a hash takes everything
	q.updates[p] = &heldUpdate{message, 1 + rand.New(rand.NewPCG(q.jitter.Seed, h.Sum64())).IntN(ticksPerJitter)}
}

func (q *queue) schedule() {
	q.timer = time.AfterFunc(time.Duration(q.jitter.Longest.Load())/ticksPerJitter, q.tick)
}

func (q *queue) tick() {
	q.mu.Lock()
	defer q.mu.Unlock()
	var due []byte
	for p, u := range q.updates {
		u.ticks--
		if u.ticks == 0 {
			due = append(due, u.message...)
			delete(q.updates, p)
		}
	}
	if len(q.updates) == 0 {
		due, q.endOfRIB = append(due, q.endOfRIB...), nil
	}
	// The speaker learns of a broken connection from its own reads.
	if (len(due) == 0 || q.send(due) == nil) && len(q.updates) > 0 {
		q.schedule()
		return
	}
	q.updates = nil
	q.waiting.Store(false)
}

func (q *queue) discard() {
	q.mu.Lock()
	defer q.mu.Unlock()
	clear(q.updates)
	if q.timer != nil {
		q.timer.Stop()
	}
}
