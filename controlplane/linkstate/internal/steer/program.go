package steer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/control/injector"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/linkstate/internal/lsdb"
	"github.com/headgate/headgate/controlplane/linkstate/internal/settings"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
	"github.com/headgate/headgate/internal/wait"
)

// routeBandwidth is shared out among a route's paths, since only the ratios count.
// FRR 8.4 reads a link bandwidth into 32 bits, which real ones overflow from 35G.
const routeBandwidth = 10 * attr.Gbps

type goal struct {
	snapshot *lsdb.Snapshot
	tables   [attr.NumFamilies]spf.Tables
}

// program makes a plan and takes it as far as it is wanted. After each wave it
// asks overtaken, with the lock held. Leaving, it withdraws everything.
func (e *Engine) program(ctx context.Context, leaving bool, overtaken func() bool) {
	var orders Orders
	g, began := new(goal), time.Now()
	e.change(func() {
		g.snapshot, orders, e.urgent, e.firstGain = e.db.Snapshot(), e.orders, false, time.Time{}
		e.progress.Phase, e.progress.Wave, e.progress.Waves = Programming, 0, 0
	})
	var plans [attr.NumFamilies]spf.Plan
	for f, view := range g.snapshot.Families {
		in := orders.Intent.Apply(&e.fabric.Vertices, view.Graph, view.Prefixes)
		if leaving {
			in.Prefixes = nil
		}
		plans[f] = e.held[f].Plan(in, spf.Options{Hold: orders.Hold, Resend: e.resend(g.snapshot, attr.Family(f))})
		g.tables[f] = plans[f].After(len(plans[f].Waves))
	}
	waves, done, routes := merge(plans), 0, 0
	e.basis = g.snapshot
	e.change(func() { e.goal, e.progress.Waves = g, len(waves) })

	for stop := false; done < len(waves) && !stop; done++ {
		e.change(func() { e.progress.Wave = done + 1 })
		for _, s := range e.steps(g.snapshot, waves[done]) {
			e.send(ctx, g.snapshot, s)
		}
		routes += len(waves[done])
		e.change(func() { stop = overtaken() })
	}
	for f, p := range plans {
		e.held[f] = p.After(min(done, len(p.Waves)))
	}
	took := time.Since(began).Round(time.Millisecond)
	if routes > 0 {
		e.log.Info("routes programmed", "revision", orders.Intent.Revision, "routes", routes, "waves", done, "of", len(waves), "took", took)
	}
	if done < len(waves) {
		return
	}
	e.change(func() {
		e.progress.Phase, e.progress.Applied, e.progress.Wave, e.progress.Waves = Settled, orders.Intent.Revision, 0, 0
		if routes > 0 {
			e.progress.Last = Change{At: time.Now(), Routes: routes, Waves: done, Seconds: took.Seconds()}
		}
	})
}

// resend returns the vertices whose devices may need other paths for the same routes.
func (e *Engine) resend(s *lsdb.Snapshot, f attr.Family) map[spf.Vertex]bool {
	if e.basis == nil {
		return nil
	}
	vertices := map[spf.Vertex]bool{}
	grouped := func(id settings.DeviceID) bool { return len(e.fabric.Members[e.fabric.Devices[id].Vertex]) > 1 }
	for id, d := range e.fabric.Devices {
		was, is := e.basis.Families[f].Neighbors[id], s.Families[f].Neighbors[id]
		// Between single devices, a beacon comes and goes with its edge, which the plan sees by itself.
		relinked := !slices.Equal(was, is) && (d.DirectNextHops || grouped(settings.DeviceID(id)) ||
			slices.ContainsFunc(slices.Concat(was, is), func(n lsdb.Neighbor) bool { return grouped(n.Device) }))
		if relinked || s.Sessions[id] != e.basis.Sessions[id] {
			vertices[d.Vertex] = true
		}
	}
	return vertices
}

// step is routes that may go to their devices at the same time.
type step map[settings.DeviceID]injector.Routes

// steps turns a wave into paths. In a vertex of several devices, those that have
// a link to a next vertex go first, since the others send through them.
func (e *Engine) steps(s *lsdb.Snapshot, changes []spf.Change) [2]step {
	steps := [2]step{{}, {}}
	for _, c := range changes {
		f := attr.FamilyOf(c.Prefix.Addr())
		for _, id := range e.fabric.Members[c.Vertex] {
			to, paths := steps[0], e.paths(id, s.Families[f].Neighbors[id], c.To)
			if len(paths) == 0 && len(c.To.Hops) > 0 {
				to, paths = steps[1], e.paths(id, e.outside(s, f, c.Vertex), c.To)
			}
			if to[id] == nil {
				to[id] = injector.Routes{}
			}
			if to[id][c.Prefix] = nil; c.To.Injected {
				to[id][c.Prefix] = paths
			}
		}
	}
	return steps
}

// outside returns the neighbours of a whole vertex. Their beacons reach all its devices by iBGP.
func (e *Engine) outside(s *lsdb.Snapshot, f attr.Family, v spf.Vertex) (list []lsdb.Neighbor) {
	for _, id := range e.fabric.Members[v] {
		for _, n := range s.Families[f].Neighbors[id] {
			if n.NextHop = e.db.Beacon(n.Device, f).Addr(); !slices.Contains(list, n) {
				list = append(list, n)
			}
		}
	}
	return list
}

// paths has one for each of a device's neighbours that is in a next vertex of the route.
func (e *Engine) paths(id settings.DeviceID, neighbors []lsdb.Neighbor, r spf.Route) (paths []attr.Set) {
	set := attr.Set{LocalPref: e.self.LocalPref, HasLocalPref: true, Path: r.Path, Origin: r.Origin, Communities: r.Communities}
	if r.Path == "" { // plain BGP would have nothing to pass on from here
		set.Communities.Add(attr.NoExport)
	}
	var total attr.Bandwidth
	for _, h := range r.Hops {
		total += h.Weight
	}
	for _, h := range r.Hops {
		first := len(paths)
		for _, n := range neighbors {
			if set.NextHop = n.NextHop; e.fabric.Devices[n.Device].Vertex == h.Vertex {
				paths = append(paths, set)
			}
		}
		for i := first; i < len(paths) && total > 0; i++ {
			paths[i].SetBandwidth(h.Weight / total * routeBandwidth / attr.Bandwidth(len(paths)-first))
			paths[i].BandwidthAS = e.fabric.Devices[id].ASN.TwoOctet()
		}
	}
	return paths
}

// send returns once the devices have confirmed a step or run out of time, and have had the time to forward by it.
func (e *Engine) send(ctx context.Context, s *lsdb.Snapshot, routes step) {
	deadline := time.Now().Add(time.Duration(e.fabric.Timers.Receipt))
	writing, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	var writers sync.WaitGroup
	var told []settings.DeviceID
	for id := range routes {
		if e.inSession(id, s, func() { e.sessions[id].Update(routes[id]) }) {
			told = append(told, id)
			writers.Go(func() { e.askReceipt(writing, id, s, routes[id]) })
		}
	}
	if writers.Wait(); len(told) == 0 {
		return
	}
	e.await(ctx, func() time.Time {
		if told = slices.DeleteFunc(told, func(id settings.DeviceID) bool { return !e.db.Unconfirmed(id) }); len(told) > 0 {
			return deadline
		}
		return time.Now()
	})
	for _, id := range told {
		e.log.Warn("a device has not confirmed its routes; going on without", "device", e.fabric.Devices[id].Name, "waited", time.Duration(e.fabric.Timers.Receipt))
	}
	wait.For(ctx, time.Duration(e.fabric.Timers.Wave))
}

// inSession runs f under the lock, if the device still has the session that it had in the snapshot.
func (e *Engine) inSession(id settings.DeviceID, s *lsdb.Snapshot, f func()) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	same := s.Sessions[id] != 0 && s.Sessions[id] == e.db.Session(id)
	if same {
		f()
	}
	return same
}

func (e *Engine) askReceipt(ctx context.Context, id settings.DeviceID, s *lsdb.Snapshot, routes injector.Routes) {
	// Any other error shows as a lost session or a missing receipt.
	if err := e.sessions[id].Written(ctx); errors.Is(err, bgp.ErrAttributes) {
		e.log.Warn("a route is not injected", "device", e.fabric.Devices[id].Name, "error", err)
	}
	var families attr.Families
	for prefix := range routes {
		families.Add(attr.FamilyOf(prefix.Addr()))
	}
	e.inSession(id, s, func() {
		for _, f := range families.List() {
			if len(s.Families[f].Neighbors[id]) > 0 {
				next, last := e.db.NextReceipt(id, f)
				e.sessions[id].Update(injector.Routes{next: {e.marker(f)}, last: nil})
			}
		}
	})
}
