package wires

import (
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing/bridge"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

const agePause = 500 * time.Millisecond

type bridging struct {
	stations         bridge.Stations
	loops            bridge.Loops
	probedAt, agedAt time.Time
	// refused is how many MACs had found no room when that was last looked at.
	refused uint64
	full    bool
}

// bridgedPorts returns the front ports by which a VLAN's link carries frames. A port that is merely
// down stays among them, so that it needs no write to come back.
func (w *Wires) bridgedPorts(v fib.VLAN, link fib.Port) []fib.Port {
	if _, blocked := w.loops.Blocked(bridge.Place{VLAN: v, Link: link}); blocked || w.settings.Ports.Find(link).Shutdown || w.settings.VLAN(v).Shutdown {
		return nil
	}
	return w.links.Active(link)
}

func (w *Wires) learn(now time.Time, p fib.Packet) {
	e, frame, ok := w.sorting.Load().sort(p)
	if !ok || !e.interfaceID.IsBridge() {
		return
	}
	_, v := e.interfaceID.Split()
	heard := fib.Station{VLAN: v, MAC: fib.MAC(frame[len(fib.MAC{}):]), Link: e.link, Tagged: e.tagged}
	if _, blocked := w.loops.Blocked(bridge.Place{VLAN: v, Link: e.link}); !blocked && w.stations.Hear(now, heard) {
		w.plane.SetStations([]fib.Station{heard})
	}
}

func (w *Wires) takeProbe(now time.Time, p fib.Packet) {
	e, frame, ok := w.sorting.Load().sort(p)
	if !ok || !e.interfaceID.IsBridge() {
		return
	}
	_, v := e.interfaceID.Split()
	at, isNew := w.loops.Receive(now, bridge.Place{VLAN: v, Link: e.link}, frame)
	if !isNew {
		return
	}
	block, _ := w.loops.Blocked(at)
	w.log.Warn("a port is blocked, since its VLAN has a loop", "port", w.label(at.Link), "vlan", v, "other_end", w.label(block.Other))
	w.program()
	w.forget(now, v)
}

// forget empties a VLAN whose ways have changed.
func (w *Wires) forget(now time.Time, v fib.VLAN) {
	w.plane.SetStations(w.stations.Age(now, func(s fib.Station) time.Duration {
		if s.VLAN == v {
			return 0
		}
		return wait.Forever
	}))
}

func (w *Wires) tickVLANs(now time.Time) {
	for _, at := range w.loops.Expire(now) {
		w.log.Info("a port is no longer blocked, since its loop is gone", "port", w.label(at.Link), "vlan", at.VLAN)
		w.program()
		w.forget(now, at.VLAN)
	}
	if now.Sub(w.probedAt) >= bridge.ProbeInterval {
		w.probedAt = now
		w.eachLink(func(v agentconf.VLAN, link fib.Port, tagged bool) {
			port := w.links.Active(link)[0]
			if tagged {
				port = port.Tagged(v.ID)
			}
			w.send(port, w.loops.Probe(bridge.Place{VLAN: v.ID, Link: link}, w.settings.Ports.Find(fib.Bridge(v.ID)).MAC))
		})
	}
	if now.Sub(w.agedAt) >= agePause && w.stations.Len() > 0 {
		w.agedAt = now
		w.age(now)
	}
}

// eachLink visits those that are up.
func (w *Wires) eachLink(visit func(v agentconf.VLAN, link fib.Port, tagged bool)) {
	for _, v := range w.settings.VLANs {
		for i, link := range slices.Concat(v.Untagged, v.Tagged) {
			if w.links.Up(link) && len(w.links.Active(link)) > 0 && !v.Shutdown {
				visit(v, link, i >= len(v.Untagged))
			}
		}
	}
}

func (w *Wires) age(now time.Time) {
	lifetimes := map[fib.Station]time.Duration{}
	w.eachLink(func(v agentconf.VLAN, link fib.Port, tagged bool) {
		lifetimes[fib.Station{VLAN: v.ID, Link: link, Tagged: tagged}] = time.Duration(v.Ageing)
	})
	changes := w.stations.Age(now, func(s fib.Station) time.Duration {
		return lifetimes[fib.Station{VLAN: s.VLAN, Link: s.Link, Tagged: s.Tagged}]
	})
	if changes != nil {
		w.plane.SetStations(changes)
	}
	if w.stations.Refused > w.refused && !w.full {
		w.log.Warn("no more MACs are learned, so frames to new ones are flooded; see budget.macs", "macs", w.stations.Len())
	}
	w.full, w.refused = w.stations.Refused > w.refused || w.full && w.stations.Len() >= w.stations.Limit, w.stations.Refused
}

func (w *Wires) vlans() (list []agentapi.VLAN) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, v := range w.settings.VLANs {
		vlan := agentapi.VLAN{ID: v.ID, Name: w.label(fib.Bridge(v.ID)), Links: []agentapi.VLANLink{}}
		for i, port := range slices.Concat(v.Untagged, v.Tagged) {
			link := agentapi.VLANLink{Port: port, Name: w.label(port), Tagged: i >= len(v.Untagged), Up: w.links.Up(port)}
			if block, blocked := w.loops.Blocked(bridge.Place{VLAN: v.ID, Link: port}); blocked {
				link.LoopWith = w.label(block.Other)
			}
			vlan.Links = append(vlan.Links, link)
		}
		list = append(list, vlan)
	}
	return list
}

func (w *Wires) macs() (list []agentapi.Station) {
	w.mu.Lock()
	defer w.mu.Unlock()
	labels := map[fib.Port]string{}
	for _, p := range w.settings.Ports {
		labels[p.ID] = p.Label()
	}
	for _, s := range w.stations.All() {
		list = append(list, agentapi.Station{VLAN: s.VLAN, MAC: s.MAC, Port: s.Link, Name: labels[s.Link], Heard: s.Heard})
	}
	return list
}
