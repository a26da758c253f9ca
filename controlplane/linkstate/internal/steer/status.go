package steer

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/control/injector"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
	"github.com/headgate/headgate/controlplane/linkstate/internal/lsdb"
	"github.com/headgate/headgate/controlplane/linkstate/internal/settings"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
)

// Phase is what an engine is doing.
type Phase string

// The phases.
const (
	Discovering Phase = "discovering" // it has injected nothing but beacons
	Waiting     Phase = "waiting"     // the graph has grown, and has yet to fall quiet
	Programming Phase = "programming"
	Settled     Phase = "settled"
)

// Progress is how far an engine is.
type Progress struct {
	Phase Phase `json:"phase"`
	// Applied is the last revision whose waves have all gone out, or 0.
	Applied int64  `json:"applied_revision"`
	Wave    int    `json:"wave,omitempty"`
	Waves   int    `json:"waves,omitempty"`
	Last    Change `json:"last_change,omitzero"`
	// Unconfirmed is the devices that owe a receipt.
	Unconfirmed []string `json:"unconfirmed,omitempty"`
}

// Change is a plan that was carried out.
type Change struct {
	At      time.Time `json:"at"`
	Routes  int       `json:"routes"`
	Waves   int       `json:"waves"`
	Seconds float64   `json:"seconds"`
}

// InEffect reports whether the devices have confirmed routes for a revision, or a later one, and for the graph as it is.
func (p Progress) InEffect(revision int64) bool {
	return p.Phase == Settled && p.Applied >= revision && len(p.Unconfirmed) == 0
}

// Progress returns how far the engine is.
func (e *Engine) Progress() Progress {
	e.mu.Lock()
	defer e.mu.Unlock()
	p := e.progress
	switch {
	case e.cutOff:
		p.Phase = Discovering
	case p.Phase == Settled && e.urgent:
		p.Phase = Programming
	case p.Phase == Settled && !e.firstGain.IsZero():
		p.Phase = Waiting
	}
	for id, d := range e.fabric.Devices {
		if e.db.Unconfirmed(settings.DeviceID(id)) {
			p.Unconfirmed = append(p.Unconfirmed, d.Name)
		}
	}
	return p
}

// Session returns the state of a device's.
func (e *Engine) Session(id settings.DeviceID) injector.Status { return e.sessions[id].Status() }

// Snapshot returns the database as it is now.
func (e *Engine) Snapshot() *lsdb.Snapshot {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.db.Snapshot()
}

// Warnings returns a sentence for each thing that keeps an intent from working as it says.
func (e *Engine) Warnings(in intent.Intent) []string {
	s := e.Snapshot()
	list := slices.Concat(s.Warnings, in.Idle(&e.fabric.Vertices, s.Edges(e.fabric)))
	for id, d := range e.fabric.Devices {
		status := e.sessions[id].Status()
		if status.Up && !status.AddPath {
			list = append(list, d.Name+" does not receive add-path, so it gets one next hop for each prefix")
		}
		if status.Refused > 0 {
			list = append(list, fmt.Sprintf("the session of %s cannot carry %d of its routes", d.Name, status.Refused))
		}
	}
	return list
}

// ErrDiscovering says that there are no routes yet.
var ErrDiscovering = errors.New("the controller is still discovering the fabric")

func (e *Engine) lastGoal() (*goal, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.goal == nil {
		return nil, ErrDiscovering
	}
	return e.goal, nil
}

// Routes returns those that a vertex has, or is being given.
func (e *Engine) Routes(v spf.Vertex) (map[netip.Prefix]spf.Route, error) {
	g, err := e.lastGoal()
	if err != nil {
		return nil, err
	}
	routes := map[netip.Prefix]spf.Route{}
	for _, tables := range g.tables {
		for _, prefix := range tables.Prefixes() {
			if r := tables.Route(v, prefix); len(r.Hops) > 0 {
				routes[prefix] = r
			}
		}
	}
	return routes, nil
}

// Preview returns the waves that would lead from one intent to another, and sends nothing.
func (e *Engine) Preview(from, to intent.Intent) (waves [][]spf.Change, err error) {
	g, err := e.lastGoal()
	if err != nil {
		return nil, err
	}
	var plans [attr.NumFamilies]spf.Plan
	for f, tables := range g.tables {
		view := &g.snapshot.Families[f]
		first := tables.Plan(from.Apply(&e.fabric.Vertices, view.Graph, view.Prefixes), spf.Options{})
		plans[f] = first.After(len(first.Waves)).Plan(to.Apply(&e.fabric.Vertices, view.Graph, view.Prefixes), spf.Options{})
	}
	return merge(plans), nil
}

// merge runs the families' waves side by side.
func merge(plans [attr.NumFamilies]spf.Plan) (waves [][]spf.Change) {
	for _, p := range plans {
		for i, wave := range p.Waves {
			if i == len(waves) {
				waves = append(waves, slices.Clip(wave))
			} else {
				waves[i] = append(waves[i], wave...)
			}
		}
	}
	return waves
}
