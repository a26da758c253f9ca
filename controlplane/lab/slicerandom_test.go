package lab

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/plan"
)

// A randomMesh is a fabric of blocks, and what befalls it.
type randomMesh struct {
	*rand.Rand
	topology, demands string
	cables            [][2]string
	switches, steps   []string
}

// newRandomMesh has blocks of one switch, or leaves and spines whose cables between the blocks follow no planes.
func newRandomMesh(seed uint64) *randomMesh {
	m := &randomMesh{Rand: rand.New(rand.NewPCG(seed, 27))}
	blocks, spines, leaves := 3+m.IntN(3), m.IntN(3), 1+m.IntN(2)
	var nodes, links []string
	cable := func(a, b string) {
		m.cables, links = append(m.cables, [2]string{a, b}), append(links, fmt.Sprintf("{a: %s, b: %s, count: %d, bandwidth: 100G}", a, b, 1+m.IntN(2)))
	}
	edge := func(block, spine int) string {
		if spines == 0 {
			return fmt.Sprint("b", block)
		}
		return fmt.Sprintf("b%d-s%d", block, spine)
	}
	for b := range blocks {
		if spines == 0 {
			nodes, m.switches = append(nodes, fmt.Sprintf("{name: b%d}", b)), append(m.switches, edge(b, 0))
		}
		for s := range spines {
			nodes, m.switches = append(nodes, fmt.Sprintf("{name: %s, block: b%d, role: spine, asn: %d, originate: []}", edge(b, s), b, 64600+b)), append(m.switches, edge(b, s))
			for l := range leaves {
				leaf := fmt.Sprintf("b%d-l%d", b, l)
				if cable(leaf, edge(b, s)); s == 0 {
					nodes = append(nodes, fmt.Sprintf("{name: %s, block: b%d, role: leaf}", leaf, b))
				}
			}
		}
		for other := range b {
			for s, shift := 0, m.IntN(4)/3; s < max(1, spines); s++ {
				if other == b-1 || m.IntN(5) > 0 {
					cable(edge(b, s), edge(other, (s+shift)%max(1, spines)))
				}
			}
		}
	}
	m.topology = fmt.Sprintf("topology:\n  nodes: [%s]\n  links: [%s]\n", strings.Join(nodes, ", "), strings.Join(links, ", "))
	m.demands = fmt.Sprintf("demands: [{from: b0, to: b%d, rate: 300G}, {from: 'b?', to: 'b?', rate: 100G}]\n", 1+m.IntN(blocks-1))
	m.befall()
	return m
}

func (m *randomMesh) befall() {
	done := map[string]bool{}
	flip := func(object, do, undo string) {
		m.steps, done[object] = append(m.steps, map[bool]string{false: do, true: undo}[done[object]]+": "+object), !done[object]
	}
	for death, i := m.IntN(8), 0; i < 6; i++ {
		if i == death {
			m.steps = append(m.steps, "stop-slice: red", "stop-slice: green")
		}
		if cable := m.cables[m.IntN(len(m.cables))]; m.IntN(3) > 0 {
			flip(fmt.Sprintf("{a: %s, b: %s}", cable[0], cable[1]), "fail", "restore")
		} else {
			flip(m.switches[m.IntN(len(m.switches))], "drain", "undrain")
		}
	}
}

func (m *randomMesh) text(sliced bool) string {
	var steps []string
	for _, step := range m.steps {
		if sliced || !strings.HasPrefix(step, "stop-slice") {
			steps = append(steps, step)
		}
	}
	text := m.topology + m.demands + "budget: {quiet: 10ms}\nflows: 300\nsteps: [" + strings.Join(steps, ", ") + "]\n" +
		"checks: [{name: arrives, check: no-black-hole, when: settled}, {name: straight, check: no-loop, when: settled}]\n"
	if sliced {
		text += "slicing: {heartbeat-timeout: 1s, quota: {groups: 12, members: 256}, slices: [{name: red}, {name: green}]}\n"
	}
	return text
}

// ofTheEnd says that a check is about the states in which steps end.
func ofTheEnd(name string) bool {
	return slices.Contains([]string{"arrives", "straight", "settles"}, name)
}

func endsWell(r *plan.Result) bool {
	for _, c := range r.Checks {
		if !c.Passed && ofTheEnd(c.Name) {
			return false
		}
	}
	return true
}

func rehearsed(tb testing.TB, text string) *plan.Result {
	s, err := plan.Parse("mesh.yaml", []byte(text))
	if err != nil {
		tb.Fatal(err, text)
	}
	r, err := s.Run(tb.Context(), plan.Options{Orders: 2, Search: -1})
	if err != nil {
		tb.Fatal(err, text)
	}
	return r
}

// holdSlicesToBGP takes as many of the steps as BGP alone comes through, and wants the same of the slices. It returns how many.
func holdSlicesToBGP(tb testing.TB, seed uint64, inLab bool) int {
	m := newRandomMesh(seed)
	for ; !endsWell(rehearsed(tb, m.text(false))); m.steps = m.steps[:len(m.steps)-1] {
		if len(m.steps) == 0 {
			return 0
		}
	}
	text := m.text(true)
	if r := rehearsed(tb, text); !endsWell(r) {
		tb.Errorf("seed %d, in the planner:\n%s\n%v", seed, text, r)
	} else if inLab {
		if r, err := load(tb, text).Run(tb.Context(), Options{}); err != nil || slices.ContainsFunc(r.Checks, func(c Check) bool { return !c.Passed && ofTheEnd(c.Name) }) {
			tb.Errorf("seed %d, in the lab: %v\n%s\n%v", seed, err, text, r)
		}
	}
	return len(m.steps)
}

func TestSlicesDoNoWorseThanBGP(t *testing.T) {
	t.Parallel()
	steps := 0
	// In 128, a spine's own path to a block loses one of its leaves. In 250, a link comes back that the plan does not have.
	for _, seed := range []uint64{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 128, 250} {
		steps += holdSlicesToBGP(t, seed, seed < 2)
	}
	if steps < 40 {
		t.Errorf("only %d steps were taken", steps)
	}
}

// Every tenth fabric also runs on real agents.
func BenchmarkRandomSlices(b *testing.B) {
	steps := 0
	for seed := uint64(100); b.Loop(); seed++ {
		steps += holdSlicesToBGP(b, seed, seed%10 == 0)
	}
	b.ReportMetric(float64(steps), "steps")
}
