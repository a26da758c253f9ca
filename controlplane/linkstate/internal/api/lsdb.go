package api

import (
	"maps"
	"net/http"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
	"github.com/headgate/headgate/controlplane/linkstate/internal/lsdb"
)

type database struct {
	Vertices []vertex `json:"vertices"`
	Edges    []edge   `json:"edges"`
}

type vertex struct {
	Name    string   `json:"name"`
	ASN     attr.ASN `json:"asn"`
	Devices []string `json:"devices"`
	// Prefixes gives the topology that each follows.
	Prefixes map[netip.Prefix]string `json:"prefixes"`
}

// edge is one link in one family.
type edge struct {
	A        string         `json:"a"`
	B        string         `json:"b"`
	Devices  [2]string      `json:"devices"`
	Family   attr.Family    `json:"family"`
	State    lsdb.State     `json:"state"`
	Capacity attr.Bandwidth `json:"capacity,omitempty"`
	Drained  bool           `json:"drained,omitempty"`
}

func (s *Server) database() database {
	db, snapshot, in := database{Edges: []edge{}}, s.Engine.Snapshot(), s.State.Intent()
	for v, members := range s.Fabric.Members {
		x := vertex{Name: s.Fabric.Vertices.Names[v], ASN: s.Fabric.Devices[members[0]].ASN, Prefixes: map[netip.Prefix]string{}}
		for _, id := range members {
			x.Devices = append(x.Devices, s.Fabric.Devices[id].Name)
		}
		db.Vertices = append(db.Vertices, x)
	}
	for f, view := range snapshot.Families {
		for prefix, d := range in.Apply(&s.Fabric.Vertices, view.Graph, view.Prefixes).Prefixes {
			for _, v := range d.Origins {
				db.Vertices[v].Prefixes[prefix] = d.Topology
			}
		}
		for _, l := range view.Links {
			a, b := &s.Fabric.Devices[l.Ends[0]], &s.Fabric.Devices[l.Ends[1]]
			db.Edges = append(db.Edges, edge{a.VertexName, b.VertexName, [2]string{a.Name, b.Name}, attr.Family(f), l.State, l.Capacity, l.Drained})
		}
	}
	return db
}

func (s *Server) getLSDB(w http.ResponseWriter, _ *http.Request) error {
	return writeJSON(w, http.StatusOK, s.database())
}

func (v vertex) sortedPrefixes() []netip.Prefix {
	return slices.SortedFunc(maps.Keys(v.Prefixes), netip.Prefix.Compare)
}

func (s *Server) getRoutes(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("vertex")
	v, ok := s.Fabric.Vertices.Find(name)
	if !ok {
		return refuse(http.StatusNotFound, "there is no vertex %.70q%s", name, intent.Hint(name, s.Fabric.Vertices.Names))
	}
	all, err := s.Engine.Routes(v)
	if err != nil {
		return err
	}
	routes := map[netip.Prefix]route{}
	for prefix, r := range all {
		routes[prefix] = s.route(r)
	}
	return writeJSON(w, http.StatusOK, map[string]map[netip.Prefix]route{"routes": routes})
}
