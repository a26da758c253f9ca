package view

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane"
)

const cheapRoutes = 1000

// recentStatus spares routing, which waits for a time that grows with the table whenever its status is taken.
type recentStatus struct {
	mu    sync.Mutex
	last  dataplane.Status
	until time.Time
}

// status looks for 1% of the time at most, unless looking costs next to nothing.
func (r *recentStatus) status(look func() dataplane.Status) dataplane.Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	if start := time.Now(); !start.Before(r.until) {
		r.last = look()
		if took := time.Since(start); r.last.Routes > cheapRoutes {
			r.until = start.Add(100 * took)
		}
	}
	return r.last
}

func (v *View) overview() agentapi.Overview {
	sets := v.Settings.Sets() + v.RPAs.Sets() // first, so that the rest is at least as new
	s, system, plane := v.Settings.Now(), v.system(), v.recent.status(v.Router.Plane.Status)
	o := agentapi.Overview{
		Sets: sets, Name: s.Name, ASN: system.ASN, RouterID: system.RouterID, Version: system.Version, Features: system.Features, Phase: system.Phase,
		InControl: plane.Connected && plane.Primary, Settled: plane.Settled,
		Routes: plane.Routes, Waiting: plane.Waiting, Degraded: plane.Degraded,
		Drained: system.Drained, DrainedBy: s.Changes.DrainedBy, State: s.State(), StateBy: s.Changes.StateBy, Policy: s.PolicyMark(),
		RPAs: v.RPAs.Marks(), Tables: map[string]agentapi.Use{},
	}
	for _, r := range plane.Resources {
		if r.Capacity > 0 {
			o.Tables[string(r.Name)] = agentapi.Use{Used: r.Used, Capacity: r.Capacity}
		}
	}
	for _, p := range v.peers() {
		o.Sessions = append(o.Sessions, agentapi.Session{Peer: p.Name, Up: p.Session != nil, Disabled: p.Disabled})
	}
	for _, origin := range s.BGP.Originate {
		o.Originates = append(o.Originates, origin.Prefix)
	}
	slices.SortStableFunc(o.Originates, func(a, b netip.Prefix) int { return a.Bits() - b.Bits() })
	o.Originates = o.Originates[:min(len(o.Originates), agentapi.MostOrigins)]
	return o
}
