package nodeconf

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
)

// loopbackPort has a switch's own addresses, where it has no host interfaces to put them on.
const loopbackPort = "lab-loopback"

// An edit makes a switch's own file fit for a lab. It keeps all that decides routes, and takes out all that would reach beyond the lab.
type edit struct {
	*Writer
	tree
	own   *configs.Switch
	state *scenario.State
	id    topology.NodeID
}

// ownFile is [Writer.File] for a switch with a file of its own.
func (w *Writer) ownFile(own *configs.Switch, state *scenario.State, id topology.NodeID, hosts *scenario.NodeState) string {
	e := edit{w, readTree(string(own.Text)), own, state, id}
	e.drop("state-dir", "listen", "api", "target", "record", "bmp", "sflow", "fpm", "kernel", "lldp", "slicing", "staged-policy", "state", "punt-rates", "host-interfaces")
	e.tree["name"], e.tree["drained"] = w.Nodes[id].Name, state.Nodes[id].Drained
	b := w.BudgetOf(id)
	maps.Copy(e.under("budget"), tree{"groups": b.Groups, "members": b.Members, "group-size": b.GroupSize, "tolerance": b.Tolerance, "quiet": b.Quiet.String()})
	e.ports()
	e.loopbacks()
	e.neighbors(hosts)
	e.static()
	e.peers()
	e.originate()
	return e.String() + w.slicing(id)
}

func (e edit) ports() {
	c, n := e.own.Config, &e.Nodes[e.id]
	listed := len(e.items("ports"))
	for _, p := range c.Ports.Front()[listed:] {
		e.add("ports", tree{"id": p.ID})
	}
	// A checked file has its interfaces in this order.
	for i, item := range slices.Concat(e.items("ports"), e.items("lags"), e.items("vlans"), e.items("subinterfaces")) {
		item.drop("link", "expect", "dhcp-relay", "router-advertisements", "mtu", "shutdown")
		if item["enabled"] = e.inService(e.id, c.Ports[i]); c.Ports[i].IsFront() {
			e.wire(item, c.Ports[i].ID)
		}
	}
	for _, lag := range e.items("lags") {
		lag["lacp"] = agentconf.LACPOff
	}
	if !slices.ContainsFunc(n.Own.Ports, func(p topology.Interface) bool { return p.Port == n.Access.Port }) {
		e.add("ports", e.wire(tree{"id": n.Access.Port, "mac": n.Access.MAC}, n.Access.Port))
	}
	for _, p := range e.own.Peerings {
		if l := &e.Links[p.Link]; p.Added {
			end := l.Near(e.id)
			ipv4, ipv6 := l.Subnets(l.Side(e.id))
			e.add("ports", e.wire(tree{"id": end.Port, "mac": end.MAC, "addresses": []any{ipv4, ipv6}}, end.Port))
		}
	}
}

// wire has a port follow its cable.
func (e edit) wire(port tree, id fib.Port) tree {
	if link, cabled := e.LinkAt(e.id, id); e.InBand {
		port["link"] = topology.Wire(id)
	} else if cabled && !e.state.Up(link) {
		port["enabled"] = false
	}
	return port
}

func (e edit) loopbacks() {
	n := &e.Nodes[e.id]
	if e.InBand {
		e.under("host-interfaces")["addresses"] = n.Own.Loopbacks
		return
	} else if n.Own.Loopbacks == nil {
		return
	}
	var addresses []netip.Prefix
	for _, a := range n.Own.Loopbacks {
		addresses = append(addresses, netip.PrefixFrom(a, a.BitLen()))
	}
	free := fib.MaxPort
	for slices.ContainsFunc(e.items("ports"), func(p tree) bool { return fmt.Sprint(p["id"]) == fmt.Sprint(free) }) {
		free--
	}
	e.add("ports", tree{"id": free, "name": loopbackPort, "mac": e.id.MAC(free), "addresses": addresses})
	for _, policy := range e.items("policies") {
		for _, term := range policy.items("terms") {
			if match := term.under("match"); slices.Contains(match.list("ports"), "lo") {
				match["ports"] = append(match.list("ports"), loopbackPort)
			}
		}
	}
}

// neighbors puts the lab's hosts in the place of any that the file has at their addresses.
func (e edit) neighbors(now *scenario.NodeState) {
	all := slices.DeleteFunc(slices.Concat(e.own.Config.Neighbors, e.own.Outside), func(n agentconf.Neighbor) bool {
		_, isHost := slices.BinarySearchFunc(e.hosts, n.Address, netip.Addr.Compare)
		_, atEdge := e.own.EdgeOf(n.Address)
		return isHost && atEdge && e.LivesOn(now, n.Address) || n.MAC == topology.HostMAC && !e.leadsTo(n.Address) || n.Address.Zone() != "" && !e.InBand
	})
	if !e.InBand {
		all = append(all, e.own.Learned[:len(e.own.Learned)-len(e.own.Outside)]...)
	}
	ports := e.own.Config.Ports
	for _, a := range e.Hosts(now) {
		port, atEdge := e.own.EdgeOf(a)
		if !atEdge {
			port = e.Nodes[e.id].Access.Port
		}
		if atEdge || !slices.ContainsFunc(ports, func(p agentconf.Port) bool { return p.Carries(a) }) {
			all = append(all, agentconf.Neighbor{Address: a, MAC: topology.HostMAC, Port: &port})
		}
	}
	e.drop("neighbors")
	for _, n := range all {
		e.add("neighbors", tree{"address": n.Address, "mac": n.MAC, "port": *n.Port})
	}
}

// leadsTo reports whether a static route has a next hop.
func (e edit) leadsTo(a netip.Addr) bool {
	return slices.ContainsFunc(e.own.Config.Static, func(r agentconf.StaticRoute) bool {
		return slices.ContainsFunc(r.NextHops, func(h agentconf.StaticHop) bool { return h.Address == a })
	})
}

// static does what BFD would: it leaves out the next hops that it watches on a halted switch.
func (e edit) static() {
	var silent []agentconf.StaticHop
	for _, link := range e.Nodes[e.id].Links {
		if e.state.Nodes[e.Links[link].Far(e.id).Node].Halted {
			silent = append(silent, e.Watched(e.id, link)...)
		}
	}
	e.drop("static")
	for _, r := range e.own.Config.Static {
		route := tree{"prefix": r.Prefix, "discard": r.Discard, "distance": r.Distance}
		for _, h := range r.NextHops {
			if !slices.Contains(silent, h) {
				route.add("next-hops", tree{"address": h.Address, "weight": h.Weight, "port": h.Port})
			}
		}
		if r.Discard || route["next-hops"] != nil {
			e.add("static", route)
		}
	}
}

// peers leaves out what guards a session, and its timers, which a busy machine would let run out.
func (e edit) peers() {
	filed := e.items("peers")
	for _, p := range slices.Concat(filed, e.items("peer-groups")) {
		p.drop("bfd", "password", "ttl-security", "hold-time", "port", "range", "limit", "local-address", "on-port")
	}
	e.drop("peers")
	for _, peering := range e.own.Peerings {
		p := tree{}
		if !peering.Added {
			p = maps.Clone(filed[peering.Index])
		}
		e.add("peers", e.peer(p, peering))
	}
	for _, i := range e.own.Idle {
		p, idle := filed[i], &e.own.Config.BGP.Peers[i]
		maps.Copy(p, tree{"name": idle.Label(), "address": idle.Address, "disabled": true, "passive": true})
		e.add("peers", spellOut(p, idle))
	}
	var egress list
	if e.egressPeer(e.id, &egress); egress.Len() > 0 {
		e.add("peers", readTree("peers:" + egress.String()).items("peers")[0])
	}
}

// spellOut gives a peer the values that came from where it is.
func spellOut(p tree, checked *bgp.Peer) tree {
	if checked.LinkBandwidth.OfPort {
		p["link-bandwidth"] = fmt.Sprintf("%.0fbps", checked.LinkBandwidth.Value.Bits())
	}
	if checked.LocalAddress.IsValid() {
		p["local-address"] = checked.LocalAddress
	}
	return p
}

func (e edit) peer(p tree, peering configs.Peering) tree {
	checked, l := &peering.Peer, &e.Links[peering.Link]
	far := l.Far(e.id)
	maps.Copy(spellOut(p, checked), tree{"name": checked.Name, "address": checked.Address, "asn": checked.ASN, "passive": true, "disabled": !e.state.SessionUp(peering.Link)})
	if peering.Added {
		e.addedPeer(p, peering)
	}
	if !e.InBand {
		return p
	}
	// Jitter is added where an agent is called, so FRR and BIRD must be the callers. So must the peer of a range.
	p["passive"], p["disabled"], p["connect-retry"] = e.Jitter > 0 && e.Nodes[far.Node].Kind != topology.Headgate, e.state.Nodes[far.Node].Halted, "500ms"
	if checked.Address.IsLoopback() {
		p["address"] = cmp.Or(far.IPv4, far.IPv6)
		p.drop("local-address")
	} else if !peering.Added && e.own.Config.BGP.Peers[peering.Index].Address.Zone() != "" {
		ports, filed := e.own.Config.Ports, e.own.Config.BGP.Peers[peering.Index].Address
		p["on-port"] = ports[slices.IndexFunc(ports, func(port agentconf.Port) bool { return port.Carries(filed) })].ID
		p.drop("address", "local-address")
	}
	return p
}

func (e edit) addedPeer(p tree, peering configs.Peering) {
	checked := &peering.Peer
	maps.Copy(p, tree{"import": checked.Import, "export": checked.Export, "next-hop-ipv6": checked.NextHopIPv6})
	if checked.AllowOwnAS > 0 {
		p["allow-own-as"] = checked.AllowOwnAS
	}
	if families := attr.Families(checked.DefaultOriginate).List(); len(families) > 0 {
		if p["default-originate"] = true; len(families) == 1 {
			p["default-originate"] = families[0]
		}
	}
	if name := e.addedImport(peering, e.id); name != "" {
		p["import"] = name
		e.add("policies", readTree(fmt.Sprintf("{name: %s, terms: [{set: {link-bandwidth: %s}}]}", name, e.Links[peering.Link].Bandwidth)))
	}
}

func (e edit) originate() {
	filed := e.items("originate")
	e.drop("originate")
	for o, listed := range originated(e.own, &e.state.Nodes[e.id]) {
		entry := tree{"prefix": o.Prefix, "discard": o.Packets != topology.Forward}
		if listed >= 0 {
			entry = filed[listed]
		}
		entry["communities"] = o.Communities
		e.add("originate", entry)
	}
}
