package wires

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing/lldp"
	"github.com/headgate/headgate/dataplane/fib"
)

type discovery struct {
	heard     map[fib.Port]lldp.Port
	spokeAt   map[fib.Port]time.Time
	miscabled map[fib.Port]bool
}

func (w *Wires) takeLLDP(now time.Time, p fib.Packet) {
	port := w.settings.Ports.Find(p.Port)
	if w.heard == nil || port.ID != p.Port || port.Shutdown {
		return
	}
	heard := w.heard[p.Port]
	if heard.Receive(now, p.Frame) {
		// A new neighbour need not wait for our next turn (IEEE 802.1AB, section 9.1.1).
		w.spokeAt[p.Port] = now.Add(time.Second - w.settings.LLDPInterval())
	}
	w.heard[p.Port] = heard
}

func (w *Wires) tickLLDP(now time.Time) {
	every := w.settings.LLDPInterval()
	if every == 0 {
		w.discovery = discovery{}
		return
	} else if w.heard == nil {
		w.discovery = discovery{map[fib.Port]lldp.Port{}, map[fib.Port]time.Time{}, map[fib.Port]bool{}}
	}
	for _, p := range w.settings.Ports.Front() {
		heard := w.heard[p.ID]
		heard.Expire(now)
		if !w.links.Up(p.ID) {
			heard, w.spokeAt[p.ID] = nil, time.Time{}
		} else if now.Sub(w.spokeAt[p.ID]) >= every {
			w.spokeAt[p.ID] = now
			w.send(p.ID, lldp.Frame(w.settings.OwnMAC(), w.settings.Name, p.Label(), every))
		}
		w.heard[p.ID] = heard
		wrong := p.Expect != nil && len(heard) > 0 && !slices.ContainsFunc(heard, func(n lldp.Neighbor) bool { return n.Is(p.Expect.System, p.Expect.Port) })
		if wrong && !w.miscabled[p.ID] {
			w.log.Warn("a port's neighbour is not the one that is expected", "port", p.Label(), "expected", expected(p), "heard", cmp.Or(heard[0].System, heard[0].Chassis)+" "+heard[0].Port)
		}
		w.miscabled[p.ID] = wrong
	}
}

func expected(p agentconf.Port) string {
	if p.Expect == nil {
		return ""
	}
	return strings.TrimSpace(p.Expect.System + " " + p.Expect.Port)
}

func (w *Wires) lldpPorts() (list []agentapi.LLDPPort) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.heard == nil {
		return nil
	}
	for _, p := range w.settings.Ports.Front() {
		list = append(list, agentapi.LLDPPort{
			ID: p.ID, Name: p.Label(), Neighbors: append([]lldp.Neighbor{}, w.heard[p.ID]...), Expected: expected(p), Miscabled: w.miscabled[p.ID],
		})
	}
	return list
}
