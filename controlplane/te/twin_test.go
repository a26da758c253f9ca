package te_test

import (
	"math"
	"slices"
	"testing"

	"github.com/headgate/headgate/controlplane/te"
)

type pair struct{ from, to string }

// A model is a problem in plain maps, with nothing of the solver's in it.
type model struct {
	blocks           []string
	edges, pairs     []pair
	capacity, demand map[pair]float64
	links            map[pair]int
}

func newModel(links []te.Link, demands []te.Demand) model {
	m := model{capacity: map[pair]float64{}, demand: map[pair]float64{}, links: map[pair]int{}}
	for _, l := range links {
		for _, e := range []pair{{l.A, l.B}, {l.B, l.A}} {
			if !slices.Contains(m.blocks, e.from) {
				m.blocks = append(m.blocks, e.from)
			}
			if l.Links == 0 || l.Gbps == 0 {
				continue
			} else if m.links[e] == 0 {
				m.edges = append(m.edges, e)
			}
			m.capacity[e] += float64(l.Links) * l.Gbps
			m.links[e] += l.Links
		}
	}
	for _, d := range demands {
		if p := (pair{d.From, d.To}); d.Gbps > 0 && len(m.paths(p)) > 0 {
			if m.demand[p] == 0 {
				m.pairs = append(m.pairs, p)
			}
			m.demand[p] += d.Gbps
		}
	}
	return m
}

func (m model) paths(p pair) (paths [][]pair) {
	if m.capacity[p] > 0 {
		paths = append(paths, []pair{p})
	}
	for _, k := range m.blocks {
		if first, second := (pair{p.from, k}), (pair{k, p.to}); p.from != p.to && m.capacity[first] > 0 && m.capacity[second] > 0 {
			paths = append(paths, []pair{first, second})
		}
	}
	return paths
}

func edgesOf(s te.Split, p te.Path) []pair {
	if len(p.Via) == 0 {
		return []pair{{s.From, s.To}}
	}
	return []pair{{s.From, p.Via[0]}, {p.Via[0], s.To}}
}

// carry returns the loads and the MLU when the model's demands follow the splits.
// A pair that they lack goes direct.
func (m model) carry(tb testing.TB, splits []te.Split) (loads map[pair]float64, mlu float64) {
	tb.Helper()
	loads, planned := map[pair]float64{}, map[pair]bool{}
	for _, s := range splits {
		sum := 0.0
		for _, p := range s.Paths {
			for _, e := range edgesOf(s, p) {
				if loads[e] += m.demand[pair{s.From, s.To}] * p.Share; m.capacity[e] == 0 || !(p.Share > 0) || p.Via == nil || len(p.Via) > 1 {
					tb.Fatalf("%s to %s has the impossible path %+v", s.From, s.To, p)
				}
			}
			sum += p.Share
		}
		if planned[pair{s.From, s.To}] = true; math.Abs(sum-1) > 1e-12 {
			tb.Fatalf("the shares of %s to %s sum to %v", s.From, s.To, sum)
		}
	}
	for _, p := range m.pairs {
		if !planned[p] {
			loads[p] += m.demand[p]
		}
	}
	for e, load := range loads {
		mlu = max(mlu, load/m.capacity[e])
	}
	return loads, mlu
}

func near(a, b float64) bool { return math.Abs(a-b) <= 1e-9*max(a, b) }

func (m model) checkLoads(tb testing.TB, splits []te.Split, links []te.LinkLoad, mlu float64) {
	tb.Helper()
	loads, want := m.carry(tb, splits)
	if !near(mlu, want) || len(links) != len(m.edges) {
		tb.Fatalf("the MLU is %v on %d links, and the splits give %v on %d", mlu, len(links), want, len(m.edges))
	}
	for _, l := range links {
		if e := (pair{l.From, l.To}); !near(l.Gbps, loads[e]) || !near(l.Utilization, loads[e]/m.capacity[e]) {
			tb.Fatalf("%+v, and the splits put %v on it", l, loads[e])
		}
	}
}

// check works the loads, the MLU and the bound out again from the answer alone.
func (m model) check(tb testing.TB, s *te.Solution) {
	tb.Helper()
	if len(s.Splits) != len(m.pairs) {
		tb.Fatalf("there are %d splits for %d pairs", len(s.Splits), len(m.pairs))
	}
	m.checkLoads(tb, s.Splits, s.Links, s.MLU)
	price, worth, paid := map[pair]float64{}, 0.0, 0.0
	for _, l := range s.Links {
		if price[pair{l.From, l.To}], worth = l.Price, worth+l.Price*l.Capacity; !(l.Price >= 0) {
			tb.Fatalf("%+v has no valid price", l)
		}
	}
	for _, p := range m.pairs {
		cheapest := math.Inf(1)
		for _, path := range m.paths(p) {
			cheapest = min(cheapest, price[path[0]]+float64(len(path)-1)*price[path[len(path)-1]])
		}
		paid += m.demand[p] * cheapest
	}
	if len(m.pairs) > 0 && !(s.LowerBound <= paid/worth && near(s.LowerBound, paid/worth) && s.LowerBound <= s.MLU) {
		tb.Fatalf("the bound is %v and the MLU %v, and the prices prove %v", s.LowerBound, s.MLU, paid/worth)
	}
}

// optimum is the least MLU: one over the most by which all demands can be multiplied, and still fit.
func (m model) optimum() float64 {
	limits, scale := make([]float64, len(m.edges)+len(m.pairs)), make([]float64, len(m.edges)+len(m.pairs))
	for i, e := range m.edges {
		limits[i] = m.capacity[e]
	}
	columns := [][]float64{scale}
	for i, p := range m.pairs {
		scale[len(m.edges)+i] = m.demand[p]
		for _, path := range m.paths(p) {
			column := make([]float64, len(limits))
			column[len(m.edges)+i] = -1
			for _, e := range path {
				column[slices.Index(m.edges, e)] = 1
			}
			columns = append(columns, column)
		}
	}
	return 1 / simplex(columns, limits)
}

// simplex is the greatest x[0] with Ax <= limits and x >= 0, by a full tableau and Bland's rule.
func simplex(columns [][]float64, limits []float64) float64 {
	const zero = 1e-9
	rows, last := len(limits), len(columns)+len(limits)
	table, basis := make([][]float64, rows+1), make([]int, rows)
	for i := range table {
		table[i] = make([]float64, last+1)
	}
	for i := range rows {
		for j, column := range columns {
			table[i][j] = column[i]
		}
		basis[i] = len(columns) + i
		table[i][basis[i]], table[i][last] = 1, limits[i]
	}
	table[rows][0] = -1
	for {
		enter := slices.IndexFunc(table[rows][:last], func(cost float64) bool { return cost < -zero })
		if enter < 0 {
			return table[rows][last]
		}
		leave, least := -1, math.Inf(1)
		for i := range rows {
			ratio := table[i][last] / table[i][enter]
			if table[i][enter] > zero && (ratio < least-zero || ratio < least+zero && basis[i] < basis[leave]) {
				leave, least = i, ratio
			}
		}
		pivot(table, leave, enter)
		basis[leave] = enter
	}
}

func pivot(table [][]float64, row, column int) {
	by := table[row][column]
	for j := range table[row] {
		table[row][j] /= by
	}
	for i := range table {
		if times := table[i][column]; i != row && times != 0 {
			for j, x := range table[row] {
				table[i][j] -= times * x
			}
		}
	}
}
