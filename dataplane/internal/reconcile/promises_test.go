package reconcile_test

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/property"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.checks", "70"); err != nil {
		panic(err)
	}
	m.Run()
}

// checkPrompt holds once all that can be written at this instant has been.
func (w *world) checkPrompt() {
	w.t.Helper()
	for k, r := range w.wanted {
		f, live := w.follow(k), w.live(r)
		if labels := w.labelsFor(r); len(labels) > 0 {
			if !maps.Equal(f.Labels, labels) {
				w.t.Fatalf("%v is on the labels %v, and wants %v", k, f.Labels, labels)
			}
			continue
		}
		if f.Action != r.Action || f.Out != r.OutLabel {
			w.t.Fatalf("%v does %+v, and wants %+v", k, f, r)
		}
		if len(live) == 0 {
			live = r.Paths
		}
		if r.Action == fib.Forward && math.IsInf(f.Error(live), 1) {
			w.t.Fatalf("%v is still on %v, and wants %v", k, f.Weights, live)
		}
	}
}

// fits says whether every request can be had exactly, all at once.
func (w *world) fits() bool {
	groups, slots := map[string]bool{}, 0
	for _, r := range w.wanted {
		live := w.live(r)
		if len(live) == 0 && r.Action == fib.Forward {
			return false
		}
		factor := uint64(0)
		for _, p := range live {
			for b := p.Weight; b != 0; {
				factor, b = b, factor%b
			}
		}
		var weights []int
		sum := 0
		for i := range live {
			live[i].Weight /= factor
			weights, sum = append(weights, int(live[i].Weight)), sum+int(live[i].Weight)
		}
		if sum > w.cfg.Budget.GroupSize || w.resilient() && len(live) > 1 && w.cfg.Budget.GroupSize%sum != 0 {
			return false
		}
		if w.resilient() {
			weights = slices.Repeat([]int{1}, w.cfg.Budget.GroupSize)
		}
		if key := fmt.Sprint(live); len(live) > 1 && !groups[key] {
			_, cost := w.cfg.Profile.Platform.Block(w.tables.Cost(weights))
			groups[key], slots = true, slots+cost
		}
	}
	return len(groups) <= w.cfg.Budget.Groups && slots <= w.cfg.Budget.Members
}

func (w *world) resilient() bool {
	return w.cfg.Budget.Resilient && w.cfg.Profile.CheckResilient() == nil
}

func (w *world) degraded(r fib.Route) bool {
	f, live := w.follow(r.Key), w.live(r)
	return len(live) > 0 && f.Action != fib.Sliced && (f.Error(live) > w.cfg.Budget.Tolerance+1e-9 || len(f.Weights) < len(live))
}

func (w *world) checkRestored() {
	w.t.Helper()
	if !w.fits() {
		return
	}
	for k, r := range w.wanted {
		if w.degraded(r) {
			w.t.Fatalf("everything fits, yet %v is on %v and wants %v", k, w.follow(k).Weights, w.live(r))
		}
	}
}

// checkSettled is what must hold once the core says that it is done.
func (w *world) checkSettled() {
	w.t.Helper()
	w.checkPrompt()
	w.checkRestored()
	b, use := w.cfg.Budget, w.tables.Use()
	if use.Routes != len(w.wanted) || use.Groups > b.Groups || use.Slots > b.Members || b.Classes > 0 && use.Classes > b.Classes {
		w.t.Fatalf("the switch holds %+v for %d routes and a budget of %+v", use, len(w.wanted), b)
	}
	reached, hops := map[*p4rt.Entity]bool{}, map[fib.NextHop]bool{}
	listed := map[fib.Key]fib.RouteStatus{}
	for _, s := range w.core.Degraded() {
		listed[s.Key] = s
	}
	for k, r := range w.wanted {
		for _, e := range w.follow(k).Through {
			reached[e] = true
		}
		for _, p := range r.Paths {
			hops[p.NextHop] = true
		}
		if s, ok := listed[k]; len(w.live(r)) > 0 && (ok != w.degraded(r) || ok && (s.Reason == "" || math.Abs(s.Error-w.follow(k).Error(w.live(r))) > 1e-6)) {
			w.t.Fatalf("%v is on %v and wants %v, yet is listed as %+v", k, w.follow(k).Weights, w.live(r), s)
		}
	}
	for _, e := range w.tables.All() {
		if table, _ := w.tables.Place(e); !reached[e] && slices.Contains([]string{"classes", "groups", "selector", "members"}, table) {
			w.t.Fatalf("nothing uses %v", e)
		}
	}
	w.checkSets()
	w.checkPINS()
	if use.NextHops > len(hops) {
		w.t.Fatalf("%d next hops are left for %d that are wanted", use.NextHops, len(hops))
	}
	if drift := w.drift(w.rec.NewAudit(w.core.InstalledObjects(), w.core)); drift != "" {
		w.t.Fatalf("the record is wrong about %s", drift)
	}
}

// checkPINS holds the neighbours and the traps to what the next hops and the routes need.
func (w *world) checkPINS() {
	if !w.pins() {
		return
	}
	traps := 3 // ARP, and IPv6's multicast and link-local addresses
	for k, r := range w.wanted {
		if r.Action == fib.Local && k.Prefix.Addr().Is4() && k.Prefix.IsSingleIP() {
			traps++
		}
	}
	if got := w.tables.Len("acl_ingress_table"); got != traps {
		w.t.Fatalf("there are %d traps where %d are needed", got, traps)
	}
	if got := w.tables.Len("neighbor_table"); got > w.tables.Use().NextHops {
		w.t.Fatalf("there are %d neighbours for %d next hops", got, w.tables.Use().NextHops)
	}
}

// relearn restarts, and gives the new core the same routes.
func (w *world) relearn() {
	w.restart()
	w.drain()
	keys := slices.SortedFunc(maps.Keys(w.wanted), fib.Key.Compare)
	for _, i := range w.rng.Perm(len(keys)) {
		// A route is learned from one peer at a time.
		r := w.wanted[keys[i]]
		if part := r; len(r.Paths) > 1 {
			part.Paths = r.Paths[:1]
			w.core.Apply(w.now, "bgp", []fib.Route{part})
		}
		w.apply(r)
	}
	w.pass(3 * time.Second)
	w.core.Release(w.now)
}

const (
	testHops     = 6
	testPrefixes = 24
)

func drawBudget(t *rapid.T) fib.Budget {
	b := limits(
		rapid.SampledFrom([]int{1, 1, 2, 3, 8, 30}).Draw(t, "groups"),
		rapid.SampledFrom([]int{1, 2, 5, 12, 40, 200, 2000}).Draw(t, "members"),
		rapid.SampledFrom([]int{1, 2, 5, 12, 24, 24}).Draw(t, "group size"))
	b.Classes = rapid.SampledFrom([]int{0, 0, 1, 4}).Draw(t, "classes")
	b.KeepNextHops = rapid.IntRange(0, 3).Draw(t, "keep") == 0
	b.Resilient = rapid.IntRange(0, 2).Draw(t, "resilient") == 0
	return b
}

// drawProfile varies all but the form of group on v1model. The other platforms are as they are.
func drawProfile(t *rapid.T, like fib.Profile) fib.Profile {
	if like.Platform != fib.V1Model {
		return like
	}
	form := like.Form
	profile := fib.Profile{
		Form:    form,
		Edits:   rapid.SampledFrom([]fib.Edits{fib.AddOrRemove, fib.NoEdits, fib.AnyEdit}).Draw(t, "edits"),
		Classes: rapid.IntRange(0, 4).Draw(t, "classless") < 4,
	}
	if form != fib.Replicated {
		profile.MemberCost = rapid.SampledFrom([]int{0, 0, 0, 1, 4}).Draw(t, "member cost")
	}
	return profile
}

func drawWorld(t *rapid.T, profile fib.Profile) *world {
	w := newWorld(t, rapid.Uint64().Draw(t, "seed"), profile, drawBudget(t))
	w.cfg.Batch = rapid.SampledFrom([]int{1000, 3}).Draw(t, "batch")
	w.core.Batch = w.cfg.Batch
	return w
}

// change makes a random change of the kinds that BGP makes.
func (w *world) change() {
	first := w.rng.IntN(testPrefixes)
	end := min(testPrefixes, first+[]int{1, 1, 3, testPrefixes}[w.rng.IntN(4)])
	one, kind := hop(1+w.rng.IntN(testHops)), w.rng.IntN(12)
	weights := make([]int, testHops)
	for i := range weights {
		weights[i] = w.rng.IntN(4) * []int{1, 1, 1, 1, 1, 1, 1, 37}[w.rng.IntN(8)]
	}
	var routes []fib.Route
	for n := first; n < end; n++ {
		r := fib.Route{Key: w.prefix(n), Protected: w.wanted[w.prefix(n)].Protected, MinNextHops: w.wanted[w.prefix(n)].MinNextHops}
		others := slices.DeleteFunc(slices.Clone(w.wanted[r.Key].Paths), func(p fib.Path) bool { return p.NextHop == one })
		switch {
		case kind == 0:
			r.Action = []fib.Action{fib.Remove, fib.Remove, fib.Drop, fib.Local}[weights[0]%4]
		case kind < 4:
			r.Paths = others
		case kind < 7:
			r.Paths = slices.Concat(others, []fib.Path{{NextHop: one, Weight: uint64(1 + weights[0])}})
			slices.SortFunc(r.Paths, func(a, b fib.Path) int { return int(a.NextHop.Port) - int(b.NextHop.Port) })
		default:
			r.Paths, r.Protected, r.MinNextHops = paths(weights...), kind == 7, 3*(kind/11)
		}
		if r.Action == fib.Forward && len(r.Paths) == 0 {
			r.Action, r.Paths = fib.Remove, nil
		}
		routes = append(routes, r)
	}
	w.apply(routes...)
}

func (w *world) actions() map[string]func(*rapid.T) {
	actions := map[string]func(*rapid.T){
		"change":       func(*rapid.T) { w.change() },
		"change again": func(*rapid.T) { w.change() },
		"label":        func(*rapid.T) { w.changeLabels() },
		"slices":       func(*rapid.T) { w.changeSlices() },
		"write":        func(*rapid.T) { w.step() },
		"change during writes": func(*rapid.T) {
			w.meanwhile = w.change
			for range 8 {
				w.step()
			}
			w.meanwhile = func() {}
		},
		"port": func(t *rapid.T) {
			w.setPort(rapid.IntRange(1, testHops).Draw(t, "port"), rapid.Bool().Draw(t, "up"))
		},
		"wait":      func(t *rapid.T) { w.pass(time.Duration(rapid.IntRange(1, 1500).Draw(t, "ms")) * time.Millisecond) },
		"reconnect": func(*rapid.T) { w.reconnect() },
		"reboot": func(*rapid.T) {
			w.wipe()
			w.reconnect()
		},
		"budget": func(t *rapid.T) { w.setBudget(drawBudget(t)) },
	}
	if w.pins() {
		delete(actions, "label")
		delete(actions, "slices")
	}
	return actions
}

func forAllWorlds(t *testing.T, holds func(*rapid.T, *world)) {
	for _, like := range fib.Profiles() {
		t.Run(like.Name, func(t *testing.T) {
			needCatalog(t, like.Platform)
			property.Check(t, func(t *rapid.T) { holds(t, drawWorld(t, drawProfile(t, like))) })
		})
	}
}

// The world's switch checks Bounded and Safe after every update.
func TestPromises(t *testing.T) {
	forAllWorlds(t, func(t *rapid.T, w *world) {
		actions := w.actions()
		actions["prompt"] = func(*rapid.T) {
			w.drain()
			w.checkPrompt()
		}
		actions["quiet"] = func(*rapid.T) {
			w.pass(2 * time.Second)
			w.checkRestored()
			w.settle()
			w.checkSettled()
		}
		actions["calm"] = func(*rapid.T) { w.checkCalm() }
		actions["restart"] = func(t *rapid.T) {
			w.settle()
			before := w.updates
			w.relearn()
			if w.settle(); w.updates != before && len(w.down) == 0 {
				t.Fatalf("a restart with the same routes wrote %d updates: %s", w.updates-before, w.since(before))
			}
		}
		t.Repeat(actions)
		w.settle()
		w.checkSettled()
	})
}

// checkCalm changes weights alone, twice, and then back.
func (w *world) checkCalm() {
	w.settle()
	before, r := w.updates, w.wanted[w.prefix(w.rng.IntN(testPrefixes))]
	if len(w.live(r)) < 2 {
		return
	}
	for i := range uint64(2) {
		passing := r
		passing.Paths = slices.Clone(r.Paths)
		passing.Paths[0].Weight += 5 + i
		w.apply(passing)
		w.pass(900 * time.Millisecond)
	}
	w.apply(r)
	if w.settle(); w.updates != before {
		w.t.Fatalf("passing weights cost %d updates: %s", w.updates-before, w.since(before))
	}
}

func TestPromisesOnAFaultySwitch(t *testing.T) {
	forAllWorlds(t, func(t *rapid.T, w *world) {
		w.failRate = rapid.SampledFrom([]float64{0.05, 0.3}).Draw(t, "failures")
		t.Repeat(w.actions())
		w.failRate = 1e-300 // no more faults, but what they left may still be missed
		w.pass(11 * time.Minute)
		w.settle()
		w.checkSettled()
	})
}
