package wires

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/metric"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// longestReading bounds the wait for the ACLs' counters.
const longestReading = 5 * time.Second

// Branches is its part of the API.
func (w *Wires) Branches() []gnmitree.Branch {
	return []gnmitree.Branch{
		gnmitree.List(agentapi.LAGsPath, "name", gnmitree.Keyed(w.lags, func(l agentapi.LAG) string { return l.Name }), nil),
		gnmitree.List(agentapi.VLANsPath, "id", gnmitree.Keyed(w.vlans, func(v agentapi.VLAN) fib.VLAN { return v.ID }), nil),
		gnmitree.List(agentapi.LLDPPath, "id", gnmitree.Keyed(w.lldpPorts, func(p agentapi.LLDPPort) fib.Port { return p.ID }), nil),
		gnmitree.List(agentapi.MACsPath, "station", gnmitree.Keyed(w.macs, func(s agentapi.Station) string { return fmt.Sprint(s.VLAN, ",", s.MAC) }), nil).OnlyByName(),
		gnmitree.List(agentapi.ACLsPath, "name", gnmitree.Keyed(w.acls, func(a agentapi.ACL) string { return a.Name }), nil).OnlyByName(),
	}
}

func (w *Wires) acls() (list []agentapi.ACL) {
	w.mu.Lock()
	s := w.settings
	w.mu.Unlock()
	if len(s.ACLs) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), longestReading)
	defer cancel()
	hits, err := w.plane.ACLHits(ctx)
	for _, acl := range s.ACLs {
		out := agentapi.ACL{Name: acl.Name, CPU: acl.CPU, Ports: []string{}}
		if err != nil {
			out.Problem = err.Error()
		}
		for _, port := range acl.Ports {
			out.Ports = append(out.Ports, s.Ports.Find(port).Label())
		}
		for i, r := range acl.WithDefault() {
			rule := agentapi.ACLRule{Action: string(r.Action), SetDSCP: r.SetDSCP, Match: r.String()}
			if i < len(hits[acl.Name]) {
				rule.Hits = hits[acl.Name][i]
			}
			out.Rules = append(out.Rules, rule)
		}
		list = append(list, out)
	}
	return list
}

// Resources has the budgets of MACs and of ACLs, where there are any.
func (w *Wires) Resources() (list []fib.Resource) {
	w.mu.Lock()
	defer w.mu.Unlock()
	s := w.settings
	w.peakMACs, w.peakRules = max(w.peakMACs, w.stations.Len()), max(w.peakRules, s.ACLRules())
	if len(s.VLANs) > 0 {
		list = append(list, fib.Resource{Name: "macs", Used: w.stations.Len(), Peak: w.peakMACs, Capacity: int(s.Budget.MACs)})
	}
	if len(s.ACLs) > 0 {
		list = append(list, fib.Resource{Name: "acl_rules", Used: s.ACLRules(), Peak: w.peakRules, Capacity: int(s.Budget.ACLRules)})
	}
	return list
}

// Collect writes the metrics.
func (w *Wires) Collect(all metric.Samples) {
	for _, l := range w.lags() {
		for _, m := range l.Members {
			all.With("lag", l.Name).With("port", fmt.Sprint(m.Port)).Flag("lag_member_active", "1 while the port carries its bundle's traffic.", m.Active)
		}
	}
	for _, v := range w.vlans() {
		blocked := slices.DeleteFunc(v.Links, func(l agentapi.VLANLink) bool { return l.LoopWith == "" })
		all.With("vlan", fmt.Sprint(v.ID)).Gauge("vlan_blocked_ports", "Ports that are blocked for a loop.", float64(len(blocked)))
	}
	for _, p := range w.lldpPorts() {
		all.With("port", fmt.Sprint(p.ID)).Flag("lldp_miscabled", "1 while the port hears others, and not the neighbour that it expects.", p.Miscabled)
	}
	for _, acl := range w.acls() {
		for i, r := range acl.Rules {
			if acl.Problem == "" {
				all.With("acl", acl.Name).With("rule", fmt.Sprint(i+1)).Counter("acl_matched_packets_total", "Packets that the rule has matched; the last is the default.", r.Packets)
			}
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.settings.VLANs) > 0 {
		all.Counter("mac_moves_total", "Times that a MAC was heard on another port than before.", w.stations.Moves)
		all.Counter("mac_refusals_total", "Times that a MAC was not learned, for want of room.", w.stations.Refused)
	}
}
