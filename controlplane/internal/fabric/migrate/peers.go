package migrate

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strconv"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/yamlfile"
)

// neighbor is a peer, a peer group or a range.
type neighbor struct {
	name, description string
	lines             []int
	isGroup           bool
	group             string
	within            netip.Prefix
	// onPort says that the name is an interface's.
	onPort, linkLocalOnly, extendedNextHop bool
	source, bfdProfile                     string
	keys                                   settings
	families                               [attr.NumFamilies]neighborFamily
}

type neighborFamily struct {
	active           *bool
	defaultOriginate bool
	in, out          chain
	keys             map[string]familySetting
}

type familySetting struct {
	value string
	line  int
}

func newNeighbor(name string) *neighbor {
	n := &neighbor{name: name, keys: settings{}}
	for f := range n.families {
		n.families[f].keys = map[string]familySetting{}
	}
	return n
}

func (d *device) neighbor(name string, line int) *neighbor {
	if address, err := netip.ParseAddr(name); err == nil {
		name = address.String()
	}
	n := d.neighbors.get(name)
	if n.keys == nil {
		*n = *newNeighbor(name)
	}
	n.lines = append(n.lines, line)
	return n
}

// over returns the neighbour with what it has from its group.
func (n *neighbor) over(group *neighbor) *neighbor {
	whole := *n
	whole.keys = maps.Clone(group.keys)
	maps.Copy(whole.keys, n.keys)
	whole.source, whole.bfdProfile, whole.extendedNextHop = cmp.Or(n.source, group.source), cmp.Or(n.bfdProfile, group.bfdProfile), n.extendedNextHop || group.extendedNextHop
	for f, shared := range group.families {
		own := n.families[f]
		whole.families[f] = neighborFamily{cmp.Or(own.active, shared.active), own.defaultOriginate || shared.defaultOriginate, own.in.over(shared.in), own.out.over(shared.out), maps.Clone(shared.keys)}
		maps.Copy(whole.families[f].keys, own.keys)
	}
	return &whole
}

var (
	// ownKeys tell a peer from the others, and sharedKeys can be its group's.
	ownKeys    = []string{"name", "address", "on-port", "range", "group"}
	sharedKeys = []string{
		"asn", "limit", "local-as", "role", "strict-role", "families", "port", "local-address", "passive", "disabled", "password", "ttl-security", "hold-time", "connect-retry",
		"bfd", "graceful-restart", "graceful-notification", "restart-time", "long-lived-stale-time", "add-path", "prefix-limit", "prefix-limit-retry",
		"route-reflector-client", "next-hop-self", "next-hop-ipv4", "next-hop-ipv6", "allow-own-as", "enforce-first-as", "remove-private-as", "as-override",
		"send-link-bandwidth", "link-bandwidth-encoding", "default-originate", "import", "export",
	}
	// externalKeys do nothing for an internal peer in FRR, and the agent refuses them.
	externalKeys = []string{"local-as", "role", "strict-role", "remove-private-as", "as-override"}
	plainName    = regexp.MustCompile(`^[A-Za-z][\w.-]*$`)
)

// writePeers gives each group the keys that all of its peers have alike. It returns the families that any peer carries too.
func (d *device) writePeers(p *policies) (groups, peers []yamlfile.Value, carried attr.Families) {
	var all []settings
	members, names := map[string][]settings{}, map[string]bool{}
	for _, name := range d.neighbors.names {
		n := d.neighbors.items[name]
		if n.isGroup {
			continue
		}
		keys, families := d.peerKeysOf(n, p)
		if keys == nil {
			continue
		}
		label := n.description
		if names[label] && families == attr.FamiliesOf(attr.IPv6) {
			label += "-v6"
		}
		if plainName.MatchString(label) && !names[label] && d.neighbors.items[label] == nil {
			keys.set("name", label)
			names[label] = true
		} else {
			keys.set(comment, n.description)
		}
		all, members[n.group], carried = append(all, keys), append(members[n.group], keys), carried|families
	}
	for _, name := range d.neighbors.names {
		g := d.neighbors.items[name]
		if g.isGroup && members[name] == nil {
			d.leaveOutAll(g, harmless("the group has no peer"))
		} else if g.isGroup {
			group := takeShared(members[name]).spell(yamlfile.Mapping().WithText("name", name), sharedKeys...)
			group.Comment = g.description
			groups = append(groups, group)
		}
	}
	d.noteOf("No port has the subnet of %s. Add it, unless the peer is further away.", d.stranded)
	for _, keys := range all {
		peer := keys.spell(yamlfile.Mapping(), slices.Concat(ownKeys, sharedKeys)...)
		peer.Comment = keys[comment].Text()
		peers = append(peers, peer)
	}
	return groups, peers, carried
}

func takeShared(members []settings) settings {
	shared := settings{}
	for _, key := range sharedKeys {
		value := members[0][key]
		if key != "limit" && !slices.ContainsFunc(members, func(m settings) bool { return m[key].String() != value.String() }) {
			shared[key] = value
			for _, m := range members {
				delete(m, key)
			}
		}
	}
	return shared
}

func (d *device) leaveOutAll(n *neighbor, l *loss) {
	for _, line := range n.lines {
		if _, listed := d.listed[line]; !listed {
			d.leaveOut(line, l)
		}
	}
}

// peerKeysOf returns nil for a peer that is left out.
func (d *device) peerKeysOf(own *neighbor, p *policies) (settings, attr.Families) {
	group := d.neighbors.items[own.group]
	if group == nil || !group.isGroup {
		group, own.group = newNeighbor(""), ""
	}
	n, keys := own.over(group), maps.Clone(d.peerKeys)
	maps.Copy(keys, n.keys)
	var families attr.Families
	for f, family := range n.families {
		if *cmp.Or(family.active, new(d.ipv4Default && attr.Family(f) == attr.IPv4)) {
			families.Add(attr.Family(f))
		}
	}
	if keys["asn"].Absent() || families == 0 {
		d.leaveOutAll(own, harmless("the peer has no AS number, or no unicast family is active for it, so it exchanges no such route in FRR either"))
		return nil, 0
	}
	if why := d.placePeer(n, keys, families); why != nil {
		d.leaveOutAll(own, why)
		return nil, 0
	}
	if families != attr.AllFamilies {
		keys["families"] = yamlfile.Scalars(families.String())
	}
	if keys["hold-time"].Text() == "90" { // the agent's default
		delete(keys, "hold-time")
	}
	if !keys["bfd"].Absent() {
		keys["bfd"] = d.spellBFD(cmp.Or(n.bfdProfile, n.name))
	}
	d.mergeFamilies(n, keys, families)
	internal := keys["asn"].Text() == "internal" || keys["asn"].Text() == fmt.Sprint(d.asn)
	if internal {
		maps.DeleteFunc(keys, func(key string, _ yamlfile.Value) bool { return slices.Contains(externalKeys, key) })
		keys.set("add-path", cmp.Or(keys["add-path"].Text(), "receive")) // as FRR offers, and reflectors use
	}
	d.choosePolicies(n, keys, families, p, d.requirePolicy && !internal)
	keys.set("group", own.group)
	return keys, families
}

func (d *device) choosePolicies(n *neighbor, keys settings, families attr.Families, p *policies, required bool) {
	for key, way := range []func(neighborFamily) chain{func(f neighborFamily) chain { return f.in }, func(f neighborFamily) chain { return f.out }} {
		chains := [...]chain{way(n.families[attr.IPv4]), way(n.families[attr.IPv6])}
		if required && families == attr.AllFamilies && chains[attr.IPv4] != chains[attr.IPv6] {
			for f := range chains {
				chains[f].closed = chains[f] == chain{}
			}
		}
		keys.set([...]string{"import", "export"}[key], p.of(cmp.Or(n.group, n.name)+[...]string{"-in", "-out"}[key], families, chains))
	}
}

// mergeFamilies makes one setting of FRR's two.
func (d *device) mergeFamilies(n *neighbor, keys settings, families attr.Families) {
	var defaults attr.Families
	for _, f := range families.List() {
		own, other := n.families[f], n.families[1-f]
		if own.defaultOriginate {
			defaults.Add(f)
		}
		for _, key := range slices.Sorted(maps.Keys(own.keys)) {
			s := own.keys[key]
			keys.set(key, s.value)
			switch {
			case families != attr.AllFamilies:
			case key == "prefix-limit" && other.keys[key].value != "":
				a, _ := strconv.ParseUint(s.value, 10, 32)
				b, _ := strconv.ParseUint(other.keys[key].value, 10, 32)
				keys.set(key, fmt.Sprint(min(a+b, 1<<32-1)))
			case other.keys[key].value != s.value:
				d.leaveOut(s.line, lost("a peer has one %s for both families, so the routes of one are treated as those of the other were", key))
			}
		}
	}
	if defaults == families {
		keys.set("default-originate", "true")
	} else {
		keys.set("default-originate", defaults.String())
	}
}

// placePeer says where the peer is, and which of our addresses it gets.
func (d *device) placePeer(n *neighbor, keys settings, families attr.Families) *loss {
	address, _ := netip.ParseAddr(n.name)
	if n.onPort {
		if !portName.MatchString(n.name) {
			return lost("%q cannot be a port's name; the session and its routes are missing", n.name)
		}
		// FRR takes the other end of a /30 or a /31 for the peer.
		for _, own := range d.link(n.name, n.lines[0]).addresses {
			if own.Addr().Is4() && !n.linkLocalOnly && (own.Bits() == 30 || own.Bits() == 31) {
				octets := own.Addr().As4()
				octets[3] ^= map[int]byte{30: 3, 31: 1}[own.Bits()]
				address, n.extendedNextHop = netip.AddrFrom4(octets), true
			}
		}
	}
	switch {
	case n.within.IsValid():
		address = n.within.Addr()
		keys.set("range", n.within.String())
		keys.set("limit", d.rangeLimit)
	case address.IsLinkLocalUnicast() && address.Is6(), !address.IsValid() && !n.onPort:
		return lost("a peer needs a global address, or must be named by its interface; the session and its routes are missing")
	case address.IsValid():
		keys.set("address", address.String())
	default:
		keys.set("on-port", n.name)
		return nil
	}
	d.chooseSource(n, address, keys, families)
	return nil
}

func (d *device) chooseSource(n *neighbor, peer netip.Addr, keys settings, families attr.Families) {
	own, other := attr.FamilyOf(peer), 1-attr.FamilyOf(peer)
	source, err := netip.ParseAddr(n.source)
	port := d.portOf(peer)
	if n.source != "" && err != nil {
		port, source = n.source, d.link(n.source, 0).address(own)
		if !source.IsValid() {
			d.note("Set local-address for %s, to an address of %s.", n.name, n.source)
		}
	}
	if source.IsValid() {
		keys.set("local-address", source.String())
	}
	if port == "" && n.source == "" {
		d.stranded = append(d.stranded, n.name)
	}
	if !families.Has(other) || other == attr.IPv4 && n.extendedNextHop {
		return
	}
	key := "next-hop-" + other.String()
	if a := d.link(cmp.Or(port, loopback), 0).address(other); a.IsValid() {
		keys.set(key, a.String())
	} else {
		d.note("Set %s for %s, or it is sent no %s route.", key, n.name, other)
	}
}

// spellBFD takes the name of a profile or of a BFD peer. FRR's defaults are the agent's.
func (d *device) spellBFD(name string) yamlfile.Value {
	own := cmp.Or(d.bfdTimers.items[name], new(bfdTimers))
	profile := cmp.Or(d.bfdTimers.items[own.profile], new(bfdTimers))
	var timers yamlfile.Value
	if interval := cmp.Or(own.interval, profile.interval); interval != 0 {
		timers = timers.WithText("interval", fmt.Sprint(interval, "ms"))
	}
	if multiplier := cmp.Or(own.multiplier, profile.multiplier); multiplier != 0 {
		timers = timers.WithText("multiplier", fmt.Sprint(multiplier))
	}
	if timers.Absent() {
		return yamlfile.Scalar("true")
	}
	return timers
}
