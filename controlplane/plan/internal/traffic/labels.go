package traffic

import (
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/dataplane/fib"
)

// A parcel is the traffic that has reached a switch with one label, or none, in so many hops.
type parcel struct {
	at     topology.NodeID
	label  fib.Label
	amount float64
	// from is one of the parcels that it came from.
	from *parcel
}

// A wave has the parcels of one count of hops.
type wave struct {
	parcels []*parcel
	places  map[[2]int]*parcel
}

func (w *wave) add(p parcel) {
	key := [2]int{int(p.at), int(p.label)}
	if known := w.places[key]; known != nil {
		known.amount += p.amount
		return
	}
	if w.places == nil {
		w.places = map[[2]int]*parcel{}
	}
	w.places[key], w.parcels = &p, append(w.parcels, &p)
}

// spreadLabelled goes hop by hop, since with labels a packet may pass a switch twice and still arrive.
func (m *Meter) spreadLabelled(l *scenario.Loads) {
	var now wave
	for _, senders := range m.to.Senders {
		each := senders.Each
		if !m.Assumed {
			each *= m.net.Rate(m.net.State, senders.Place).Bits() / m.net.Demands[senders.Place].Rate.Bits()
		}
		for _, id := range senders.Nodes {
			if each > 0 && m.net.Present(id) && m.lookUp(id) != accepted {
				l.Total += each
				m.admit(parcel{at: id, amount: each}, m.net.Nodes[id].Access.Port, l, &now)
			}
		}
	}
	for len(now.parcels) > 0 {
		var next wave
		for _, p := range now.parcels {
			m.carry(p, l, &next)
		}
		now = next
	}
}

func (m *Meter) admit(p parcel, port fib.Port, l *scenario.Loads, into *wave) {
	if m.denies(p.at, port) {
		m.miss(&l.Lost, &p, p.amount, scenario.DeniedIn)
	} else {
		into.add(p)
	}
}

func (m *Meter) carry(p *parcel, l *scenario.Loads, next *wave) {
	for before := p.from; before != nil; before = before.from {
		if before.at == p.at && before.label == p.label {
			m.miss(&l.Looped, p, p.amount, scenario.Loop)
			return
		}
	}
	v := &m.visits[p.at]
	if v.round != m.round {
		*v = visit{round: m.round, parent: -1}
		if p.from != nil {
			v.parent = p.from.at
		}
	}
	v.arrived, l.Nodes[p.at] = v.arrived+p.amount, l.Nodes[p.at]+p.amount
	tables := m.net.Tables(p.at)
	byLabel := func(key fib.Key, amount float64) {
		var out fib.Label
		if labels := tables.Labels(key); labels != nil {
			out = labels[0].Label
		}
		m.forward(p, m.read(p.at, key), out, amount, l, next)
	}
	if end, _ := tables.Forwarding(fib.Key{Use: fib.End, Label: p.label}); p.label != 0 && end == fib.Remove {
		byLabel(fib.Key{Use: fib.Transit, Label: p.label}, p.amount)
		return
	}
	switch r := m.lookUp(p.at); {
	case r == accepted:
	case r.sliced.Prefix.IsValid():
		labels, sum := tables.Labels(r.sliced), 0.0
		for _, label := range labels {
			sum += float64(label.Weight)
		}
		for _, label := range labels {
			byLabel(fib.Key{Use: fib.Start, Label: label.Label}, p.amount*float64(label.Weight)/sum)
		}
	default:
		m.forward(p, r, 0, p.amount, l, next)
	}
}

func (m *Meter) forward(p *parcel, r *route, label fib.Label, amount float64, l *scenario.Loads, next *wave) {
	if p.from != nil {
		l.Transit[p.at] += amount
	}
	if r.hops == nil {
		m.miss(&l.Lost, p, amount, r.end)
	}
	for _, h := range r.hops {
		if part := amount * h.share; h.link == noLink || !m.net.Up(h.link) {
			m.miss(&l.Lost, p, part, scenario.NeighborUnreachable)
		} else {
			l.Links[h.link][h.side] += part
			m.admit(parcel{h.far, label, part, p}, m.net.Links[h.link].Ends[1-h.side].Port, l, next)
		}
	}
}

func (m *Meter) miss(kind *scenario.Miss, p *parcel, amount float64, end scenario.Disposition) {
	kind.Add(amount, func() scenario.Path {
		path := scenario.Path{To: m.to.Address, End: end}
		for ; p != nil; p = p.from {
			path.Nodes = append(path.Nodes, p.at)
		}
		slices.Reverse(path.Nodes)
		return path
	})
}
