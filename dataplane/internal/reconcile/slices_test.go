package reconcile_test

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed/mirror"
	"github.com/headgate/headgate/dataplane/fib"
)

const (
	firstLabel = 100
	testLabels = 4
)

func startOf(label fib.Label) fib.Key { return fib.Key{Use: fib.Start, Label: label} }

func (w *world) setSlices(sets []fib.SliceSet) {
	if err := w.core.SetSlices(w.now, sets); err != nil {
		w.t.Fatalf("%v", err)
	}
	w.sets = sets
}

func (w *world) changeLabels() {
	var routes []fib.Route
	use := []fib.LabelUse{fib.Start, fib.Start, fib.Start, fib.Transit, fib.End}[w.rng.IntN(5)]
	to, kind := paths(w.rng.IntN(3), 1, w.rng.IntN(2), w.rng.IntN(2))[w.rng.IntN(2):], w.rng.IntN(8)
	for _, n := range w.rng.Perm(testLabels)[:1+w.rng.IntN(testLabels)] {
		r := fib.Route{Key: fib.Key{Use: use, Label: fib.Label(firstLabel + n)}}
		switch {
		case kind == 0 || len(to) == 0:
			r.Action = fib.Remove
		case use == fib.End:
			r.Action = fib.Local
		case kind == 1:
			r.Action = fib.Drop
		default:
			r.Paths, r.OutLabel = to, []fib.Label{r.Key.Label, r.Key.Label, 0, firstLabel}[w.rng.IntN(4)]
		}
		routes = append(routes, r)
	}
	w.apply(routes...)
}

// The second lies inside the first.
var slicedPrefixes = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/20"), netip.MustParsePrefix("0.0.8.0/22")}

func (w *world) changeSlices() {
	var sets []fib.SliceSet
	for i, p := range slicedPrefixes {
		set := fib.SliceSet{ID: fib.SliceSetID(1 + i + 2*w.rng.IntN(2)*w.rng.IntN(2)), Prefixes: []netip.Prefix{p}}
		for _, n := range w.rng.Perm(testLabels)[:w.rng.IntN(testLabels+1)] {
			set.Labels = append(set.Labels, fib.SliceLabel{Label: fib.Label(firstLabel + n), Weight: uint32(1 + w.rng.IntN(2))})
		}
		if w.rng.IntN(6) > 0 {
			sets = append(sets, set)
		}
	}
	w.setSlices(sets)
}

func covers(p netip.Prefix, r fib.Route) bool {
	return r.Action == fib.Forward && r.Key.Table == 0 && p.Contains(r.Key.Prefix.Addr()) && p.Bits() <= r.Key.Prefix.Bits()
}

func (w *world) sliceable(now mirror.Forwarding, want fib.Route) bool {
	return now.Action == fib.Sliced && covers(slicedPrefixes[0], want)
}

func (w *world) usableLabels(set fib.SliceSet) map[fib.Label]int {
	labels := map[fib.Label]int{}
	for _, l := range set.Labels {
		if len(w.live(w.wanted[startOf(l.Label)])) > 0 {
			labels[l.Label] = int(l.Weight)
		}
	}
	return labels
}

// labelsFor is the labels that a route should be hashed over, if any.
func (w *world) labelsFor(r fib.Route) (labels map[fib.Label]int) {
	for _, set := range w.sets {
		if covers(set.Prefixes[0], r) {
			labels = w.usableLabels(set)
		}
	}
	return labels
}

// checkSets holds once the core has settled: the sets with a usable label are there, and no others.
func (w *world) checkSets() {
	want, got := map[uint64]bool{}, map[uint64]bool{}
	for _, set := range w.sets {
		if len(w.usableLabels(set)) > 0 {
			want[uint64(set.ID)] = true
		}
	}
	for _, e := range w.tables.All() {
		if table, id := w.tables.Place(e); table == "slices" || table == "slice selector" {
			got[id] = true
		} else if table == "slice members" && len(want) == 0 {
			w.t.Fatalf("nothing uses %v", e)
		}
	}
	if !maps.Equal(got, want) {
		w.t.Fatalf("the switch has the slice sets %v, and %v are wanted", got, want)
	}
}

// slicedWorld has four slices to one destination, all with the same weights.
func slicedWorld(t *testing.T, profile fib.Profile) (*world, fib.SliceSet) {
	w := newWorld(t, 1, profile, limits(8, 128, 64))
	w.set(0, 6, 1, 1)
	set := fib.SliceSet{ID: 1, Prefixes: slicedPrefixes[:1]}
	for label := fib.Label(firstLabel); label < firstLabel+testLabels; label++ {
		w.apply(fib.Route{Key: startOf(label), OutLabel: label, Exact: true, Paths: paths(20, 21)})
		set.Labels = append(set.Labels, fib.SliceLabel{Label: label, Weight: 1})
	}
	w.setSlices([]fib.SliceSet{set})
	w.settle()
	w.checkSettled()
	return w, set
}

func TestDroppingASliceRewritesOnlyItsSet(t *testing.T) {
	for _, profile := range fib.Profiles() {
		if profile.CheckLabels() != nil {
			continue
		}
		w, all := slicedWorld(t, profile)
		three := all
		three.Labels = all.Labels[1:]
		for _, set := range []fib.SliceSet{three, all} {
			before := w.updates
			w.setSlices([]fib.SliceSet{set})
			w.drain()
			w.checkPrompt()
			w.settle()
			for _, u := range w.last[len(w.last)-(w.updates-before):] {
				if table, _ := w.tables.Place(u.GetEntity()); !slices.Contains([]string{"slices", "slice selector", "slice members"}, table) {
					t.Errorf("%s: %v was written", profile.Name, u)
				}
			}
			if n := w.updates - before; n < 1 || n > 2 {
				t.Errorf("%s: %d updates", profile.Name, n)
			}
		}
	}
}

func TestSlicesShareAGroupUntilOneChanges(t *testing.T) {
	w, _ := slicedWorld(t, bmv2())
	if use := w.tables.Use(); use.Groups != 1 || use.Classes != 1 {
		t.Fatalf("four equal slices take %+v", use)
	}
	// This is well within the tolerance of the shared group.
	w.apply(fib.Route{Key: startOf(firstLabel), OutLabel: firstLabel, Exact: true, Paths: paths(21, 22)})
	w.settle()
	if own, other := w.follow(startOf(firstLabel)).Weights, w.follow(startOf(firstLabel+1)).Weights; own[hop(1)] != 21 || other[hop(1)] != 20 {
		t.Errorf("the changed slice has %v, and another %v", own, other)
	}
}

func TestRoutesFallBackWhenNoLabelIsLeft(t *testing.T) {
	w, set := slicedWorld(t, bmv2())
	for _, l := range set.Labels {
		w.apply(fib.Route{Key: startOf(l.Label), Action: fib.Remove})
	}
	w.settle()
	w.checkSettled()
	if f := w.follow(prefix(0)); f.Action != fib.Forward || len(f.Weights) != 2 {
		t.Errorf("the route does %+v", f)
	}
}

func TestALabelThatReturnsWhileASetHoldsItIsWrittenAtOnce(t *testing.T) {
	w, set := slicedWorld(t, bmv2())
	for _, action := range []fib.Action{fib.Remove, fib.Drop} {
		for _, l := range set.Labels {
			w.apply(fib.Route{Key: startOf(l.Label), Action: action})
		}
		w.step()
	}
	w.drain()
	w.checkPrompt()
}
