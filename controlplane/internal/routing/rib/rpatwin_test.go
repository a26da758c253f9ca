package rib

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/property"
)

// plainSignatures pairs each signature with what the manual says that it means.
var plainSignatures = map[string]func(peer int, s attr.Set) bool{
	"{}":                                   func(int, attr.Set) bool { return true },
	"{as-path: _2$}":                       func(_ int, s attr.Set) bool { return strings.HasSuffix(s.Path.String(), "2") },
	"{max-as-path-length: 1, origin: igp}": func(_ int, s attr.Set) bool { return s.Path.Len() < 2 && s.Origin == attr.IGP },
	"{any-community: [no-export]}":         func(_ int, s attr.Set) bool { return s.Communities.Has(attr.NoExport) },
	"{min-link-bandwidth: 24Kbps}":         func(_ int, s attr.Set) bool { return s.Bandwidth >= 3000 },
	"{peers: {names: ['p[1-3]']}}":         func(n int, _ attr.Set) bool { return n <= 3 },
}

type plainSet struct {
	signatures []string
	least      int
}

// plainSteering is a path-selection statement as the manual words it. It returns
// the peers that forward, and the length of the advertised path.
func plainSteering(paths map[int]attr.Set, sets []plainSet, nativeLeast int) (peers []int, length int) {
	sound := slices.Sorted(maps.Keys(paths))
	for _, lastResort := range []attr.Community{attr.LLGRStale, attr.GracefulShutdown} {
		others := slices.DeleteFunc(slices.Clone(sound), func(n int) bool { s := paths[n]; return s.Communities.Has(lastResort) })
		if len(others) > 0 {
			sound = others
		}
	}
	for _, set := range sets {
		peers, length = nil, 0
		for _, n := range sound {
			if slices.ContainsFunc(set.signatures, func(s string) bool { return plainSignatures[s](n, paths[n]) }) {
				peers, length = append(peers, n), max(length, paths[n].Path.Len())
			}
		}
		if len(peers) >= set.least {
			return peers, length
		}
	}
	hops, best := plainDecision(paths, func(int) bool { return false })
	if peers = nil; len(hops) < nativeLeast {
		return nil, 0
	}
	for _, h := range hops {
		peers = append(peers, int(h.Address.As4()[2]))
	}
	return peers, paths[best].Path.Len()
}

func TestPathSelectionAgainstAPlainTwin(t *testing.T) {
	signature := rapid.SampledFrom(slices.Sorted(maps.Keys(plainSignatures)))
	property.Check(t, func(t *rapid.T) {
		l, paths := newLab(t, 6), map[int]attr.Set{}
		for range 3 {
			sets, texts, least := []plainSet{}, []string{}, rapid.IntRange(1, 3).Draw(t, "native minimum")
			for range rapid.IntRange(0, 3).Draw(t, "sets") {
				s := plainSet{rapid.SliceOfN(signature, 1, 2).Draw(t, "signatures"), rapid.IntRange(1, 4).Draw(t, "minimum")}
				sets, texts = append(sets, s), append(texts, fmt.Sprintf("{signatures: [%s], min-next-hops: %d}", strings.Join(s.signatures, ", "), s.least))
			}
			l.apply(selection(fmt.Sprintf("path-sets: [%s], native-minimum: {next-hops: %d}", strings.Join(texts, ", "), least)))
			for range 10 {
				n := rapid.IntRange(1, 6).Draw(t, "peer")
				paths[n] = drawSet(t, hop(n))
				l.announce(n, dst, func(s *attr.Set) { *s = paths[n] })
				var peers []int
				for _, h := range l.table[prefix(dst)].Hops {
					peers = append(peers, int(h.Address.As4()[2]))
				}
				route, _ := l.Route(prefix(dst))
				length := 0
				if i := slices.IndexFunc(route.Paths, func(p PathStatus) bool { return p.Advertised }); i >= 0 {
					length = len(strings.Fields(route.Paths[i].Received.ASPath))
				}
				l.want(fmt.Sprint(peers, length), fmt.Sprint(plainSteering(paths, sets, least)))
			}
		}
	})
}

// drawRPAs leaves out the one setting under which history is meant to matter: the guard on a warm FIB.
func drawRPAs(t *rapid.T) []string {
	const all, some = "destination: {prefixes: [0.0.0.0/0 le 32]}", "destination: {prefixes: [172.16.0.0/16 le 24]}"
	const unguarded = "}, unsafe: {install-never-advertised: true}}]"
	return []string{
		pick(t, "selection", "", "path-selection: [{name: s, "+all+", "+everyPath+"}]",
			"path-selection: [{name: s, destination: {communities: [no-export]}, path-sets: [{signatures: [{as-path: _2$}], min-next-hops: 2}]}]",
			"path-selection: [{name: s, "+some+", native-minimum: {next-hops: 2}}]",
			"path-selection: [{name: s, "+all+", native-minimum: {next-hops: 2, on-violation: drain"+unguarded,
			"path-selection: [{name: s, "+some+", native-minimum: {bandwidth: 30Kbps, on-violation: keep-fib-warm"+unguarded),
		pick(t, "weights", "", "route-attribute: [{name: w, "+some+", advertise-bandwidth: 1G}]",
			"route-attribute: [{name: w, "+all+", unmatched: unused, weights: [{signatures: [{peers: {names: [p1]}}], weight: 5}, {signatures: [{origin: igp}], weight: 1, divide: true}]}]"),
		pick(t, "filter", "", "route-filter: [{name: f, peers: {names: [p1, p4]}, in: {allow: [172.16.0.0/12]}}]",
			"route-filter: [{name: f, peers: {names: [p2, p4]}, out: {allow: [0.0.0.0/0 le 16]}}]",
			"route-filter: [{name: f, peers: {names: ['*']}, in: {allow: []}, out: {allow: []}, log-only: true}]"),
	}
}

// settled sums up, for each prefix, what the FIB and every peer have.
func (l *lab) settled() map[netip.Prefix]string {
	state := map[netip.Prefix]string{}
	for _, text := range worldPrefixes {
		p := prefix(text)
		state[p] = fmt.Sprint(l.forwards(text), "/", l.table[p].MinNextHops)
		for n := 1; n <= worldPeers; n++ {
			held := slices.DeleteFunc(strings.Split(l.holds(n), "; "), func(line string) bool { return !strings.HasPrefix(line, text) })
			state[p] += fmt.Sprint(held)
			if route, ok := l.Explain(p); ok && len(route.Sent[n-1].Paths) != len(held) {
				l.t.Fatalf("peer %d holds %v, which is explained as %+v", n, held, route.Sent[n-1])
			}
		}
	}
	return state
}

func TestADryRunForetellsTheApply(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		w := newWorld(t)
		l := w.build(t)
		for range 5 {
			for range rapid.IntRange(1, 12).Draw(t, "events") {
				w.change(t, l)
			}
			l.settle()
			before, statements, calls := l.settled(), fmt.Sprint(l.Statements()), len(l.calls)
			p := program(t, drawRPAs(t)...)
			foretold := map[netip.Prefix]Move{}
			for _, m := range l.dryRun(p).Moves {
				for _, prefix := range m.Prefixes {
					foretold[prefix] = m
				}
			}
			l.settle()
			l.want(fmt.Sprint(l.settled(), fmt.Sprint(l.Statements()), len(l.calls)), fmt.Sprint(before, statements, calls))

			l.SetRPAs(l.now, p)
			l.settle()
			for prefix, after := range l.settled() {
				m, listed := foretold[prefix]
				if after != before[prefix] && !listed {
					t.Fatalf("%s went unforetold from %s to %s", prefix, before[prefix], after)
				}
				if listed {
					var hops []string
					for _, h := range m.After.NextHops {
						hops = append(hops, fmt.Sprintf("%d:%d", h.Address.As4()[2], h.Weight))
					}
					l.want(cmp.Or(map[bool]string{true: "drop"}[m.After.Drop], strings.Join(hops, " ")), l.forwards(prefix.String()))
				}
			}
			l.want(fmt.Sprint(l.dryRun(p).Changed), "0")
		}
	})
}

// One path takes the place of another, so the add-path peer is offered as many as before.
func TestADryRunSeesASwapAmongAddPaths(t *testing.T) {
	const swapped = "198.51.100.0/24"
	l := newLab(t, 4)
	l.reset(2, func(_ *PeerConfig, s *Session) { *s = (&world{addPath: attr.AllFamilies}).session(2) })
	for _, p := range []string{swapped, "172.16.0.0/16", "172.17.0.0/16"} {
		l.announce(4, p)
	}
	l.announce(1, swapped, via("172.16.0.1"), asPath(65001, 1, 2))
	l.announce(3, swapped, via("172.17.0.1"), asPath(65003, 1, 2))
	allowing := func(p string) string {
		return "route-filter: [{name: f, peers: {names: [p4]}, in: {allow: [" + swapped + ", " + p + "]}}]"
	}
	l.SetRPAs(l.now, program(t, allowing("172.16.0.0/16")))
	l.settle()
	moves := l.dryRun(program(t, allowing("172.17.0.0/16"))).Moves
	if !slices.ContainsFunc(moves, func(m Move) bool { return slices.Contains(m.Prefixes, prefix(swapped)) }) {
		t.Errorf("%s is not among %+v", swapped, moves)
	}
}

// The aggregate's own route is a drop, which no weight governs. A next hop inside it still goes by the peers' paths.
func TestRemovedWeightsLeaveANextHopInsideAnAggregate(t *testing.T) {
	const cover, behind = "172.16.0.0/12", "198.51.100.0/24"
	l := newLab(t, 3)
	l.configure(func(c *Config) { c.Aggregates = []Aggregate{{Prefix: prefix(cover)}} })
	l.announce(1, "172.16.0.0/16")
	l.announce(1, cover)
	l.announce(2, cover)
	l.announce(3, behind, via("172.17.0.1"))
	l.SetRPAs(l.now, program(t, "route-attribute: [{name: w, destination: {prefixes: ["+cover+"]}, weights: "+
		"[{signatures: [{peers: {names: [p1]}}], weight: 5}, {signatures: [{peers: {names: [p2]}}], weight: 1}]}]"))
	l.settle()
	l.want(l.forwards(behind), "1:5 2:1")
	l.SetRPAs(l.now, nil)
	l.settle()
	l.want(l.forwards(behind), "1:1 2:1")
}
