package rib

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func (l *lab) Gather(on bool) { l.calls = append(l.calls, fmt.Sprint("gather ", on)) }

func nth(i int) string { return fmt.Sprintf("20.0.%d.0/24", i) }

// pacedLab has six prefixes from each of three peers, and works on one at a time.
func pacedLab(t *testing.T) *lab {
	l := newLab(t, 4)
	for i := range 6 {
		for n := 1; n <= 3; n++ {
			l.announce(n, nth(i))
		}
	}
	l.drain(4)
	l.Pace()
	l.turn, l.stride, l.calls = 4, 1, nil
	return l
}

func (l *lab) wantCalls(want string) {
	l.t.Helper()
	l.want(strings.Join(l.calls, ", "), want)
	l.calls = nil
}

func TestFailuresAreMaskedBeforeAnyPrefixIsLookedAt(t *testing.T) {
	l := pacedLab(t)
	l.PeerDown(l.now, id(1), false)
	l.Work(l.now, always)
	l.PeerDown(l.now, id(2), false)
	l.wantCalls("mask [10.0.1.2], mask [10.0.2.2]")
	l.want(fmt.Sprint(l.Summary().Paths), "17")
	l.settle()
	l.want(l.forwards(nth(0))+" "+l.forwards(nth(5)), "3:1 3:1")
	l.wantCalls("gather true, apply 4, apply 2, gather false, unmask, unmask")
}

func TestAWithdrawalOvertakesABacklog(t *testing.T) {
	l := pacedLab(t)
	l.lazy = true
	l.PeerDown(l.now, id(1), false)
	l.announce(4, nth(0))
	l.retract(2, nth(5))
	l.want(l.forwards(nth(0))+", "+l.forwards(nth(5)), "1:1 2:1 3:1, 3:1")
}

func TestAPeerHearsOfWithdrawalsFirst(t *testing.T) {
	l := pacedLab(t)
	for i := range 5 {
		l.announce(1, nth(i), localPref(200), tagged("abcd"))
	}
	for n := 1; n <= 3; n++ {
		l.retract(n, nth(5))
	}
	l.pull(4, 1)
	if _, holds := l.heard[4][attr.NLRI{Prefix: netip.MustParsePrefix(nth(5))}]; holds {
		t.Error("the withdrawal waits behind announcements")
	}
}

func TestAnAggregateOutlivesAChangeOfTheOthers(t *testing.T) {
	l := pacedLab(t)
	l.configure(func(c *Config) { c.Aggregates = []Aggregate{{Prefix: prefix("20.0.0.0/8")}} })
	l.lazy = true
	l.configure(func(c *Config) { c.Aggregates = []Aggregate{c.Aggregates[0], {Prefix: prefix("20.0.0.0/16")}} })
	for l.want(l.forwards("20.0.0.0/8"), "drop"); l.Busy(); l.want(l.forwards("20.0.0.0/8"), "drop") {
		l.Work(l.now, always)
	}
	l.want(l.forwards("20.0.0.0/16"), "drop")
}

func TestARestartHoldsOnlyWhatMayComeBack(t *testing.T) {
	l := newLab(t, 2)
	l.AddPeer(peerConfig(3))
	l.Start(l.now, true)
	l.announce(1, dst)
	l.calls = nil
	l.finish(1)
	l.wantCalls("complete [10.0.1.2] [10.0.2.2 10.0.3.2]")
	l.PeerDown(l.now, id(2), false)
	l.wantCalls("complete [10.0.1.2 10.0.2.2] [10.0.3.2]")
}
