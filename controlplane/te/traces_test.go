package te_test

import (
	"fmt"
	"testing"

	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/internal/publicdata"
)

// trace reads a public fabric's demands in the order of time, and the optimum that was published for each.
func trace(tb testing.TB, pod string) (workloads []te.Workload, optima []float64) {
	tb.Helper()
	graph := publicdata.Traffic(tb, pod)
	var links []te.Link
	for _, l := range graph.Links {
		if l.Source < l.Target {
			links = append(links, te.Link{A: fmt.Sprint(l.Source), B: fmt.Sprint(l.Target), Links: 1, Gbps: l.Capacity})
		}
	}
	for _, matrix := range graph.Matrices {
		w, n := te.Workload{Links: links}, len(graph.Nodes)
		for i, gbps := range matrix {
			w.Demands = append(w.Demands, te.Demand{From: fmt.Sprint(i / n), To: fmt.Sprint(i % n), Gbps: gbps})
		}
		workloads = append(workloads, w)
	}
	return workloads, graph.Optima
}

func TestPublishedOptima(t *testing.T) {
	workloads, optima := trace(t, "a")
	for i, w := range workloads {
		checkOptimal(t, solve(t, w, te.Options{}), optima[i], 0.001)
	}
	// The optima of the eight pods are over three paths a pair, so ours may be lower.
	workloads, optima = trace(t, "b")
	for i, w := range workloads {
		if s := solve(t, w, te.Options{}); s.LowerBound > optima[i]*(1+1e-7) || s.MLU > 1.001001*s.LowerBound {
			t.Errorf("matrix %d: the bound is %v and the MLU %v, and %v was published", i, s.LowerBound, s.MLU, optima[i])
		}
	}
}

// staleRatios plans for each matrix and carries the next. It returns each MLU over the best for that matrix.
func staleRatios(tb testing.TB, workloads []te.Workload, hedge float64) (ratios []float64, mean float64) {
	tb.Helper()
	for i, next := range workloads[1:] {
		_, mlu := newModel(next.Links, next.Demands).carry(tb, solve(tb, workloads[i], te.Options{Hedge: hedge}).Splits)
		ratios = append(ratios, mlu/solve(tb, next, te.Options{}).MLU)
		mean += ratios[i] / float64(len(workloads)-1)
	}
	return ratios, mean
}

func TestHedgeHelpsOnThePublicTraces(t *testing.T) {
	for _, pod := range []string{"a", "b"} {
		workloads, _ := trace(t, pod)
		_, without := staleRatios(t, workloads[:60], 0)
		if _, with := staleRatios(t, workloads[:60], 0.5); with > 0.98*without {
			t.Errorf("pod %s: the MLU is %.3f times the best with the hedge, and %.3f without", pod, with, without)
		}
	}
}
