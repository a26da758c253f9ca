package linkstate

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

const (
	graphFormat = 1
	// maxRoutes bounds the size of an answer.
	maxRoutes = 20_000_000
)

type graphFile struct {
	Format     uint32                       `yaml:"format,version"`
	Edges      []graphEdge                  `yaml:"edges,required"`
	Prefixes   map[string][]string          `yaml:"prefixes,required"`
	Topologies map[string][]intent.Override `yaml:"topologies"`
	Mappings   map[string]string            `yaml:"mappings"`

	vertices intent.Vertices
}

type graphEdge struct {
	A        string         `yaml:"a,required"`
	B        string         `yaml:"b,required"`
	Metric   *uint32        `yaml:"metric"`
	Capacity attr.Bandwidth `yaml:"capacity"`
}

// ComputeRoutes reads a graph with its prefixes, topologies and mappings, as JSON
// or YAML. Its error has a line for each fault, as file:line:column and cause.
func ComputeRoutes(path string) (*Routes, error) {
	g := graphFile{Format: graphFormat}
	f, err := yamlfile.LoadData(path, &g)
	if err != nil {
		return nil, err
	}
	graph := g.graph(f)
	prefixes, in := g.prefixes(f), g.intent(f)
	if n := len(graph.Nodes); n > spf.MaxVertices || n*len(prefixes) > maxRoutes {
		f.Faultf("prefixes", "%d vertices and %d prefixes are too many; the limits are %d vertices and %d routes", n, len(prefixes), spf.MaxVertices, maxRoutes)
	}
	if err := f.Err(); err != nil {
		return nil, err
	}
	edges := map[spf.Pair]bool{}
	for _, e := range graph.Edges {
		edges[e.Pair] = true
	}
	r := &Routes{Warnings: in.Idle(&g.vertices, edges), vertices: &g.vertices, tables: spf.Compute(in.Apply(&g.vertices, graph, prefixes))}
	if missing := r.tables.Unreachable(); missing > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("the graph is not connected, which leaves out %s", texttable.Count(missing, "route")))
	}
	return r, nil
}

// graph makes one edge of parallel ones, with the sum of their capacities.
func (g *graphFile) graph(f *yamlfile.File) (graph spf.Graph) {
	places := map[spf.Pair]int{}
	for i, e := range g.Edges {
		at, edge := problem.Item("edges", i), spf.Edge{Pair: spf.Between(g.vertices.Add(e.A), g.vertices.Add(e.B)), Metric: 1, Capacity: e.Capacity}
		if intent.CheckMetric(f, at+".metric", e.Metric); e.Metric != nil {
			edge.Metric = *e.Metric
		}
		switch place, parallel := places[edge.Pair]; {
		case e.A == e.B || e.A == "" || e.B == "":
			f.Faultf(at, "an edge joins two different vertices, each with a name")
		case !parallel:
			places[edge.Pair], graph.Edges = len(graph.Edges), append(graph.Edges, edge)
		case graph.Edges[place].Metric != edge.Metric:
			f.Faultf(at, "an earlier edge joins the same vertices with another metric")
		default:
			graph.Edges[place].Capacity += edge.Capacity
		}
	}
	for v := range g.vertices.Names {
		graph.Nodes = append(graph.Nodes, spf.Node{ASN: attr.ASN(v + 1), Pinned: true})
	}
	return graph
}

func (g *graphFile) prefixes(f *yamlfile.File) map[netip.Prefix]spf.Destination {
	prefixes := map[netip.Prefix]spf.Destination{}
	intent.ByPrefix(f, "prefixes", g.Prefixes, func(at string, prefix netip.Prefix, names []string) {
		var origins []spf.Vertex
		for _, name := range names {
			v, _ := g.vertices.Need(f, at, name)
			origins = append(origins, v)
		}
		if slices.Sort(origins); len(origins) == 0 {
			f.Faultf(at, "names no vertex")
		}
		prefixes[prefix] = spf.Destination{Origins: slices.Compact(origins)}
	})
	return prefixes
}

func (g *graphFile) intent(f *yamlfile.File) intent.Intent {
	in := intent.Intent{Topologies: g.Topologies}.Clone()
	for name, overrides := range g.Topologies {
		if len(overrides) > 0 {
			intent.CheckNotDefault(f, "topologies."+name, name)
		}
		intent.CheckOverrides(f, "topologies."+name, overrides, &g.vertices)
	}
	intent.ByPrefix(f, "mappings", g.Mappings, func(at string, prefix netip.Prefix, topology string) { in.Map(f, at, prefix, topology) })
	return in
}
