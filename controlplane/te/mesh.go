package te

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/te/internal/flow"
)

// A mesh is a problem with its blocks numbered in the order of their names, so
// that the order of rows does not change the answer.
type mesh struct {
	*flow.Network
	names []string
	index map[string]int
	// pairs have a demand and a path.
	pairs  []flow.Pair
	noPath []Unrouted
}

func newMesh(links []Link, demands []Demand) (*mesh, error) {
	if err := validateInput(links, demands); err != nil {
		return nil, err
	}
	m := &mesh{index: map[string]int{}}
	for _, l := range links {
		m.index[l.A], m.index[l.B] = 0, 0
	}
	if len(m.index) > maxBlocks {
		return nil, fmt.Errorf("the links join %d blocks, and the most is %d", len(m.index), maxBlocks)
	}
	m.names = slices.Sorted(maps.Keys(m.index))
	for i, name := range m.names {
		m.index[name] = i
	}
	m.Network = flow.NewNetwork(len(m.names))
	for _, l := range links {
		if l.up() {
			m.Connect(m.index[l.A], m.index[l.B], l.Links, l.Gbps)
		}
	}
	for _, d := range merged(demands) {
		if reason := m.whyNoPath(d); reason != "" {
			m.noPath = append(m.noPath, Unrouted{From: d.From, To: d.To, Gbps: d.Gbps, Reason: reason})
		} else {
			m.pairs = append(m.pairs, flow.Pair{From: m.index[d.From], To: m.index[d.To], Demand: d.Gbps})
		}
	}
	return m, nil
}

// merged has one demand for each pair of different blocks with traffic, in order.
func merged(demands []Demand) (out []Demand) {
	demands = slices.Clone(demands)
	slices.SortFunc(demands, func(a, b Demand) int {
		if a.From != b.From {
			return cmp.Compare(a.From, b.From)
		}
		return cmp.Or(cmp.Compare(a.To, b.To), cmp.Compare(a.Gbps, b.Gbps))
	})
	for _, d := range demands {
		switch last := len(out) - 1; {
		case d.From == d.To || d.Gbps < minDemand:
		case last >= 0 && out[last].From == d.From && out[last].To == d.To:
			out[last].Gbps += d.Gbps
		default:
			out = append(out, d)
		}
	}
	return out
}

func (m *mesh) whyNoPath(d Demand) string {
	for _, name := range []string{d.From, d.To} {
		if _, ok := m.index[name]; !ok {
			return fmt.Sprintf("no link names %q", name)
		}
	}
	if _, ok := m.DefaultHop(m.index[d.From], m.index[d.To]); !ok {
		return "they have no link, and no neighbour in common"
	}
	return ""
}

// edge is the place of two named blocks in the network's slices.
func (m *mesh) edge(from, to string) (e int, ok bool) {
	a, okA := m.index[from]
	b, okB := m.index[to]
	return a*m.N + b, okA && okB
}

// startFrom gives the pairs what still applies of an earlier answer, and returns its prices.
func (m *mesh) startFrom(old *Solution) (prices []float64) {
	paths := map[int][]Path{}
	for _, s := range old.Splits {
		if e, ok := m.edge(s.From, s.To); ok {
			paths[e] = s.Paths
		}
	}
	for i := range m.pairs {
		p := &m.pairs[i]
		for _, q := range m.pathsOf(p.To, paths[p.From*m.N+p.To]) {
			p.Paths = append(p.Paths, flow.Path{Hop: q.Hop, Share: q.Share})
		}
	}
	prices = make([]float64, m.N*m.N)
	for _, l := range old.Links {
		if e, ok := m.edge(l.From, l.To); ok && l.Price > 1e-100 && l.Price <= 1 {
			prices[e] = l.Price
		}
	}
	return prices
}

// pathsOf numbers the paths of an earlier answer, and passes over those that make no sense in this mesh.
func (m *mesh) pathsOf(to int, old []Path) (paths []flow.Path) {
	for _, q := range old {
		hop, ok := to, len(q.Via) == 0
		if len(q.Via) == 1 {
			hop, ok = m.index[q.Via[0]]
		}
		if ok && q.Share > 0 && q.Share <= 1 && !slices.ContainsFunc(paths, func(r flow.Path) bool { return r.Hop == hop }) {
			paths = append(paths, flow.Path{Hop: hop, Share: q.Share, Weight: q.Weight})
		}
	}
	return paths
}

func (m *mesh) splits(pairs []flow.Pair) []Split {
	splits := make([]Split, len(pairs))
	for i, p := range pairs {
		splits[i] = Split{From: m.names[p.From], To: m.names[p.To], Gbps: p.Demand, Paths: make([]Path, len(p.Paths))}
		for j, q := range p.Paths {
			via := []string{}
			if q.Hop != p.To {
				via = []string{m.names[q.Hop]}
			}
			splits[i].Paths[j] = Path{Via: via, Share: q.Share, Weight: q.Weight}
		}
	}
	return splits
}

// linkLoads lists each direction of each link. Prices, if there are any, are scaled to at most 1.
func (m *mesh) linkLoads(loads, prices []float64) []LinkLoad {
	highest := math.SmallestNonzeroFloat64
	for e, price := range prices {
		if m.Capacity[e] > 0 {
			highest = max(highest, price)
		}
	}
	links := []LinkLoad{}
	for e, c := range m.Capacity {
		if c == 0 {
			continue
		}
		l := LinkLoad{From: m.names[e/m.N], To: m.names[e%m.N], Links: m.Links[e], Capacity: c, Gbps: loads[e], Utilization: loads[e] / c}
		if prices != nil {
			l.Price = prices[e] / highest
		}
		links = append(links, l)
	}
	return links
}
