package agent

import (
	"context"
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/egresshost"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// counterTimeout bounds the wait of an API call for the switch.
const counterTimeout = 2 * time.Second

func (s *settings) egressWiring(w *wiring) egresshost.Wiring {
	out := egresshost.Wiring{NextHops: map[netip.Addr]fib.NextHop{}, Connected: w.connected}
	for _, address := range w.neighbors.Resolved {
		out.NextHops[address] = w.nextHops[address]
	}
	if s.Slicing != nil {
		out.Reserved = func(l fib.Label) bool {
			slice, _ := s.Slicing.Fabric.Owner(l)
			return slice != nil
		}
	}
	return out
}

func (a *Agent) runEgress(ctx context.Context) error {
	a.egress.Run(ctx)
	return nil
}

func (a *Agent) egressBranches() []gnmitree.Branch {
	return []gnmitree.Branch{gnmitree.Document(egressspec.SwitchPath, a.egressSwitch), gnmitree.Document(egressspec.StatusPath, a.egress.Status)}
}

func (a *Agent) egressSwitch() egressspec.Switch {
	s := a.now.Load()
	out := egressspec.Switch{Name: s.Name, RouterID: s.BGP.RouterID}
	if s.SFlow != nil {
		out.SFlowAgent = s.SFlow.AgentAddress
	}
	ctx, cancel := context.WithTimeout(context.Background(), counterTimeout)
	defer cancel()
	counters, err := a.plane.PortCounters(ctx)
	if err == nil {
		out.CountedAt = time.Now()
	}
	neighbors, usable := map[fib.Port][]netip.Addr{}, s.usablePorts()
	for _, n := range s.neighbors() {
		neighbors[n.Port] = append(neighbors[n.Port], n.Address)
	}
	for _, p := range s.Ports {
		port := egressspec.Port{
			ID: p.ID, IfIndex: egressspec.IfIndex(p.ID), Speed: p.BitsPerSecond(), Up: usable[p.ID], Neighbors: neighbors[p.ID],
		}
		port.InBytes, port.OutBytes = egressspec.Octets(counters[p.ID])
		for _, own := range p.Addresses {
			if !own.Addr().IsLinkLocalUnicast() {
				port.Subnets = append(port.Subnets, own.Masked())
			}
		}
		out.Ports = append(out.Ports, port)
	}
	return out
}

func collectEgress(all samples, s egressspec.Status) {
	all.gauge("alternate_routes", "DSCP routes and exits that the egress controller has asked for.", float64(s.Routes))
	all.gauge("alternate_routes_installed", "Those of them that are in the switch.", float64(s.Installed))
	all.counter("alternate_leases_expired_total", "Times that the egress controller did not renew them.", s.Expired)
}
