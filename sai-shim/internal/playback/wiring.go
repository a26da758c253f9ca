package playback

import (
	"bytes"
	"maps"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/sai-shim/internal/sai"
	"github.com/headgate/headgate/sai-shim/internal/sairedis"
)

// wiring follows LAGs, VLANs and the FDB just far enough to know the ports of each interface.
type wiring struct {
	// numbers holds the recording's id of each port of the target, from 1.
	numbers [fib.MaxPort + 1]sai.ID
	links   map[sai.ID]*sairedis.Link
	// from holds the links that start at each LAG, VLAN and bridge port, oldest first.
	from map[sai.ID][]*sairedis.Link
	// macs holds each MAC's bridge port, and moved those not yet passed on.
	macs, moved map[fib.MAC]sai.ID
	laid        []layer
	changed     bool
	// farInterface is that of the assumed next hops.
	farInterface sai.ID
}

// A layer is one of our interfaces, over a port, a LAG or a VLAN of the recording.
type layer struct{ rif, over sai.ID }

func newWiring() wiring {
	return wiring{links: map[sai.ID]*sairedis.Link{}, from: map[sai.ID][]*sairedis.Link{}, macs: map[fib.MAC]sai.ID{}, moved: map[fib.MAC]sai.ID{}}
}

// port is our id for a port of the recording. One that is new takes the lowest free number.
func (v *view) port(recorded sai.ID) sai.ID {
	k := sai.Key{Type: sai.TypePort, ID: recorded}
	if o, known := v.ledger[k]; known || recorded == 0 {
		return o.id
	}
	return v.createPort(sai.Call{Key: k}, builtIn).id
}

// createPort makes a port that is up until the recording says otherwise, since
// a rotated file does not show it coming up.
func (v *view) createPort(c sai.Call, from origin) object {
	o := object{origin: from}
	if number := 1 + slices.Index(v.numbers[1:], 0); number == 0 {
		v.warn("a port is not played: the target has no more")
	} else {
		attrs := append([]sai.Attribute{{ID: sai.PortLanes, Value: sai.Value{List: []uint64{uint64(number)}}}}, c.Attrs...)
		if sai.Index(attrs, sai.PortAdminUp) < 0 {
			attrs = append(attrs, sai.With(sai.PortAdminUp, 1))
		}
		o.id = v.invent(sai.Key{Type: sai.TypePort}, attrs...)
		o.played, v.numbers[number] = o.id != 0, c.Key.ID
	}
	v.ledger[c.Key] = o
	return o
}

func (v *view) lay(rif, over sai.ID) {
	v.laid = append(v.laid, layer{rif, over})
	v.objects.Attach(rif, v.portsUnder(over, 0))
}

// unwire is told of each object that is removed.
func (v *view) unwire(k sai.Key) {
	if at := slices.Index(v.numbers[:], k.ID); k.Type == sai.TypePort && at > 0 {
		v.numbers[at] = 0
	} else if k.Type == sai.TypeInterface {
		v.laid = slices.DeleteFunc(v.laid, func(l layer) bool { return v.objects.TypeOf(l.rif) == 0 })
	}
}

func (w *wiring) wire(op sai.Op, l sairedis.Link) {
	if l.ID == 0 {
		w.macs[l.MAC], w.moved[l.MAC] = l.To, l.To
		return
	}
	w.changed = true
	switch old := w.links[l.ID]; {
	case old == nil && op == sai.Create:
		w.links[l.ID], w.from[l.From] = &l, append(w.from[l.From], &l)
	case old == nil || op == sai.Create:
	case op == sai.Remove:
		delete(w.links, l.ID)
		w.from[old.From] = slices.DeleteFunc(w.from[old.From], func(other *sairedis.Link) bool { return other == old })
	case l.To != 0:
		old.To = l.To
	default:
		old.Disabled = l.Disabled
	}
}

// deepest is the number of links from a VLAN, through a bridge port and a LAG, to a port.
const deepest = 3

// portsUnder lists our ports under something of the recording. What it has
// never shown the inside of is taken for a port.
func (v *view) portsUnder(id sai.ID, depth int) (ports []sai.ID) {
	links, known := v.from[id]
	if id == 0 || depth > deepest {
		return nil
	} else if !known {
		return []sai.ID{v.port(id)}
	}
	for _, l := range links {
		if !l.Disabled {
			ports = append(ports, v.portsUnder(l.To, depth+1)...)
		}
	}
	return ports
}

// rewire passes on what has changed.
func (v *view) rewire() {
	if v.changed {
		for _, l := range v.laid {
			v.objects.Attach(l.rif, v.portsUnder(l.over, 0))
		}
		maps.Copy(v.moved, v.macs)
	}
	for _, mac := range slices.SortedFunc(maps.Keys(v.moved), func(a, b fib.MAC) int { return bytes.Compare(a[:], b[:]) }) {
		var ports []sai.ID
		if _, known := v.from[v.moved[mac]]; known {
			ports = v.portsUnder(v.moved[mac], 0)
		}
		v.objects.Locate(mac, ports)
	}
	v.changed = false
	clear(v.moved)
}
