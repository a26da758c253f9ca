//go:build unix

package spf

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"syscall"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const benchVertices = 2000

// clos has 34 pods of 48 racks and 8 switches above them, and 8 planes of 12 spines: 16,320 links.
func clos(*rand.Rand) (g Graph) {
	const pods, racks, planes, spines = 34, 48, 8, 12
	add := func(asn int) Vertex {
		g.Nodes = append(g.Nodes, Node{ASN: attr.ASN(asn)})
		return Vertex(len(g.Nodes) - 1)
	}
	for range planes * spines {
		add(1)
	}
	for pod := range pods {
		first := Vertex(len(g.Nodes))
		for plane := range Vertex(planes) {
			v := add(2 + pod)
			for spine := range Vertex(spines) {
				g.Edges = append(g.Edges, Edge{Pair: Between(v, plane*spines+spine), Capacity: 400 * attr.Gbps})
			}
		}
		for range racks {
			v := add(100 + len(g.Nodes))
			for plane := range Vertex(planes) {
				g.Edges = append(g.Edges, Edge{Pair: Between(v, first+plane), Capacity: 100 * attr.Gbps})
			}
		}
	}
	return g
}

// randomMesh has 6,000 links of three speeds.
func randomMesh(random *rand.Rand) (g Graph) {
	seen := map[Pair]bool{}
	for v := range benchVertices {
		g.Nodes = append(g.Nodes, Node{ASN: attr.ASN(1 + v)})
		for len(g.Edges) < 3*(v+1) {
			if p := Between(Vertex(v), Vertex(random.IntN(benchVertices))); p[0] != p[1] && !seen[p] {
				seen[p], g.Edges = true, append(g.Edges, Edge{Pair: p, Capacity: attr.Bandwidth(int(100)<<random.IntN(3)) * attr.Gbps})
			}
		}
	}
	return g
}

// benchInput gives every vertex a prefix in each of four topologies, which change one link in twenty.
func benchInput(random *rand.Rand, g Graph, full bool) Input {
	in := Input{Graph: g, Topologies: map[string]Topology{}, Prefixes: map[netip.Prefix]Destination{}}
	for i := range 4 {
		name, t := fmt.Sprint(i), Topology{Metrics: map[Pair]uint32{}, OverloadedVertices: map[Vertex]bool{Vertex(random.IntN(benchVertices)): true}}
		for range len(g.Edges) / 20 {
			t.Metrics[g.Edges[random.IntN(len(g.Edges))].Pair] = 2 + random.Uint32N(9)
		}
		in.Topologies[name] = t
		for v := range g.Nodes {
			in.Nodes[v].Pinned = full
			in.Prefixes[prefixOf(len(in.Prefixes))] = Destination{Origins: []Vertex{Vertex(v)}, Topology: name}
		}
	}
	return in
}

func eachFabric(b *testing.B, modes []string, run func(*testing.B, *rand.Rand, Input)) {
	for _, shape := range []struct {
		name string
		make func(*rand.Rand) Graph
	}{{"clos", clos}, {"mesh", randomMesh}} {
		for _, mode := range modes {
			b.Run(shape.name+"/"+mode, func(b *testing.B) {
				random := rand.New(rand.NewPCG(1, 1))
				in := benchInput(random, shape.make(random), mode == "full")
				if len(in.Nodes) != benchVertices {
					b.Fatalf("there are %d vertices", len(in.Nodes))
				}
				run(b, random, in)
			})
		}
	}
}

// cpuSeconds counts the collector's threads too.
func cpuSeconds(b *testing.B) float64 {
	var use syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &use); err != nil {
		b.Fatal(err)
	}
	return float64(use.Utime.Nano()+use.Stime.Nano()) / 1e9
}

// BenchmarkLinkChange times the new tables, their differences and the waves, as a random link fails and then returns.
func BenchmarkLinkChange(b *testing.B) {
	eachFabric(b, []string{"full", "delta"}, func(b *testing.B, random *rand.Rand, whole Input) {
		tables, changes, total, slowest := Compute(whole), 0, 0.0, 0.0
		for i := 0; b.Loop(); i++ {
			in, began := whole, cpuSeconds(b)
			if lost := random.IntN(len(in.Edges)); i%2 == 0 {
				in.Edges = slices.Delete(slices.Clone(in.Edges), lost, lost+1)
			}
			p := tables.Plan(in, Options{})
			tables = p.After(len(p.Waves))
			for _, wave := range p.Waves {
				changes += len(wave)
			}
			took := cpuSeconds(b) - began
			total, slowest = total+took, max(slowest, took)
		}
		b.ReportMetric(float64(changes)/float64(b.N), "changes/op")
		b.ReportMetric(total/float64(b.N), "cpu-s/op")
		b.ReportMetric(slowest, "slowest-cpu-s")
	})
}

// BenchmarkCompute times the tables from nothing, as at a start.
func BenchmarkCompute(b *testing.B) {
	eachFabric(b, []string{"full"}, func(b *testing.B, _ *rand.Rand, in Input) {
		for b.Loop() {
			Compute(in)
		}
	})
}
