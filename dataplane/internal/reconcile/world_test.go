package reconcile_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/bmv2-tests/testbed/mirror"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/internal/p4rt"
)

var catalogs = map[fib.Platform]*p4rt.Catalog{}

// needCatalog skips the test where the platform's P4Info is absent.
func needCatalog(t *testing.T, platform fib.Platform) {
	if catalogs[platform] == nil {
		catalogs[platform] = testbed.Catalog(t, platform)
	}
}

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
	// ports is how many are routed, if more than testHops.
	ports int
	// basis is what was wanted when the batch being written was made.
	basis map[fib.Key]fib.Route
	// seen is where each route went after the last update.
	seen map[fib.Key]mirror.Forwarding
	// sparse worlds are too large to follow every route after every update.
	sparse bool
	// overdrawn worlds may take more slots while they are over the budget.
	overdrawn bool

	holds    mirror.Use // the switch's real sizes, where not 0
	failRate float64
	failOnly []string // the tables that fail, if not all
	// meanwhile runs while a batch is in flight, or a job is.
	meanwhile func()
	// watch, if set, runs after every update.
	watch func()
	// afterUpdate, if set, is shown each update once that is applied.
	afterUpdate func(*p4rt.Update)

	updates, refused, routeDeletes int
	use                            mirror.Use
	last                           []*p4rt.Update
}

func newWorld(t failer, seed uint64, profile fib.Profile, b fib.Budget) *world {
	w := &world{
		t: t, rng: rand.New(rand.NewPCG(seed, 0)), cfg: budget.Config{Profile: profile, Budget: b},
		wanted: map[fib.Key]fib.Route{}, down: map[fib.Port]bool{}, meanwhile: func() {},
	}
	if t, ok := t.(*testing.T); ok {
		needCatalog(t, profile.Platform)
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
	w.tables, w.seen, w.use = mirror.New(catalogs[w.cfg.Profile.Platform]), map[fib.Key]mirror.Forwarding{}, mirror.Use{}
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
	schema, err := reconcile.NewSchema(catalogs[w.cfg.Profile.Platform].Info, w.cfg.Profile.Platform)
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

func (w *world) drift(audit *reconcile.Audit) string {
	if err := audit.Read(context.Background()); err != nil {
		w.t.Fatalf("%v", err)
	}
	return audit.Drift()
}

func (w *world) pins() bool { return w.cfg.Profile.Platform == fib.PINS }

// setUp matters only to PINS, whose next hops refer to router interfaces. It meets no faults.
func (w *world) setUp() {
	if !w.pins() {
		return
	}
	defer func(rate float64) { w.failRate = rate }(w.failRate)
	w.failRate = 0
	var s reconcile.Setup
	for port := range max(testHops, w.ports) {
		s.Interfaces = append(s.Interfaces, fib.Interface{Port: fib.Port(1 + port), MAC: fib.MAC{2, 1}})
	}
	if refused, err := w.rec.SetUp(context.Background(), s); refused != nil || err != nil {
		w.t.Fatalf("%v, %v", refused, err)
	}
}

func (w *world) reconnect() {
	w.setUp()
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

// prefix keeps out of the DSCP tables on PINS.
func (w *world) prefix(n int) fib.Key {
	k := prefix(n)
	if w.pins() {
		k.Table = 0
	}
	return k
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
		r := fib.Route{Key: w.prefix(n), Paths: paths(weights...)}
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

// since spells the last updates after so many, and the budget.
func (w *world) since(updates int) (text string) {
	for _, u := range w.last[max(0, len(w.last)-(w.updates-updates)):] {
		table, id := w.tables.Place(u.GetEntity())
		text += fmt.Sprintf("\n%v %s %d %v", u.GetType(), table, id, u.GetEntity().GetTableEntry().GetAction())
	}
	return fmt.Sprintf("%s\n%+v", text, w.cfg)
}
