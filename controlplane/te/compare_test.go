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

// Each pair has one link left over, and a demand that fills all five.
func TestRulesForLeftoversAndTraffic(t *testing.T) {
	w := te.Workload{Links: []te.Link{{"a", "c", 5, 100}, {"b", "c", 5, 100}}, Demands: []te.Demand{{"c", "a", 500}, {"c", "b", 500}}}
	for _, c := range []struct {
		leftovers, traffic string
		mlu, fragmentation float64
	}{{"", "", 1.25, 0.2}, {"balanced", "capacity", 1, 0.2}, {"first", "equal", 1.25, 0}, {"first", "capacity", 1, 0}} {
		_, _, sharded, _ := compare(t, w, te.CompareOptions{Partitions: []int{2}, Leftovers: c.leftovers, ShardTraffic: c.traffic})
		if !about(sharded.MLU, c.mlu) || math.Abs(sharded.Fragmentation[100]-c.fragmentation) > 1e-9 {
			t.Errorf("%+v: the MLU is %v, and the loss %v", c, sharded.MLU, sharded.Fragmentation[100])
		}
	}
	apart := 0
	for seed := range uint64(20) {
		if _, _, sharded, _ := compare(t, w, te.CompareOptions{Partitions: []int{2}, Leftovers: "random", Seed: seed}); sharded.Fragmentation[100] > 0 {
			apart++
		}
	}
	if apart < 4 || apart > 16 {
		t.Errorf("at random, the two links go to different shards %d times of 20", apart)
	}
}

func TestAFailureInFewShardsCostsOnlySharding(t *testing.T) {
	w := te.Workload{Links: []te.Link{{"a", "b", 16, 100}}, Demands: []te.Demand{{"a", "b", 400}}}
	// Two links fail, and one shard of four is left with two.
	_, _, sharded, sliced := compare(t, w, te.CompareOptions{Partitions: []int{4}, Fail: 0.125, FailShards: 1})
	if !near(sharded.MLU, 0.5) || !near(sliced.MLU, 4.0/14) {
		t.Errorf("sharding has %v, and slicing %v", sharded.MLU, sliced.MLU)
	}
	// Five are more than the shard has.
	if c, _, sharded, _ := compare(t, w, te.CompareOptions{Partitions: []int{4}, Fail: 5.0 / 16, FailShards: 1}); c.FailedLinks != 5 || !near(sharded.MLU, 4.0/9) {
		t.Errorf("%d links fail, and sharding has %v", c.FailedLinks, sharded.MLU)
	}
}

func TestCablings(t *testing.T) {
	// The least links between two small blocks, a small and a large one, and two large ones.
	for cabling, want := range map[string][3]int{"even": {4, 4, 12}, "proportional": {3, 5, 11}, "floor": {4, 4, 8}} {
		w, err := te.Recipe{Blocks: 64, Radixes: []int{256, 512}, Cabling: cabling, Pattern: te.Uniform, Load: 0.4}.Complete(te.Workload{})
		if err != nil {
			t.Fatal(err)
		}
		m, least, ports := newModel(w.Links, nil), [3]int{99, 99, 99}, map[string]int{}
		large := func(block string) int { return 1 - int(block[len(block)-1]-'0')%2 }
		for e, links := range m.links {
			kind := large(e.from) + large(e.to)
			least[kind] = min(least[kind], links)
			if ports[e.from] += links; ports[e.from] > 256<<large(e.from) {
				t.Fatalf("%s: %s has too many links", cabling, e.from)
			}
		}
		for kind := range want {
			if least[kind] > want[kind] || least[kind] < want[kind]-1 {
				t.Errorf("%s: pairs have at least %v links, want about %v", cabling, least, want)
			}
		}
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
