package linkstate

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
	"github.com/headgate/headgate/internal/texttable"
)

// Routes is the tables that a controller would give a graph.
type Routes struct {
	// Warnings names the overrides that change nothing, and tells of a graph in several parts.
	Warnings []string

	vertices *intent.Vertices
	tables   spf.Tables
}

// Next returns a vertex's next vertices for one of the graph's prefixes, in order, and each one's part
// of the traffic unless they share equally. There are none for its own prefixes, nor where there is no way.
func (r *Routes) Next(vertex string, prefix netip.Prefix) (next []string, shares []float64) {
	v, ok := r.vertices.Find(vertex)
	if !ok {
		return nil, nil
	}
	return r.vertices.Describe(r.tables.Hops(v, prefix))
}

func (r *Routes) names() []string { return slices.Sorted(slices.Values(r.vertices.Names)) }

// WriteText writes the table for a terminal.
func (r *Routes) WriteText(w io.Writer) error {
	table, prefixes := texttable.New("Vertex", "Prefix", "Next"), r.tables.Prefixes()
	for _, name := range r.names() {
		for _, prefix := range prefixes {
			next, shares := r.Next(name, prefix)
			for i, share := range shares {
				next[i] += fmt.Sprintf(" (%.3g%%)", 100*share)
			}
			if len(next) > 0 {
				table.Add(name, prefix, strings.Join(next, ", "))
			}
		}
	}
	return table.Print(w)
}

// WriteJSON writes "routes" and "shares", each by vertex and prefix, and "warnings".
// It holds one vertex at a time, since a large graph has millions of routes.
func (r *Routes) WriteJSON(w io.Writer) error {
	prefixes := r.tables.Prefixes()
	keys := make([]string, len(prefixes))
	for i, prefix := range prefixes {
		keys[i] = prefix.String()
	}
	out, weighted := bufio.NewWriter(w), map[string]json.RawMessage{}
	fmt.Fprint(out, `{"routes": {`)
	for i, name := range r.names() {
		routes, allShares := make(map[string][]string, len(prefixes)), map[string][]float64{}
		for j, prefix := range prefixes {
			next, shares := r.Next(name, prefix)
			if len(next) > 0 {
				routes[keys[j]] = next
			}
			if shares != nil {
				allShares[keys[j]] = shares
			}
		}
		if len(allShares) > 0 {
			weighted[name] = encode(allShares)
		}
		if i > 0 {
			fmt.Fprint(out, ",")
		}
		fmt.Fprintf(out, "\n  %s: %s", encode(name), encode(routes))
	}
	fmt.Fprintf(out, "},\n \"shares\": %s,\n \"warnings\": %s}\n", encode(weighted), encode(append([]string{}, r.Warnings...)))
	return out.Flush()
}

func encode[T any](value T) []byte {
	text, _ := json.Marshal(value) // strings and finite numbers always encode
	return text
}
