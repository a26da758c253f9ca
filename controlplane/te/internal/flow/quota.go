package flow

import (
	"encoding/binary"
	"slices"
)

// Quota is the room on each switch. No size is 0.
type Quota struct {
	Groups, Members, GroupSize int
	// MemberCost, unless 0, is the slots of each member of a group whose weights differ.
	MemberCost int
	// SharedPlain leaves the plain groups out of Groups and Members.
	SharedPlain bool
}

// Use is what one switch holds.
type Use struct{ Groups, Members, Largest int }

// Max is the greater of each size.
func (u Use) Max(v Use) Use {
	return Use{max(u.Groups, v.Groups), max(u.Members, v.Members), max(u.Largest, v.Largest)}
}

// BaseUse is what a switch needs before any pair is split: a plain group for
// each neighbour on parallel links. Transit traffic and single paths use those.
func (g *Network) BaseUse(block int) (u Use) {
	for _, links := range g.Links[block*g.N : (block+1)*g.N] {
		if links > 1 {
			u = Use{u.Groups + 1, u.Members + links, max(u.Largest, links)}
		}
	}
	return u
}

// Base is the part of [Network.BaseUse] that counts against the quota.
func (q Quota) Base(g *Network, block int) Use {
	u := g.BaseUse(block)
	if q.SharedPlain {
		return Use{Largest: u.Largest}
	}
	return u
}

// measureGroup returns the sum of a pair's weights over all its links, and the
// slots that this takes beyond the base. Paths of weight 0 do not count.
func (q Quota) measureGroup(g *Network, from int, paths []Path) (size, slots int) {
	var members, used int
	for _, path := range paths {
		if path.Weight > 0 {
			links := g.Links[from*g.N+path.Hop]
			size, members, used = size+links*path.Weight, members+links, used+1
		}
	}
	return size, q.slots(size, members, used)
}

// slots is what a group takes whose weights sum to size, over so many links of so many paths.
func (q Quota) slots(size, members, paths int) int {
	switch {
	case paths < 2:
		return 0
	case q.MemberCost > 0 && size > members:
		return members * q.MemberCost
	}
	return size
}

// Uses counts each switch's distinct groups.
func (q Quota) Uses(g *Network, pairs []Pair) []Use {
	uses := make([]Use, g.N)
	for block := range uses {
		uses[block] = q.Base(g, block)
	}
	seen := map[string]bool{}
	for _, p := range pairs {
		size, slots := q.measureGroup(g, p.From, p.Paths)
		if slots == 0 {
			continue
		}
		key := binary.AppendUvarint(nil, uint64(p.From))
		for _, path := range slices.SortedFunc(slices.Values(p.Paths), func(a, b Path) int { return a.Hop - b.Hop }) {
			key = binary.AppendUvarint(binary.AppendUvarint(key, uint64(path.Hop)), uint64(path.Weight))
		}
		if u := uses[p.From]; !seen[string(key)] {
			seen[string(key)], uses[p.From] = true, Use{u.Groups + 1, u.Members + slots, max(u.Largest, size)}
		}
	}
	return uses
}
