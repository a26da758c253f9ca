package migrate

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/yamlfile"
)

// sonicReader reads config_db.json, and gives it the meaning that SONiC's templates for FRR do.
type sonicReader struct {
	*device
	file *yamlfile.File
	// db has the tables. The values of fields are strings, or lists of them.
	db       map[string]any
	metadata entry
	isToR    bool
}

// entry is one of a table's.
type entry struct {
	reader    *sonicReader
	key, path string
	fields    map[string]any
}

func (e entry) line() int { return e.reader.file.Line(e.path) }

// take returns a field, with a list's items between commas, and counts it as carried over.
func (e entry) take(field string) string {
	value := e.fields[field]
	delete(e.fields, field)
	if items, isList := value.([]any); isList {
		return strings.ReplaceAll(strings.Trim(fmt.Sprint(items), "[]"), " ", ",")
	}
	text, _ := value.(string)
	return text
}

func (e entry) refuse(field string, l *loss) {
	e.reader.leaveOut(e.reader.file.Line(e.path+"."+field), l)
}

// finish lists the fields that were not taken. Those that fit idle have no effect on traffic.
func (e entry) finish(idle *regexp.Regexp) {
	for _, field := range slices.Sorted(maps.Keys(e.fields)) {
		if idle != nil && idle.MatchString(field) {
			e.refuse(field, harmless("it describes the device, or is for the switch's own software to set"))
		} else {
			e.refuse(field, lost("Headgate has no equivalent of %s; traffic goes as if it were not set", field))
		}
	}
}

// table returns a table's entries in the order of the file, and counts it as read.
func (r *sonicReader) table(name string) (entries []entry) {
	all, _ := r.db[name].(map[string]any)
	if all != nil {
		delete(r.db, name)
	}
	for _, key := range slices.Sorted(maps.Keys(all)) {
		fields, _ := all[key].(map[string]any)
		entries = append(entries, entry{r, key, name + "." + key, fields})
	}
	slices.SortStableFunc(entries, func(a, b entry) int { return a.line() - b.line() })
	return entries
}

var (
	anyField     = regexp.MustCompile(``)
	idleTables   = regexp.MustCompile(`^(AAA|AUTO_TECHSUPPORT.*|BANNER.*|CONSOLE.*|CRM|DEVICE_NEIGHBOR_METADATA|DHCP_SERVER|DNS.*|FEATURE|FLEX_COUNTER.*|GNMI|KDUMP|LOGGER|MGMT.*|NTP.*|PASSW.*|RADIUS.*|RESTAPI|SNMP.*|SSH.*|SYSLOG.*|SYSTEM_DEFAULTS|TACPLUS.*|TELEMETRY|VERSIONS|WRED.*|BREAKOUT_CFG|CABLE_LENGTH)$`)
	idleOfPorts  = regexp.MustCompile(`^(alias|index|lanes|fec|autoneg|tpid|pfc_asym|subport|role|dhcp_rate_limit|link_training)$`)
	idleOfRoutes = regexp.MustCompile(`^(scope|family|keepalive|NULL|name|ipv6_use_link_local_only)$`)
	tableLosses  = []struct {
		tables *regexp.Regexp
		why    string
	}{
		{regexp.MustCompile(`^(VRF|VNET|VXLAN)`), "Headgate has one routing table and no tunnels; this traffic is not routed"},
		{regexp.MustCompile(`^(BUFFER|QUEUE|SCHEDULER|PFC|MAP_PFC|PORT_QOS|.*_MAP$)`), "queues and buffers are the switch's own to set; under congestion, traffic gets no such priority"},
		{regexp.MustCompile(`^DHCP`), "the agent relays DHCP, and is no server; hosts that relied on this get no address"},
		{anyField, "Headgate has no equivalent of this table; traffic goes as if it were empty"},
	}
)

func readSONiC(d *device, data []byte) error {
	r := &sonicReader{device: d}
	var err error
	if r.file, err = yamlfile.Decode(d.path, data, &r.db); err != nil {
		return err
	}
	if err := r.readMetadata(); err != nil {
		return err
	}
	r.readBundles()
	r.readVLANs()
	r.readInterfaces()
	r.readCabling()
	r.readACLs()
	r.readPeers()
	r.readRanges()
	r.readStatic()
	for _, e := range r.table("BGP_DEVICE_GLOBAL") {
		d.keys.set("drained", map[string]string{"true": "true"}[e.take("tsa_enabled")])
		maps.DeleteFunc(e.fields, func(_ string, value any) bool { return value == "false" || value == "unisolated" })
		e.finish(nil)
	}
	r.metadata.finish(anyField)
	for _, name := range slices.Sorted(maps.Keys(r.db)) {
		if entries, isTable := r.db[name].(map[string]any); isTable && len(entries) == 0 {
			continue
		}
		d.leaveOut(r.file.Line(name), tableLoss(name))
	}
	return nil
}

func tableLoss(name string) *loss {
	if idleTables.MatchString(name) {
		return harmless("the table is for the machine's own services")
	}
	for _, l := range tableLosses {
		if l.tables.MatchString(name) {
			return lost("%s", l.why)
		}
	}
	return nil
}

func (r *sonicReader) readMetadata() error {
	entries := r.table("DEVICE_METADATA")
	i := slices.IndexFunc(entries, func(e entry) bool { return e.key == "localhost" })
	if i < 0 {
		return fmt.Errorf("%s:1: there is no DEVICE_METADATA with a localhost; is this SONiC's config_db.json?", r.path)
	}
	e := entries[i]
	var bad *loss
	r.metadata, r.asnLine, r.hostname = e, e.line(), e.take("hostname")
	if r.asn, bad = parseASN(e.take("bgp_asn")); bad != nil {
		return fmt.Errorf("%s:%d: DEVICE_METADATA has no AS number as bgp_asn; if BGP is in an frr.conf, import that", r.path, e.line())
	}
	r.routerID, _ = netip.ParseAddr(e.take("bgp_router_id"))
	r.isToR = e.take("type") == "ToRRouter"
	if mode := e.take("docker_routing_config_mode"); strings.HasPrefix(mode, "split") {
		e.refuse("docker_routing_config_mode", lost("in this mode BGP is as the switch's frr.conf has it; import that for the peers and policies"))
	}
	for f := range r.maxPaths {
		r.maxPaths[f].paths = "64"
	}
	return nil
}

func (r *sonicReader) readInterfaces() {
	var mac fib.MAC
	if text := r.metadata.take("mac"); text != "" && mac.UnmarshalText([]byte(text)) != nil {
		r.metadata.refuse("mac", notA("a MAC", text))
	}
	inVRF := map[string]bool{}
	for _, e := range slices.Concat(r.table("LOOPBACK_INTERFACE"), r.table("INTERFACE"), r.table("PORTCHANNEL_INTERFACE"), r.table("VLAN_INTERFACE"), r.table("VLAN_SUB_INTERFACE")) {
		name, text, addressed := strings.Cut(e.key, "|")
		address, err := netip.ParsePrefix(text)
		if e.take("vrf_name") != "" || addressed && err != nil {
			r.leaveOut(e.line(), map[bool]*loss{false: noVRF, true: notA("an address with a length", text)}[addressed])
			inVRF[name] = !addressed
			continue
		}
		if inVRF[name] {
			r.leaveOut(e.line(), noVRF)
			continue
		}
		l := r.link(name, e.line())
		l.mac = cmp.Or(l.mac, mac)
		if addressed {
			l.add(address)
			r.advertiseLoopback(name, address.Addr())
			r.advertiseVLAN(l, address)
		} else if taggedName.MatchString(name) {
			l.keys.set("vlan", e.take("vlan"))
			r.readState(e, l, "up")
		}
		e.finish(idleOfRoutes)
	}
	for _, e := range r.table("PORT") {
		if l := r.interfaces.items[e.key]; l != nil {
			r.readPort(e, l)
		} else {
			r.leaveOut(e.line(), harmless("the port has no address, and is in no bundle or VLAN"))
		}
	}
}

func (r *sonicReader) advertiseLoopback(name string, a netip.Addr) {
	const usualIPv6Bits = 64
	switch {
	case name != "Loopback0":
	case a.Is4():
		r.routerID = cmp.Or(r.routerID, a)
		r.originate(hostRoute(a), "")
	case r.metadata.take("bgp_adv_lo_prefix_as_128") == "true":
		r.originate(hostRoute(a), "")
	default:
		r.originate(netip.PrefixFrom(a, usualIPv6Bits).Masked(), "")
	}
}

func (r *sonicReader) readPort(e entry, l *link) {
	r.readState(e, l, "down")
	if megabits, bad := number(cmp.Or(e.take("speed"), "0"), 1, 1e8); bad == nil {
		l.keys.set("speed", speed(megabits))
	}
	e.finish(idleOfPorts)
}

func (r *sonicReader) readState(e entry, l *link, byDefault string) {
	l.keys.set(comment, e.take("description"))
	if cmp.Or(e.take("admin_status"), byDefault) != "up" {
		l.keys.set("shutdown", "true")
	}
	if mtu := cmp.Or(e.take("mtu"), "9100"); !l.setMTU(mtu) {
		e.refuse("mtu", lost("the agent takes an MTU from 1280 to 9216; its own packets use 1500"))
	}
}

// inDefaultVRF takes the VRF off a key, and lists an entry of another.
func (e entry) inDefaultVRF() (key string, ok bool) {
	vrf, key, named := strings.Cut(e.key, "|")
	if !named {
		return e.key, true
	}
	if vrf != "default" {
		e.reader.leaveOut(e.line(), noVRF)
	}
	return key, vrf == "default"
}

func (r *sonicReader) readPeers() {
	ofToR, downByDefault := r.isToR, r.metadata.take("default_bgp_status") == "down"
	for _, e := range r.table("BGP_NEIGHBOR") {
		name, ok := e.inDefaultVRF()
		if !ok {
			continue
		}
		n := r.neighbor(name, e.line())
		address, err := netip.ParseAddr(name)
		f, group := attr.FamilyOf(address), r.neighbor("PEER_"+map[bool]string{true: "V4", false: "V6"}[address.Is4()], e.line())
		n.group, n.onPort, n.description, group.isGroup, group.families[f].active = group.name, err != nil, e.take("name"), true, new(true)
		if n.onPort {
			n.families[attr.IPv4].active = new(true)
		}
		e.refuse("asn", n.takeAS([]string{e.take("asn")}))
		e.refuse("holdtime", numbered(n.keys, "hold-time", 3, math.MaxUint16)([]string{cmp.Or(e.take("holdtime"), "180")}))
		if status := e.take("admin_status"); status == "down" || status != "up" && downByDefault {
			n.keys.set("disabled", "true")
		}
		keys := map[string]bool{"allow-own-as": ofToR, "route-reflector-client": e.take("rrclient") == "1", "next-hop-self": e.take("nhopself") == "1"}
		for key, set := range keys {
			for f := range n.families {
				if set {
					n.families[f].keys[key] = familySetting{map[bool]string{true: "1", false: "true"}[key == "allow-own-as"], e.line()}
				}
			}
		}
		if ofToR {
			n.keys.set("restart-time", "240")
		}
		// SONiC lets the kernel choose the source, which is then this address.
		e.take("local_addr")
		e.take("keepalive")
		e.finish(nil)
	}
}

func (r *sonicReader) readRanges() {
	for _, e := range r.table("BGP_PEER_RANGE") {
		name, ok := e.inDefaultVRF()
		if !ok {
			continue
		}
		group := r.neighbor(name, e.line())
		group.isGroup, group.source = true, e.take("src_address")
		if asn := e.take("peer_asn"); asn != "" {
			e.refuse("peer_asn", group.takeAS([]string{asn}))
		} else {
			group.keys.set("asn", "external")
			r.note("The range %s takes any external AS. SONiC took the one that its image has for the deployment.", name)
		}
		for f := range group.families {
			group.families[f].active, group.families[f].out.closed = new(true), true
		}
		for text := range strings.SplitSeq(e.take("ip_range"), ",") {
			within, _, bad := parsePrefix(text, nil)
			e.refuse("ip_range", bad)
			if bad == nil {
				n := r.neighbor(within.String(), e.line())
				n.within, n.group = within, name
			}
		}
		e.finish(idleOfRoutes)
	}
}

func (r *sonicReader) readStatic() {
	for _, e := range r.table("STATIC_ROUTE") {
		key, ok := e.inDefaultVRF()
		prefix, _, bad := parsePrefix(key, nil)
		if !ok || bad != nil {
			r.leaveOut(e.line(), bad)
			continue
		}
		// Each field has a value for each next hop.
		lists, count := map[string][]string{}, 0
		for _, field := range []string{"nexthop", "ifname", "distance", "blackhole", "nexthop-vrf"} {
			lists[field] = strings.Split(e.take(field), ",")
			count = max(count, len(lists[field]))
		}
		bfd := e.take("bfd") == "true"
		for i := range count {
			at := func(field string) string { return append(lists[field], make([]string, count)...)[i] }
			s := staticRoute{prefix: prefix, port: at("ifname"), bfd: bfd, line: e.line()}
			s.via, _ = netip.ParseAddr(at("nexthop"))
			s.distance, bad = number(cmp.Or(strings.TrimLeft(at("distance"), "0"), "1"), 1, 254)
			if at("blackhole") == "true" {
				s.via = netip.Addr{}
			} else if !s.via.IsValid() || s.via.IsUnspecified() || cmp.Or(at("nexthop-vrf"), "default") != "default" {
				bad = lost("a static route needs a next hop's address in the default VRF; packets to %s follow the other routes", prefix)
			}
			r.leaveOut(e.line(), bad)
			if bad == nil {
				r.static = append(r.static, s)
			}
		}
		e.finish(nil)
		for f := range attr.Family(attr.NumFamilies) { // as SONiC does once it has a static route
			r.takeRedistribute(f, "static", "")
		}
	}
}
