package te_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/dataplane/fib"
)

func compare(tb testing.TB, w te.Workload, o te.CompareOptions) (c *te.Figures, ecmp, sharded, sliced te.Outcome) {
	tb.Helper()
	answer, err := te.Compare(tb.Context(), w, o)
	c, ok := answer.(*te.Figures)
	if !ok {
		tb.Fatal(err)
	}
	for _, out := range c.Outcomes {
		if !slices.IsSorted(out.Utilization) || out.Utilization[100] != out.MLU || !slices.IsSorted(out.Fragmentation) {
			tb.Fatalf("%+v", out)
		}
	}
	return c, c.Outcomes[0], c.Outcomes[1], c.Outcomes[2]
}

func about(a, b float64) bool { return math.Abs(a-b) <= 0.002*b }

// Three links from A to B and three on to C, in two shards, carry only 200 of 300.
func TestFigure2(t *testing.T) {
	w := te.Workload{Links: []te.Link{{"A", "B", 3, 100}, {"B", "C", 3, 100}}, Demands: []te.Demand{{"A", "C", 200}}}
	_, _, sharded, sliced := compare(t, w, te.CompareOptions{Partitions: []int{2}})
	if !near(sharded.Fragmentation[100], 1.0/3) || !near(sharded.MLU, 1) || !near(sliced.MLU, 2.0/3) {
		t.Errorf("sharding loses %v and has the MLU %v, and slicing %v", sharded.Fragmentation[100], sharded.MLU, sliced.MLU)
	}
}

// Each shard takes half of the demand, though one has three ways and the other two.
func TestFigure4(t *testing.T) {
	w := te.Workload{Links: []te.Link{{"A", "C", 3, 100}, {"A", "B", 2, 100}, {"B", "C", 2, 100}}, Demands: []te.Demand{{"A", "C", 300}}}
	_, ecmp, sharded, sliced := compare(t, w, te.CompareOptions{Partitions: []int{2}})
	if ecmp.MLU != 1 || !about(sharded.MLU, 0.75) || !about(sliced.MLU, 0.6) || !about(sliced.Transit, 0.4) {
		t.Errorf("ECMP has %v, sharding %v, and slicing %v with %v in transit", ecmp.MLU, sharded.MLU, sliced.MLU, sliced.Transit)
	}
	// Of the 14 directed links, half carry nothing.
	if u := sliced.Utilization; u[50] != 0 || !about(u[51], 0.6) {
		t.Errorf("P50 is %v and P51 %v", u[50], u[51])
	}
}

func TestShardsThatDivideEvenlyLoseNothing(t *testing.T) {
	_, _, sharded, sliced := compare(t, generate(t, 9, te.Spikes, 32), te.CompareOptions{Partitions: []int{4}})
	if sharded.Fragmentation[100] != 0 || !about(sharded.MLU, sliced.MLU) {
		t.Errorf("sharding loses %v and has the MLU %v, and slicing %v", sharded.Fragmentation[100], sharded.MLU, sliced.MLU)
	}
}

func TestPairsThatShardingOrAFailureCutsOff(t *testing.T) {
	w := te.Workload{Links: []te.Link{{"A", "B", 1, 100}, {"B", "C", 1, 100}}, Demands: []te.Demand{{"A", "C", 10}, {"A", "B", 20}}}
	if _, _, sharded, _ := compare(t, w, te.CompareOptions{Partitions: []int{2}}); sharded.LostPairs != 1 || !near(sharded.MLU, 0.2) {
		t.Errorf("%d pairs are lost, and the MLU is %v", sharded.LostPairs, sharded.MLU)
	}
	if c, _, _, sliced := compare(t, w, te.CompareOptions{Partitions: []int{2}, Fail: 1, FailBlock: "C"}); len(c.NoPath) != 1 || !near(sliced.MLU, 0.2) {
		t.Errorf("%+v have no path, and the MLU is %v", c.NoPath, sliced.MLU)
	}
}

func TestFailuresStaleDemandAndTablesEachCost(t *testing.T) {
	w, o := generate(t, 9, te.Uniform, 32), te.CompareOptions{Partitions: []int{4}, Fail: 0.25, FailBlock: "block-3"}
	c, _, sharded, sliced := compare(t, w, o)
	if c.FailedLinks != 8 || c.Links != 144 || !about(sliced.MLU, 0.4/0.75) || sharded.MLU < 0.999*sliced.MLU {
		t.Errorf("with %d of %d links down, slicing has %v and sharding %v", c.FailedLinks, c.Links, sliced.MLU, sharded.MLU)
	}
	o.Chip = fib.Chip{Name: "small", Groups: 8 + 4*2, Members: 32 + 4*28} // the plain groups, and a little for each slice
	if _, _, _, cramped := compare(t, w, o); cramped.MLU < 1.01*sliced.MLU {
		t.Errorf("in small tables slicing has %v, and in none %v", cramped.MLU, sliced.MLU)
	}

	w = te.Workload{Links: triangle, Demands: []te.Demand{{"a", "b", 100}, {"c", "b", 50}}, Measured: []te.Demand{{"a", "b", 10}}}
	if _, _, _, stale := compare(t, w, te.CompareOptions{Partitions: []int{1}}); !about(stale.MLU, 1) || stale.Busiest != [2]string{"c", "b"} {
		t.Errorf("a plan that did not know of c has %v on %v", stale.MLU, stale.Busiest)
	}
}

func TestReportsKeepNamesAsText(t *testing.T) {
	const name = "<script>alert(1)</script>\x1b[2J"
	c, _, _, _ := compare(t, te.Workload{Links: []te.Link{{name, "b", 4, 1}}, Demands: []te.Demand{{name, "b", 1}}}, te.CompareOptions{Partitions: []int{2}})
	var page, text strings.Builder
	if err := c.WriteHTML(&page); err != nil || strings.Contains(page.String(), "<script") || !strings.Contains(page.String(), "&lt;script&gt;") {
		t.Errorf("%v\n%s", err, &page)
	}
	if err := c.WriteText(&text); err != nil || strings.Contains(text.String(), "\x1b") || !strings.Contains(text.String(), "<script>") {
		t.Errorf("%v\n%s", err, &text)
	}
}

func TestGeneratedFabricsUseTheirPorts(t *testing.T) {
	w := generate(t, 48, te.Spikes, 256, 512)
	m, gravity := newModel(w.Links, nil), generate(t, 48, te.Gravity, 256, 512)
	ports, sent, spikes := map[string]int{}, map[string]float64{}, 0
	for e, links := range m.links {
		ports[e.from] += links
	}
	for i, d := range gravity.Demands {
		if sent[d.From] += d.Gbps; w.Demands[i].Gbps == 1.5*d.Gbps {
			spikes++
		}
	}
	for i, block := range m.blocks {
		radix, load := 256<<(i%2), sent[block]/100/float64(ports[block])
		if ports[block] > radix || ports[block] < radix-4 || load < 0.36 || load > 0.44 {
			t.Errorf("%s uses %d of %d ports, at a load of %v", block, ports[block], radix, load)
		}
	}
	if part := float64(spikes) / float64(len(w.Demands)); part < 0.13 || part > 0.17 || len(m.edges) != 48*47 {
		t.Errorf("%v of the pairs have a spike, and there are %d edges", part, len(m.edges))
	}
}
