package rib

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/property"
	"github.com/headgate/headgate/rpa"
)

// plainDecision is path selection as the documentation words it, with no ranks or interning.
func plainDecision(paths map[int]attr.Set, isInternal func(int) bool) (hops []Hop, best int) {
	left := slices.Sorted(maps.Keys(paths))
	strike := func(worse func(a, b int) bool) {
		all := slices.Clone(left)
		left = slices.DeleteFunc(left, func(a int) bool { return slices.ContainsFunc(all, func(b int) bool { return worse(a, b) }) })
	}
	stale := func(n int) bool { s := paths[n]; return s.Communities.Has(attr.LLGRStale) }
	strike(func(a, b int) bool { return stale(a) && !stale(b) })
	drained := func(n int) bool { s := paths[n]; return s.Communities.Has(attr.GracefulShutdown) }
	strike(func(a, b int) bool { return drained(a) && !drained(b) })
	strike(func(a, b int) bool { return cmp.Or(paths[a].LocalPref, 100) < cmp.Or(paths[b].LocalPref, 100) })
	strike(func(a, b int) bool { return paths[a].Path.Len() > paths[b].Path.Len() })
	strike(func(a, b int) bool { return paths[a].Origin > paths[b].Origin })
	strike(func(a, b int) bool {
		return paths[a].Path.First() == paths[b].Path.First() && paths[a].MED > paths[b].MED
	})
	strike(func(a, b int) bool { return isInternal(a) && !isInternal(b) })
	best = left[0]
	weighted := !slices.ContainsFunc(left, func(n int) bool { return !paths[n].HasBandwidth })
	for _, n := range left {
		if hops = append(hops, Hop{hop(n), 1}); weighted && len(left) > 1 {
			hops[len(hops)-1].Weight = uint64(paths[n].Bandwidth)
		}
	}
	return hops, best
}

func pick[T any](t *rapid.T, label string, of ...T) T { return rapid.SampledFrom(of).Draw(t, label) }

func drawSet(t *rapid.T, nextHop netip.Addr) attr.Set {
	s := attr.Set{NextHop: nextHop, Path: attr.Sequence(1)}
	edits := []edit{
		localPref(200), asPath(2), asPath(1, 2), med(5), med(9), tagged(attr.LLGRStale), tagged(attr.NoExport),
		func(s *attr.Set) { s.Origin = attr.EGP }, tagged(attr.GracefulShutdown),
	}
	for _, i := range rapid.SliceOfN(rapid.IntRange(0, len(edits)-1), 0, 2).Draw(t, "edits") {
		edits[i](&s)
	}
	if b := pick[attr.Bandwidth](t, "bandwidth", 1000, 3000, 7000, 0); b > 0 {
		s.SetBandwidth(b)
	}
	return s
}

func TestDecisionAgainstAPlainTwin(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		l, paths := newLab(t, 6), map[int]attr.Set{}
		l.reset(1, internal)
		l.reset(4, internal)
		for range 20 {
			n := rapid.IntRange(1, 6).Draw(t, "peer")
			paths[n] = drawSet(t, hop(n))
			l.announce(n, dst, func(s *attr.Set) { *s = paths[n] })
			hops, best := plainDecision(paths, func(n int) bool { return n == 1 || n == 4 })
			route, _ := l.Route(prefix(dst))
			l.want(fmt.Sprint(l.table[prefix(dst)].Hops, route.Paths[0].Peer), fmt.Sprint(hops, peerConfig(best).Name))
		}
	})
}

// world is all that a RIB's state may depend on, and its history is not part of that.
type world struct {
	cfg       Config
	neighbors Neighbors
	peers     [worldPeers + 1]PeerConfig
	paths     [worldPeers + 1]map[attr.NLRI]attr.Set
	rpas      *rpa.Program
	// addPath is the families in which peer 2 is sent every path.
	addPath attr.Families
}

const worldPeers = 4

var (
	worldPrefixes = []string{"0.0.0.0/0", "172.16.0.0/12", "172.16.0.0/16", "172.16.0.0/24", "172.17.0.0/16", dst, dst6}
	worldPolicies = []*filter.Program{
		nil,
		policy("[{set: {local-pref: 150, link-bandwidth: 8Kbps}}]"),
		policy("[{match: {prefixes: [172.16.0.0/16 le 24]}, then: reject}, {match: {prefixes: [0.0.0.0/0]}, set: {prepend: 1}}]"),
		policy("[{match: {family: ipv6}, then: reject}]"),
	}
)

func (w *world) session(n int) Session {
	s := session(n)
	longLived(nil, &s)
	if n == 2 {
		s.AddPath = w.addPath
	}
	if n == 3 {
		s.Families, s.LocalAddress = attr.FamiliesOf(attr.IPv6), addr("2001:db8::3")
	}
	return s
}

func newWorld(t *rapid.T) *world {
	w := &world{addPath: pick(t, "add-path", 0, attr.AllFamilies), cfg: baseConfig(), neighbors: neighbors(1, 2, 3, 4)}
	for n := 1; n <= worldPeers; n++ {
		w.peers[n], w.paths[n] = peerConfig(n), map[attr.NLRI]attr.Set{}
	}
	w.peers[4].ASN = ownASN
	return w
}

func (w *world) build(t *rapid.T) *lab {
	l := newLab(t, 0)
	l.Configure(w.cfg)
	l.SetNeighbors(w.neighbors)
	l.SetRPAs(l.now, w.rpas)
	for n := 1; n <= worldPeers; n++ {
		l.AddPeer(w.peers[n])
		l.bringUp(n, w.session(n))
	}
	for n := 1; n <= worldPeers; n++ {
		var u attr.Update
		for route, s := range w.paths[n] {
			u.Announce(&s).NLRI = []attr.NLRI{route}
		}
		l.Receive(l.now, id(n), &u)
	}
	l.settle()
	// A prefix that is decided alone, on all of its paths, takes no shortcut.
	for id, d := range l.dests.all() {
		if d.paths != 0 {
			l.sortIn(d)
			l.touch(id, byConfiguration)
			l.Commit(l.now)
		}
	}
	l.settle()
	return l
}

// change applies one random event to both the world and the RIB.
func (w *world) change(t *rapid.T, l *lab) {
	n := rapid.IntRange(1, worldPeers).Draw(t, "peer")
	route := func() attr.NLRI {
		return attr.NLRI{Prefix: prefix(pick(t, "prefix", worldPrefixes...)), PathID: pick[uint32](t, "path", 0, 0, 1)}
	}
	switch pick(t, "event", "announce", "announce", "announce", "announce", "withdraw", "flap", "restart", "policy", "neighbors", "config", "rpas") {
	case "announce":
		a := attr.Announcement{
			Set:  drawSet(t, pick(t, "next hop", hop(n), hop(n), hop(1), addr("172.16.0.1"), addr("172.17.0.1"))),
			NLRI: []attr.NLRI{route(), route()},
		}
		w.paths[n][a.NLRI[0]], w.paths[n][a.NLRI[1]] = a.Set, a.Set
		l.Receive(l.now, id(n), &attr.Update{Announced: []attr.Announcement{a}})
	case "withdraw":
		gone := route()
		delete(w.paths[n], gone)
		l.Receive(l.now, id(n), &attr.Update{Withdrawn: []attr.NLRI{gone}})
	case "flap":
		clear(w.paths[n])
		l.PeerDown(l.now, id(n), false)
		l.bringUp(n, w.session(n))
	case "restart":
		clear(w.paths[n])
		l.PeerDown(l.now, id(n), true)
		l.pass(pick(t, "absence", time.Second, 2*time.Minute, 2*time.Hour))
		l.bringUp(n, w.session(n))
		l.finish(n)
	case "policy":
		p := &w.peers[n]
		p.In.Policy, p.Out.Policy = pick(t, "import", worldPolicies...), pick(t, "export", worldPolicies...)
		p.Out.Default = pick(t, "default-originate", 0, 0, attr.AllFamilies)
		p.Out.NextHopSelf = rapid.Bool().Draw(t, "next-hop-self")
		l.ConfigurePeer(id(n), *p)
	case "neighbors":
		w.neighbors = neighbors(rapid.SliceOfN(rapid.IntRange(1, worldPeers), 2, 6).Draw(t, "neighbors")...)
		w.neighbors.Down = pick(t, "down", nil, []netip.Prefix{prefix("172.17.0.0/16")}, []netip.Prefix{prefix("172.17.0.0/24")})
		l.SetNeighbors(w.neighbors)
	case "rpas":
		w.rpas = program(t, drawRPAs(t)...)
		l.SetRPAs(l.now, w.rpas)
	case "config":
		w.cfg.Drained = n == 2
		w.cfg.MaxPaths = pick(t, "max-paths", 0, 2)
		w.cfg.Originate = pick(t, "originate", nil, []Originated{{Prefix: prefix("172.17.0.0/16"), Discard: n == 1}})
		w.cfg.Aggregates = pick(t, "aggregates", nil, []Aggregate{{Prefix: prefix("172.16.0.0/12")}, {Prefix: prefix("172.16.0.0/16"), SummaryOnly: n < 3}})
		l.Configure(w.cfg)
	}
}

// TestHistoryLeavesNoTrace checks every incremental shortcut: after any events,
// with a slow switch, slow peers and work left half done, all is as a RIB built afresh has it.
func TestHistoryLeavesNoTrace(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		w := newWorld(t)
		l := w.build(t)
		if rapid.Bool().Draw(t, "paced") {
			l.Pace()
			l.turn, l.stride, l.longList = 2, 1, 1
		}
		for range 8 {
			l.lazy = true
			for range rapid.IntRange(1, 10).Draw(t, "events") {
				for turns := rapid.IntRange(0, 4).Draw(t, "turns"); l.paced && turns > 0; turns-- {
					l.Work(l.now, always)
				}
				if w.change(t, l); rapid.Bool().Draw(t, "commit") {
					l.slow = rapid.Bool().Draw(t, "slow switch")
					l.settle()
					l.pull(rapid.IntRange(1, worldPeers).Draw(t, "reader"), 2)
				}
			}
			l.slow, l.lazy = false, false
			l.settle()
			fresh := w.build(t)
			l.want(fmt.Sprint(l.table), fmt.Sprint(fresh.table))
			for n := 1; n <= worldPeers; n++ {
				l.want(l.holds(n)+fmt.Sprint(l.Counts(id(n))), fresh.holds(n)+fmt.Sprint(fresh.Counts(id(n))))
			}
			l.want(fmt.Sprint(l.Summary(), l.dests.len()), fmt.Sprint(fresh.Summary(), fresh.dests.len()))
			for i, s := range fresh.Statements() {
				l.want(fmt.Sprint(l.Statements()[i].Prefixes, l.Statements()[i].Violations), fmt.Sprint(s.Prefixes, s.Violations))
			}
		}
		for n := 1; n <= worldPeers; n++ {
			l.RemovePeer(l.now, id(n))
		}
		l.configure(func(c *Config) { c.Originate = nil })
		l.want(fmt.Sprint(l.dests.len(), l.destIndex.Len(), l.paths.len(), l.sets.len(), l.setIndex.Len(), l.nextHops.len(),
			len(l.nextHopIDs), l.indirect.Size(), l.routes.lists.len(), len(l.table)), "0 0 0 0 0 0 0 0 0 0")
	})
}

func TestSetsUnpackAsTheyWere(t *testing.T) {
	r := New(baseConfig(), nil)
	want := attr.Set{
		NextHop: addr("fe80::1%eth0"), Path: attr.Sequence(1).Prepend(2, 200), Communities: attr.Communities{"abcd", "abcdefgh", "abcdefghijkl"},
		ClusterList: "1234", Aggregator: "12345678", Opaque: "xyz", MED: 1<<32 - 1, LocalPref: 128, OriginatorID: 3, Bandwidth: 1.5,
		BandwidthAS: 65001, BandwidthTransitive: true, HasMED: true, HasLocalPref: true, HasBandwidth: true, AtomicAggregate: true, Origin: attr.Incomplete,
		OnlyToCustomer: 4200000000, Partial: attr.PartialLarge,
	}
	var got attr.Set
	if r.unpack(r.intern(&want), &got); got != want || r.intern(&got) != r.intern(&want) {
		t.Errorf("got %+v", got)
	}
}
