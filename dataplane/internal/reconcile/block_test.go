package reconcile_test

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

func tofinoWorld(t *testing.T, b fib.Budget) *world {
	profile, err := fib.ProfileNamed("tofino")
	if err != nil {
		t.Fatal(err)
	}
	return newWorld(t, 1, profile, b)
}

// maxSizes counts the groups of one selector by their max_size.
func (w *world) maxSizes(selector string) map[int32]int {
	sizes := map[int32]int{}
	for _, e := range w.tables.All() {
		if table, _ := w.tables.Place(e); table == selector {
			sizes[e.GetActionProfileGroup().GetMaxSize()]++
		}
	}
	return sizes
}

func (w *world) wantMaxSizes(selector string, want map[int32]int) {
	w.t.Helper()
	w.settle()
	if got := w.maxSizes(selector); !maps.Equal(got, want) {
		w.t.Fatalf("by max_size the %s has %v, want %v", selector, got, want)
	}
	w.checkSettled()
}

// widen gives each group the max_size that the first release did.
func (w *world) widen(selector string, maxSize int32) {
	for _, e := range w.tables.All() {
		if table, _ := w.tables.Place(e); table != selector {
			continue
		}
		wide := proto.CloneOf(e)
		wide.GetActionProfileGroup().MaxSize = maxSize
		for _, u := range []*p4rt.Update{{Type: p4rt.Update_DELETE, Entity: e}, {Type: p4rt.Update_INSERT, Entity: wide}} {
			if err := w.tables.Apply(u); err != nil {
				w.t.Fatalf("%v", err)
			}
		}
	}
	w.use = w.tables.Use()
}

func TestAGroupAsksForTheBlockThatItNeeds(t *testing.T) {
	w := tofinoWorld(t, limits(0, 0, 480))
	w.cfg.Budget.Tolerance = 0
	w.setBudget(w.cfg.Budget)
	for i, weights := range [][]int{{1, 1}, {1, 2}, {1, 63}, {1, 64}, {1, 119}, {1, 120}, {1, 240}} {
		w.set(i, i+1, weights...)
	}
	w.settle()
	if got, want := w.maxSizes("selector"), (map[int32]int{2: 1, 4: 1, 64: 1, 120: 2, 240: 1, 480: 1}); !maps.Equal(got, want) {
		t.Errorf("by max_size there are %v, want %v", got, want)
	}
	if got, want := w.core.Resources()[1], 2+4+64+128+128+256+512; got.Name != fib.Members || got.Used != want {
		t.Errorf("the budget has %+v, want %d used", got, want)
	}
}

func TestAGroupKeepsItsBlockUntilTheRoomIsNeeded(t *testing.T) {
	w := tofinoWorld(t, limits(8, 14, 8))
	w.set(0, 1, 1, 1, 1, 1, 1)
	w.wantMaxSizes("selector", map[int32]int{8: 1})
	// A flapping link costs one edit of the group each way, and one update of a member.
	for _, up := range []bool{false, true, false} {
		if cost := w.cost(func() { w.setPort(5, up) }); cost != 2 {
			t.Errorf("it cost %d updates: %s", cost, w.since(w.updates-cost))
		}
	}
	w.wantMaxSizes("selector", map[int32]int{8: 1})
	w.set(1, 2, 3, 4)
	w.wantMaxSizes("selector", map[int32]int{4: 1, 8: 1})
}

func TestGroupsOfTheFirstReleaseAreTakenOver(t *testing.T) {
	const groups = 12
	for name, c := range map[string]struct {
		members int
		want    map[int32]int
	}{
		"with room to spare": {65536, map[int32]int{480: groups}},
		"over the budget":    {400, map[int32]int{16: groups}},
	} {
		t.Run(name, func(t *testing.T) {
			w := tofinoWorld(t, limits(groups+1, c.members, 16))
			for i := range groups {
				w.set(i, i+1, 1, 1+i, 13-i)
			}
			w.settle()
			w.widen("selector", 480)
			// Until the old groups have gone, only the chip bounds the slots.
			budget, updates := w.cfg.Budget, w.updates
			w.overdrawn, w.meanwhile = true, func() {
				for k, r := range w.wanted {
					if w.degraded(r) {
						t.Fatalf("%v was put on %v", k, w.follow(k).Weights)
					}
				}
			}
			w.relearn()
			w.wantMaxSizes("selector", c.want)
			if budget.Members == 65536 && w.updates != updates {
				t.Errorf("it wrote %s", w.since(updates))
			}
		})
	}
}

func TestSliceSetsTakeAnEvenPartOfTheirSelector(t *testing.T) {
	w := tofinoWorld(t, limits(8, 100, 8))
	w.apply(fib.Route{Key: startOf(firstLabel), Paths: paths(1)})
	setUp := func(n int, weight uint32) {
		sets := make([]fib.SliceSet, n)
		for i := range sets {
			block := netip.PrefixFrom(netip.AddrFrom4([4]byte{0, byte(i), 0, 0}), 20)
			sets[i] = fib.SliceSet{ID: fib.SliceSetID(1 + i), Prefixes: []netip.Prefix{block}, Labels: []fib.SliceLabel{{Label: firstLabel, Weight: 1}}}
		}
		sets[0].Labels[0].Weight = weight
		w.setSlices(sets)
	}
	w.set(0, 4, 1, 1)
	setUp(64, 1)
	w.wantMaxSizes("slice selector", map[int32]int{32: 64})
	setUp(64, 33)
	w.wantMaxSizes("slice selector", map[int32]int{32: 63, 64: 1})

	// The first release's 64 sets fill the selector, and one gives way to 15 more.
	w.widen("slice selector", 256)
	w.relearn()
	w.wantMaxSizes("slice selector", map[int32]int{256: 64})
	setUp(70, 1)
	w.wantMaxSizes("slice selector", map[int32]int{256: 63, 32: 7})
	at := slices.IndexFunc(w.core.Resources(), func(r fib.Resource) bool { return r.Name == fib.SliceSlots })
	if got := w.core.Resources()[at]; got.Used != 63*512+7*32 || got.Peak > got.Capacity {
		t.Errorf("the budget has %+v", got)
	}
}
