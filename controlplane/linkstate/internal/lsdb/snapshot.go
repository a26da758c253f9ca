package lsdb

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/linkstate/internal/settings"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
)

// State is that of a link. Only one that is up is used.
type State string

// The states.
const (
	Up      State = "up"
	OneWay  State = "one-way" // only one end hears the other's beacon
	Unknown State = "unknown" // an end has no session
	Down    State = "down"
)

// Link joins two devices of different vertices.
type Link struct {
	Ends     [2]settings.DeviceID
	State    State
	Capacity attr.Bandwidth
	// Drained says that a router has marked it for graceful shutdown (RFC 8326).
	Drained bool
}

// Neighbor is the far end of a link.
type Neighbor struct {
	Device settings.DeviceID
	// NextHop leads there from the near end.
	NextHop netip.Addr
}

// Snapshot is the database at one moment.
type Snapshot struct {
	// Sessions is DB.Session for each device.
	Sessions []uint64
	Families [attr.NumFamilies]View
	Warnings []string
}

// View is one family's links and prefixes.
type View struct {
	Links []Link
	// Neighbors has, for each device, the other ends of its links that are up.
	Neighbors [][]Neighbor
	Graph     spf.Graph
	Prefixes  map[netip.Prefix]spf.Destination
}

// Snapshot returns what is known now.
func (db *DB) Snapshot() *Snapshot {
	s := new(Snapshot)
	for _, d := range db.devices {
		s.Sessions = append(s.Sessions, d.session)
	}
	for _, f := range attr.AllFamilies.List() {
		v := &s.Families[f]
		v.Links, v.Prefixes = db.linksOf(f), db.prefixesOf(f)
		db.connect(v, f)
		db.pin(v, f)
	}
	s.Warnings = db.warnings(s)
	return s
}

func (db *DB) linksOf(f attr.Family) (links []Link) {
	heard, live := map[[2]settings.DeviceID]attr.Bandwidth{}, map[[2]settings.DeviceID]bool{}
	for id, d := range db.devices {
		for n, b := range d.heard {
			if key := [2]settings.DeviceID{settings.DeviceID(id), b.of}; n.Family() == f {
				// With add-path, parallel sessions are told of one by one.
				heard[key], live[key] = heard[key]+b.bandwidth, live[key] || !b.drained
			}
		}
	}
	for _, ends := range slices.SortedFunc(maps.Keys(db.links[f]), func(a, b [2]settings.DeviceID) int { return slices.Compare(a[:], b[:]) }) {
		forth, heardForth := heard[ends]
		reverse := [2]settings.DeviceID{ends[1], ends[0]}
		back, heardBack := heard[reverse]
		l := Link{Ends: ends, State: Down, Capacity: cmp.Or(db.fabric.Capacities[ends], min(forth, back), max(forth, back), db.fabric.Capacity)}
		switch {
		case !db.devices[ends[0]].families.Has(f) || !db.devices[ends[1]].families.Has(f):
			l.State = Unknown
		case heardForth && heardBack:
			l.State, l.Drained = Up, !live[ends] || !live[reverse]
		case heardForth || heardBack:
			l.State = OneWay
		}
		links = append(links, l)
	}
	return links
}

func (db *DB) prefixesOf(f attr.Family) map[netip.Prefix]spf.Destination {
	prefixes := map[netip.Prefix]spf.Destination{}
	for v, members := range db.fabric.Members {
		for _, id := range members {
			for n, tags := range db.devices[id].own {
				if n.Family() != f {
					continue
				}
				d := prefixes[n.Prefix]
				if d.Origins == nil {
					d.Tags = tags
				}
				if !slices.Contains(d.Origins, spf.Vertex(v)) {
					d.Origins = append(d.Origins, spf.Vertex(v))
				}
				prefixes[n.Prefix] = d
			}
		}
	}
	return prefixes
}

// Pair returns the vertices of a link.
func (l Link) Pair(fabric *settings.Fabric) spf.Pair {
	return spf.Between(fabric.Devices[l.Ends[0]].Vertex, fabric.Devices[l.Ends[1]].Vertex)
}

// connect makes one edge of all the links between two vertices that are up. Drained ones count only where there is no other.
func (db *DB) connect(v *View, f attr.Family) {
	v.Neighbors = make([][]Neighbor, len(db.devices))
	places, live := map[spf.Pair]int{}, map[spf.Pair]bool{}
	for _, l := range v.Links {
		if l.State == Up && !l.Drained {
			live[l.Pair(db.fabric)] = true
		}
	}
	for _, l := range v.Links {
		pair := l.Pair(db.fabric)
		if l.State != Up || l.Drained && live[pair] {
			continue
		}
		for side, id := range l.Ends {
			v.Neighbors[id] = append(v.Neighbors[id], Neighbor{l.Ends[1-side], db.nextHop(id, l.Ends[1-side], f)})
		}
		if _, ok := places[pair]; !ok {
			places[pair], v.Graph.Edges = len(v.Graph.Edges), append(v.Graph.Edges, spf.Edge{Pair: pair, Drained: l.Drained})
		}
		v.Graph.Edges[places[pair]].Capacity += l.Capacity
	}
}

func (db *DB) nextHop(from, to settings.DeviceID, f attr.Family) netip.Addr {
	beacon := db.Beacon(to, f)
	if !db.fabric.Devices[from].DirectNextHops {
		return beacon.Addr()
	}
	var direct []netip.Addr
	for n, b := range db.devices[from].heard {
		// An internal session cannot name a link-local address, and next-hop-self names the router itself.
		a := b.nextHop
		if n.Prefix == beacon && a.IsGlobalUnicast() && !a.Is4In6() && attr.FamilyOf(a) == f && a != db.fabric.Devices[from].Address {
			direct = append(direct, a)
		}
	}
	if len(direct) == 0 {
		return beacon.Addr()
	}
	return slices.MinFunc(direct, netip.Addr.Compare)
}

// pin has all routes injected wherever plain BGP may use a link that the graph
// lacks, or shun one that it has. Beside a device whose links were never seen, that could be anywhere.
func (db *DB) pin(v *View, f attr.Family) {
	seen, pinned := make([]bool, len(db.devices)), map[spf.Vertex]bool{}
	for _, l := range v.Links {
		for _, id := range l.Ends {
			vertex := db.fabric.Devices[id].Vertex
			seen[id], pinned[vertex] = true, pinned[vertex] || l.State == Unknown || l.State == OneWay || l.Drained
		}
	}
	all := db.fabric.Mode == settings.Full
	for id := range db.devices {
		all = all || !seen[id] && !db.devices[id].families.Has(f)
	}
	for vertex, members := range db.fabric.Members {
		v.Graph.Nodes = append(v.Graph.Nodes, spf.Node{ASN: db.fabric.Devices[members[0]].ASN, Pinned: all || pinned[spf.Vertex(vertex)]})
	}
}

func (db *DB) warnings(s *Snapshot) (list []string) {
	warnf := func(format string, args ...any) { list = append(list, fmt.Sprintf(format, args...)) }
	name := func(id settings.DeviceID) string { return db.fabric.Devices[id].Name }
	for i, d := range db.devices {
		id := settings.DeviceID(i)
		for _, b := range d.leaked {
			warnf("the beacon of %s goes further than its neighbours; give it the export policy", name(b.of))
		}
		if d.session == 0 {
			warnf("%s has no session, and is routed around", name(id))
			continue
		}
		for _, f := range db.fabric.Families {
			if !d.families.Has(f) {
				warnf("the session of %s lacks %s, which is routed around it", name(id), f)
			} else if len(s.Families[f].Neighbors[id]) == 0 && len(db.fabric.Members[db.fabric.Devices[id].Vertex]) == 1 {
				warnf("%s has no %s link that is up; has it the drop route for %s?", name(id), f, db.fabric.Beacons.Discard(f))
			}
		}
	}
	for _, f := range db.fabric.Families {
		for prefix, d := range s.Families[f].Prefixes {
			if prefix.Bits() > 0 && prefix.Overlaps(db.fabric.Beacons.Range(f)) {
				warnf("%s of %s covers the beacons, so a next hop stays valid when its link fails; move them", prefix, db.fabric.Vertices.Names[d.Origins[0]])
			}
		}
	}
	slices.Sort(list)
	return slices.Compact(list)
}

// Edges returns the pairs of vertices that a link of any family has ever joined.
func (s *Snapshot) Edges(fabric *settings.Fabric) map[spf.Pair]bool {
	edges := map[spf.Pair]bool{}
	for f := range s.Families {
		for _, l := range s.Families[f].Links {
			edges[l.Pair(fabric)] = true
		}
	}
	return edges
}
