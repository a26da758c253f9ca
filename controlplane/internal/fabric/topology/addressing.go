package topology

import (
	"cmp"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
)

const rackBits = 24

// Addressing is where the numbers come from that a file does not give. The zero value of each is its default.
type Addressing struct {
	// ASNs is the first.
	ASNs      attr.ASN     `yaml:"asns"`
	RouterIDs netip.Prefix `yaml:"router-ids"`
	Links     netip.Prefix `yaml:"links"`
	LinksIPv6 netip.Prefix `yaml:"links-ipv6"`
	Racks     netip.Prefix `yaml:"racks"`
}

// Nth returns the address that lies so many after a prefix's first. It may lie outside.
func Nth(p netip.Prefix, n int) netip.Addr {
	bytes := p.Addr().As16()
	binary.BigEndian.PutUint32(bytes[12:], binary.BigEndian.Uint32(bytes[12:])+uint32(n))
	return netip.AddrFrom16(bytes).Unmap()
}

func (b *builder) usePools(at string, a Addressing) {
	a.ASNs = cmp.Or(a.ASNs, 65001)
	for _, pool := range []struct {
		key       string
		prefix    *netip.Prefix
		otherwise netip.Prefix
		longest   int
	}{
		{"router-ids", &a.RouterIDs, netip.MustParsePrefix("10.255.0.0/16"), 30}, {"links", &a.Links, linksIPv4, 30},
		{"links-ipv6", &a.LinksIPv6, linksIPv6, 126}, {"racks", &a.Racks, netip.PrefixFrom(firstRack.Addr(), 9), rackBits},
	} {
		p := cmp.Or(*pool.prefix, pool.otherwise)
		if p != p.Masked() || p.Addr().BitLen() != pool.otherwise.Addr().BitLen() || p.Bits() > pool.longest || checkRoutable(p.Addr()) != nil {
			b.file.Faultf(at+"."+pool.key, "must be a routable prefix with no host bits, such as %s, and a /%d or larger", pool.otherwise, pool.longest)
			p = pool.otherwise
		}
		*pool.prefix = p
	}
	b.pools, b.firstRack, b.lastIPv4, b.lastIPv6 = a, netip.PrefixFrom(a.Racks.Addr(), rackBits), a.Links.Addr().Next(), a.LinksIPv6.Addr().Next()
}

// number gives a switch with no file of its own what follows from its number.
func (b *builder) number(n *Node, number int) {
	if n.Number = number; n.Own != nil {
		return
	}
	n.RouterID, n.Access = Nth(b.pools.RouterIDs, number+1), Interface{Port: HostPort, MAC: NodeID(number).MAC(HostPort)}
	for b.routerIDs[n.RouterID] {
		n.RouterID = n.RouterID.Next()
	}
	b.routerIDs[n.RouterID] = true
}

// InOrder returns the switches by their numbers.
func (t *Topology) InOrder() []NodeID {
	ids := make([]NodeID, len(t.Nodes))
	for id, n := range t.Nodes {
		ids[n.Number] = NodeID(id)
	}
	return ids
}

// notePods takes a Clos fabric that begins with a switch. Its RSWs come first and then its FSWs, each pod by pod.
func (b *builder) notePods(first int, s *Fabric) {
	b.podOf = map[NodeID]int{}
	for _, size := range []int{int(s.Racks), int(s.Planes)} {
		for i := 0; i < int(s.Pods)*size && first < len(b.Nodes); i++ {
			b.podOf[NodeID(first)] = 1 + i/size
			first++
		}
	}
}

// renumber takes all that is in no pod first, and then the pods in turn, each with its links. A further pod then only adds to the end.
func (b *builder) renumber() {
	nodes := b.InOrder()
	slices.SortStableFunc(nodes, func(x, y NodeID) int { return b.podOf[x] - b.podOf[y] })
	clear(b.routerIDs)
	for number, id := range nodes {
		b.number(&b.Nodes[id], number)
		b.Nodes[id].Links = nil
	}
	byPod := map[int][]LinkID{}
	for id, l := range b.Links {
		pod := max(b.podOf[l.Ends[0].Node], b.podOf[l.Ends[1].Node])
		byPod[pod] = append(byPod[pod], LinkID(id))
	}
	b.usePools("", b.pools)
	for _, pod := range slices.Sorted(maps.Keys(byPod)) {
		for _, id := range byPod[pod] {
			ipv4, ipv6 := b.nextAddresses()
			for side := range ipv4 {
				e := &b.Links[id].Ends[side]
				n := &b.Nodes[e.Node]
				n.Links = append(n.Links, id)
				e.Port, e.IPv4, e.IPv6 = fib.Port(len(n.Links)), ipv4[side], ipv6[side]
				e.MAC = NodeID(n.Number).MAC(e.Port)
			}
		}
	}
}

// giveRacks hands out the prefixes. Beside pods that are numbered last, other switches get theirs from the middle of the pool.
func (b *builder) giveRacks(taken map[netip.Prefix]bool) {
	next := map[bool]netip.Prefix{false: b.firstRack, true: netip.PrefixFrom(Nth(b.pools.Racks, 1<<(31-b.pools.Racks.Bits())), rackBits).Masked()}
	racks := slices.Clone(b.racks)
	slices.SortStableFunc(racks, func(x, y NodeID) int { return b.podOf[x] - b.podOf[y] })
	for _, id := range racks {
		beside := b.podOf != nil && b.podOf[id] == 0
		for taken[next[beside]] && next[beside].IsValid() {
			next[beside] = following(next[beside])
		}
		taken[next[beside]], b.Nodes[id].Origins = true, []Origin{{Prefix: next[beside]}}
	}
}

// checkPools refuses pools that have run out, and prefixes that lie among the links' addresses.
func (b *builder) checkPools(at string) {
	short := map[string]bool{"links": !b.pools.Links.Contains(b.lastIPv4), "links-ipv6": !b.pools.LinksIPv6.Contains(b.lastIPv6)}
	racks := slices.Clone(b.racks)
	for _, p := range b.pods {
		racks = append(racks, p.racks...)
	}
	for _, id := range racks {
		short["racks"] = short["racks"] || !b.pools.Racks.Contains(b.Nodes[id].Origins[0].Prefix.Addr())
	}
	for _, n := range b.Nodes {
		short["router-ids"] = short["router-ids"] || n.Own == nil && !b.pools.RouterIDs.Contains(n.RouterID)
		for _, o := range n.Origins {
			if host := Host(o.Prefix); n.Own == nil && (b.pools.Links.Contains(host) || b.pools.LinksIPv6.Contains(host)) {
				b.file.Faultf(at, "%s of %s lies among the links' addresses", o.Prefix, n.Name)
				return
			}
		}
	}
	for key, out := range short {
		if out {
			b.file.Faultf(at+"."+key, "is too small for %d switches and %d links", len(b.Nodes), len(b.Links))
		}
	}
}
