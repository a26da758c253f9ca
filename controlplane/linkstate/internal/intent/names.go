package intent

import (
	"cmp"
	"math"
	"regexp"
	"slices"

	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
	"github.com/headgate/headgate/internal/yamlfile"
)

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

// CheckName records a fault for a name that could not stand in a URL or in the planner's files.
func CheckName(f *yamlfile.File, at, name string) {
	if !validName.MatchString(name) {
		f.Faultf(at, "a name has up to 63 letters, digits, dots, dashes and underscores, not %.70q", name)
	}
}

// Vertices numbers the names of a graph. The zero value has none.
type Vertices struct {
	Names   []string
	numbers map[string]spf.Vertex
}

// Add returns a name's vertex, which is new unless the name has one.
func (vs *Vertices) Add(name string) spf.Vertex {
	v, ok := vs.numbers[name]
	if !ok {
		if vs.numbers == nil {
			vs.numbers = map[string]spf.Vertex{}
		}
		v = spf.Vertex(len(vs.Names))
		vs.numbers[name], vs.Names = v, append(vs.Names, name)
	}
	return v
}

// Find returns a name's vertex.
func (vs *Vertices) Find(name string) (spf.Vertex, bool) {
	v, ok := vs.numbers[name]
	return v, ok
}

// Need is Find, and records a fault where there is none.
func (vs *Vertices) Need(f *yamlfile.File, at, name string) (spf.Vertex, bool) {
	v, ok := vs.numbers[name]
	if !ok {
		f.Faultf(at, "there is no vertex %.70q%s", name, Hint(name, vs.Names))
	}
	return v, ok
}

// Describe names hops, in the order of those names, and gives each one's share of the traffic unless they share equally.
func (vs *Vertices) Describe(hops []spf.Hop) (names []string, shares []float64) {
	names, total := make([]string, 0, len(hops)), 0.0
	for _, h := range hops {
		total += float64(h.Weight)
	}
	if len(hops) > 1 {
		hops = slices.Clone(hops)
		slices.SortFunc(hops, func(a, b spf.Hop) int { return cmp.Compare(vs.Names[a.Vertex], vs.Names[b.Vertex]) })
	}
	for _, h := range hops {
		if names = append(names, vs.Names[h.Vertex]); total > 0 {
			shares = append(shares, math.Round(float64(h.Weight)/total*1e6)/1e6)
		}
	}
	return names, shares
}

// Hint ends a message about an unknown name, unless it could only list very many.
func Hint(name string, names []string) string {
	if hint := yamlfile.Suggest(name, names); len(hint) <= 200 {
		return "; " + hint
	}
	return ""
}
