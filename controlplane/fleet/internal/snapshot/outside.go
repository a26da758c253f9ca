package snapshot

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/yamlfile"
)

// mostOutside bounds the prefixes that are kept of one peer outside the fleet. The shortest come first.
const mostOutside = 10_000

// A speaker is a router, whatever its peers call it.
type speaker struct {
	id  netip.Addr
	asn attr.ASN
}

// A session is one of a switch's with a router outside the fleet.
type session struct {
	near   string
	peer   agentapi.Peer
	routes []agentapi.PeerRoute
	// more says that it has sent others too.
	more bool
}

// standIn writes an agent's file for each router outside the fleet, which sends each switch what that now gets from it.
func (s *Snapshot) standIn(ctx context.Context, pool agents.Pool, accounts map[string]account) error {
	ours, ourASNs, names := map[speaker]bool{}, map[string]bool{}, slices.Sorted(maps.Keys(accounts))
	for _, a := range accounts {
		ours[speaker{a.RouterID, a.ASN}], ourASNs[fmt.Sprint(a.ASN)] = true, true
	}
	heard, err := agents.Collect(ctx, pool, names, func(ctx context.Context, a agents.Agent) (sessions []session, _ error) {
		for _, p := range accounts[a.Name].peers {
			if p.Session != nil && !ours[speaker{p.Session.RouterID, p.ASN}] {
				x := session{near: a.Name, peer: p}
				if err := x.listen(ctx, a); err != nil {
					return nil, err
				}
				sessions = append(sessions, x)
			}
		}
		return sessions, nil
	})
	var routers []speaker
	sessions := map[speaker][]session{}
	for _, name := range names {
		for _, x := range heard[name] {
			far := speaker{x.peer.Session.RouterID, x.peer.ASN}
			if _, cabled := s.neighborOf(x); !cabled || far.asn == accounts[name].ASN {
				s.warnf("the routes that %s has from %s are left out, since that is an internal peer, or on no plain port", name, x.peer.Name)
				continue
			} else if x.more {
				s.warnf("%s has more than %d prefixes from %s, and only the shortest are kept", name, mostOutside, x.peer.Name)
			}
			if sessions[far] == nil {
				routers = append(routers, far)
			}
			sessions[far] = append(sessions[far], x)
		}
	}
	for _, far := range routers {
		s.writeStandIn(far, sessions[far], ourASNs)
	}
	return err
}

func (x *session) listen(ctx context.Context, a agents.Agent) error {
	trim := func() {
		slices.SortStableFunc(x.routes, func(a, b agentapi.PeerRoute) int { return a.Prefix.Bits() - b.Prefix.Bits() })
		x.routes, x.more = x.routes[:min(len(x.routes), mostOutside)], x.more || len(x.routes) > mostOutside
	}
	defer trim()
	return gnmitree.Each(ctx, a, agentapi.PeerTable(x.peer.Name, rib.Received), func(r agentapi.PeerRoute) error {
		if len(r.Paths) > 0 {
			x.routes = append(x.routes, r)
		}
		if len(x.routes) > 2*mostOutside {
			trim()
		}
		return nil
	})
}

func (s *Snapshot) neighborOf(x session) (agentapi.Neighbor, bool) {
	for _, n := range s.wiring.Sockets[x.near].Neighbors {
		if n.Address == x.peer.Session.RemoteAddress || n.Address == x.peer.Address {
			return n, n.Port <= fib.MaxPort
		}
	}
	return agentapi.Neighbor{}, false
}

func (s *Snapshot) writeStandIn(far speaker, sessions []session, ourASNs map[string]bool) {
	name, _ := topology.SwitchOf(sessions[0].peer.Name)
	if topology.CheckName(name) != nil || s.Files[FileOf(name)] != "" {
		name = fmt.Sprintf("as%d-%s", far.asn, far.id)
	}
	var ports, peers, policies, originate []Object
	links := map[string]int{}
	own, drained := map[netip.Prefix]bool{}, !slices.ContainsFunc(sessions, session.live) && len(sessions[0].routes) > 0
	for i, x := range sessions {
		links[x.near]++
		n, _ := s.neighborOf(x)
		near, id := s.port(x.near, n.Port), fib.Port(i+1)
		port, peer := Object{"id": id, "mac": n.MAC}, Object{"name": strings.TrimSuffix(fmt.Sprint(x.near, "#", links[x.near]), "#1"), "asn": s.Switches[x.near].ASN, "export": fmt.Sprint("port-", id)}
		if addresses := farAddresses(near, n.Address); numbered(near) && !n.Address.IsLinkLocalUnicast() {
			port["addresses"], peer["address"] = addresses, x.peer.Session.LocalAddress
			if j := slices.IndexFunc(near.Addresses, func(p netip.Prefix) bool { return p.Contains(n.Address) }); j >= 0 {
				peer["address"] = near.Addresses[j].Addr()
			}
			if j := slices.IndexFunc(addresses, func(p netip.Prefix) bool { return p.Addr().Is6() }); j >= 0 {
				peer["next-hop-ipv6"] = addresses[j].Addr()
			}
		} else {
			peer["on-port"] = id
		}
		terms := x.terms(ourASNs, drained, own)
		ports, peers, policies = append(ports, port), append(peers, peer), append(policies, Object{"name": peer["export"], "default": "reject", "terms": terms})
		s.cable(portOf{x.near, n.Port}, portOf{name, id})
		s.outside[portOf{x.near, n.Port}] = name
	}
	for _, p := range slices.SortedFunc(maps.Keys(own), netip.Prefix.Compare) {
		originate = append(originate, Object{"prefix": p, "discard": true})
	}
	file := document(key{"name", name}, key{"asn", far.asn}, key{"router-id", far.id}, key{"drained", drained},
		key{"ports", ports}, key{"peers", peers}, key{"policies", policies}, key{"originate", originate})
	if slices.ContainsFunc(peers, func(p Object) bool { return p["on-port"] != nil }) {
		file += "state-dir: state\nhost-interfaces: {}\n"
	}
	s.Files[FileOf(name)] = yamlfile.Comment("A stand-in for a router outside the fleet. It sends each switch what that had from the router.") + file
	s.Nodes[name] = Object{"name": name, "role": scenario.StandIn}
}

// farAddresses returns one for the neighbour in each family of a port: its own, and otherwise one beside the port's.
func farAddresses(near agentapi.Port, neighbor netip.Addr) (addresses []netip.Prefix) {
	for _, p := range near.Addresses {
		a := p.Addr().Next()
		switch {
		case p.Contains(neighbor):
			a = neighbor
		case p.Addr().Is4() == neighbor.Is4() || p.IsSingleIP() || a.IsLinkLocalUnicast():
			continue
		case !p.Contains(a):
			a = p.Addr().Prev()
		}
		addresses = append(addresses, netip.PrefixFrom(a, p.Bits()))
	}
	return addresses
}

func (x session) live() bool {
	return slices.ContainsFunc(x.routes, func(r agentapi.PeerRoute) bool {
		return !slices.Contains(r.Paths[0].Communities, attr.GracefulShutdown)
	})
}

// terms give the routes that start outside their attributes, and note them in own. Those that have crossed the fleet are only passed on,
// with the communities that they all have.
func (x session) terms(ourASNs map[string]bool, drained bool, own map[netip.Prefix]bool) (terms []Object) {
	var order []string
	var relayed []netip.Prefix
	var common []attr.Community
	alike, example := map[string][]netip.Prefix{}, map[string]rib.Attributes{}
	for _, r := range x.routes {
		a := r.Paths[0].Attributes
		if path := asns(a); len(path) > 0 && slices.ContainsFunc(path[1:], func(asn string) bool { return ourASNs[asn] }) {
			if relayed == nil {
				common = slices.Clone(a.Communities)
			}
			common = slices.DeleteFunc(common, func(c attr.Community) bool { return c == attr.GracefulShutdown || !slices.Contains(a.Communities, c) })
			relayed = append(relayed, r.Prefix)
			continue
		}
		kind := fmt.Sprint(a.ASPath, a.Origin, *cmp.Or(a.MED, new(uint32)), a.Communities, *cmp.Or(a.LinkBandwidth, new(attr.Bandwidth)))
		if alike[kind] == nil {
			order = append(order, kind)
		}
		alike[kind], example[kind], own[r.Prefix] = append(alike[kind], r.Prefix), a, true
	}
	for _, kind := range order {
		a, match := example[kind], Object{"prefixes": alike[kind]}
		path := asns(a)
		for _, asn := range slices.Backward(path[min(1, len(path)):]) {
			terms = append(terms, Object{"match": match, "set": Object{"prepend": 1, "prepend-asn": asn}})
		}
		communities := slices.DeleteFunc(slices.Clone(a.Communities), func(c attr.Community) bool { return drained && c == attr.GracefulShutdown })
		terms = append(terms, Object{"match": match, "then": "accept", "set": Object{"origin": a.Origin, "med": a.MED, "add-communities": communities, "link-bandwidth": a.LinkBandwidth}})
	}
	if relayed != nil {
		terms = append(terms, Object{"match": Object{"prefixes": relayed}, "then": "accept", "set": Object{"add-communities": common}})
	}
	return terms
}

// asns has one for a set, as the path's length does.
func asns(a rib.Attributes) (path []string) {
	for word := range strings.FieldsSeq(a.ASPath) {
		first, _, _ := strings.Cut(strings.TrimLeft(word, "{"), ",")
		if _, err := strconv.ParseUint(strings.TrimRight(first, "}"), 10, 32); err == nil {
			path = append(path, strings.TrimRight(first, "}"))
		}
	}
	return path
}
