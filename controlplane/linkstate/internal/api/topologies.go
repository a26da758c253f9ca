package api

import (
	"net/http"
	"net/netip"

	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

type topology struct {
	Name      string            `json:"name" yaml:"name"`
	Overrides []intent.Override `json:"overrides" yaml:"overrides,required"`
}

type listedTopology struct {
	topology
	Mapped []netip.Prefix `json:"mapped"`
}

func (s *Server) listTopologies(w http.ResponseWriter, _ *http.Request) error {
	in, list := s.State.Intent(), []listedTopology{}
	for _, name := range in.Names() {
		list = append(list, listedTopology{topology{name, in.Topologies[name]}, append([]netip.Prefix{}, in.MappedTo(name)...)})
	}
	return writeJSON(w, http.StatusOK, map[string][]listedTopology{"topologies": list})
}

func findTopology(in intent.Intent, name string) (topology, error) {
	overrides, ok := in.Topologies[name]
	if !ok {
		return topology{}, refuse(http.StatusNotFound, "there is no topology %.70q%s", name, intent.Hint(name, in.Names()))
	}
	return topology{name, overrides}, nil
}

func (s *Server) getTopology(w http.ResponseWriter, r *http.Request) error {
	t, err := findTopology(s.State.Intent(), r.PathValue("name"))
	if err != nil {
		return err
	}
	return writeTagged(w, r, t)
}

// readTopology takes the name from the URL, where that has one.
func (s *Server) readTopology(w http.ResponseWriter, r *http.Request) (t topology, err error) {
	named := r.PathValue("name")
	t.Name = named
	var f *yamlfile.File
	if f, err = readBody(w, r, &t); err != nil {
		return t, err
	}
	intent.CheckName(f, "name", t.Name)
	if intent.CheckNotDefault(f, "name", t.Name); named != "" && t.Name != named {
		f.Faultf("name", "is not the %.70q of the URL", named)
	}
	intent.CheckOverrides(f, "overrides", t.Overrides, &s.Fabric.Vertices)
	return t, faultsOf(f)
}

func (t topology) store(in intent.Intent) (left written) {
	if _, exists := in.Topologies[t.Name]; !exists {
		left.created = "/topologies/" + t.Name
	}
	in.Topologies[t.Name], left.tag = t.Overrides, tagOf(t)
	return left
}

func (s *Server) createTopology(w http.ResponseWriter, r *http.Request) error {
	t, err := s.readTopology(w, r)
	if err != nil {
		return err
	}
	return s.change(w, r, func(in intent.Intent) (written, error) {
		if _, exists := in.Topologies[t.Name]; exists {
			return written{}, refuse(http.StatusConflict, "there is already a topology %s; change it with PUT", t.Name)
		}
		return t.store(in), nil
	})
}

func (s *Server) putTopology(w http.ResponseWriter, r *http.Request) error {
	t, err := s.readTopology(w, r)
	if err != nil {
		return err
	}
	return s.change(w, r, func(in intent.Intent) (written, error) {
		tag := ""
		if old, err := findTopology(in, t.Name); err == nil {
			tag = tagOf(old)
		}
		if err := checkTag(r, tag); err != nil {
			return written{}, err
		}
		return t.store(in), nil
	})
}

func (s *Server) deleteTopology(w http.ResponseWriter, r *http.Request) error {
	return s.change(w, r, func(in intent.Intent) (written, error) {
		t, err := findTopology(in, r.PathValue("name"))
		if err != nil {
			return written{}, err
		}
		if mapped := in.MappedTo(t.Name); len(mapped) > 0 {
			return written{}, refuse(http.StatusConflict, "%s is in use by %s, the first for %s; change the mappings first", t.Name, texttable.Count(len(mapped), "mapping"), mapped[0])
		}
		delete(in.Topologies, t.Name)
		return written{}, checkTag(r, tagOf(t))
	})
}
