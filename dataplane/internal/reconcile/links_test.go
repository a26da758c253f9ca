package reconcile_test

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

const (
	stormPorts    = 16
	stormPrefixes = 150
)

// A gale is a world in which prefixes lose and regain paths faster than they can be planned for.
type gale struct {
	*world
	weights [][]int
	// rates is the traffic to each route.
	rates map[fib.Key]float64
}

// key makes prefix 0 the default route.
func (g *gale) key(n int) fib.Key {
	if n == 0 {
		return fib.Key{Prefix: netip.MustParsePrefix("0.0.0.0/0")}
	}
	return g.prefix(n)
}

func newGale(w *world, defaultRate float64) *gale {
	w.sparse, w.ports = true, stormPorts
	w.setUp()
	g := &gale{world: w, rates: map[fib.Key]float64{}}
	for n := range stormPrefixes {
		g.weights, g.rates[g.key(n)] = append(g.weights, slices.Repeat([]int{1}, stormPorts)), 1e6
		w.apply(fib.Route{Key: g.key(n), Paths: paths(g.weights[n]...)})
	}
	g.rates[g.key(0)] = defaultRate
	w.settle()
	return g
}

// blow has a path withdrawn or return every millisecond, and often one of the default route's.
func (g *gale) blow(times int, between func(i int)) {
	for i := range times {
		n, port := g.rng.IntN(stormPrefixes), g.rng.IntN(stormPorts)
		if i%50 == 0 {
			n = 0
		}
		if g.weights[n][port] == 0 || len(paths(g.weights[n]...)) > stormPorts/2 {
			g.weights[n][port] ^= 1
		}
		g.apply(fib.Route{Key: g.key(n), Paths: paths(g.weights[n]...)})
		between(i)
		g.pass(time.Millisecond)
		if i%100 == 0 {
			g.core.Measure(g.now, g.core.ClassBytes(g.flows()), time.Second)
		}
	}
}

func (g *gale) flows() (flows []budget.Flow) {
	for k, rate := range g.rates {
		flows = append(flows, budget.Flow{Key: k, Rate: rate})
	}
	return flows
}

// links is each route's part on each port, as the switch's own tables have it.
type links struct {
	*gale
	sent map[fib.Key]*[stormPorts + 1]float64
}

func (l links) look(keys ...fib.Key) {
	for _, k := range keys {
		weights, size := l.follow(k).Weights, 0
		for _, weight := range weights {
			size += weight
		}
		l.sent[k] = new([stormPorts + 1]float64)
		for h, weight := range weights {
			l.sent[k][h.Port] = float64(weight) / float64(size)
		}
	}
}

// busiest leaves out what is sent to a lost next hop, which no budget can help until the write is done.
func (l links) busiest() (ratio float64) {
	var load, wanted [stormPorts + 1]float64
	for k, rate := range l.rates {
		want, sent := l.wanted[k].Paths, l.sent[k]
		for _, p := range want {
			wanted[p.NextHop.Port] += rate / float64(len(want))
			load[p.NextHop.Port] += rate * sent[p.NextHop.Port]
		}
	}
	for port := 1; port <= stormPorts; port++ {
		ratio = max(ratio, load[port]/wanted[port])
	}
	return ratio
}

func TestNoLinkIsOverloadedAfterAnyUpdateOfAStorm(t *testing.T) {
	eachProfile(t, limits(24, 256, 16), linksInAStorm)
}

func linksInAStorm(t *testing.T, w *world) {
	// The default route has 40% of the traffic.
	l := links{newGale(w, stormPrefixes*1e6*2/3), map[fib.Key]*[stormPorts + 1]float64{}}
	l.look(w.tables.Routes()...)
	var peak float64
	w.afterUpdate = func(u *p4rt.Update) {
		if k, ok := w.tables.RouteKey(u.GetEntity()); ok {
			l.look(k)
		} else if u.GetType() == p4rt.Update_MODIFY {
			l.look(w.tables.Routes()...)
		}
		peak = max(peak, l.busiest())
	}
	l.blow(600, func(int) {})
	if _, most := w.core.WantedGroups(); most < 4*w.cfg.Budget.Groups {
		t.Fatalf("only %d groups were wanted", most)
	}
	w.settle()
	if peak > 1.5 || l.busiest() > 1.15 {
		t.Errorf("the busiest link peaked at %.2f times its load, and settled at %.2f", peak, l.busiest())
	}
	if _, got := w.core.Loads(l.flows()); math.Abs(got-l.busiest()) > 1e-9 {
		t.Errorf("the busiest link is reported at %v, and is at %v", got, l.busiest())
	}
	w.checkSettled()
}

func TestAProtectedPrefixIsNotDegradedAfterAnyUpdateOfAStorm(t *testing.T) {
	for name, b := range map[string]fib.Budget{"with a reserve": limits(24, 256, 16), "with none": limits(6, 64, 16)} {
		t.Run(name, func(t *testing.T) { eachProfile(t, b, protectedInAStorm) })
	}
}

// protectedInAStorm announces a protected prefix, takes one of its four paths, and withdraws it, over and over.
func protectedInAStorm(t *testing.T, w *world) {
	g := newGale(w, 1e6)
	k := w.prefix(stormPrefixes)
	var had, has []fib.Path
	w.afterUpdate = func(*p4rt.Update) {
		f := w.follow(k)
		exactly := func(p []fib.Path) bool { return len(f.Weights) == len(p) && f.Error(p) < 1e-9 }
		if f.Action == fib.Forward && !exactly(had) && !exactly(has) {
			t.Fatalf("at %v it is on %v, and wants %v", w.now, f.Weights, has)
		}
	}
	g.blow(1000, func(i int) {
		if i%20 != 0 {
			return
		}
		if len(has) > 0 && w.follow(k).Action != fib.Forward {
			t.Fatalf("at %v it is not installed", w.now)
		}
		r := fib.Route{Key: k, Protected: true}
		switch len(has) {
		case 0:
			for _, port := range w.rng.Perm(stormPorts)[:4] {
				r.Paths = append(r.Paths, fib.Path{NextHop: hop(port + 1), Weight: 1 + uint64(len(r.Paths)/3)})
			}
		case 4:
			r.Paths = has[1:]
		default:
			r.Action = fib.Remove
		}
		had, has = has, r.Paths
		w.apply(r)
	})
	w.settle()
	w.checkSettled()
}
