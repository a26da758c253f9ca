package lab

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/internal/publicdata"
)

// A pair of blocks has so many links, and the fabric as many slices or shards.
const replayParts = 4

func replayScenario(trace publicdata.Trace, hedge float64) string {
	var demands strings.Builder
	for i := range len(trace.Nodes) * len(trace.Nodes) {
		fmt.Fprintf(&demands, "  - {from: block-%d, to: block-%d}\n", i/len(trace.Nodes)+1, i%len(trace.Nodes)+1)
	}
	return fmt.Sprintf(`topology: {mesh: {blocks: %d, links: %d, bandwidth: 100G}}
budget: {quiet: 10ms, group-size: 256}
slicing: {demands: measured, window: 400ms, hedge: %g, probe-interval: 0s, heartbeat-timeout: 10s, quota: {groups: 16, members: 2048}, slices: [{name: a}, {name: b}, {name: c}, {name: d}]}
flows: 12000
demands:
%s`, len(trace.Nodes), replayParts, hedge, &demands)
}

// busiestPair sends every flow, and returns the most that the links from one block to another carried, in bits a second.
func (f *fabric) busiestPair(tb testing.TB) float64 {
	var path scenario.Path
	loads := map[[2]int]float64{}
	for i := range f.flows {
		if f.follow(f.state.Load(), &f.flows[i], &path); path.End != scenario.Accepted {
			tb.Errorf("a packet was lost: %+v", path)
		}
		for hop := range path.Links {
			loads[[2]int{int(path.Nodes[hop]), int(path.Nodes[hop+1])}] += f.flows[i].weight
		}
	}
	return slices.Max(slices.Collect(maps.Values(loads)))
}

// schemes has the MLU of each, planned for one matrix and loaded with another.
func schemes(tb testing.TB, w te.Workload, hedge float64) map[string]float64 {
	c, err := te.Compare(tb.Context(), w, te.CompareOptions{Partitions: []int{replayParts}, Hedge: hedge})
	if err != nil {
		tb.Fatal(err)
	}
	var answer struct {
		Outcomes []struct {
			Scheme string
			MLU    float64
		}
	}
	text, err := json.Marshal(c)
	if err := cmp.Or(err, json.Unmarshal(text, &answer)); err != nil {
		tb.Fatal(err)
	}
	all := map[string]float64{}
	for _, o := range answer.Outcomes {
		all[strings.ToLower(o.Scheme)] = o.MLU
	}
	return all
}

// replay returns each scheme's mean MLU over the best for that matrix. The packets meet the plan that the agents' counters gave for the matrix before.
func (f *fabric) replay(ctx context.Context, tb testing.TB, trace publicdata.Trace, matrices int) (map[string]float64, error) {
	var w te.Workload
	for _, l := range trace.Links {
		if l.Source < l.Target {
			w.Links = append(w.Links, te.Link{A: fmt.Sprint(l.Source), B: fmt.Sprint(l.Target), Links: replayParts, Gbps: l.Capacity / replayParts})
		}
	}
	means, n := map[string]float64{}, len(trace.Nodes)
	for at, matrix := range trace.Matrices[:matrices+1] {
		state := f.state.Load().Clone()
		state.Rates, w.Measured, w.Demands = scenario.Rates{}, w.Demands, nil
		for i, rate := range matrix {
			state.Rates[i] = 0
			if i/n != i%n {
				state.Rates[i], w.Demands = attr.Bandwidth(rate)*attr.Gbps, append(w.Demands, te.Demand{From: fmt.Sprint(i / n), To: fmt.Sprint(i % n), Gbps: rate})
			}
		}
		f.state.Store(state)
		f.setFlows(state)
		if at > 0 {
			seen := f.busiestPair(tb) / 1e9 / trace.Links[0].Capacity
			all, best := schemes(tb, w, f.SliceControl.Hedge), schemes(tb, te.Workload{Links: w.Links, Demands: w.Demands}, 0)["slicing"]
			all["packets"] = seen
			for name, mlu := range all {
				means[name] += mlu / best / float64(matrices)
			}
		}
		if err := f.settle(ctx); err != nil {
			return nil, fmt.Errorf("at matrix %d, %w", at, err)
		}
	}
	return means, nil
}

func BenchmarkPublicTraces(b *testing.B) {
	for _, pod := range []string{"a", "b"} {
		b.Run(pod, func(b *testing.B) {
			trace := publicdata.Traffic(b, pod)
			for b.Loop() {
				err := withFabric(b.Context(), load(b, replayScenario(trace, 0.25)).file, Options{}, func(ctx context.Context, f *fabric) error {
					means, err := f.replay(ctx, b, trace, 40)
					for name, mean := range means {
						b.ReportMetric(mean, name)
					}
					return err
				})
				if err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
