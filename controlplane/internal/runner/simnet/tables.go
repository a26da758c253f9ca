package simnet

import (
	"cmp"

	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/dataplane/fib"
)

// tables is a device's budget as [routing.Tables], with the hooks told of all that it is asked.
type tables struct{ d *device }

func (t tables) Apply(routes []fib.Route) {
	d, n := t.d, t.d.net
	if refused := d.tables.Apply(d.clock, routing.Owner, routes); refused != nil {
		n.err = cmp.Or(n.err, refused[0].Err)
	}
	t.record(recording.Event{Routes: routes})
	if n.Story != nil {
		n.Story.Decided(d.id, routes)
	}
}

func (t tables) SetNextHopUp(hop fib.NextHop, up bool) {
	t.d.tables.SetNextHopUp(t.d.clock, hop, up)
	t.record(recording.Event{NextHop: &hop, Up: up})
}

func (t tables) SetPortUp(port fib.Port, up bool) {
	t.d.tables.SetPortUp(t.d.clock, port, up)
	t.record(recording.Event{Port: &port, Up: up})
}

func (t tables) ReleaseNextHop(hop fib.NextHop) { t.d.tables.ReleaseNextHop(t.d.clock, hop) }

func (t tables) TakePresence() []fib.Presence { return t.d.tables.TakePresence(routing.Owner) }

func (t tables) Route(k fib.Key) (fib.RouteStatus, bool) { return t.d.tables.Route(k) }

func (t tables) record(e recording.Event) {
	if asked := t.d.net.Asked; asked != nil {
		asked(t.d.id, e.CopyAt(t.d.clock))
	}
	t.d.notePeaks()
}
