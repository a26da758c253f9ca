package api

import (
	"fmt"
	"net/http"
	"strings"

	fabrics "github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/linkstate/internal/lsdb"
)

// getScenario writes a switch for each vertex, and a cable for each link that is up in some family.
// Names have no character that quotes would not hold.
func (s *Server) getScenario(w http.ResponseWriter, _ *http.Request) error {
	db, text := s.database(), []byte("# A discovered fabric. Add demands, steps and checks for \"headgate plan\".\nformat: 1\ntopology:\n  nodes:\n")
	for _, v := range db.Vertices {
		var origins []string
		for _, prefix := range v.sortedPrefixes() {
			if err := fabrics.CheckHost(fabrics.Host(prefix)); err != nil {
				text = fmt.Appendf(text, "    # %s of %s is left out: %v\n", prefix, v.Name, err)
			} else {
				origins = append(origins, fmt.Sprintf("{prefix: %q}", prefix))
			}
		}
		text = fmt.Appendf(text, "    - {name: %q, asn: %d, originate: [%s]}\n", v.Name, v.ASN, strings.Join(origins, ", "))
	}
	text = append(text, "  links:\n"...)
	cabled := map[[2]string]bool{}
	for _, e := range db.Edges {
		if e.State != lsdb.Up || cabled[e.Devices] {
			continue
		}
		cabled[e.Devices] = true
		if text = fmt.Appendf(text, "    - {a: %q, b: %q", e.A, e.B); e.Capacity > 0 {
			text = fmt.Appendf(text, ", bandwidth: %s", e.Capacity)
		}
		text = append(text, "}\n"...)
	}
	return writeYAML(w, text)
}
