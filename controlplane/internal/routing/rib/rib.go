// Package rib is BGP's decision process, as a pure state machine: events and
// the time go in, and it has no sockets, goroutines or clock. The same events
// always give the same effects, in the same order.
//
// Events only note what they touch. Commit then decides those prefixes and
// hands the FIB one slice; each peer's writer calls Pull when it has room. Where
// one event must not hold up the next, Pace splits the work into short turns.
//
// A route's way is importPath, then admit, selectPaths and weigh, then
// exportPath. Where an RPA governs the prefix, steer stands in for selectPaths
// and weigh. A RIB is not safe for concurrent use.
package rib

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"time"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/hashindex"
)

// Config is what a RIB knows of its own router.
type Config struct {
	// ASN and RouterID change only while no peer has a session or a path.
	ASN      attr.ASN
	RouterID uint32
	// MaxPaths limits the paths of a prefix that forward, unless it is 0.
	MaxPaths int
	// BandwidthTolerance is the fraction by which an advertised sum may be off.
	BandwidthTolerance float64
	// EndOfRIBTimeout bounds every wait for a peer's table.
	EndOfRIBTimeout time.Duration
	// Drained advertises every route with the graceful-shutdown community.
	Drained    bool
	Originate  []Originated
	Aggregates []Aggregate
	// Connected and Static say which of the switch's other routes BGP advertises.
	Connected, Static Redistribution
	// SameAS has only paths from the best one's neighbouring AS forward beside it.
	SameAS bool
	// Ranges says that peers may call whom the RIB does not know yet.
	Ranges bool
}

// RIB holds every peer's paths and decides what to forward and advertise.
type RIB struct {
	cfg Config
	// fib is nil where there is none.
	fib  FIB
	seed maphash.Seed

	dests     slab[dest]
	destIndex hashindex.Index
	destSeed  hashindex.Seed
	paths     slab[path]
	sets      slab[set]
	setIndex  hashindex.Index
	routes    routeTable
	// prefixes counts dests with a path, and waiting those not yet in the switch.
	prefixes, waiting int

	// peers is indexed by PeerID, with nil for an id that is free.
	peers []*peer
	// up is the peers with a session, and audience those of them whose policy lets any route out.
	up, audience []*peer
	// roll counts the changes to who the peers are.
	roll int
	// addPath is the families in which one of them is sent every path.
	addPath attr.Families

	resolver
	own        ownPaths
	aggregates *bart.Table[*aggregate]
	journal    journal
	startup    startup
	// rpas is nil while none is set, which is all that the hot path then pays for.
	rpas *rpaState
	// watches are the monitors of what peers send.
	watches []*Watch

	// touched is the dests to decide, and rerouted those whose route that changed.
	touched, rerouted []uint32
	// urgent is those of the touched that have lost a path.
	urgent []uint32
	pacing

	longList int

	// Scratch space.
	packing    []byte
	candidates []candidate
	sorting    []sortedPath
	hops       []Hop
	changes    []Change
	groups     map[uint64]int
	precedent  precedent
}

// New returns an empty RIB. With a nil FIB every prefix counts as installed,
// and every next hop as resolved until SetNeighbors.
func New(cfg Config, fib FIB) *RIB {
	r := &RIB{fib: fib, seed: maphash.MakeSeed(), destSeed: hashindex.NewSeed(), groups: map[uint64]int{}, aggregates: new(bart.Table[*aggregate])}
	r.peers = []*peer{
		originator: {id: originator, PeerConfig: PeerConfig{Name: "(originated)"}},
		aggregator: {id: aggregator, PeerConfig: PeerConfig{Name: "(aggregate)"}},
	}
	r.nextHopIDs, r.allDirect = map[netip.Addr]uint32{}, fib == nil
	r.static = new(bart.Table[Static])
	r.turn, r.stride, r.longList = turnPrefixes, stride, longList
	r.Configure(cfg)
	return r
}

// Configure moves to a new configuration.
func (r *RIB) Configure(cfg Config) {
	old := r.cfg
	r.cfg = cfg
	r.originate()
	r.setAggregates(old)
	if old.MaxPaths != cfg.MaxPaths || old.SameAS != cfg.SameAS || old.BandwidthTolerance != cfg.BandwidthTolerance {
		r.review()
	}
	for _, to := range r.up {
		if old.Drained != cfg.Drained {
			r.markAll(to, attr.AllFamilies)
		}
	}
}

// review has every prefix decided again.
func (r *RIB) review() {
	r.reresolve = true
	r.walkAll(func(id uint32, d *dest) {
		if d.paths != 0 {
			r.touch(id, byConfiguration)
		}
	})
}

// Commit decides every prefix that events have touched since the last one, and
// gives the FIB what changed, in one call. See [RIB.Pace] for the exception.
func (r *RIB) Commit(now time.Time) {
	r.journal.now = now
	for again := true; again; again = !r.paced && r.Busy() {
		r.resolveNextHops()
		for i := 0; i < len(r.urgent); i++ { //nolint:intrange // a decision can add to the list
			r.bringUpToDate(r.urgent[i])
		}
		r.urgent = emptied(r.urgent)
		if !r.paced {
			r.decideTouched(func() bool { return false })
		}
		r.tellFIB()
		r.endWalks()
	}
	r.advanceStartup(now)
}

func (r *RIB) decideTouched(enough func() bool) {
	n := 0
	// Deciding a contributor can touch its aggregate, so the list may grow.
	for n < len(r.touched) {
		r.decideIfTouched(r.touched[n])
		n++
		if n%r.stride == 0 && enough() {
			break
		}
	}
	if n == len(r.touched) {
		r.touched = emptied(r.touched)
	} else {
		r.touched = r.touched[n:]
	}
}

// decideIfTouched passes over a dest that was decided ahead of its turn.
func (r *RIB) decideIfTouched(id uint32) {
	if r.dests.at(id).flags&touched != 0 {
		r.catchUp(id)
		r.resolveFresh()
		d := r.dests.at(id)
		grown := d.flags&unsorted != 0 && r.sortLists(d, 0) > r.longList
		r.decide(id)
		if grown {
			r.setAside(d)
		}
		r.collect(id)
	}
}

func (r *RIB) tellFIB() {
	// A route that is merely repeated may rest on a neighbour that has gone.
	for i := 0; r.paced && i < len(r.rerouted); i++ {
		r.bringUpToDate(r.rerouted[i])
	}
	r.precedent.paths = r.precedent.paths[:0]
	if len(r.rerouted) == 0 {
		return
	}
	changes := slices.Grow(r.changes[:0], len(r.rerouted))
	for _, id := range r.rerouted {
		d := r.dests.at(id)
		d.flags &^= rerouted | deferred
		action, hops := r.routes.get(d.route)
		changes = append(changes, Change{d.prefix(), action, hops, r.routes.minimum(d.route), d.flags&unconfirmed != 0})
		r.collect(id)
	}
	r.rerouted = emptied(r.rerouted)
	r.fib.Apply(changes)
	clear(changes)
	r.changes = emptied(changes)
}

// emptied keeps a list's memory for reuse, unless one large event made it large.
func emptied[T any](list []T) []T {
	if cap(list) > 1<<14 {
		return nil
	}
	return list[:0]
}
