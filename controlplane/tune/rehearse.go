package tune

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/dataplane/fib"
)

// A rehearsal is what a scenario asks of each role's budget, in many orders.
type rehearsal struct {
	name   string
	orders int
	roles  []rehearsedRole
}

type rehearsedRole struct {
	roleReport
	// orders has the heaviest first.
	orders []*trace
}

// heaviest is a role's switch with the highest peaks in one order: of wanted groups, of groups, and of members.
type heaviest struct {
	node   topology.NodeID
	seed   uint64
	peaks  []int
	events []recording.Event
}

// rehearse runs the scenario with no limit on the tables, and gives the options its quiet.
func rehearse(ctx context.Context, o *Options) (*rehearsal, error) {
	s, err := scenario.Load(o.File)
	if err != nil {
		return nil, err
	}
	if s.Slicing != nil {
		return nil, fmt.Errorf(`%s: the quotas of its "slicing" set the size of its tables; take that key out to size what BGP needs beside them`, o.File)
	}
	s.Budget.Groups, s.Budget.Members, o.quiet = 0, 0, &s.Budget.Quiet
	f, err := simnet.NewFabric(s, time.Now())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.File, err)
	}
	_, f.Profile, err = o.target("")
	if err != nil {
		return nil, err
	}
	// Each style of order comes at least twice.
	const leastOrders, switchesOfAllOrders = 8, 2000
	r := &rehearsal{name: s.Name, orders: cmp.Or(o.Orders, min(max(leastOrders, switchesOfAllOrders/len(s.Nodes)), usualOrders))}
	roles := s.Roles()
	picks := make([][]heaviest, len(roles))
	for i := range r.orders {
		o.progress.working(fmt.Sprintf("rehearsing order %d of %d", i+1, r.orders))
		picked, err := pick(ctx, f, roles, o.Seed+uint64(i), o.WithoutRPA)
		if err != nil {
			return nil, err
		}
		for at, p := range picked {
			if slices.ContainsFunc(p.events, func(e recording.Event) bool { return len(e.Routes) > 0 }) {
				picks[at] = append(picks[at], p)
			}
		}
	}
	for i, list := range picks {
		if list == nil {
			continue
		}
		slices.SortStableFunc(list, func(a, b heaviest) int { return slices.Compare(b.peaks, a.peaks) })
		role := rehearsedRole{roleReport: roleReport{Role: roles[i].Name, Switches: len(roles[i].Nodes), Switch: s.Nodes[list[0].node].Name, Seed: list[0].seed}}
		for _, p := range list {
			t := &trace{input: input{Name: fmt.Sprintf("%s in %s (seed %d)", s.Nodes[p.node].Name, s.Name, p.seed)}, events: slices.Values(p.events)}
			if err := t.finish(*o); err != nil {
				return nil, err
			}
			role.orders = append(role.orders, t)
		}
		r.roles = append(r.roles, role)
	}
	if r.roles == nil {
		return nil, fmt.Errorf("%s holds no route", o.File)
	}
	return r, nil
}

// pick rehearses one order. Each recording starts with the settled routes, not with their way there.
func pick(ctx context.Context, f *simnet.Fabric, roles []topology.Role, seed uint64, withoutRPA bool) ([]heaviest, error) {
	events := map[topology.NodeID][]recording.Event{}
	note := func(id topology.NodeID, e recording.Event) { events[id] = append(events[id], e) }
	n, err := f.Start(ctx, simnet.Order{Seed: seed}, simnet.Outage{}, simnet.Hooks{Asked: note})
	for id, list := range events {
		events[id] = []recording.Event{{Routes: lastRoutes(list)}}
	}
	for _, step := range f.Steps {
		for _, a := range step.Actions {
			if err == nil && (a.RPA == nil || !withoutRPA) {
				err = n.Do(a)
			}
		}
	}
	if restless := new(simnet.OscillationError); errors.As(err, &restless) {
		return nil, fmt.Errorf(`%w; see "headgate plan"`, err)
	} else if err != nil {
		return nil, err
	}
	picks := make([]heaviest, len(roles))
	for at, role := range roles {
		for i := range role.Nodes {
			// Switches that tie take turns.
			id := role.Nodes[(uint64(i)+seed-1)%uint64(len(role.Nodes))]
			if peaks := []int{n.Wanted[id], n.Groups[id], n.Members[id], len(n.Prefixes(id))}; slices.Compare(peaks, picks[at].peaks) > 0 {
				picks[at] = heaviest{id, seed, peaks, events[id]}
			}
		}
	}
	return picks, nil
}

func lastRoutes(events []recording.Event) (routes []fib.Route) {
	places := map[fib.Key]int{}
	for _, e := range events {
		for _, route := range e.Routes {
			if at, ok := places[route.Key]; ok {
				routes[at] = route
			} else {
				places[route.Key], routes = len(routes), append(routes, route)
			}
		}
	}
	return routes
}
