package rib

import (
	"maps"
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/property"
)

// However little a reader takes, and when, it ends up with what each session has sent.
func TestAWatchEndsWithWhatWasSent(t *testing.T) {
	t.Parallel()
	property.Check(t, func(t *rapid.T) {
		const peers = 3
		l, afterPolicy := newLab(t, peers), rapid.Bool().Draw(t, "after policy")
		var sent, held [peers + 1]map[attr.NLRI]attr.Set
		var w *Watch
		forget := func(n int) { held[n] = map[attr.NLRI]attr.Set{} }
		restart := func(n int) {
			s := session(n)
			s.Restart = attr.Restart{Capable: true, Time: time.Minute, Families: attr.AllFamilies, Forwarding: attr.AllFamilies}
			l.PeerDown(l.now, id(n), rapid.Bool().Draw(t, "graceful"))
			l.bringUp(n, s)
			sent[n] = map[attr.NLRI]attr.Set{}
			forget(n)
		}
		rewatch := func(*rapid.T) {
			l.Unwatch(w)
			w = l.Watch(afterPolicy)
			for n := range held {
				forget(n)
			}
		}
		pull := func(n, limit int) bool {
			var u attr.Update
			busy := l.PullWatched(w, id(n), limit, &u)
			for _, gone := range u.Withdrawn {
				delete(held[n], gone)
			}
			for _, a := range u.Announced {
				for _, come := range a.NLRI {
					held[n][come] = a.Set
				}
			}
			return busy
		}
		peer := func() int { return rapid.IntRange(1, peers).Draw(t, "peer") }
		route := func() attr.NLRI {
			p := netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 0, rapid.ByteRange(0, 4).Draw(t, "prefix"), 0}), 24)
			return attr.NLRI{Prefix: p, PathID: rapid.Uint32Range(0, 1).Draw(t, "path")}
		}
		receive := func(n int, u attr.Update) { l.Receive(l.now, id(n), &u); l.settle() }
		for n := 1; n <= peers; n++ {
			restart(n)
		}
		rewatch(t)
		t.Repeat(map[string]func(*rapid.T){
			"announce": func(t *rapid.T) {
				n, r, u := peer(), route(), attr.Update{}
				sent[n][r] = attr.Set{NextHop: hop(n), Path: attr.Sequence(rapid.SampledFrom([]attr.ASN{1, 2, ownASN}).Draw(t, "origin"))}
				u.Announce(new(sent[n][r])).NLRI = []attr.NLRI{r}
				receive(n, u)
			},
			"withdraw": func(*rapid.T) {
				n, r := peer(), route()
				delete(sent[n], r)
				receive(n, attr.Update{Withdrawn: []attr.NLRI{r}})
			},
			"end":     func(*rapid.T) { receive(peer(), attr.Update{EndOfRIB: attr.AllFamilies}) },
			"restart": func(*rapid.T) { restart(peer()) },
			"pull":    func(t *rapid.T) { pull(peer(), rapid.IntRange(1, 3).Draw(t, "limit")) },
			"rewatch": rewatch,
		})
		for n := 1; n <= peers; n++ {
			for busy := true; busy; {
				busy = pull(n, 2)
			}
			maps.DeleteFunc(sent[n], func(_ attr.NLRI, s attr.Set) bool { return afterPolicy && s.Path.First() == ownASN })
			if !maps.Equal(held[n], sent[n]) {
				t.Fatalf("of peer %d the reader holds %v, want %v", n, held[n], sent[n])
			}
		}
	})
}
