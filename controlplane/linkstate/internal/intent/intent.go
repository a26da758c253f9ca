// Package intent is what users ask of the fabric: alternate topologies, and
// which prefixes follow each. It is pure.
package intent

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/gaissmai/bart"

	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Default names the graph as it is. A mapping may lead to it, and nothing may change it.
const Default = "default"

// Intent is all topologies and mappings. Its maps are shared: change only a Clone.
type Intent struct {
	// Revision counts from 1, which is the empty intent.
	Revision   int64                   `json:"revision"`
	By         string                  `json:"by,omitempty"`
	At         time.Time               `json:"at,omitzero"`
	Topologies map[string][]Override   `json:"topologies"`
	Mappings   map[netip.Prefix]string `json:"mappings"`
}

// Override changes the edge between A and B, or overloads a Vertex.
type Override struct {
	A        string  `json:"a,omitempty" yaml:"a"`
	B        string  `json:"b,omitempty" yaml:"b"`
	Vertex   string  `json:"vertex,omitempty" yaml:"vertex"`
	Metric   *uint32 `json:"metric,omitempty" yaml:"metric"`
	Overload bool    `json:"overload,omitempty" yaml:"overload"`
}

// Clone returns an intent with maps of its own.
func (in Intent) Clone() Intent {
	topologies, mappings := map[string][]Override{}, map[netip.Prefix]string{}
	maps.Copy(topologies, in.Topologies)
	maps.Copy(mappings, in.Mappings)
	in.Topologies, in.Mappings = topologies, mappings
	return in
}

// Names returns those of the topologies, in order.
func (in Intent) Names() []string { return slices.Sorted(maps.Keys(in.Topologies)) }

// MappedTo returns the prefixes that lead to a topology, in order.
func (in Intent) MappedTo(topology string) []netip.Prefix {
	all := slices.SortedFunc(maps.Keys(in.Mappings), netip.Prefix.Compare)
	return slices.DeleteFunc(all, func(p netip.Prefix) bool { return in.Mappings[p] != topology })
}

// Apply returns the input for a graph and its prefixes. Each prefix follows the
// longest mapping that covers it.
func (in Intent) Apply(vs *Vertices, g spf.Graph, prefixes map[netip.Prefix]spf.Destination) spf.Input {
	out := spf.Input{Graph: g, Topologies: map[string]spf.Topology{}, Prefixes: make(map[netip.Prefix]spf.Destination, len(prefixes))}
	for name, overrides := range in.Topologies {
		out.Topologies[name] = resolve(vs, overrides)
	}
	var mappings bart.Table[string]
	for prefix, name := range in.Mappings {
		mappings.Insert(prefix, name)
	}
	for prefix, d := range prefixes {
		var mapped bool
		if d.Topology, mapped = mappings.LookupPrefix(prefix); !mapped {
			d.Topology = Default
		}
		out.Prefixes[prefix] = d
	}
	return out
}

// resolve passes over a vertex that has left the fabric since the topology was stored.
func resolve(vs *Vertices, overrides []Override) spf.Topology {
	t := spf.Topology{Metrics: map[spf.Pair]uint32{}, OverloadedEdges: map[spf.Pair]bool{}, OverloadedVertices: map[spf.Vertex]bool{}}
	for _, o := range overrides {
		if v, ok := vs.Find(o.Vertex); ok {
			t.OverloadedVertices[v] = o.Overload
		} else if pair, ok := o.pair(vs); ok {
			if t.OverloadedEdges[pair] = o.Overload; o.Metric != nil {
				t.Metrics[pair] = *o.Metric
			}
		}
	}
	return t
}

func (o Override) pair(vs *Vertices) (spf.Pair, bool) {
	a, knownA := vs.Find(o.A)
	b, knownB := vs.Find(o.B)
	return spf.Between(a, b), knownA && knownB
}

// Idle returns a sentence for each override that names none of these vertices and edges.
func (in Intent) Idle(vs *Vertices, edges map[spf.Pair]bool) (warnings []string) {
	for _, name := range in.Names() {
		for _, o := range in.Topologies[name] {
			_, isVertex := vs.Find(o.Vertex)
			if pair, known := o.pair(vs); o.Vertex == "" && (!known || !edges[pair]) {
				warnings = append(warnings, fmt.Sprintf("the topology %s names an edge between %s and %s, and none is known", name, o.A, o.B))
			} else if o.Vertex != "" && !isVertex {
				warnings = append(warnings, fmt.Sprintf("the topology %s names the vertex %s, and there is none", name, o.Vertex))
			}
		}
	}
	return warnings
}

// CheckNotDefault records a fault for a topology that would change the graph as it is.
func CheckNotDefault(f *yamlfile.File, at, name string) {
	if name == Default {
		f.Faultf(at, "%q is the graph as it is, and cannot be changed; take another name", Default)
	}
}

// CheckOverrides records the faults of the list at a YAML path.
func CheckOverrides(f *yamlfile.File, list string, overrides []Override, vs *Vertices) {
	seen := map[[3]string]Override{}
	for i, o := range overrides {
		at, key := problem.Item(list, i), [3]string{min(o.A, o.B), max(o.A, o.B), o.Vertex}
		switch earlier, repeated := seen[key]; {
		case (o.Vertex == "") != (o.A != "") || (o.A == "") != (o.B == ""):
			f.Faultf(at, "an override has either a and b, or vertex")
		case repeated && (earlier.Overload != o.Overload || !reflect.DeepEqual(earlier.Metric, o.Metric)):
			f.Faultf(at, "an earlier override says otherwise of the same; an edge costs the same both ways")
		case o.Vertex != "":
			if vs.Need(f, at+".vertex", o.Vertex); o.Metric != nil || !f.Has(at+".overload") {
				f.Faultf(at, "a vertex takes overload, and no metric")
			}
		case o.A == o.B:
			f.Faultf(at, "an edge joins two different vertices")
		default:
			vs.Need(f, at+".a", o.A)
			vs.Need(f, at+".b", o.B)
			if CheckMetric(f, at+".metric", o.Metric); o.Metric == nil && !f.Has(at+".overload") {
				f.Faultf(at, "an edge takes metric, overload or both")
			}
		}
		seen[key] = o
	}
}

// CheckMetric records a fault for one that is set to 0, with which paths could loop.
func CheckMetric(f *yamlfile.File, at string, metric *uint32) {
	if metric != nil && *metric == 0 {
		f.Faultf(at, "a metric is from 1 to %d, not 0", uint32(spf.MaxMetric))
	}
}

// ByPrefix reads the keys of the mapping at a YAML path. It calls visit with the path of each that has no fault.
func ByPrefix[V any](f *yamlfile.File, mapping string, values map[string]V, visit func(at string, prefix netip.Prefix, value V)) {
	seen := map[netip.Prefix]string{}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		at := mapping + "." + key
		switch prefix, err := netip.ParsePrefix(key); {
		case err != nil || prefix.Addr().Is4In6():
			f.Faultf(at, "%.70q is not a prefix such as 10.0.0.0/8 or 2001:db8::/32", key)
		case prefix != prefix.Masked():
			f.Faultf(at, "%s has host bits set; did you mean %s?", prefix, prefix.Masked())
		case seen[prefix] != "":
			f.Faultf(at, "is the same prefix as %s", seen[prefix])
		default:
			seen[prefix] = key
			visit(at, prefix, values[key])
		}
	}
}

// Map adds a mapping, or records a fault where there is no such topology.
func (in Intent) Map(f *yamlfile.File, at string, prefix netip.Prefix, topology string) {
	if _, ok := in.Topologies[topology]; !ok && topology != Default {
		f.Faultf(at, "there is no topology %.70q%s", topology, Hint(topology, append(in.Names(), Default)))
	}
	in.Mappings[prefix] = topology
}
