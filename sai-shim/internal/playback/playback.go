// Package playback makes the calls of a recording on the SAI objects.
package playback

import (
	"context"
	"slices"
	"time"

	"github.com/headgate/headgate/sai-shim/internal/sai"
	"github.com/headgate/headgate/sai-shim/internal/sairedis"
)

// burst is how much recorded time goes to the plane in one step. SONiC adds a
// group's members a call at a time, and each step costs a pass over the group's routes.
const burst = 10 * time.Millisecond

// Options says where a recording is played.
type Options struct {
	Plane  sai.Plane
	Switch sai.Config
	// FillGroups gives each assumed group two made-up members, the fewest that
	// it can have had, so that it takes room in a budget.
	FillGroups bool
	// Clock, if set, is told the recorded time before the plane is told of a change.
	Clock func(time.Duration)
}

// Result is what a recording leaves.
type Result struct {
	// Left counts the objects that the recording creates and does not remove,
	// and NotPlayed those of them that the switch was not given.
	Left      map[sai.Type]int
	NotPlayed int
	// Assumed counts the objects that the recording uses and does not create.
	Assumed int
	// TableFull counts the calls that were refused for want of room.
	TableFull int
	Warnings  []sairedis.Warning
}

type player struct {
	Options
	Result
	// live is the view that the plane has, and next the one that calls go to.
	// They differ between a restart and its APPLY_VIEW.
	live, next *view
	// ahead starts with the event that is being played.
	ahead  []sairedis.Event
	warned map[string]int
}

// Play plays a whole recording, unless ctx ends.
func Play(ctx context.Context, r *sairedis.Recording, o Options) (Result, error) {
	p := &player{Options: o, ahead: r.Events, warned: map[string]int{}}
	p.live = p.newView(r.Events)
	p.next = p.live
	var began, now time.Duration
	for i, e := range r.Events {
		if e.At-began >= burst || e.Kind == sairedis.InitView {
			if p.flush(now); ctx.Err() != nil {
				return Result{}, ctx.Err()
			}
			began = e.At
		}
		p.ahead, now = r.Events[i:], e.At
		p.play(e)
	}
	p.flush(now)
	if p.next != p.live {
		p.warnAt(p.next.line, "the view that starts here is never applied, so the one before it stays")
	}
	p.count()
	p.Warnings = append(p.Warnings, r.Warnings...)
	slices.SortStableFunc(p.Warnings, func(a, b sairedis.Warning) int { return a.Line - b.Line })
	return p.Result, nil
}

func (p *player) flush(at time.Duration) {
	if p.Clock != nil {
		p.Clock(at)
	}
	p.live.rewire()
	p.live.objects.Flush()
}

func (p *player) play(e sairedis.Event) {
	switch {
	case e.Kind == sairedis.InitView:
		p.begin()
	case e.Kind == sairedis.ApplyView:
		p.apply()
	case e.Kind == sairedis.Wiring:
		p.next.wire(e.Op, *e.Link)
	case e.Key.Type == sai.TypeSwitch:
		p.playSwitch(e.Call)
	default:
		p.next.play(e.Call)
	}
}

// begin starts a view. Where there is nothing to keep, it is live at once.
func (p *player) begin() {
	p.next = p.newView(p.ahead[1:])
	if p.next.line = p.ahead[0].Line; len(p.live.ledger) == 0 {
		p.apply()
	}
}

func (p *player) apply() {
	if p.next != p.live {
		p.flush(p.ahead[0].At)
		p.next.rewire()
		p.next.objects.Replace(p.live.objects)
		p.live = p.next
	}
}

func (p *player) playSwitch(c sai.Call) {
	// A gearbox is a second switch in the same recording.
	if id := p.next.switchID; id != 0 && id != c.Key.ID {
		return
	}
	at := sai.Index(c.Attrs, sai.SwitchInit)
	starts := c.Op == sai.Create && (at < 0 || c.Attrs[at].Number != 0)
	if c.Op == sai.Remove || starts && len(p.next.ledger) > 0 {
		p.begin()
		p.apply()
	}
	v := p.next
	if starts {
		v.switchID = c.Key.ID
	}
	for _, a := range c.Attrs {
		switch a.ID {
		case sai.SwitchMAC:
			v.do(&sai.Call{Op: sai.Set, Key: sai.Key{Type: sai.TypeSwitch, ID: v.objects.ID()}, Attrs: []sai.Attribute{a}})
		case sai.SwitchCPUPort:
			v.cpu = sai.ID(a.Number)
		case sai.SwitchPorts:
			for _, id := range a.List {
				v.port(sai.ID(id))
			}
		default:
		}
	}
}

func (p *player) count() {
	p.Left = map[sai.Type]int{}
	for k, o := range p.live.ledger {
		switch o.origin {
		case assumed:
			p.Assumed++
		case created:
			if p.Left[k.Type]++; !o.played {
				p.NotPlayed++
			}
		case builtIn:
		}
	}
}

func (p *player) warn(message string) { p.warnAt(p.ahead[0].Line, message) }

// warnAt says each thing once, with a count.
func (p *player) warnAt(line int, message string) {
	at, said := p.warned[message]
	if !said {
		at, p.warned[message] = len(p.Warnings), len(p.Warnings)
		p.Warnings = append(p.Warnings, sairedis.Warning{Line: line, Message: message})
	}
	p.Warnings[at].Count++
}
