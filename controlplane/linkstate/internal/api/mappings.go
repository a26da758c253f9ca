package api

import (
	"maps"
	"net/http"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
)

type mappings struct {
	Mappings map[string]string `json:"mappings" yaml:"mappings,required"`
}

func mappingsOf(in intent.Intent, family attr.Family) mappings {
	m := mappings{map[string]string{}}
	for prefix, name := range in.Mappings {
		if attr.FamilyOf(prefix.Addr()) == family {
			m.Mappings[prefix.String()] = name
		}
	}
	return m
}

func (s *Server) getMappings(family attr.Family) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		return writeTagged(w, r, mappingsOf(s.State.Intent(), family))
	}
}

func (s *Server) putMappings(family attr.Family) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		var m mappings
		body, err := readBody(w, r, &m)
		if err != nil {
			return err
		}
		return s.change(w, r, func(in intent.Intent) (written, error) {
			if err := checkTag(r, tagOf(mappingsOf(in, family))); err != nil {
				return written{}, err
			}
			maps.DeleteFunc(in.Mappings, func(p netip.Prefix, _ string) bool { return attr.FamilyOf(p.Addr()) == family })
			f := body.Clone()
			intent.ByPrefix(f, "mappings", m.Mappings, func(at string, prefix netip.Prefix, topology string) {
				if in.Map(f, at, prefix, topology); attr.FamilyOf(prefix.Addr()) != family {
					f.Faultf(at, "belongs in /mappings/%s", attr.FamilyOf(prefix.Addr()))
				}
			})
			return written{tag: tagOf(mappingsOf(in, family))}, faultsOf(f)
		})
	}
}
