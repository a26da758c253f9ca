package demo

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/runner/patchpanel"
)

// tick is how often a session sends what has come due.
const tick = 20 * time.Millisecond

// fabric is everything above the DU. A UU is a whole BGP speaker, which selects
// paths and sums their bandwidths by itself. An EB only originates, so it is a
// session to each UU.
type fabric struct {
	Options
	backbone [backboneRouters][uplinkUnits]*bgp.Client
	queues   [links]*queue
}

func startFabric(ctx context.Context, tasks *errgroup.Group, o Options, du *patchpanel.Panel) (*fabric, error) {
	f := &fabric{Options: o}
	all := make([]attr.NLRI, o.Prefixes)
	for i := range all {
		all[i] = numberedPrefix(i)
	}
	for uu := range uplinkUnits {
		up, err := startUplinkUnit(ctx, tasks, uu)
		if err != nil {
			return nil, err
		}
		for eb := range backboneRouters {
			c := backboneCable(eb, uu)
			session, err := up.Dial(ctx, backboneRouter(eb).client(nil), c.upper, c.lower)
			if err != nil {
				return nil, err
			}
			watch(tasks, session)
			f.backbone[eb][uu] = session
			if err := errors.Join(session.Announce(backboneRoute(eb, uu, false), all...), session.EndOfRIB()); err != nil {
				return nil, err
			}
		}
		for link := uu * linksPerUnit; link < (uu+1)*linksPerUnit; link++ {
			// Half of the storm is the EBs' own convergence, and half is delay on the way down.
			q, c := newQueue(o.Prefixes, o.Storm/2, f.random(1, link)), downlinkCable(link)
			from, err := up.Dial(ctx, router{downlinkAS, c.lower}.client(q.receive), c.lower, c.upper)
			if err != nil {
				return nil, err
			}
			watch(tasks, from)
			if q.to, err = du.Dial(ctx, uplinkUnit(uu).client(nil), c.upper, c.lower); err != nil {
				return nil, err
			}
			watch(tasks, q.to)
			f.queues[link] = q
		}
	}
	return f, nil
}

func (r router) client(onUpdate func(*bgp.Update)) bgp.ClientConfig {
	return bgp.ClientConfig{ASN: r.asn, RouterID: r.id, OnUpdate: onUpdate}
}

// watch fails the run where a session ends before it does.
func watch(tasks *errgroup.Group, session *bgp.Client) {
	tasks.Go(func() error {
		<-session.Done()
		return session.Err()
	})
}

func startUplinkUnit(ctx context.Context, tasks *errgroup.Group, uu int) (*patchpanel.Panel, error) {
	config := bgp.Config{ASN: uplinkUnit(uu).asn, RouterID: uplinkUnit(uu).id}
	for eb := range backboneRouters {
		config.Peers = append(config.Peers, bgp.Peer{Address: backboneCable(eb, uu).upper, ASN: bgp.PeerAS(backboneRouter(eb).asn), Passive: true})
	}
	for link := uu * linksPerUnit; link < (uu+1)*linksPerUnit; link++ {
		config.Peers = append(config.Peers, bgp.Peer{Address: downlinkCable(link).lower, ASN: bgp.PeerAS(downlinkAS), Passive: true})
	}
	p := patchpanel.New()
	speaker, err := bgp.New(config, bgp.Options{Listener: p})
	if err != nil {
		return nil, err
	}
	tasks.Go(func() error { return speaker.Run(ctx, bgp.Cold) })
	return p, nil
}

// backboneRoute is what an EB announces. In maintenance it makes its AS path longer.
func backboneRoute(eb, uu int, drained bool) *attr.Set {
	asn := backboneRouter(eb).asn
	set := &attr.Set{NextHop: backboneCable(eb, uu).upper, Path: attr.Sequence(asn)}
	if drained {
		set.Path = set.Path.Prepend(asn, 2)
	}
	set.SetBandwidth(attr.Bandwidth(gbps(eb, uu)) * attr.Gbps)
	return set
}

// random gives each session a sequence of its own, the same in both runs.
func (f *fabric) random(layer, session int) *rand.Rand {
	return rand.New(rand.NewPCG(f.Seed, uint64(layer<<16|session)))
}

// drain starts the maintenance: each session of the drained routers goes
// through the prefixes in an order of its own.
func (f *fabric) drain(ctx context.Context, tasks *errgroup.Group) {
	steps := max(int(f.Storm/2/tick), 1)
	for eb := range drainedRouters {
		for uu, session := range f.backbone[eb] {
			tasks.Go(func() error {
				order, start := f.random(2+eb, uu).Perm(f.Prefixes), time.Now()
				for step := range steps {
					var batch []attr.NLRI
					for _, i := range order[step*len(order)/steps : (step+1)*len(order)/steps] {
						batch = append(batch, numberedPrefix(i))
					}
					if err := session.Announce(backboneRoute(eb, uu, true), batch...); err != nil {
						return err
					}
					select {
					case <-ctx.Done():
						return nil
					case <-time.After(time.Until(start.Add(time.Duration(step+1) * tick))):
					}
				}
				return nil
			})
		}
	}
}

// heard is the part of all routes that the UUs have sent with their starting bandwidth.
func (f *fabric) heard() float64 {
	return f.progress(func(link int, r queuedRoute) bool { return r.hasGbps(gbpsBehind(link, false)) })
}

// delivered is the part of all routes that have gone to the DU with their final one.
func (f *fabric) delivered() float64 {
	return f.progress(func(link int, r queuedRoute) bool { return r.hasGbps(gbpsBehind(link, true)) && r.due.IsZero() })
}

func (f *fabric) progress(done func(link int, r queuedRoute) bool) float64 {
	count := 0
	for link, q := range f.queues {
		q.mu.Lock()
		for _, r := range q.routes {
			if done(link, r) {
				count++
			}
		}
		q.mu.Unlock()
	}
	return float64(count) / float64(links*f.Prefixes)
}
