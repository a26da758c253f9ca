// Package routes holds every route of every peering router, and emulates the
// routers' choice among them. It is pure.
package routes

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// PeerType is the kind of a peering. The best comes first.
type PeerType uint8

// The kinds. The zero value is none.
const (
	Private PeerType = iota + 1
	Public
	RouteServer
	Transit
)

var (
	peerTypes = []string{"other", "private", "public", "route-server", "transit"}
	hyphens   = strings.NewReplacer("_", "-", " ", "-")
)

func (t PeerType) String() string { return peerTypes[t] }

// ParsePeerType takes any case, and a space or underscore for the hyphen.
func ParsePeerType(text string) (PeerType, error) {
	at := slices.Index(peerTypes, text)
	if at < 0 {
		at = slices.Index(peerTypes, hyphens.Replace(strings.ToLower(text)))
	}
	if at < int(Private) {
		return 0, fmt.Errorf("%q is not a peer type; use %s", text, strings.Join(peerTypes[Private:], ", "))
	}
	return PeerType(at), nil
}

// UnmarshalText is [ParsePeerType].
func (t *PeerType) UnmarshalText(text []byte) (err error) {
	*t, err = ParsePeerType(string(text))
	return err
}

// Unplaced is the interface of an exit that is on none of those that we manage.
const Unplaced = -1

// Exit is a way out of the site.
type Exit struct {
	Router, Interface int
	NextHop           netip.Addr
	// Neighbor tells exits apart where their next hops are not known.
	Neighbor attr.ASN
}

// Compare orders exits.
func (e Exit) Compare(o Exit) int {
	return cmp.Or(cmp.Compare(e.Router, o.Router), cmp.Compare(e.Interface, o.Interface), e.NextHop.Compare(o.NextHop), cmp.Compare(e.Neighbor, o.Neighbor))
}

// Route is what counts of one path.
type Route struct {
	Exit
	ASPath         attr.Path
	LocalPref, MED uint32
	// PeerID is the BGP identifier of the peer.
	PeerID uint32
	Origin attr.Origin
	Type   PeerType
	// Internal routes came over iBGP. They only show that a prefix exists: the router with the exit reports that itself.
	Internal bool
	// Leaving routes are shutting down or stale, so they are a last resort and never a detour.
	Leaving bool
	// Volunteered says that the peer would have this prefix detoured before its others.
	Volunteered bool

	// rank is set in a table's copy.
	rank Rank
}

// CanDetour reports whether traffic may be put on the route.
func (r *Route) CanDetour() bool { return r.Interface != Unplaced && !r.Internal && !r.Leaving }

// Rank is a route's standing in BGP's decision, up to but without the MED. Lower is better.
type Rank uint64

// Rank is that of a route from a [Table].
func (r *Route) Rank() Rank { return r.rank }

// Multipath says which equally good routes a router uses together.
type Multipath string

// The settings.
const (
	AnyAS  Multipath = "any-as"
	SameAS Multipath = "same-as"
	Off    Multipath = "off"
)

// Selection describes how the routers choose.
type Selection struct {
	// ByPeerType breaks ties in the order of [PeerType].
	ByPeerType bool      `yaml:"by-peer-type"`
	Multipath  Multipath `yaml:"multipath,anycase"`
}

// rank follows RFC 4271 section 9.1.2.2.
func (s Selection) rank(r Route) Rank {
	rank := Rank(math.MaxUint32-r.LocalPref)<<24 | Rank(min(r.ASPath.Len(), math.MaxUint16))<<8 | Rank(r.Origin)<<4
	if s.ByPeerType {
		rank |= Rank(cmp.Or(r.Type, Transit))
	}
	if r.Leaving {
		rank |= 1 << 56
	}
	if r.Internal {
		rank |= 1 << 57
	}
	return rank
}

// Choices is a prefix's routes, the best first, with one for each exit.
type Choices struct {
	Prefix netip.Prefix
	// Routes are the table's, which never changes one. Nor may the caller.
	Routes []*Route
	// Used is how many of them share its traffic.
	Used int
}

// Preferred is the routes that BGP uses.
func (c Choices) Preferred() []*Route { return c.Routes[:c.Used] }

// choose takes over the list, which is not empty.
func (s Selection) choose(prefix netip.Prefix, list []*Route) Choices {
	slices.SortFunc(list, func(a, b *Route) int {
		if a.rank != b.rank {
			return cmp.Compare(a.rank, b.rank)
		}
		return cmp.Or(cmp.Compare(a.MED, b.MED), cmp.Compare(a.PeerID, b.PeerID),
			a.Compare(b.Exit), cmp.Compare(a.ASPath, b.ASPath))
	})
	kept := list[:0]
	for _, r := range list {
		if !slices.ContainsFunc(kept, func(k *Route) bool { return k.Exit == r.Exit }) {
			kept = append(kept, r)
		}
	}
	tied := 1
	for tied < len(kept) && kept[tied].rank == kept[0].rank {
		tied++
	}
	tied = moveUp(kept[:tied], func(r *Route, all []*Route) bool {
		return !slices.ContainsFunc(all, func(o *Route) bool { return o.MED < r.MED && o.ASPath.First() == r.ASPath.First() })
	})
	return Choices{prefix, kept, moveUp(kept[:tied], s.joinsBest)}
}

// joinsBest reports whether r is its router's best among the tied routes, or is multipath with
// that. Each router prefers its own exits, so all that have one take traffic.
func (s Selection) joinsBest(r *Route, tied []*Route) bool {
	best := r
	for _, o := range tied {
		if o.Router == r.Router && cmp.Or(cmp.Compare(o.PeerID, best.PeerID), o.Compare(best.Exit)) < 0 {
			best = o
		}
	}
	switch s.Multipath {
	case Off:
		return r.Exit == best.Exit
	case SameAS:
		return r.ASPath.First() == best.ASPath.First()
	default:
		return true
	}
}

// moveUp puts the routes that pass first, keeps the order otherwise, and counts them.
func moveUp(list []*Route, passes func(r *Route, all []*Route) bool) int {
	if len(list) == 1 {
		return 1
	}
	var passed, failed []*Route
	for _, r := range list {
		if passes(r, list) {
			passed = append(passed, r)
		} else {
			failed = append(failed, r)
		}
	}
	copy(list[copy(list, passed):], failed)
	return len(passed)
}
