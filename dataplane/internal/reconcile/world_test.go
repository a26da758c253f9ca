package reconcile_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/testbed/mirror"
	"github.com/headgate/headgate/p4src"
)

var catalog = sync.OnceValue(func() *p4rt.Catalog {
	c, err := p4rt.ParseCatalog(p4src.P4Info())
	if err != nil {
		panic(err)
	}
	return c
})

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

// A world is a core and a reconciler on a virtual clock, over a switch that
// shuffles each Write and checks the promises after every single update.
type world struct {
	t      failer
	rng    *rand.Rand
	cfg    budget.Config
	now    time.Duration
	core   *budget.Core
	rec    *reconcile.Reconciler
	tables *mirror.Tables

	wanted map[fib.Key]fib.Route
	down   map[fib.Port]bool
	sets   []fib.SliceSet
	// basis is what was wanted when the batch being written was made.
	basis map[fib.Key]fib.Route
	// seen is where each route went after the last update.
	seen map[fib.Key]mirror.Forwarding
	// sparse worlds are too large to follow every route after every update.
	sparse bool

	holds    mirror.Use // the switch's real sizes, where not 0
	failRate float64
	failOnly []string // the tables that fail, if not all
	// meanwhile runs while a batch is in flight, or a job is.
	meanwhile func()

	updates, refused, routeDeletes int
	use                            mirror.Use
	last                           []*p4rt.Update
}

func newWorld(t failer, seed uint64, profile fib.Profile, b fib.Budget) *world {
	w := &world{
		t: t, rng: rand.New(rand.NewPCG(seed, 0)), cfg: budget.Config{Profile: profile, Budget: b},
		wanted: map[fib.Key]fib.Route{}, down: map[fib.Port]bool{}, meanwhile: func() {},
	}
	w.wipe()
	w.restart()
	w.core.Release(w.now)
	return w
}

func limits(groups, members, size int) fib.Budget {
	b := fib.DefaultBudget()
	b.Groups, b.Members, b.GroupSize = groups, members, size
	return b
}

func bmv2() fib.Profile { return fib.Profiles()[0] }

func (w *world) wipe() {
	w.tables, w.seen, w.use = mirror.New(catalog()), map[fib.Key]mirror.Forwarding{}, mirror.Use{}
	if each := w.cfg.Profile.MemberCost; each > 0 {
		w.tables.Cost = func(weights []int) int {
			if slices.ContainsFunc(weights, func(w int) bool { return w != 1 }) {
				return each * len(weights)
			}
			return len(weights)
		}
	}
}

// restart is a new process, which knows only what it reads.
func (w *world) restart() {
	schema, err := reconcile.NewSchema(catalog().Info, w.cfg.Profile.Platform)
	if err != nil {
		w.t.Fatalf("%v", err)
	}
	w.core, w.rec = budget.New(w.cfg), reconcile.New(schema, w, w.cfg.Profile)
	for p := range w.down {
		w.core.SetPortUp(w.now, p, false)
	}
	w.setSlices(w.sets)
	w.reconnect()
}

func (w *world) read() *reconcile.Contents {
	found, err := w.rec.Read(context.Background())
	if err != nil {
		w.t.Fatalf("%v", err)
	}
	return found
}

func (w *world) reconnect() {
	w.core.SetSizes(w.now, w.rec.Sizes)
	w.core.Adopt(w.now, w.rec.Adopt(w.read()))
}

func hop(n int) fib.NextHop {
	return fib.NextHop{Port: fib.Port(n), MAC: fib.MAC{2, 0, 0, 0, 0, byte(n)}}
}

func prefix(n int) fib.Key {
	switch n % 8 {
	case 6:
		return fib.Key{Prefix: netip.PrefixFrom(netip.AddrFrom16([16]byte{0, 0, 0x20, byte(n >> 16), byte(n >> 8), byte(n)}), 48)}
	case 7:
		return fib.Key{Table: 3, Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{0, byte(n >> 16), byte(n >> 8), byte(n)}), 32)}
	}
	return fib.Key{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(n >> 16), byte(n >> 8), byte(n), 0}), 24)}
}

// paths gives next hop i+1 the i'th weight, unless that is 0.
func paths(weights ...int) (out []fib.Path) {
	for i, weight := range weights {
		if weight > 0 {
			out = append(out, fib.Path{NextHop: hop(i + 1), Weight: uint64(weight)})
		}
	}
	return out
}

// set routes the prefixes from first up to end. No weights removes them.
func (w *world) set(first, end int, weights ...int) {
	var routes []fib.Route
	for n := first; n < end; n++ {
		r := fib.Route{Key: prefix(n), Paths: paths(weights...)}
		if r.Paths == nil {
			r.Action = fib.Remove
		}
		routes = append(routes, r)
	}
	w.apply(routes...)
}

func (w *world) apply(routes ...fib.Route) {
	if refused := w.core.Apply(w.now, "bgp", routes); refused != nil {
		w.t.Fatalf("refused: %v", refused)
	}
	for _, r := range routes {
		if w.wanted[r.Key] = r; r.Action == fib.Remove {
			delete(w.wanted, r.Key)
		}
	}
}

func (w *world) setPort(p int, up bool) {
	if w.down[fib.Port(p)] = true; up {
		delete(w.down, fib.Port(p))
	}
	w.core.SetPortUp(w.now, fib.Port(p), up)
}

func (w *world) setBudget(b fib.Budget) {
	w.cfg.Budget = b
	w.core.SetBudget(w.now, b)
}

func (w *world) live(r fib.Route) []fib.Path {
	return slices.DeleteFunc(slices.Clone(r.Paths), func(p fib.Path) bool { return w.down[p.NextHop.Port] })
}

// step writes one batch, and says whether there was one.
func (w *world) step() bool {
	if job := w.core.Plan(w.now); job != nil {
		job.Run(nil)
		w.meanwhile()
		w.core.Planned(w.now, job)
	}
	batch := w.core.Next(w.now)
	if len(batch) == 0 && !w.rec.Leftovers() {
		return false
	}
	if !w.sparse {
		w.basis = maps.Clone(w.wanted)
	}
	w.meanwhile()
	if err := w.rec.Execute(context.Background(), batch, w.core.MaxMembers()); err != nil {
		w.t.Fatalf("%v", err)
	}
	w.core.Done(w.now, batch)
	return len(batch) > 0
}

// drain writes all that can be written without the clock moving.
func (w *world) drain() {
	for i := 0; w.step() || w.core.Deadline() <= w.now; i++ {
		if i > 100_000 {
			w.t.Fatalf("the core never stops writing")
		}
	}
}

func (w *world) pass(d time.Duration) {
	end := w.now + d
	for w.drain(); w.core.Deadline() <= end; w.drain() {
		w.now = w.core.Deadline()
	}
	w.now = end
}

func (w *world) settle() {
	began := w.now
	for w.drain(); !w.core.Settled(); w.drain() {
		if w.now = w.core.Deadline(); w.now-began > time.Hour {
			w.t.Fatalf("the core never settles")
		}
	}
}

func (w *world) follow(k fib.Key) mirror.Forwarding {
	f, err := w.tables.Follow(k)
	if err != nil {
		w.t.Fatalf("%v is dark: %v", k, err)
	}
	return f
}

func (w *world) Read(_ context.Context, patterns []*p4rt.Entity, visit func(*p4rt.Entity)) error {
	all := w.tables.All()
	for _, pattern := range patterns {
		want, _ := w.tables.Place(pattern)
		for _, e := range all {
			if table, _ := w.tables.Place(e); table == want {
				visit(e)
			}
		}
	}
	return nil
}

func (w *world) Write(_ context.Context, updates []*p4rt.Update) ([]error, error) {
	outcomes := make([]error, len(updates))
	for _, i := range w.rng.Perm(len(updates)) {
		u := updates[i]
		w.checkEdit(u)
		w.last = append(w.last[max(0, len(w.last)-20):], u)
		if w.updates++; w.fails(u) {
			outcomes[i] = status.Error([]codes.Code{codes.Unknown, codes.Internal}[w.rng.IntN(2)], "a fault")
			w.halfApply(u)
		} else if outcomes[i] = w.applyWithin(u); outcomes[i] != nil && w.failRate == 0 && w.holds == (mirror.Use{}) {
			w.t.Fatalf("the switch refused %v: %v", u, outcomes[i])
		}
		if outcomes[i] != nil {
			w.refused++
		}
		w.checkBounded()
		w.checkSafe(u)
	}
	return outcomes, nil
}

func (w *world) fails(u *p4rt.Update) bool {
	table, _ := w.tables.Place(u.GetEntity())
	return w.failRate > 0 && (w.failOnly == nil || slices.Contains(w.failOnly, table)) && w.rng.Float64() < w.failRate
}

// halfApply does what bmv2 can: a refused group is left empty, or half changed.
func (w *world) halfApply(u *p4rt.Update) {
	g := u.GetEntity().GetActionProfileGroup()
	if g == nil || u.GetType() == p4rt.Update_DELETE || w.rng.IntN(2) == 0 {
		return
	}
	half := &p4rt.ActionProfileGroup{ActionProfileId: g.GetActionProfileId(), GroupId: g.GetGroupId()}
	if u.GetType() == p4rt.Update_MODIFY {
		half = g
	}
	_ = w.applyWithin(&p4rt.Update{Type: u.GetType(), Entity: &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileGroup{ActionProfileGroup: half}}})
}

func (w *world) applyWithin(u *p4rt.Update) error {
	undo := &p4rt.Update{Type: p4rt.Update_MODIFY, Entity: w.tables.Stored(u.GetEntity())}
	if undo.Entity == nil {
		undo.Type, undo.Entity = p4rt.Update_DELETE, u.GetEntity()
	}
	if err := w.tables.Apply(u); err != nil {
		return err
	}
	if over := exceeded(mirror.Use{}, w.tables.Use(), w.holds); over != "" {
		_ = w.tables.Apply(undo)
		return status.Error(codes.ResourceExhausted, over)
	}
	if _, isRoute := w.tables.RouteKey(u.GetEntity()); isRoute && u.GetType() == p4rt.Update_DELETE {
		w.routeDeletes++
	}
	return nil
}

// exceeded names a count that has risen, to above its limit.
func exceeded(before, after, limit mirror.Use) string {
	counts := func(u mirror.Use) []int { return []int{u.Groups, u.Slots, u.Members, u.Classes, u.NextHops, u.Routes} }
	for i, n := range counts(after) {
		if most := counts(limit)[i]; most > 0 && n > most && n > counts(before)[i] {
			return fmt.Sprintf("%+v is above %+v", after, limit)
		}
	}
	return ""
}

// checkBounded allows use to be above a budget that was lowered, but not to rise there.
func (w *world) checkBounded() {
	b := w.cfg.Budget
	if over := exceeded(w.use, w.tables.Use(), mirror.Use{Groups: b.Groups, Slots: b.Members, Members: b.Members, Classes: b.Classes}); over != "" {
		w.t.Fatalf("over budget: %s", over)
	}
	w.use = w.tables.Use()
}

func weightsOf(e *p4rt.Entity) map[string]int {
	out := map[string]int{}
	for _, m := range e.GetActionProfileGroup().GetMembers() {
		out[fmt.Sprint(m.GetMemberId())] += int(m.GetWeight())
	}
	for _, a := range e.GetTableEntry().GetAction().GetActionProfileActionSet().GetActionProfileActions() {
		out[string(a.GetAction().GetParams()[0].GetValue())] += int(a.GetWeight())
	}
	return out
}

// checkEdit holds a group's write to what the profile and the group size allow.
func (w *world) checkEdit(u *p4rt.Update) {
	after, size := weightsOf(u.GetEntity()), 0
	if len(after) == 0 {
		return
	}
	before := weightsOf(w.tables.Stored(u.GetEntity()))
	adds, removes := false, false
	for m, weight := range after {
		size += weight
		adds = adds || weight > before[m]
		if weight < 1 || weight > 1 && w.cfg.Profile.Form == fib.Replicated {
			w.t.Fatalf("%v has a weight of %d", u, weight)
		}
	}
	for m, weight := range before {
		removes = removes || weight > after[m]
	}
	table, _ := w.tables.Place(u.GetEntity())
	isSet := strings.HasPrefix(table, "slice")
	if size > w.cfg.Budget.GroupSize && adds && !isSet {
		w.t.Fatalf("%v is above the group size", u)
	}
	edits := w.cfg.Profile.Edits
	// A slice set has to be edited in place, whatever the target prefers.
	if isSet && w.cfg.Profile.Form == fib.OneShot {
		edits = fib.AnyEdit
	} else if isSet {
		edits = max(edits, fib.AddOrRemove)
	}
	if u.GetType() == p4rt.Update_MODIFY && (edits == fib.NoEdits || edits == fib.AddOrRemove && adds && removes) {
		w.t.Fatalf("%v is not a safe edit of %v", u, before)
	}
}

func (w *world) checkSafe(u *p4rt.Update) {
	if w.sparse {
		return
	}
	keys := w.tables.Routes()
	if k, ok := w.tables.RouteKey(u.GetEntity()); ok {
		keys = []fib.Key{k}
	}
	for _, k := range keys {
		before, now := w.seen[k], w.follow(k)
		want, wanted := w.basis[k]
		if now.Action == fib.Remove && wanted && before.Weights != nil && before.Action != fib.Remove {
			w.t.Fatalf("%v was deleted though it is wanted", k)
		}
		if now.Action != fib.Remove && before.Weights != nil && now.Action != before.Action && now.Action != want.Action && !w.sliceable(now, want) {
			w.t.Fatalf("%v was given action %v, and wants %v", k, now.Action, want.Action)
		}
		if now.Action == fib.Forward && now.Out != before.Out && now.Out != want.OutLabel {
			w.t.Fatalf("%v was given out label %d, and wants %d", k, now.Out, want.OutLabel)
		}
		for h := range now.Weights {
			selected := slices.ContainsFunc(want.Paths, func(p fib.Path) bool { return p.NextHop == h })
			// Undoing a refused edit only takes next hops away, so it passes too.
			if (before.Weights[h] == 0 || before.Out != now.Out) && (!selected || now.Out != want.OutLabel) {
				w.t.Fatalf("%v was put on %v by %v, and wants %v", k, h, u, want.Paths)
			}
		}
		w.seen[k] = now
	}
}

// since spells the last updates after so many, and the budget.
func (w *world) since(updates int) (text string) {
	for _, u := range w.last[max(0, len(w.last)-(w.updates-updates)):] {
		table, id := w.tables.Place(u.GetEntity())
		text += fmt.Sprintf("\n%v %s %d %v", u.GetType(), table, id, u.GetEntity().GetTableEntry().GetAction())
	}
	return fmt.Sprintf("%s\n%+v", text, w.cfg)
}
