package topology

import (
	"cmp"
	"fmt"
	"iter"
	"net/netip"
	"regexp"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/yamlfile"
)

const (
	maxNodes   = 30_000
	maxLinks   = 1_000_000
	maxOrigins = 1_000_000
	maxPorts   = 509 // above it the pipeline has its CPU port
)

var (
	linksIPv4 = netip.MustParsePrefix("100.64.0.0/10")
	linksIPv6 = netip.MustParsePrefix("fd64::/64")
	firstRack = netip.MustParsePrefix("10.128.0.0/24")
	validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)
)

// Spec is a topology as a file spells it. Its parts add up, in this order.
type Spec struct {
	// Configs is a folder of the switches' own files.
	Configs      string         `yaml:"configs"`
	Containerlab *Containerlab  `yaml:"containerlab"`
	Fabric       *Fabric        `yaml:"fabric"`
	Mesh         *Mesh          `yaml:"mesh"`
	Nodes        []NodeSpec     `yaml:"nodes"`
	Links        []LinkSpec     `yaml:"links"`
	Speed        attr.Bandwidth `yaml:"speed"`
	// Addressing, even if empty, has the switches numbered pod by pod.
	Addressing *Addressing `yaml:"addressing"`
	// Absent switches wait for a step to add them.
	Absent Selector `yaml:"absent"`
	// FRR and BIRD switches run those in place of Headgate.
	FRR  Selector `yaml:"frr"`
	BIRD Selector `yaml:"bird"`
	// FPM switches run FRR over an agent.
	FPM Selector `yaml:"fpm"`
}

// NodeSpec is a switch or, with a Count, the switches NAME-1, NAME-2 and so on.
type NodeSpec struct {
	Name  string   `yaml:"name,required"`
	Count *uint16  `yaml:"count"`
	Role  string   `yaml:"role"`
	Block string   `yaml:"block"`
	Tier  uint8    `yaml:"tier"`
	ASN   attr.ASN `yaml:"asn"`
	// Originate, where it is nil, is a /24 for each switch.
	Originate []OriginSpec `yaml:"originate"`
}

// LinkSpec cables every switch of A to every other of B.
type LinkSpec struct {
	A         Selector       `yaml:"a,required"`
	B         Selector       `yaml:"b,required"`
	Count     *uint16        `yaml:"count"`
	Bandwidth attr.Bandwidth `yaml:"bandwidth"`
	// Bundle aggregates the links of each pair.
	Bundle bool `yaml:"bundle"`
	// Ports has that of A and that of B, for those that have files of their own.
	Ports []string `yaml:"ports"`
}

// builder records its faults at the path in hand.
type builder struct {
	*Topology
	file *yamlfile.File
	at   string
	// full says that a limit was reached, after which nothing is added.
	full     bool
	names    map[string]bool
	parallel map[[2]NodeID]int
	origins  int
	// racks are to get a prefix, and the switches of one team the same ASN.
	racks []NodeID
	teams map[NodeID]string
	// pods are to be aggregated.
	pods []pod
	// pools are what the numbers come from, and firstRack the first prefix.
	pools     Addressing
	firstRack netip.Prefix
	// podOf counts from 1 for the switches of pods. It is nil unless they are numbered last.
	podOf map[NodeID]int
	// lastIPv4 and lastIPv6 were given to a link last.
	lastIPv4, lastIPv6 netip.Addr
	// given has the switches with files of their own, and routerIDs theirs. Their pairs are cabled last.
	given     map[string]NodeID
	routerIDs map[netip.Addr]bool
	pairs     []*Pair
}

// Build makes the topology that stands in a file at a YAML path. Read fetches a
// file that it names. Given has the switches of Configs, and is nil without.
func (s *Spec) Build(f *yamlfile.File, at string, read func(name string) (path string, data []byte, err error), given Given) (*Topology, error) {
	b := newBuilder(f)
	b.Speed, b.at = s.Speed, at+".configs"
	if s.Addressing != nil {
		b.usePools(at+".addressing", *s.Addressing)
	}
	if given != nil {
		b.give(given.Nodes())
	}
	if c := s.Containerlab; c != nil {
		path, data, err := read(c.File)
		if err != nil {
			f.Faultf(at+".containerlab.file", "%v", err)
			return nil, f.Err()
		}
		if err := b.containerlab(path, data, c.Hosts); err != nil {
			return nil, err
		}
	}
	b.at = at + ".fabric"
	if s.Fabric != nil {
		first := len(b.Nodes)
		if b.fabric(s.Fabric); s.Addressing != nil && given == nil {
			b.notePods(first, s.Fabric)
		}
	}
	b.at = at + ".mesh"
	if s.Mesh != nil {
		b.mesh(s.Mesh)
	}
	for i, n := range s.Nodes {
		b.at = fmt.Sprintf("%s.nodes[%d]", at, i)
		b.explicitNodes(n)
	}
	if len(b.Nodes) == 0 && f.Err() == nil {
		f.Faultf(at, "has no switch; give it fabric, mesh, nodes, containerlab or configs")
	}
	if err := f.Err(); err != nil {
		return nil, err
	}
	for i, l := range s.Links {
		b.at = fmt.Sprintf("%s.links[%d]", at, i)
		b.explicitLinks(&l)
	}
	if given != nil && f.Err() == nil {
		b.cableGiven(given)
	}
	if len(s.Absent) > 0 {
		for _, id := range b.Select(f, at+".absent", s.Absent) {
			b.Nodes[id].Absent = true
		}
	}
	b.setKind(at+".frr", s.FRR, FRR)
	b.setKind(at+".fpm", s.FPM, FRR)
	for i := 0; i < len(b.Nodes) && s.FPM != nil; i++ {
		b.Nodes[i].FPM = slices.ContainsFunc(s.FPM, b.Nodes[i].matches)
	}
	b.setKind(at+".bird", s.BIRD, BIRD)
	if b.podOf != nil && f.Err() == nil {
		b.renumber()
	}
	if b.finish(); s.Addressing != nil && f.Err() == nil {
		b.checkPools(at + ".addressing")
	}
	return b.Topology, f.Err()
}

func newBuilder(f *yamlfile.File) *builder {
	b := &builder{
		Topology: new(Topology), file: f, names: map[string]bool{}, parallel: map[[2]NodeID]int{}, teams: map[NodeID]string{}, routerIDs: map[netip.Addr]bool{},
	}
	b.usePools("", Addressing{})
	return b
}

// room reports whether something fits, and records the first time that it does not.
func (b *builder) room(fits bool, format string, args ...any) bool {
	if !fits && !b.full {
		b.full = true
		b.file.Faultf(b.at, format, args...)
	}
	return !b.full
}

// CheckName says why no switch can have a name.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("a switch's name has up to 63 letters, digits, dots, dashes and underscores, not %.70q", name)
	}
	return nil
}

// add returns the new switch, or none after a fault.
func (b *builder) add(n Node) []NodeID {
	b.origins += len(n.Origins)
	switch {
	case !b.room(len(b.Nodes) < maxNodes && b.origins <= maxOrigins, "a topology has at most %d switches and %d prefixes", maxNodes, maxOrigins):
		return nil
	case CheckName(n.Name) != nil:
		b.file.Faultf(b.at, "%v", CheckName(n.Name))
		return nil
	case b.names[n.Name]:
		b.file.Faultf(b.at, "there is already a switch named %q", n.Name)
		return nil
	}
	id := len(b.Nodes)
	b.number(&n, id)
	b.names[n.Name], b.Nodes = true, append(b.Nodes, n)
	return []NodeID{NodeID(id)}
}

// row adds switches that are like n, with -1, -2 and so on after its name.
func (b *builder) row(n Node, size int) (ids []NodeID) {
	for i, stem := 1, n.Name; i <= size && !b.full; i++ {
		n.Name = fmt.Sprintf("%s-%d", stem, i)
		ids = append(ids, b.add(n)...)
	}
	return ids
}

func (b *builder) explicitNodes(s NodeSpec) {
	n := Node{Name: s.Name, Role: s.Role, Block: s.Block, Tier: int(s.Tier), ASN: s.ASN}
	seen := map[netip.Prefix]bool{}
	for i, spec := range s.Originate {
		at := fmt.Sprintf("%s.originate[%d]", b.at, i)
		for _, o := range spec.Expand(b.file, at) {
			if seen[o.Prefix] || len(seen) > maxOrigins {
				b.file.Faultf(at, "%s is originated twice, or there are too many prefixes", o.Prefix)
				return
			}
			seen[o.Prefix], n.Origins = true, append(n.Origins, o)
		}
	}
	for i, size := 1, count(b.file, b.at+".count", s.Count); i <= size && !b.full; i++ {
		if s.Count != nil {
			n.Name = fmt.Sprintf("%s-%d", s.Name, i)
		}
		if b.describe(n.Name, n) {
			continue
		}
		if ids := b.add(n); s.Originate == nil {
			b.racks = append(b.racks, ids...)
		}
	}
}

func (b *builder) explicitLinks(l *LinkSpec) {
	f := b.file
	as, bs := b.Select(f, b.at+".a", l.A), b.Select(f, b.at+".b", l.B)
	if len(as) == 1 && slices.Equal(as, bs) {
		f.Faultf(b.at, "a switch cannot be cabled to itself")
	}
	if l.Ports != nil && (len(as) > 1 || len(bs) > 1 || l.Count != nil) {
		f.Faultf(b.at+".ports", "are those of one link, between two switches")
	}
	first, each := len(b.Links), 0
	for x, y := range b.couples(as, bs) {
		if b.Nodes[x].Own != nil || b.Nodes[y].Own != nil {
			b.pairs = append(b.pairs, &Pair{Nodes: [2]NodeID{x, y}, Spec: l, At: b.at})
			b.room(len(b.pairs) <= maxLinks, "a topology has at most %d links", maxLinks)
			continue
		}
		b.room(l.Ports == nil, "only switches with files of their own have ports to name")
		each = cmp.Or(each, count(f, b.at+".count", l.Count))
		for range each {
			b.cable(x, y, l.Bandwidth)
		}
	}
	if l.Bundle && f.Err() == nil {
		b.bundle(first, each)
	}
}

// couples yields each pair once, even where both switches are in both lists.
func (b *builder) couples(as, bs []NodeID) iter.Seq2[NodeID, NodeID] {
	return func(yield func(NodeID, NodeID) bool) {
		done := map[[2]NodeID]bool{}
		for _, x := range as {
			for i := 0; i < len(bs) && !b.full; i++ {
				if y := bs[i]; x != y && !done[[2]NodeID{y, x}] {
					done[[2]NodeID{x, y}] = true
					if !yield(x, y) {
						return
					}
				}
			}
		}
	}
}

func (b *builder) connect(as, bs []NodeID, links int, bandwidth attr.Bandwidth) {
	for x, y := range b.couples(as, bs) {
		for range links {
			b.cable(x, y, bandwidth)
		}
	}
}

// bundle aggregates the links from the first on, so many at a time.
func (b *builder) bundle(first, each int) {
	var members []LinkID
	for id := first; id < len(b.Links); id++ {
		if members = append(members, LinkID(id)); len(members) < each {
			continue
		}
		for _, member := range members {
			b.Links[member].Bundle = members
		}
		members = nil
	}
}

func (b *builder) cable(x, y NodeID, bandwidth attr.Bandwidth) {
	if asn := b.Nodes[x].ASN; asn != 0 && asn == b.Nodes[y].ASN {
		b.room(false, "%s and %s are both in AS %d; the sessions of a lab are external", b.Nodes[x].Name, b.Nodes[y].Name, asn)
	}
	l := Link{Bandwidth: bandwidth}
	ipv4, ipv6 := b.nextAddresses()
	for side, id := range []NodeID{x, y} {
		l.Ends[side] = End{Node: id, IPv4: ipv4[side], IPv6: ipv6[side]}
	}
	b.lay(l)
}

// nextAddresses returns those of a link's two ends.
func (b *builder) nextAddresses() (ipv4, ipv6 [2]netip.Addr) {
	take := func(last *netip.Addr) (pair [2]netip.Addr) {
		for taken := true; taken; taken = b.owners[pair[0]] || b.owners[pair[1]] {
			pair = [2]netip.Addr{last.Next(), last.Next().Next()}
			*last = pair[1]
		}
		return pair
	}
	return take(&b.lastIPv4), take(&b.lastIPv6)
}

// lay gives a port to each end that no file has given one.
func (b *builder) lay(l Link) {
	for side := range l.Ends {
		e := &l.Ends[side]
		if l.Filed == nil || b.Nodes[e.Node].Own == nil {
			e.Port = b.nextPort(e.Node)
			e.MAC = cmp.Or(e.MAC, NodeID(b.Nodes[e.Node].Number).MAC(e.Port))
		}
		if e.Port > maxPorts {
			b.room(false, "%s would have more than %d links", b.Nodes[e.Node].Name, maxPorts)
		}
	}
	if len(b.Links) >= maxLinks {
		b.room(false, "a topology has at most %d links", maxLinks)
	}
	if b.full {
		return
	}
	x, y := l.Ends[0].Node, l.Ends[1].Node
	pair, id := [2]NodeID{min(x, y), max(x, y)}, LinkID(len(b.Links))
	b.parallel[pair]++
	l.Parallel = b.parallel[pair]
	b.Links, b.Nodes[x].Links, b.Nodes[y].Links = append(b.Links, l), append(b.Nodes[x].Links, id), append(b.Nodes[y].Links, id)
	for side := 0; l.Filed != nil && len(l.Filed.Sessions) > 0 && side < len(l.Ends); side++ {
		l.Filed.Sessions[0][side].Name = b.PeerName(id, side)
	}
}

// finish hands out the ASNs and prefixes that the file has not taken.
func (b *builder) finish() *Topology {
	takenASN, takenPrefix := map[attr.ASN]bool{}, map[netip.Prefix]bool{}
	for _, n := range b.Nodes {
		takenASN[n.ASN] = true
		for _, o := range n.Origins {
			takenPrefix[o.Prefix] = true
		}
	}
	asn, ofTeam := b.pools.ASNs-1, map[string]attr.ASN{}
	for _, id := range b.InOrder() {
		n, team := &b.Nodes[id], b.teams[id]
		if n.ASN == 0 && team != "" {
			n.ASN = ofTeam[team]
		}
		for n.ASN == 0 {
			asn++
			if asn == 65535 {
				asn = 4_200_000_000 // RFC 6996: the other private range
			}
			if !takenASN[asn] && asn != 0 {
				n.ASN, ofTeam[team] = asn, asn
			}
		}
	}
	b.aggregate(takenPrefix)
	b.giveRacks(takenPrefix)
	return b.Topology
}
