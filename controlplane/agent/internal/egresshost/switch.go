package egresshost

import (
	"context"
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/metric"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// counterTimeout bounds the wait of an API call for the switch.
const counterTimeout = 2 * time.Second

// Branches is its part of the API.
func (h *Host) Branches() []gnmitree.Branch {
	return []gnmitree.Branch{gnmitree.Document(egressspec.SwitchPath, h.describe), gnmitree.Document(egressspec.StatusPath, h.Status)}
}

func (h *Host) describe() egressspec.Switch {
	h.mu.Lock()
	s, links := h.wiring.Settings, h.wiring.links
	h.mu.Unlock()
	out := egressspec.Switch{Name: s.Name, RouterID: s.BGP.RouterID}
	if s.SFlow != nil {
		out.SFlowAgent = s.SFlow.AgentAddress
	}
	ctx, cancel := context.WithTimeout(context.Background(), counterTimeout)
	defer cancel()
	counters, err := h.router.Plane.PortCounters(ctx)
	if err == nil {
		out.CountedAt = time.Now()
	}
	neighbors := map[fib.Port][]netip.Addr{}
	for _, n := range links.All {
		neighbors[n.Port] = append(neighbors[n.Port], n.Address)
	}
	for _, p := range s.Ports.Front() {
		port := egressspec.Port{
			ID: p.ID, IfIndex: egressspec.IfIndex(p.ID), Speed: p.BitsPerSecond(), Up: links.Usable(p.ID), Neighbors: neighbors[p.ID],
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

// Collect writes the metrics.
func (h *Host) Collect(all metric.Samples) {
	s := h.Status()
	all.Gauge("alternate_routes", "DSCP routes and exits that the egress controller has asked for.", float64(s.Routes))
	all.Gauge("alternate_routes_installed", "Those of them that are in the switch.", float64(s.Installed))
	all.Counter("alternate_leases_expired_total", "Times that the egress controller did not renew them.", s.Expired)
}
