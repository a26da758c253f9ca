package linkstate

import (
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/attr"
	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

const (
	graphFormat = 1
	// maxRoutes bounds the memory of an answer.
	maxRoutes = 20_000_000
)

// Routes is the tables that a controller would give a graph.
type Routes struct {
	// Routes gives the next vertices, by vertex and prefix. A vertex's own prefixes are left out, as are those that it cannot reach.
	Routes map[string]map[netip.Prefix][]string `json:"routes"`
	// Shares gives each next vertex's part of the traffic, for the routes where these differ.
	Shares   map[string]map[netip.Prefix][]float64 `json:"shares,omitempty"`
	Warnings []string                              `json:"warnings,omitempty"`
}

type graphFile struct {
	Format     uint32                       `yaml:"format"`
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
	var g graphFile
	f, err := yamlfile.Load(path, &g)
	if err != nil {
		return nil, err
	}
	if g.Format > graphFormat {
		f.Faultf("format", "this program reads format %d, not %d", graphFormat, g.Format)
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
	r := describe(&g.vertices, spf.Compute(in.Apply(&g.vertices, graph, prefixes)))
	r.Warnings = in.Idle(&g.vertices, edges)
	missing := 0
	for _, d := range prefixes {
		missing += len(graph.Nodes) - len(d.Origins)
	}
	for _, routes := range r.Routes {
		missing -= len(routes)
	}
	if missing > 0 {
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
		intent.CheckTopologyName(f, "topologies."+name, name)
		intent.CheckOverrides(f, "topologies."+name, overrides, &g.vertices)
	}
	intent.ByPrefix(f, "mappings", g.Mappings, func(at string, prefix netip.Prefix, topology string) { in.Map(f, at, prefix, topology) })
	return in
}

func describe(vertices *intent.Vertices, tables spf.Tables) *Routes {
	r, prefixes := &Routes{Routes: map[string]map[netip.Prefix][]string{}, Shares: map[string]map[netip.Prefix][]float64{}}, tables.Prefixes()
	for v, name := range vertices.Names {
		r.Routes[name] = make(map[netip.Prefix][]string, len(prefixes))
		for _, prefix := range prefixes {
			next, shares := vertices.Describe(tables.Route(spf.Vertex(v), prefix).Hops)
			if len(next) > 0 {
				r.Routes[name][prefix] = next
			}
			if shares != nil && r.Shares[name] == nil {
				r.Shares[name] = map[netip.Prefix][]float64{}
			}
			if shares != nil {
				r.Shares[name][prefix] = shares
			}
		}
	}
	return r
}

// WriteText writes the table for a terminal.
func (r *Routes) WriteText(w io.Writer) error {
	table := texttable.New("Vertex", "Prefix", "Next")
	for _, name := range slices.Sorted(maps.Keys(r.Routes)) {
		for _, prefix := range slices.SortedFunc(maps.Keys(r.Routes[name]), netip.Prefix.Compare) {
			next := slices.Clone(r.Routes[name][prefix])
			for i, share := range r.Shares[name][prefix] {
				next[i] += fmt.Sprintf(" (%.3g%%)", 100*share)
			}
			table.Add(name, prefix, strings.Join(next, ", "))
		}
	}
	return table.Print(w)
}
