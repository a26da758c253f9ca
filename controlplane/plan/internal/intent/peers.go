package intent

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// peersIn spells the peers that are some switches, for those at which an RPA stands.
func (c *compiler) peersIn(at, ids []topology.NodeID) string {
	in := c.setOf(ids)
	return c.peers(at, ids, func(id topology.NodeID) bool { return in[id] })
}

// peers spells a signature that has all sessions to some switches, and none to one that is not allowed. Where
// own files do not name their peers after those switches, it goes by the names that they have, or else by addresses.
func (c *compiler) peers(at, ids []topology.NodeID, allowed func(topology.NodeID) bool) string {
	var names, others, subnets []string
	wanted, renamed, numbered := c.setOf(ids), false, true
	for _, id := range at {
		for _, link := range c.Nodes[id].Links {
			side := 1 - c.Links[link].Side(id)
			far := c.Links[link].Ends[side].Node
			for _, s := range c.Sessions(link) {
				name, _ := topology.SwitchOf(s[side].Name)
				if renamed = renamed || name != c.Nodes[far].Name; wanted[far] {
					a := s[side].Address
					names, subnets = append(names, s[side].Name), append(subnets, netip.PrefixFrom(a, a.BitLen()).String())
					numbered = numbered && (a.Is4() && !a.IsLoopback() || c.IsSwitch(a))
				} else if !allowed(far) {
					others = append(others, s[side].Name)
				}
			}
		}
	}
	if !renamed || names == nil {
		return c.patterns.peers(ids, allowed)
	}
	slices.Sort(names)
	if names = slices.Compact(names); !slices.ContainsFunc(others, func(name string) bool { return slices.Contains(names, name) }) {
		return "{names: " + spellList(names) + "}"
	}
	if !numbered {
		c.file.Faultf("intent."+c.kind, "an RPA on %s and others cannot tell their peers apart, which are unnumbered and share names; name them after their switches", c.Nodes[at[0]].Name)
	}
	return "{subnets: " + spellList(subnets) + "}"
}
