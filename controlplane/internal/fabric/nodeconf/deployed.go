package nodeconf

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
	"github.com/headgate/headgate/internal/p4files"
	"github.com/headgate/headgate/internal/yamlfile"
)

// APIPort is that of a deployed agent.
const APIPort = 9339

// Deployment is what a switch's deployable file names, or has from elsewhere. Each may be empty.
type Deployment struct {
	Policy, Slices string
	Program        p4files.Files
	// LinkState is the text of "headgate linkstate policy".
	LinkState string
}

// Management returns the address at which controllers reach a deployed switch.
func (w *Writer) Management(id topology.NodeID) netip.Addr {
	return topology.Nth(w.Deploy.Management, w.Nodes[id].Number+1)
}

// API returns where a deployed agent listens.
func (w *Writer) API(id topology.NodeID) string {
	if own := w.Own(id); own != nil {
		return string(own.Config.Listen.API)
	}
	if api, given := tree(w.Deploy.Agent).peek("listen")["api"].(string); given {
		return w.fill(api, id)
	}
	return netip.AddrPortFrom(w.Management(id), APIPort).String()
}

func (w *Writer) fill(text string, id topology.NodeID) string {
	return strings.NewReplacer("{name}", w.Nodes[id].Name, "{address}", w.Management(id).String()).Replace(text)
}

func (w *Writer) wireName(port fib.Port) string {
	return strings.ReplaceAll(w.Deploy.Interface, "{port}", fmt.Sprint(port))
}

// HasIPv6 says that the links carry it.
func (w *Writer) HasIPv6() bool { return w.ipv6 }

// WithIPv6 has the links carry IPv6 where those of another writer do.
func (w *Writer) WithIPv6(like *Writer) { w.ipv6 = w.ipv6 || like.ipv6 }

// Deployed returns the file of a real switch's agent. A switch's own file only gains the links that the scenario adds.
func (w *Writer) Deployed(id topology.NodeID, d Deployment) string {
	if own := w.Own(id); own != nil {
		return w.extended(own, id)
	}
	n := &w.Nodes[id]
	t := w.deployedSwitch(id, d)
	t.merge(readTree("policies:" + tierPolicies(w.Scenario)))
	for _, link := range n.Links {
		w.deployPeer(t, id, link)
	}
	t["policies"] = slices.DeleteFunc(t.list("policies"), func(p any) bool {
		policy, _ := p.(map[string]any)
		name := policy["name"]
		return (name == "up" || name == "down") && !slices.ContainsFunc(t.items("peer-groups"), func(g tree) bool { return g["export"] == name })
	})
	for _, o := range n.Origins {
		entry := tree{"prefix": o.Prefix, "communities": anyList(o.Communities)}
		if o.Packets != topology.Forward {
			entry["discard"] = true
		}
		t.add("originate", entry)
	}
	if n.Aggregate.IsValid() {
		t.add("aggregates", tree{"prefix": n.Aggregate, "summary-only": true})
	}
	if t["staged-policy"] = d.Policy; d.Slices != "" {
		t.merge(readTree(w.slicing(id)))
		t.under("slicing")["fabric"] = d.Slices
	}
	if d.LinkState != "" {
		steer(t, readTree(d.LinkState))
	}
	return valueOf(t).Document()
}

// DeployedUnderFRR returns the file of an agent that takes its routes from FRR.
func (w *Writer) DeployedUnderFRR(id topology.NodeID, d Deployment) string {
	t := w.deployedSwitch(id, d)
	t.merge(tree{"listen": map[string]any{"bgp": "off", "fpm": "127.0.0.1:2620"}})
	for _, o := range w.Nodes[id].Origins {
		if o.Packets != topology.Forward {
			t.add("static", tree{"prefix": o.Prefix, "discard": true})
		}
	}
	return valueOf(t).Document()
}

// deployedSwitch has all but the routing.
func (w *Writer) deployedSwitch(id topology.NodeID, d Deployment) tree {
	n, b, usual := &w.Nodes[id], w.BudgetOf(id), fib.DefaultBudget()
	t := tree{"format": 1, "name": n.Name, "asn": n.ASN, "router-id": n.RouterID, "state-dir": "/var/lib/headgate", "host-interfaces": map[string]any{}}
	t["listen"], t["target"] = map[string]any{"bgp": "[::]:179", "api": w.API(id)}, map[string]any{"address": "127.0.0.1:9559", "profile": w.Deploy.Profile}
	if p := d.Program; p.P4Info != "" {
		t.under("target")["pipeline"] = tree{"p4info": p.P4Info, "device-config": p.DeviceConfig, "mapping": p.Mapping}
		t.under("target").drop("profile")
	}
	for key, values := range map[string][2]any{
		"groups": {b.Groups, usual.Groups}, "members": {b.Members, usual.Members}, "group-size": {b.GroupSize, usual.GroupSize},
		"tolerance": {b.Tolerance, usual.Tolerance}, "quiet": {b.Quiet, usual.Quiet},
	} {
		if values[0] != values[1] {
			t.under("budget")[key] = values[0]
		}
	}
	if w.Deploy.Agent != nil {
		t.merge(readTree(w.fill(tree(w.Deploy.Agent).String()+"format: 1", id)))
	}
	if gateways := w.gateways(id); gateways != nil {
		t.add("ports", tree{"id": n.Access.Port, "mac": n.Access.MAC, "link": w.wireName(n.Access.Port), "addresses": anyList(gateways)})
	}
	for _, link := range n.Links {
		w.deployPort(t, id, link)
	}
	return t
}

// gateways has the last address but one of a switch's first prefix in each family that is like a rack's.
func (w *Writer) gateways(id topology.NodeID) (gateways []netip.Prefix) {
	const mostHostBits = 16
	for _, s := range w.subnets(&scenario.NodeState{Origins: w.Nodes[id].Origins}) {
		gateways = append(gateways, netip.PrefixFrom(topology.Nth(s.Masked(), 1<<min(s.Addr().BitLen()-s.Bits(), mostHostBits)-2), s.Bits()))
	}
	return gateways
}

func (w *Writer) deployPort(t tree, id topology.NodeID, link topology.LinkID) {
	l := &w.Links[link]
	own := l.Near(id)
	port := tree{"id": own.Port, "link": w.wireName(own.Port)}
	if speed := cmp.Or(l.Bandwidth, w.Speed); speed > 0 && (l.Bandwidth > 0 || w.Slicing == nil) {
		port["speed"] = speed
	}
	t.add("ports", port)
	if !w.HasSession(link) {
		return
	}
	if l.Bundle != nil {
		port = tree{"name": fmt.Sprint("po", own.Port)}
		for _, member := range l.Bundle {
			port["members"] = append(port.list("members"), w.Links[member].Near(id).Port)
		}
		t.add("lags", port)
	}
	ipv4, ipv6 := l.Subnets(l.Side(id))
	if port["mac"], port["addresses"] = own.MAC, []any{ipv4}; w.ipv6 {
		port["addresses"] = []any{ipv4, ipv6}
	}
}

// deployPeer puts a peer in the group of those that face the same way.
func (w *Writer) deployPeer(t tree, id topology.NodeID, link topology.LinkID) {
	l := &w.Links[link]
	if !w.HasSession(link) {
		return
	}
	own, far := l.Near(id), l.Far(id)
	export := direction(&w.Nodes[id], &w.Nodes[far.Node])
	group := tree{"name": cmp.Or(export, "across"), "export": export, "bfd": bfdOf(w.Deploy.BFD)}
	peer := tree{"name": w.PeerName(link, 1-l.Side(id)), "address": far.IPv4, "asn": w.Nodes[far.Node].ASN, "group": group["name"]}
	if w.ipv6 {
		peer["next-hop-ipv6"] = own.IPv6
	} else {
		group["families"] = []any{attr.IPv4}
	}
	if !slices.ContainsFunc(t.items("peer-groups"), func(g tree) bool { return g["name"] == group["name"] }) {
		t.add("peer-groups", group)
	}
	if l.Bandwidth > 0 {
		weigh(t, peer, l.SessionBandwidth())
	}
	t.add("peers", peer)
}

func bfdOf(b *bgp.BFD) any {
	if !b.On() {
		return nil
	}
	return tree{"interval": b.Timers().Interval, "multiplier": b.Timers().Multiplier}
}

// weigh gives a peer's routes a link bandwidth.
func weigh(t, peer tree, bandwidth attr.Bandwidth) {
	name := "bandwidth-" + bandwidth.String()
	if peer["import"] = name; !slices.ContainsFunc(t.items("policies"), func(p tree) bool { return p["name"] == name }) {
		t.add("policies", tree{"name": name, "terms": []any{tree{"set": tree{"link-bandwidth": bandwidth}}}})
	}
}

// steer takes in what the link-state controllers need. Their terms go before those of each export policy.
func steer(t, items tree) {
	beacons := items.items("policies")[0]
	for _, p := range t.items("policies") {
		if p["name"] == "up" || p["name"] == "down" {
			p["terms"] = slices.Concat(beacons.list("terms"), p.list("terms"))
		}
	}
	across := slices.IndexFunc(t.items("peer-groups"), func(g tree) bool { return g["export"] == "" })
	if across >= 0 {
		t.items("peer-groups")[across]["export"] = beacons["name"]
	} else {
		items.drop("policies")
	}
	t.merge(items)
}

// extended leaves a file as it was written, unless the scenario adds to it.
func (w *Writer) extended(own *configs.Switch, id topology.NodeID) string {
	if !slices.ContainsFunc(own.Peerings, func(p configs.Peering) bool { return p.Added }) {
		return cmp.Or(own.FRR, yamlfile.Text(own.Text))
	}
	e := edit{Writer: w, tree: readTree(string(own.Text)), own: own, id: id}
	for _, p := range own.Peerings {
		l := &w.Links[p.Link]
		if !p.Added {
			continue
		}
		w.deployPort(e.tree, id, p.Link)
		peer := tree{"name": p.Peer.Name, "address": p.Peer.Address, "asn": p.Peer.ASN, "bfd": bfdOf(p.Peer.BFD)}
		if e.addedPeer(peer, p); !w.ipv6 {
			peer.drop("next-hop-ipv6")
		}
		e.add("peers", peer)
		for _, n := range own.Learned {
			if own.Config.Host == nil && len(own.Config.Neighbors) > 0 && *n.Port == l.Near(id).Port {
				e.add("neighbors", tree{"address": n.Address, "mac": n.MAC, "port": *n.Port})
			}
		}
	}
	return valueOf(e.tree).Document()
}

// DeployedFRR returns the whole file of a switch that runs FRR, with its interfaces unless an agent has those.
func (w *Writer) DeployedFRR(id topology.NodeID) string {
	var t text
	n := &w.Nodes[id]
	t.addf("hostname %s", n.Name)
	if n.FPM {
		t.addf("fpm address 127.0.0.1")
	}
	for _, link := range n.Links {
		l := &w.Links[link]
		ipv4, ipv6 := l.Subnets(l.Side(id))
		if n.FPM {
			t.addf("interface %s\n no link-detect", hostif.Name(l.Near(id).Port))
		} else if t.addf("interface %s\n ip address %s", w.wireName(l.Near(id).Port), ipv4); w.ipv6 {
			t.addf(" ipv6 address %s", ipv6)
		}
	}
	for i, gateway := range w.gateways(id) {
		if i == 0 && !n.FPM {
			t.addf("interface %s", w.wireName(n.Access.Port))
		}
		if !n.FPM {
			t.addf(" %s address %s", map[bool]string{true: "ip", false: "ipv6"}[gateway.Addr().Is4()], gateway)
		}
	}
	for _, o := range n.Origins {
		if o.Packets != topology.Forward && !n.FPM {
			t.addf("%s route %s blackhole", map[bool]string{true: "ip", false: "ipv6"}[o.Prefix.Addr().Is4()], o.Prefix)
		}
	}
	first, rest, _ := strings.Cut(w.FRR(id), "\n")
	networks := w.FRRCommands(id, new(scenario.NodeState), &scenario.NodeState{Origins: n.Origins})
	if networks != nil {
		rest += strings.Join(networks[1:len(networks)-1], "\n") + "\n"
	}
	return first + "\n" + t.String() + strings.NewReplacer("XFRR_start_configuration\n", "", "XFRR_end_configuration", "").Replace(rest)
}
