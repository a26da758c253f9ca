package main

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const (
	perUpdate = 10
	routerASN = 65000
	// communitySets is how many a peer tags its routes with. FRR 8.4 spends 8 kB
	// on each, so a new one in every UPDATE would triple its memory and flatter us.
	communitySets = 4000
)

// A feed is what the peers send. Every peer has every prefix.
type feed struct {
	peers, prefixes int
	// groups, unless 0, makes all paths equal but for link bandwidths, which ask for that many sets of weights.
	groups int
	// listeners are further peers, which send nothing and alone are sent routes.
	listeners int
	// hold is the sessions' hold time, or 0 for one that never runs out.
	hold time.Duration
}

func (f feed) holdSeconds() int { return int(cmp.Or(f.hold, patience).Seconds()) }

func (f feed) String() string {
	if f.groups > 0 {
		return fmt.Sprintf("%d groups for %d prefixes", f.groups, f.prefixes)
	}
	return fmt.Sprintf("%d peers x %d prefixes", f.peers, f.prefixes)
}

type update struct {
	set  attr.Set
	nlri []attr.NLRI
}

func peerASN(peer int) attr.ASN { return routerASN + 1 + attr.ASN(peer) }

func peerAddress(peer int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(2 + peer)}) }

// lengths is roughly the Internet's mix of prefix lengths.
var lengths = [...]int{24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 23, 23, 22, 22, 21, 20, 19}

// table returns distinct prefixes from all over the unicast range.
func (f feed) table() []attr.NLRI {
	random, seen := rand.New(rand.NewPCG(1, 0)), make(map[netip.Prefix]bool, f.prefixes)
	table := make([]attr.NLRI, 0, f.prefixes)
	for len(table) < f.prefixes {
		first := byte(11 + random.IntN(213))
		address := netip.AddrFrom4([4]byte{first, byte(random.Uint32()), byte(random.Uint32())})
		if p := netip.PrefixFrom(address, lengths[random.IntN(len(lengths))]).Masked(); first != 127 && first != 169 && !seen[p] {
			seen[p], table = true, append(table, attr.NLRI{Prefix: p})
		}
	}
	return table
}

// updates returns one peer's UPDATEs, in an order of its own.
func (f feed) updates(table []attr.NLRI, peer int) (updates []update) {
	random := rand.New(rand.NewPCG(2, uint64(peer)))
	for nlri := range slices.Chunk(table, perUpdate) {
		u := update{attr.Set{NextHop: peerAddress(peer), Path: attr.Sequence(peerASN(peer))}, nlri}
		if f.groups == 0 {
			vary(&u.set, peer, len(updates), random)
		} else {
			u.set.SetBandwidth(bandwidth(len(updates)%f.groups, peer))
			u.set.BandwidthAS = peerASN(peer).TwoOctet()
		}
		updates = append(updates, u)
	}
	random.Shuffle(len(updates), func(i, j int) { updates[i], updates[j] = updates[j], updates[i] })
	return updates
}

// vary gives nearly every UPDATE attributes of its own. The peers agree on a prefix's origin AS.
func vary(s *attr.Set, peer, origin int, random *rand.Rand) {
	word := func(n int) string { return string(binary.BigEndian.AppendUint32(nil, uint32(n))) }
	asns := []attr.ASN{peerASN(peer)}
	for range 1 + origin%3 + random.IntN(3) {
		asns = append(asns, attr.ASN(1+random.IntN(20_000)))
	}
	s.Path = attr.Sequence(append(asns, attr.ASN(131_072+origin))...)
	tags := random.IntN(communitySets)
	for i := range tags % 7 {
		s.Communities.Add(attr.Community(word((1+peer)<<16 | (tags + 1000*i))))
	}
	if tags%10 == 0 {
		s.Communities.Add(attr.Community(word(1+peer) + word(tags) + word(1)))
	}
	if random.IntN(4) == 0 {
		s.MED, s.HasMED = random.Uint32N(1000), true
	}
	if origin%10 == 0 {
		s.Origin = attr.Incomplete
	}
	if origin%12 == 0 {
		s.Aggregator = word(131_072+origin) + word(192<<24|origin)
	}
}

// bandwidth takes a digit of the group's number for each peer but the first, whose 17 leaves no two sets in proportion.
func bandwidth(group, peer int) attr.Bandwidth {
	if peer == 0 {
		return 17 * attr.Gbps
	}
	return attr.Bandwidth(1+group>>(4*(peer-1))%16) * attr.Gbps
}
