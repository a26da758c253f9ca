package rib

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/property"
)

func TestOutrankedPathsWaitUnsorted(t *testing.T) {
	l := newLab(t, 3)
	l.announce(2, dst)
	l.announce(3, dst, asPath(65003, 7))
	l.announce(1, dst, asPath(65001, 7))
	d := l.dests.at(l.find(prefix(dst)))
	l.want(fmt.Sprint(len(l.gatherListed(nil, d)), " ", l.forwards(dst)), "1 2:1")
	l.SetNeighbors(neighbors(1, 3))
	l.settle()
	l.want(fmt.Sprint(len(l.gatherListed(nil, d)), " ", l.forwards(dst)), "3 1:1 3:1")
}

// shortest takes the length of each peer's path, or 0 for none, and spells the route as forwards does.
func shortest(lengths, resolved []int) string {
	var hops []string
	for length := 1; length <= slices.Max(lengths) && hops == nil; length++ {
		for n, has := range lengths {
			if has == length && slices.Contains(resolved, n) {
				hops = append(hops, fmt.Sprint(n, ":1"))
			}
		}
	}
	return strings.Join(hops, " ")
}

func TestTheShortestPathsForwardWhateverIsUnsorted(t *testing.T) {
	const peers = 6
	prefixes := []string{dst, "203.0.113.0/24", "198.18.0.0/24"}
	property.Check(t, func(t *rapid.T) {
		l, resolved := newLab(t, peers), []int{1, 2, 3, 4, 5, 6}
		lengths := map[string]*[peers + 1]int{prefixes[0]: {}, prefixes[1]: {}, prefixes[2]: {}}
		for range 40 {
			n, length := rapid.IntRange(1, peers).Draw(t, "peer"), rapid.IntRange(0, 4).Draw(t, "length")
			var nlri []attr.NLRI
			for _, p := range rapid.SliceOfN(rapid.SampledFrom(prefixes), 1, 3).Draw(t, "prefixes") {
				lengths[p][n], nlri = length, append(nlri, attr.NLRI{Prefix: prefix(p)})
			}
			u := attr.Update{Withdrawn: nlri}
			if length > 0 {
				s := attr.Set{NextHop: hop(n), Path: attr.Path("").Prepend(peerConfig(n).ASN, uint8(length))}
				u = attr.Update{Announced: []attr.Announcement{{Set: s, NLRI: nlri}}}
			}
			l.Receive(l.now, id(n), &u)
			switch pick(t, "then", "settle", "settle", "wait", "neighbors") {
			case "wait":
				continue
			case "neighbors":
				resolved = rapid.SliceOfN(rapid.IntRange(1, peers), 1, 9).Draw(t, "resolved")
				l.SetNeighbors(neighbors(resolved...))
			}
			l.settle()
			for _, p := range prefixes {
				l.want(l.forwards(p), shortest(lengths[p][:], resolved))
			}
		}
	})
}

func TestAPrecedentKnowsNothingOfNonBestPaths(t *testing.T) {
	const first = "198.18.0.0/24"
	l := newLab(t, 2)
	l.announce(1, first)
	l.announce(1, dst)
	l.announce(2, dst, asPath(65002, 7))
	l.SetNeighbors(neighbors(2))
	l.settle()
	l.want(l.forwards(first)+"/"+l.forwards(dst), "/2:1")
}
