package rib

import (
	"fmt"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func TestAPrefixThatResolvesANextHopIsDecidedOnItsOwn(t *testing.T) {
	const cover = "172.16.0.0/16"
	for _, order := range [][]string{{dst, cover}, {cover, dst}} {
		l := newLab(t, 2)
		for n, s := range map[int]attr.Set{
			1: {NextHop: hop(1), Path: attr.Sequence(peerConfig(1).ASN, 7)},
			2: {NextHop: addr("172.16.0.1"), Path: attr.Sequence(peerConfig(2).ASN)},
		} {
			both := []attr.NLRI{{Prefix: prefix(order[0])}, {Prefix: prefix(order[1])}}
			l.Receive(l.now, id(n), &attr.Update{Announced: []attr.Announcement{{Set: s, NLRI: both}}})
		}
		l.settle()
		source := func(p string) PeerID { return l.dests.at(l.find(prefix(p))).source }
		l.want(fmt.Sprint(source(cover), source(dst)), fmt.Sprint(id(1), id(2)))
	}
}
