package rpa

import (
	"fmt"

	"github.com/headgate/headgate/rpa/internal/destination"
)

// overlap is two statements that claim the same thing. at is the YAML path of the later one.
type overlap struct{ at, message string }

// maxOverlaps bounds the report, which could otherwise grow with the square of the statements.
const maxOverlaps = 20

func overlaps(documents []Document) (found []overlap) {
	type claim struct {
		Statement
		at string
	}
	report := func(a, b claim, what string) bool {
		found = append(found, overlap{b.at, fmt.Sprintf("%s statements %s and %s overlap: both govern %s", a.Kind, a, b, what)})
		return len(found) < maxOverlaps
	}
	claims, destinations := map[Kind][]claim{}, map[Kind][]destination.Set{}
	var filters []*RouteFilter
	for _, d := range documents {
		add := func(k Kind, i int, name, key string) {
			claims[k] = append(claims[k], claim{Statement{Document: d.Name, Name: name, Kind: k}, k.at(i) + key})
		}
		for i, s := range d.PathSelection {
			add(KindPathSelection, i, s.Name, ".destination")
			destinations[KindPathSelection] = append(destinations[KindPathSelection], destination.Set(s.Destination))
		}
		for i, s := range d.RouteAttribute {
			add(KindRouteAttribute, i, s.Name, ".destination")
			destinations[KindRouteAttribute] = append(destinations[KindRouteAttribute], destination.Set(s.Destination))
		}
		for i := range d.RouteFilter {
			add(KindRouteFilter, i, d.RouteFilter[i].Name, ".peers")
			filters = append(filters, &d.RouteFilter[i])
		}
	}
	for _, k := range []Kind{KindPathSelection, KindRouteAttribute} {
		for o := range destination.Overlaps(destinations[k]) {
			if !report(claims[k][o.First], claims[k][o.Second], o.What) {
				return found
			}
		}
	}
	for j, b := range filters {
		for i, a := range filters[:j] {
			if a.overlaps(b) && !report(claims[KindRouteFilter][i], claims[KindRouteFilter][j], "the same direction of the same peers") {
				return found
			}
		}
	}
	return found
}

// overlaps lets a log-only filter stand beside one in force, which is how a tighter list is tried.
func (s *RouteFilter) overlaps(t *RouteFilter) bool {
	sameWay := (s.In != nil && t.In != nil) || (s.Out != nil && t.Out != nil)
	return sameWay && s.LogOnly == t.LogOnly && s.Peers.overlaps(t.Peers)
}
