package topology

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/dataplane/fib"
)

// Given is switches that have files of their own.
type Given interface {
	// Nodes become the topology's first.
	Nodes() []Node
	// Cable is called once every switch is there. It returns the links that the files have, each bundle's together,
	// counts them in the pairs, and gives its switches their prefixes and their [Node.Access].
	Cable(t *Topology, pairs []*Pair, spare func() (ipv4, ipv6 [2]netip.Addr)) [][]Link
}

// Own is what a switch's own file says of its wiring.
type Own struct {
	// Ports are all those at its front.
	Ports []Interface
	// Addresses are all of its own, and Loopbacks those on no port.
	Addresses, Loopbacks []netip.Addr
}

// Interface is a port at a switch's front.
type Interface struct {
	Port      fib.Port
	Name      string
	MAC       fib.MAC
	Addresses []netip.Prefix
}

// Filed is what the switches' own files say of a link.
type Filed struct {
	// Sessions are those that would come up. In a bundle, the first link has them.
	Sessions []Session
	// Down says that a file has the link shut.
	Down bool
	// MinLinks is how many a bundle needs.
	MinLinks int
	// IPv4Bits and IPv6Bits are the lengths of its subnets.
	IPv4Bits, IPv6Bits int
}

// Session is BGP over a link. It has each side as the other knows it.
type Session [2]Speaker

// Speaker is one side of a session.
type Speaker struct {
	Name    string
	Address netip.Addr
}

// Sessions returns those of a link.
func (t *Topology) Sessions(id LinkID) []Session {
	l := &t.Links[id]
	switch {
	case !t.HasSession(id):
		return nil
	case l.Filed != nil:
		return l.Filed.Sessions
	}
	return []Session{{{t.EndName(id, 0), l.Ends[0].IPv4}, {t.EndName(id, 1), l.Ends[1].IPv4}}}
}

// Subnets returns the addresses of one side of a link, for a switch with no file of its own.
func (l *Link) Subnets(side int) (ipv4, ipv6 netip.Prefix) {
	f := cmp.Or(l.Filed, new(Filed))
	return netip.PrefixFrom(l.Ends[side].IPv4, cmp.Or(f.IPv4Bits, 31)), netip.PrefixFrom(l.Ends[side].IPv6, cmp.Or(f.IPv6Bits, 127))
}

// Pair is two switches that an item of links names, of which one at least has a file of its own.
type Pair struct {
	Nodes [2]NodeID
	Spec  *LinkSpec
	// At is the item's path.
	At string
	// Laid counts the links between them that the files have.
	Laid int
}

// Wanted is how many links the pair is to have.
func (p *Pair) Wanted() int {
	if p.Spec.Count == nil {
		return max(p.Laid, 1)
	}
	return int(*p.Spec.Count)
}

// give adds the switches that have files.
func (b *builder) give(nodes []Node) {
	b.owners, b.given = map[netip.Addr]bool{}, map[string]NodeID{}
	for _, n := range nodes {
		for _, id := range b.add(n) {
			b.given[n.Name], b.routerIDs[n.RouterID] = id, true
		}
		for _, a := range n.Own.Addresses {
			b.owners[a] = true
		}
	}
}

// described returns the switches with files that an item of nodes names.
func (b *builder) described(name string) []NodeID {
	if id, ok := b.given[name]; ok {
		return []NodeID{id}
	}
	if b.given == nil || !strings.ContainsAny(name, "*?[") {
		return nil
	}
	return slices.DeleteFunc(b.Select(b.file, b.at+".name", Selector{name}), func(id NodeID) bool { return b.Nodes[id].Own == nil })
}

// describe gives switches what their files cannot say, and reports whether the name was of any.
func (b *builder) describe(name string, like Node) bool {
	ids := b.described(name)
	for _, id := range ids {
		n := &b.Nodes[id]
		if like.ASN != 0 && like.ASN != n.ASN {
			b.file.Faultf(b.at+".asn", "the file of %s has AS %d", n.Name, n.ASN)
		}
		n.Block = cmp.Or(like.Block, n.Block)
		n.Role, n.Tier, n.Origins = cmp.Or(like.Role, n.Role), cmp.Or(like.Tier, n.Tier), slices.Concat(n.Origins, like.Origins)
	}
	return len(ids) > 0
}

// cableGiven lays the links that the files have, and then the further ones of the pairs.
func (b *builder) cableGiven(given Given) {
	for _, bundle := range given.Cable(b.Topology, b.pairs, b.nextAddresses) {
		first := len(b.Links)
		for _, l := range bundle {
			b.lay(l)
		}
		if bundle[0].Filed.MinLinks > 0 {
			b.bundle(first, len(bundle))
		}
	}
	for _, p := range b.pairs {
		b.at = p.At
		for i := p.Laid; i < p.Wanted() && b.mayExtend(p); i++ {
			b.cable(p.Nodes[0], p.Nodes[1], p.Spec.Bandwidth)
		}
	}
	for id := range NodeID(len(b.given)) {
		port := func(link LinkID) fib.Port {
			if bundle := b.Links[link].Bundle; bundle != nil {
				link = bundle[0]
			}
			return b.Links[link].Near(id).Port
		}
		slices.SortStableFunc(b.Nodes[id].Links, func(x, y LinkID) int { return cmp.Compare(port(x), port(y)) })
	}
}

func (b *builder) mayExtend(p *Pair) bool {
	for _, id := range p.Nodes {
		n := &b.Nodes[id]
		b.room(n.Own == nil || n.Kind == Headgate, "the file of %s has no free peer for this link, and none can be added to FRR's", n.Name)
		b.room(n.Own == nil || !p.Spec.Bundle, "the file of %s has no bundle for these links, and only single ones can be added to it", n.Name)
	}
	return !b.full
}

// nextPort is the one after all that a switch has.
func (b *builder) nextPort(id NodeID) fib.Port {
	n := &b.Nodes[id]
	if n.Own == nil {
		return fib.Port(len(n.Links) + 1)
	}
	last := n.Access.Port
	for _, p := range n.Own.Ports {
		last = max(last, p.Port)
	}
	for _, link := range n.Links {
		last = max(last, b.Links[link].Near(id).Port)
	}
	return last + 1
}

// Edge returns the ports in a switch's own file that have no cable, but for [Node.Access].
func (t *Topology) Edge(id NodeID) []Interface {
	n := &t.Nodes[id]
	if n.Own == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(n.Own.Ports), func(p Interface) bool {
		_, cabled := t.LinkAt(id, p.Port)
		return cabled || p.Port == n.Access.Port
	})
}

// Joined reports whether a link is up or, in a bundle, enough of its links are.
func (t *Topology) Joined(id LinkID, up func(LinkID) bool) bool {
	l := &t.Links[id]
	if l.Bundle == nil {
		return up(id)
	}
	needed := 1
	if l.Filed != nil {
		needed = l.Filed.MinLinks
	}
	for _, member := range l.Bundle {
		if up(member) {
			needed--
		}
	}
	return needed <= 0
}
