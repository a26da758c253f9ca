package slicectl

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/dataplane/fib"
)

// A mesh is switches that take their time: a program is accepted at one step,
// and each of its entries is installed at a later one.
type mesh struct {
	*Controller
	demands   []te.Demand
	t         *testing.T
	rng       *rand.Rand
	views     map[string]view
	installed map[string]map[fib.Label]slicespec.Entry
}

const meshBlocks = 5

func newMesh(t *testing.T, seed uint64) *mesh {
	f := slicespec.NewFabric()
	f.Quota, f.Slices = slicespec.Quota{Groups: 5 + int(seed%4), Members: 60}, []slicespec.Slice{{Name: "red"}}
	for i := range meshBlocks {
		f.Blocks = append(f.Blocks, slicespec.Block{Name: fmt.Sprint("b", i)})
	}
	if faults := f.Complete(); faults != nil {
		t.Fatal(faults)
	}
	m := &mesh{t: t, rng: rand.New(rand.NewPCG(seed, 0)), views: map[string]view{}, installed: map[string]map[fib.Label]slicespec.Entry{}}
	log := slog.New(slog.DiscardHandler)
	m.Controller = New(Config{Fabric: f, Slice: &f.Slices[0], Logger: log, Planner: NewPlanner(func() ([]te.Demand, error) { return m.demands, nil }, 0, log)})
	for _, b := range f.Blocks {
		m.views[b.Name], m.installed[b.Name] = view{known: true, live: true, sw: slicespec.Switch{Block: b.Name, GroupSize: 24}}, map[fib.Label]slicespec.Entry{}
	}
	return m
}

// replan cables the blocks with none, one or two links a pair, and draws new demands.
func (m *mesh) replan() {
	up := map[[2]int]int{}
	m.demands = nil
	for i, a := range m.Fabric.Blocks {
		v := m.views[a.Name]
		v.sw.Links = nil
		for j, b := range m.Fabric.Blocks {
			if i < j {
				up[[2]int{i, j}] = m.rng.IntN(3)
			}
			for n := 0; n < 2 && i != j; n++ {
				v.sw.Links = append(v.sw.Links, slicespec.Link{Port: fib.Port(2*j + n), Block: b.Name, Gbps: 100, Up: n < up[[2]int{min(i, j), max(i, j)}]})
			}
			m.demands = append(m.demands, te.Demand{From: a.Name, To: b.Name, Gbps: 100 * m.rng.ExpFloat64()})
		}
		m.views[a.Name] = v
	}
	m.Planner.Stale()
	if err := m.solve(m.t.Context(), m.inputsOf(m.views), m.views); err != nil {
		m.t.Fatal(err)
	}
}

// step has one switch take its next program, or install one entry.
func (m *mesh) step() {
	name := m.Fabric.Blocks[m.rng.IntN(meshBlocks)].Name
	v, in := m.views[name], m.installed[name]
	if at := m.rng.IntN(meshBlocks + 2); at < meshBlocks {
		label := m.Fabric.Label(m.Slice, &m.Fabric.Blocks[at])
		in[label] = v.program.Entry(label)
	} else {
		v.program = m.rollout(m.views).next(name)
		if err := (slicespec.Guard{Fabric: m.Fabric, Slice: m.Slice, Switch: v.sw}).Check(v.program); err != nil {
			m.t.Fatal(err)
		}
	}
	v.status.Missing, v.status.Pending = nil, nil
	for i := range m.Fabric.Blocks {
		label := m.Fabric.Label(m.Slice, &m.Fabric.Blocks[i])
		want, have := v.program.Entry(label), in[label]
		if want.End && !have.End || len(want.Transit) > 0 && len(have.Transit) == 0 {
			v.status.Missing = append(v.status.Missing, label)
		}
		if !slices.Equal(want.Start, have.Start) {
			v.status.Pending = append(v.status.Pending, label)
		}
	}
	m.views[name] = v
}

// checkUnbroken follows every installed start entry to its end.
func (m *mesh) checkUnbroken() {
	for from, entries := range m.installed {
		for label, e := range entries {
			_, to := m.Fabric.Owner(label)
			for _, hop := range e.Start {
				via := m.views[from].sw.Leads()[hop.Port]
				if !m.installed[to.Name][label].End || via != to.Name && len(m.installed[via][label].Transit) == 0 {
					m.t.Fatalf("%s sends label %d to %s, and its way to %s is not installed", from, label, via, to.Name)
				}
			}
		}
	}
}

func (m *mesh) inStep() bool {
	for name, v := range m.views {
		if !v.installed() || slicespec.DigestOf(v.program) != slicespec.DigestOf(m.want[name]) {
			return false
		}
	}
	return true
}

func TestNoLabelLeadsToAMissingEntry(t *testing.T) {
	for seed := range uint64(12) {
		m := newMesh(t, seed)
		for round := range 4 {
			m.replan()
			// Every other plan is overtaken by the next.
			for steps := 0; !m.inStep() && (round%2 == 1 || steps < 80); steps++ {
				if m.step(); steps > 5000 {
					t.Fatalf("seed %d: the rollout never ends", seed)
				}
				m.checkUnbroken()
			}
		}
	}
}

var (
	NewPlanner         func(func() ([]te.Demand, error), float64, *slog.Logger) Planner
	NewMeasuredPlanner func(*Meter, float64, *slog.Logger) Planner
)
