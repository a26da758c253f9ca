package dataplane

import "github.com/headgate/headgate/dataplane/internal/budget"

// record is the core as an audit sees it, which takes the lock for a moment at a time.
type record struct{ *Plane }

func (r record) InstalledRoutes(list []budget.RouteState, from budget.Place, n int) ([]budget.RouteState, budget.Place) {
	r.locked(func(budget.Time) { list, from = r.core.InstalledRoutes(list, from, n) })
	return list, from
}

func (r record) IsInstalled(route budget.RouteState) (is bool) {
	r.locked(func(budget.Time) { is = r.core.IsInstalled(route) })
	return is
}
