package playback

import (
	"fmt"
	"slices"

	"github.com/headgate/headgate/sai-shim/internal/sai"
	"github.com/headgate/headgate/sai-shim/internal/sairedis"
)

// A view is the state that SONiC builds between two restarts.
type view struct {
	*player
	objects *sai.Switch
	line    int
	// ledger holds what the recording has, by the recording's keys.
	ledger map[sai.Key]object
	wiring

	// These are the recording's ids. The switch's is 0 unless the view creates
	// it, which a rotated file does not.
	switchID, router, cpu sai.ID
}

type object struct {
	// id is ours, for a type that has one.
	id     sai.ID
	origin origin
	played bool
}

type origin uint8

const (
	created origin = iota
	// builtIn objects come with the switch.
	builtIn
	assumed
)

func (p *player) newView(events []sairedis.Event) *view {
	return &view{player: p, objects: sai.New(p.Plane, p.Switch), ledger: map[sai.Key]object{}, wiring: newWiring(), router: defaultRouter(events)}
}

// defaultRouter is the virtual router that a reply names. Failing that it is
// the oldest of those that were there before, or else the first to be created.
func defaultRouter(events []sairedis.Event) sai.ID {
	var made []sai.ID
	var oldest sai.ID
	for _, e := range events {
		var named sai.ID
		switch {
		case e.Kind == sairedis.InitView:
		case e.Op == sai.Get && sai.Index(e.Attrs, sai.SwitchRouter) >= 0:
			return sai.ID(e.Attrs[sai.Index(e.Attrs, sai.SwitchRouter)].Number)
		case e.Key.Type == sai.TypeRouter && e.Op == sai.Create:
			made = append(made, e.Key.ID)
		case e.Key.Type == sai.TypeRoute:
			named = e.Key.ID
		case sai.Index(e.Attrs, sai.InterfaceRouter) >= 0:
			named = sai.ID(e.Attrs[sai.Index(e.Attrs, sai.InterfaceRouter)].Number)
		}
		if e.Kind == sairedis.InitView {
			break
		}
		if named != 0 && (oldest == 0 || named < oldest) && !slices.Contains(made, named) {
			oldest = named
		}
	}
	if oldest == 0 && len(made) > 0 {
		return made[0]
	}
	return oldest
}

// do makes a call that has our ids, and says whether it succeeded.
func (v *view) do(c *sai.Call) bool {
	if v.objects.Do(c); c.Fault == nil {
		return true
	}
	if c.Fault.Code == sai.TableFull {
		v.TableFull++
	}
	v.warn(fmt.Sprintf("the %s of %s is not played: %s", c.Op, c.Key.Type.A(), c.Fault.Cause))
	return false
}

func (v *view) play(c sai.Call) {
	o, known := v.ledger[c.Key]
	switch {
	case c.Op == sai.Create && known:
		v.warn(c.Key.Type.A() + " is created that is there already; the first stays")
	case c.Op == sai.Create:
		v.create(c, created)
	case c.Op == sai.Set:
		v.set(c)
	case !known:
		v.warn(c.Key.Type.A() + " is removed that the recording has not created")
	default:
		if o.played && c.Key.Type != sai.TypeRouter {
			ours := v.translate(c)
			v.do(&ours)
		}
		delete(v.ledger, c.Key)
		v.unwire(c.Key)
	}
}

func (v *view) create(c sai.Call, from origin) {
	o := object{origin: from}
	switch {
	case c.Key.Type == sai.TypePort:
		o = v.createPort(c, from)
	case c.Key.Type == sai.TypeRouter && c.Key.ID == v.router:
		v.warn("the recording shows no default virtual router, so the first that it creates is played as that")
		o.id, o.played = v.objects.Router(), true
	default:
		ours := v.translate(c)
		if o.played = v.do(&ours); o.played {
			o.id = ours.Key.ID
		}
		if at := sai.Index(c.Attrs, sai.InterfacePort); at >= 0 && o.played {
			v.lay(o.id, sai.ID(c.Attrs[at].Number))
		}
	}
	v.ledger[c.Key] = o
}

func (v *view) set(c sai.Call) {
	o, known := v.ledger[c.Key]
	switch t := c.Key.Type; {
	case known && !o.played, t == sai.TypePort && c.Key.ID == v.cpu:
		return
	case known, t == sai.TypePort, t == sai.TypeRouter, t == sai.TypeInterface:
	case t.HasID() || v.switchID != 0:
		v.warn(t.A() + " is changed that the recording has not created")
		return
	default:
		v.warnAssumed(t, "it is created with what is set")
		c.Op = sai.Create
		v.create(c, assumed)
		return
	}
	for i := range c.Attrs {
		ours := v.translate(sai.Call{Op: sai.Set, Key: c.Key, Attrs: c.Attrs[i : i+1]})
		v.do(&ours)
	}
}

// translate gives a call our ids. One that names what is not played comes back
// with a fault, but for a route, which drops its packets.
func (v *view) translate(c sai.Call) sai.Call {
	ours := sai.Call{Op: c.Op, Key: c.Key}
	name := func(t sai.Type, recorded sai.ID) sai.ID {
		id := v.find(t, recorded)
		if id == 0 && t == sai.TypeRouter {
			ours.Fault = sai.Faultf(sai.NotSupported, "only the default virtual router is supported")
		} else if id == 0 {
			ours.Fault = sai.Faultf(sai.NotFound, "its %s is not played, or does not exist", t)
		}
		return id
	}
	switch t := c.Key.Type; {
	case t == sai.TypeRoute:
		ours.Key.ID = name(sai.TypeRouter, c.Key.ID)
	case t == sai.TypeNeighbor:
		ours.Key.ID = name(sai.TypeInterface, c.Key.ID)
	case t.HasID() && c.Op != sai.Create:
		ours.Key.ID = name(t, c.Key.ID)
	}
	for _, a := range c.Attrs {
		if ours.Fault != nil {
			break
		}
		switch recorded := sai.ID(a.Number); a.ID {
		case sai.InterfacePort:
			continue
		case sai.InterfaceRouter:
			a.Number = uint64(name(sai.TypeRouter, recorded))
		case sai.NextHopInterface:
			a.Number = uint64(name(sai.TypeInterface, recorded))
		case sai.MemberGroup:
			a.Number = uint64(name(sai.TypeGroup, recorded))
		case sai.MemberNextHop:
			a.Number = uint64(name(sai.TypeNextHop, recorded))
		case sai.RouteNextHop, sai.InSegmentNextHop:
			a.Number = uint64(v.destination(recorded))
		default:
		}
		ours.Attrs = append(ours.Attrs, a)
	}
	return ours
}

// destination is our id for a route's next hop, which may be of several types.
func (v *view) destination(recorded sai.ID) (id sai.ID) {
	if recorded == 0 {
		return 0
	}
	types := []sai.Type{sai.TypeGroup, sai.TypeNextHop, sai.TypeInterface}
	at := slices.IndexFunc(types, func(t sai.Type) bool {
		_, known := v.ledger[sai.Key{Type: t, ID: recorded}]
		return known
	})
	switch {
	case at >= 0:
		id = v.find(types[at], recorded)
	case recorded == v.cpu || sairedis.TypeOf(recorded) == sai.TypePort:
		id = v.objects.CPUPort()
	default:
		id = v.find(sairedis.TypeOf(recorded), recorded)
	}
	if id == 0 {
		v.warn("an entry drops its packets, since its next hop is not played or does not exist")
	}
	return id
}

// find is our id for an object of the recording, or 0.
func (v *view) find(t sai.Type, recorded sai.ID) sai.ID {
	if t == sai.TypeRouter && recorded == v.router {
		return v.objects.Router()
	}
	if o, known := v.ledger[sai.Key{Type: t, ID: recorded}]; known || recorded == 0 {
		return o.id
	}
	if t == sai.TypePort {
		return v.port(recorded)
	}
	if v.switchID != 0 {
		return 0
	}
	return v.assume(t, recorded)
}
