package agent

import (
	"context"
	"net/netip"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/headgate/headgate/controlplane/agent/internal/slicehost"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/dataplane/fib"
)

// sliceWiring takes a link to be point to point: its neighbour is the first on its port.
func (s *settings) sliceWiring() (w slicehost.Wiring) {
	if s.Slicing == nil {
		return w
	}
	w.Fabric, w.Ports = s.Slicing.Fabric, map[fib.Port]slicehost.Port{}
	w.Switch = slicespec.Switch{Block: s.Slicing.Block, GroupSize: s.budget().GroupSize, Links: slices.Clone(s.Slicing.Links)}
	w.Switch.Reserves = s.Profile.Platform == fib.Tofino
	neighbors, own := map[fib.Port]fib.MAC{}, map[fib.Port]fib.MAC{}
	for _, n := range slices.Backward(s.neighbors()) {
		neighbors[n.NextHop().Port] = n.NextHop().MAC
	}
	var addresses []netip.Addr
	if s.Host != nil {
		addresses = slices.Clone(s.Host.Addresses)
	}
	for _, p := range s.Ports {
		own[p.ID] = p.MAC
		for _, a := range p.Addresses {
			addresses = append(addresses, a.Addr())
		}
	}
	if at := slices.IndexFunc(addresses, netip.Addr.IsGlobalUnicast); at >= 0 {
		w.Address = addresses[at]
	}
	usable := s.usablePorts()
	for i, l := range w.Switch.Links {
		if mac, known := neighbors[l.Port]; known {
			w.Ports[l.Port], w.Switch.Links[i].Up = slicehost.Port{Own: own[l.Port], Neighbor: mac}, usable[l.Port]
		}
	}
	return w
}

func (a *Agent) runSlices(ctx context.Context) error {
	a.slices.Run(ctx)
	return nil
}

func collectSlices(out chan<- prometheus.Metric, all []slicespec.Status) {
	for _, slice := range all {
		s := samples{out, prometheus.Labels{"slice": slice.Name}}
		s.flag("slice_healthy", "1 while the slice has a program, heartbeats and answered probes, and is not evicted.", slice.Health == slicespec.Healthy)
		s.flag("slice_in_use", "1 while flows are hashed to the slice.", slice.InUse)
		s.counter("slice_refused_programs_total", "Programs that broke a rule.", slice.Refused)
		for table, n := range map[fib.ResourceName][2]int{
			fib.Groups: {slice.Used.Groups, slice.Quota.Groups}, fib.Members: {slice.Used.Members, slice.Quota.Members}, fib.Labels: {slice.Used.Labels, slice.Quota.Labels},
		} {
			s := samples{out, prometheus.Labels{"slice": slice.Name, "table": string(table)}}
			s.gauge("slice_used", "What the slice's program is charged for.", float64(n[0]))
			s.gauge("slice_quota", "The most that the slice may use.", float64(n[1]))
		}
	}
}
