// Package rehearse takes a virtual network through a scenario in many orders,
// and judges every state that it meets.
package rehearse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/internal/fabric/demand"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	// A fabric with more links is large: it gets fewer orders, and fewer at once.
	largeLinks                 = 1000
	smallOrders, largeOrders   = 64, 8
	largeWorkers               = 2
	mostOrders                 = 1_000_000
	progressEvery              = time.Second
	everyWriteUpTo, workAWrite = 10_000, 500
)

// errRefused is in the error for options or a scenario that cannot be rehearsed.
var errRefused = problem.BadInput(errors.New("cannot be rehearsed"))

// Options says how to rehearse. The zero value is the default throughout.
type Options struct {
	// Orders is how many seeded orders to try: 64, or 8 with over 1,000 links.
	Orders int
	// Seed moves the seeds of the orders on from the scenario's own.
	Seed uint64
	// Search bounds the runs of the search through all orders. By default a small case gets 1,000; below 0 there is none.
	Search int
	// Failures is 1 to repeat it all under each distinct single failure.
	Failures int
	// WithoutRPA passes over the steps that apply or remove an RPA.
	WithoutRPA bool
	// Profile names the switches' target profile. By default it is bmv2.
	Profile string
	// Replay, if set, is the one order to run, as a trace names it.
	Replay string
	// Progress, unless nil, gets the RPAs' warnings and a line each second.
	Progress io.Writer
}

// Rehearsal is a scenario that is ready to run. It never changes.
type Rehearsal struct {
	*simnet.Fabric
	moves []move
	// states has the start, and then one for each move.
	states  []*scenario.State
	demands *demand.Demands
	probes  []probe
	// stride is how many changes to the tables make a measurement.
	stride int
}

// move is an action, with how many steps are done before and after it.
type move struct {
	scenario.Action
	step          *scenario.Step
	before, after int
}

// New prepares a scenario. The time is that by which its RPAs expire.
func New(s *scenario.Scenario, now time.Time) (*Rehearsal, error) {
	f, err := simnet.NewFabric(s, now)
	if err == nil {
		err = controlSlices(f)
	}
	if err != nil {
		return nil, err
	}
	r := &Rehearsal{Fabric: f, states: s.States(), stride: 1}
	for i := range s.Steps {
		for _, a := range s.Steps[i].Actions {
			r.moves = append(r.moves, move{a, &s.Steps[i], i, i})
		}
		r.moves[len(r.moves)-1].after++
	}
	r.demands = demand.New(f.Writer, r.states)
	if work := len(r.demands.Destinations) * (len(s.Nodes) + len(s.Links)); work > everyWriteUpTo {
		r.stride = work / workAWrite
	}
	r.probes = r.makeProbes()
	return r, nil
}

func (r *Rehearsal) hasRPAs() bool {
	return slices.ContainsFunc(r.moves, func(m move) bool { return m.RPA != nil })
}

// A trial is the scenario under one failure or none, with or without its RPAs.
type trial struct {
	*Rehearsal
	failure    failure
	withoutRPA bool
	funnel     *demand.Funnel
}

func (r *Rehearsal) trial(f failure, withoutRPA bool) *trial {
	return &trial{Rehearsal: r, failure: f, withoutRPA: withoutRPA, funnel: demand.NewFunnel(r.Scenario, r.demands, r.states, f.Nodes, f.Links)}
}

// Run tries the orders. A check that fails is in the result, and is no error.
func (r *Rehearsal) Run(ctx context.Context, o Options) (*Result, error) {
	orders, failures, err := r.choose(o)
	err = cmp.Or(err, r.checkMemory(machineMemory()))
	if err == nil && o.Profile != "" {
		r = new(*r)
		r.Fabric, err = r.Like(o.Profile)
	}
	if err != nil {
		return nil, fmt.Errorf("%s %w: %w", r.Name, errRefused, err)
	}
	p := &progress{out: cmp.Or(o.Progress, io.Discard), began: time.Now()}
	for _, warning := range r.warnings() {
		fmt.Fprintln(p.out, "warning:", warning)
	}
	sides := []bool{o.WithoutRPA}
	if !o.WithoutRPA && r.hasRPAs() {
		sides = append(sides, true)
	}
	p.total = len(orders) * len(failures) * len(sides)
	fmt.Fprintf(p.out, "%s: %s, %s, %s; %s to make\n", r.Name, texttable.Count(len(r.Nodes), "switch"), texttable.Count(len(r.Links), "link"),
		texttable.Count(len(r.Steps), "step"), texttable.Count(p.total, "run"))

	var outcomes []outcome
	for _, f := range failures {
		var tallies []*tally
		for _, withoutRPA := range sides {
			t := r.trial(f, withoutRPA)
			sum, err := t.playAll(ctx, orders, p)
			if err == nil && o.Replay == "" {
				err = t.search(ctx, o.Search, sum, p)
			}
			if err != nil {
				return nil, err
			}
			tallies = append(tallies, sum)
		}
		outcomes = append(outcomes, outcome{tallies[0], tallies[len(tallies)-1]})
	}
	return r.report(ctx, outcomes, orders)
}

func (r *Rehearsal) choose(o Options) (orders []order, failures []failure, err error) {
	switch {
	case o.Orders < 0 || o.Orders > mostOrders:
		return nil, nil, fmt.Errorf("the orders run from 1 to %d, not %d", mostOrders, o.Orders)
	case o.Failures < 0 || o.Failures > 1:
		return nil, nil, fmt.Errorf("failures are tried one at a time, so there are 0 or 1, not %d", o.Failures)
	case o.Replay != "":
		one, f, err := r.parseReplay(o.Replay)
		return []order{one}, []failure{f}, err
	}
	count := smallOrders
	if len(r.Links) > largeLinks {
		count = largeOrders
	}
	orders = []order{{}}
	for i := 1; i < cmp.Or(o.Orders, count); i++ {
		orders = append(orders, order{seed: r.Seed + o.Seed + uint64(i)})
	}
	if failures = []failure{{}}; o.Failures > 0 {
		failures = append(failures, r.distinctFailures()...)
	}
	return orders, failures, nil
}

// playAll adds up the runs in the order of their seeds, so that the result does not depend on the machine.
func (t *trial) playAll(ctx context.Context, orders []order, p *progress) (*tally, error) {
	workers, sum := runtime.GOMAXPROCS(0), t.newTally()
	if len(t.Links) > largeLinks {
		workers = min(workers, largeWorkers)
	}
	for some := range slices.Chunk(orders, 16*workers) {
		tallies := make([]*tally, len(some))
		var group errgroup.Group
		group.SetLimit(workers)
		for i, o := range some {
			group.Go(func() error {
				run := t.newRun(o)
				tallies[i] = run.tally
				defer p.advance(1, t)
				return run.play(ctx)
			})
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		for _, one := range tallies {
			sum.merge(one)
		}
	}
	return sum, nil
}

type progress struct {
	began time.Time
	total int

	mu    sync.Mutex
	out   io.Writer
	done  int
	shown time.Duration
}

func (p *progress) advance(runs int, t *trial) {
	p.mu.Lock()
	defer p.mu.Unlock()
	elapsed := time.Since(p.began)
	if p.done += runs; elapsed < p.shown+progressEvery {
		return
	}
	p.shown = elapsed
	line := fmt.Sprintf("%d of %d runs in %.0f s", p.done, p.total, elapsed.Seconds())
	if t.failure.name != "" {
		line += ", without " + t.failure.name
	}
	if t.withoutRPA {
		line += ", as plain BGP"
	}
	if runs == 0 {
		line += "; searching all orders"
	}
	fmt.Fprintln(p.out, line)
}
