package rib

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func TestARestartWaitsForNeighborsButNotForAPortThatIsDown(t *testing.T) {
	for _, answers := range []bool{true, false} {
		l := newLab(t, 1)
		l.SetCutOff(l.AddPeer(peerConfig(2)), true)
		sought := Neighbors{Connected: []netip.Prefix{prefix("10.0.1.0/24")}, Learning: true}
		l.SetNeighbors(sought)
		l.Start(l.now, true)
		l.announce(1, dst)
		l.Receive(l.now, id(1), &attr.Update{EndOfRIB: attr.AllFamilies})
		l.settle()
		if l.Converged() || !l.TakeAsking() || !slices.Contains(l.OnLinkNextHops(), hop(1)) {
			t.Fatalf("with no neighbour: converged %t, next hops %v", l.Converged(), l.OnLinkNextHops())
		}
		if answers {
			sought.Resolved = neighbors(1).Resolved
			l.SetNeighbors(sought)
			l.settle()
		} else if l.Deadline().Equal(l.now.Add(resolveTime)) {
			l.Advance(l.Deadline())
		}
		if !l.Converged() || (len(l.table) == 1) != answers {
			t.Errorf("where the neighbour answers (%t): converged %t, routes %v", answers, l.Converged(), l.table)
		}
	}
}
