package softswitch_test

import (
	"slices"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

type attempt struct {
	what   string
	kind   p4rt.Update_Type
	entity *p4rt.Entity
	want   codes.Code
}

func attemptAll(t *testing.T, c *testbed.Client, attempts []attempt) {
	t.Helper()
	for _, a := range attempts {
		wantCode(t, a.what, c.Try(a.kind, a.entity)[0], a.want)
	}
}

func wantUsage(t *testing.T, sw *softswitch.Switch, want softswitch.Usage) {
	t.Helper()
	got := sw.Usage()
	if got.Updates = 0; got != want {
		t.Errorf("usage is %+v, want %+v", got, want)
	}
}

func TestCapacityOfGroupsAndMembers(t *testing.T) {
	sw, c := start(t, softswitch.Config{Groups: 2, Members: 10, GroupSize: 8})
	addMembers(c, 10)
	attemptAll(t, c, []attempt{
		{"an eleventh member", insert, c.Member(selector, 11, c.Call("to_next_hop", n(1))), codes.ResourceExhausted},
		{"nine slots in a group", insert, c.Group(selector, 1, 4, 5), codes.ResourceExhausted},
		{"eight slots", insert, c.Group(selector, 1, 4, 4), codes.OK},
		{"eleven in all", insert, c.Group(selector, 2, 3), codes.ResourceExhausted},
		{"ten in all", insert, c.Group(selector, 2, 2), codes.OK},
		{"growing when full", modify, c.Group(selector, 2, 2, 1), codes.ResourceExhausted},
		{"shrinking", modify, c.Group(selector, 1, 1), codes.OK},
		{"a third group", insert, c.Group(selector, 3, 1), codes.ResourceExhausted},
		{"deleting one", remove, c.Group(selector, 2), codes.OK},
	})
	wantUsage(t, sw, softswitch.Usage{Groups: 1, Members: 1, PeakGroups: 2, PeakMembers: 10, Refused: 5})
}

func TestCapacityOfOneShotSets(t *testing.T) {
	sw, c := start(t, softswitch.Config{Groups: 2, Members: 10, GroupSize: 8})
	set := func(id int, weights ...int) *p4rt.Entity { return c.Entry("groups", c.OneShot(weights...), n(id)) }
	attemptAll(t, c, []attempt{
		{"nine slots in a set", insert, set(1, 4, 5), codes.ResourceExhausted},
		{"eight slots", insert, set(1, 4, 4), codes.OK},
		{"eleven in all", insert, set(2, 3), codes.ResourceExhausted},
		{"ten in all", insert, set(2, 2), codes.OK},
		{"growing when full", modify, set(2, 2, 1), codes.ResourceExhausted},
		{"shrinking", modify, set(1, 1), codes.OK},
		{"a third set", insert, set(3, 1), codes.ResourceExhausted},
		{"a member beside sets", insert, c.Member(selector, 1, c.Call("to_next_hop", n(1))), codes.InvalidArgument},
		{"deleting one", remove, set(1), codes.OK},
		{"deleting the other", remove, set(2), codes.OK},
		{"a member once they are gone", insert, c.Member(selector, 1, c.Call("to_next_hop", n(1))), codes.OK},
	})
	wantUsage(t, sw, softswitch.Usage{PeakGroups: 2, PeakMembers: 10, Refused: 5})
}

func TestCapacityOfATable(t *testing.T) {
	_, c := start(t, softswitch.Config{Tables: map[string]int{"ipv6_routes": 2}})
	route := func(prefix string) *p4rt.Entity {
		return c.Entry("ipv6_routes", c.Do("discard"), testbed.Prefix(prefix))
	}
	attemptAll(t, c, []attempt{
		{"the first", insert, route("::/0"), codes.OK},
		{"the second", insert, route("2001:db8::/32"), codes.OK},
		{"the third", insert, route("2001:db8::/48"), codes.ResourceExhausted},
		{"the second again", insert, route("2001:db8::/32"), codes.AlreadyExists},
		{"a change when full", modify, route("::/0"), codes.OK},
		{"making room", remove, route("::/0"), codes.OK},
		{"the third again", insert, route("2001:db8::/48"), codes.OK},
	})
}

func TestReorderingRepeatsWithItsSeed(t *testing.T) {
	// Only the first ten to be applied find room.
	winners := func(seed uint64) []int {
		_, c := start(t, softswitch.Config{ReorderSeed: seed, Tables: map[string]int{"classes": 10}})
		var batch []*p4rt.Entity
		for i := range 40 {
			batch = append(batch, c.Entry("classes", c.Do("to_group", n(1)), n(i)))
		}
		var won []int
		for i, err := range c.Try(insert, batch...) {
			if present := len(c.Read(c.Entry("classes", nil, n(i)))) == 1; present != (err == nil) {
				t.Errorf("update %d gave %v, and its entry's presence is %v", i, err, present)
			} else if present {
				won = append(won, i)
			}
		}
		return won
	}
	plain, first, again, other := winners(0), winners(1), winners(1), winners(2)
	if plain[9] != 9 || !slices.Equal(first, again) || slices.Equal(first, plain) || slices.Equal(first, other) {
		t.Errorf("with no seed %v won, with seed 1 %v and %v, and with seed 2 %v", plain, first, again, other)
	}
}

func TestPacketsSeeTheStepsOfAGroupChange(t *testing.T) {
	type sight struct{ slots, ports int }
	for _, c := range []struct {
		stepwise bool
		want     []sight
	}{
		{false, []sight{{2, 2}}},
		{true, []sight{{2, 2}, {1, 1}, {0, 0}, {1, 1}, {2, 2}}},
	} {
		var (
			watched atomic.Pointer[softswitch.Switch]
			sights  = make(chan sight, 100)
		)
		sw, client := start(t, softswitch.Config{StepwiseGroups: c.stepwise, AfterStep: func() {
			if sw := watched.Load(); sw != nil {
				sights <- sight{sw.Usage().Members, len(portsUsed(sw))}
			}
		}})
		addMembers(client, 4)
		client.Insert(client.Group(selector, 1, 2, 1))
		routeToGroup(client, testbed.ToGroup(1))
		watched.Store(sw)
		client.Modify(client.Group(selector, 1, 0, 0, 1, 1))
		var got []sight
		for len(sights) > 0 {
			got = append(got, <-sights)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("with stepwise %v, the slots and ports in use went %v, want %v", c.stepwise, got, c.want)
		}
	}
}
