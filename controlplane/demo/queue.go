package demo

import (
	"context"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
)

// queue sits in one session from a UU to the DU, as a busy router's output
// queue does. It holds each changed prefix for a random time and then sends its
// latest state. Loopback is so fast that without it a UU's two sessions would
// converge in step.
type queue struct {
	to       *bgp.Client
	maxDelay time.Duration

	mu     sync.Mutex
	random *rand.Rand
	routes []queuedRoute // by prefix number
}

type queuedRoute struct {
	set *attr.Set // nil where the UU has no route
	due time.Time // zero once sent
}

func (r queuedRoute) hasGbps(want int) bool {
	return r.set != nil && math.Round(float64(r.set.Bandwidth/attr.Gbps)) == float64(want)
}

func newQueue(prefixes int, maxDelay time.Duration, random *rand.Rand) *queue {
	return &queue{maxDelay: maxDelay, random: random, routes: make([]queuedRoute, prefixes)}
}

func (q *queue) receive(u *bgp.Update) {
	q.mu.Lock()
	defer q.mu.Unlock()
	now := time.Now()
	put := func(set *attr.Set, list []attr.NLRI) {
		for _, n := range list {
			r := &q.routes[prefixNumber(n.Prefix)]
			if r.set = set; r.due.IsZero() {
				r.due = now.Add(time.Duration(q.random.Float64() * float64(q.maxDelay)))
			}
		}
	}
	put(nil, u.Withdrawn)
	for _, a := range u.Announced {
		put(new(a.Set), a.NLRI)
	}
}

// open sends the whole table at once.
func (q *queue) open() error {
	if err := q.send(time.Now().Add(q.maxDelay)); err != nil {
		return err
	}
	return q.to.EndOfRIB()
}

func (q *queue) run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case now := <-time.After(tick):
			if err := q.send(now); err != nil {
				return err
			}
		}
	}
}

// send passes on what is due by a time.
func (q *queue) send(by time.Time) error {
	announced, withdrawn := map[attr.Set][]attr.NLRI{}, []attr.NLRI(nil)
	q.mu.Lock()
	for i := range q.routes {
		r := &q.routes[i]
		if r.due.IsZero() || r.due.After(by) {
			continue
		}
		if r.due = (time.Time{}); r.set == nil {
			withdrawn = append(withdrawn, numberedPrefix(i))
		} else {
			announced[*r.set] = append(announced[*r.set], numberedPrefix(i))
		}
	}
	q.mu.Unlock()

	for set, list := range announced {
		if err := q.to.Announce(&set, list...); err != nil {
			return err
		}
	}
	if len(withdrawn) == 0 {
		return nil
	}
	return q.to.Withdraw(withdrawn...)
}
