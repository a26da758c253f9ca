package slicectl

import (
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
)

// fullMesh has blocks of one switch, with so many links of 100G a pair.
func fullMesh(tb testing.TB, blocks, links, slices int, b fib.Budget, q slicespec.Quota) (*slicespec.Fabric, map[string]slicespec.Switch) {
	f, switches := slicespec.NewFabric(), map[string]slicespec.Switch{}
	for i := range blocks {
		f.Blocks = append(f.Blocks, slicespec.Block{Name: fmt.Sprint("b", i)})
	}
	for i := range slices {
		f.Slices = append(f.Slices, slicespec.Slice{Name: fmt.Sprint("s", i), Quota: q})
	}
	if faults, err := f.Complete(), f.CheckBudget(b); faults != nil || err != nil {
		tb.Fatal(faults, err)
	}
	for _, p := range f.Places() {
		var all []slicespec.Link
		for i := range blocks * links {
			if far := f.Blocks[i/links].Name; far != p.Name {
				all = append(all, slicespec.Link{Port: fib.Port(i), Block: far, Gbps: 100, Up: true})
			}
		}
		switches[p.Name] = f.Switch(p, all, b, fib.V1Model)
	}
	return f, switches
}

// tomahawk3 is 96 blocks with 32 slices in that chip's tables, under a measured demand.
type tomahawk3 struct {
	*Controller
	views  map[string]view
	random *rand.Rand
	rates  map[pair]float64
	counts map[string]slicespec.Traffic
}

var tomahawk3Tables = fib.Budget{Groups: 2048, Members: 64_000, GroupSize: 128}

func newTomahawk3(tb testing.TB) *tomahawk3 {
	f, switches := fullMesh(tb, 96, 4, 32, tomahawk3Tables, slicespec.Quota{Groups: 61, Members: 1984})
	meter, log := NewMeter(time.Second), slog.New(slog.DiscardHandler)
	t := &tomahawk3{views: map[string]view{}, random: rand.New(rand.NewPCG(1, 1)), rates: map[pair]float64{}, counts: map[string]slicespec.Traffic{}}
	t.Controller = New(Config{Fabric: f, Slice: &f.Slices[0], Logger: log, Meter: meter, Planner: NewMeasuredPlanner(meter, 0.25, log)})
	for _, from := range f.Blocks {
		t.views[from.Name] = view{known: true, live: true, sw: switches[from.Name]}
		for _, to := range f.Blocks {
			t.rates[pair{from.Name, to.Name}] = 60 + 100*t.random.ExpFloat64()
		}
	}
	t.count(0)
	return t
}

// count lets a second pass, in which each pair's rate is off by up to a fraction.
func (t *tomahawk3) count(drift float64) {
	for _, p := range t.Fabric.Places() {
		last := t.counts[p.Name]
		next := slicespec.Traffic{At: last.At.Add(time.Second), Bytes: map[string]uint64{}}
		for _, to := range t.Fabric.Blocks {
			if to.Name != p.Name {
				next.Bytes[to.Name] = last.Bytes[to.Name] + uint64(t.rates[pair{p.Name, to.Name}]*(1+drift*(2*t.random.Float64()-1))*125e6)
			}
		}
		t.counts[p.Name] = next
		t.Meter.Note(p, next.At, next)
	}
}

// replan goes from new counters to every switch's program, and returns the part of the start entries that changed.
func (t *tomahawk3) replan(tb testing.TB, drift float64) (changed float64) {
	t.count(drift)
	t.Planner.Stale()
	if err := t.solve(tb.Context(), t.inputsOf(t.views), t.views); err != nil {
		tb.Fatal(err)
	}
	for name, v := range t.views {
		for _, e := range t.want[name].Labels {
			if !e.Equal(v.program.Entry(e.Label)) {
				changed += 1.0 / (96 * 95)
			}
		}
		v.program = t.want[name]
		t.views[name] = v
	}
	return changed
}

func TestNinetySixBlocksOfThirtyTwoSlicesFitATomahawk3(t *testing.T) {
	chip := newTomahawk3(t)
	chip.replan(t, 0)
	most := 0
	for name, v := range chip.views {
		if err := (slicespec.Guard{Fabric: chip.Fabric, Slice: chip.Slice, Switch: v.sw}).Check(v.program); err != nil || !v.sw.SharesPlain {
			t.Fatal(name, err, v.sw.SharesPlain)
		}
		for _, e := range v.program.Labels {
			if !e.End && (len(e.Start) == 0 || len(e.Transit) == 0) {
				t.Fatalf("%s leaves label %d to BGP", name, e.Label)
			}
		}
		// Counted afresh: the groups that the switch is really asked for.
		neighbors, plain, split := map[fib.Port]fib.MAC{}, map[string]bool{}, map[string]bool{}
		for _, l := range v.sw.Links {
			neighbors[l.Port] = fib.MAC{2}
		}
		for _, r := range slicespec.NewForwarder(chip.Fabric, v.sw, neighbors, slicespec.Table{}).Routes(chip.Slice, v.program) {
			if r.Key.Use == fib.Transit {
				plain[fmt.Sprint(r.Paths)] = true
			} else if r.Paths != nil && !plain[fmt.Sprint(r.Paths)] {
				split[fmt.Sprint(r.Paths)] = true
			}
		}
		maps.DeleteFunc(split, func(group string, _ bool) bool { return plain[group] })
		most = max(most, len(plain)+32*len(split))
	}
	if most >= tomahawk3Tables.Groups || most < 1000 {
		t.Errorf("slices that shared no split group would take %d groups", most)
	}
}

func BenchmarkFromCountersToAPlan(b *testing.B) {
	for _, drift := range []float64{0.05, 0.2} {
		b.Run(fmt.Sprint(drift), func(b *testing.B) {
			chip, changed := newTomahawk3(b), 0.0
			chip.replan(b, 0)
			for b.Loop() {
				changed += chip.replan(b, drift)
			}
			b.ReportMetric(100*changed/float64(b.N), "%-entries-changed")
		})
	}
}
