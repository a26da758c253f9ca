package migrate

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

var (
	portNumber = regexp.MustCompile(`^[A-Za-z]+(\d+)$`)
	notAPort   = regexp.MustCompile(`(?i)^(vlan|bond|br|portchannel)`)
	taggedName = regexp.MustCompile(`^(.+)\.(\d+)$`)
)

// advertises stands among an interface's settings where it sends router advertisements.
const advertises = "#advertises"

// join makes one interface a member of another.
func (d *device) join(list *[]string, member string, line int) {
	if !slices.Contains(*list, member) {
		*list = append(*list, member)
	}
	d.link(member, line).isBeneath = true
}

// byKind returns the names of the interfaces that can be written.
func (d *device) byKind() (names [subinterface + 1][]string) {
	for i := 0; i < len(d.interfaces.names); i++ { //nolint:intrange // a subinterface may add its parent
		name := d.interfaces.names[i]
		l := d.interfaces.items[name]
		if parts := taggedName.FindStringSubmatch(name); parts != nil && l.kind == frontPort {
			l.kind, d.link(parts[1], l.line).isBeneath = subinterface, true
			l.keys.set("port", parts[1])
			l.keys.set("vlan", cmp.Or(l.keys["vlan"].Text(), parts[2]))
		}
		if !portName.MatchString(name) {
			d.leaveOut(l.line, lost("%q cannot be a port's name; its subnets are not routed", name))
		} else if name != loopback {
			names[l.kind] = append(names[l.kind], name)
		}
	}
	return names
}

func (d *device) writePorts() yamlfile.Value {
	names := d.byKind()
	all := yamlfile.Mapping().With("host-interfaces", yamlfile.Mapping().With("addresses", d.writeLoopback())).With("lldp", d.keys["lldp"])
	all = all.With("ports", d.writeFrontPorts(names[frontPort]))
	for kind, key := range []string{bundle: "lags", vlan: "vlans", subinterface: "subinterfaces"} {
		var rows []yamlfile.Value
		for _, name := range names[kind] {
			l := d.interfaces.items[name]
			l.keys[map[linkKind]string{bundle: "members", vlan: "untagged"}[l.kind]], l.keys["tagged"] = yamlfile.Scalars(l.members...), yamlfile.Scalars(l.tagged...)
			rows = append(rows, d.spellLink(name, "id", "name", "port", "vlan", "members", "untagged", "tagged", "lacp", "lacp-rate", "min-links"))
		}
		if linkKind(kind) != frontPort {
			all = all.With(key, yamlfile.List(rows...))
		}
	}
	return all.With("acls", yamlfile.List(d.acls...))
}

// spellLink puts the keys that every interface has after these.
func (d *device) spellLink(name string, keys ...string) yamlfile.Value {
	l := d.interfaces.items[name]
	l.keys.set("name", name)
	l.keys["addresses"] = spellAll(l.addresses)
	if l.mac != (fib.MAC{}) {
		l.keys.set("mac", l.mac.String())
	}
	if !l.keys[advertises].Absent() && !cmp.Or(d.neighbors.items[name], new(neighbor)).onPort {
		l.keys.set("router-advertisements", "true")
	}
	row := l.keys.spell(yamlfile.Mapping(), keys...)
	row = l.keys.spell(row, "mac", "addresses")
	if l.kind == frontPort {
		row = l.keys.spell(row, "link", "speed", "expect")
	}
	row = l.keys.spell(row, "mtu", "shutdown", "dhcp-relay", "router-advertisements")
	row.Comment = l.keys[comment].Text()
	return row
}

func (d *device) writeFrontPorts(names []string) yamlfile.Value {
	ids := numberPorts(names)
	slices.SortFunc(names, func(a, b string) int { return cmp.Compare(ids[a], ids[b]) })
	var ports []yamlfile.Value
	var madeUp, unlinked, virtual []string
	for _, name := range names {
		l := d.interfaces.items[name]
		if l.isBeneath && l.addresses == nil && !cmp.Or(d.neighbors.items[name], new(neighbor)).onPort {
			l.mac = fib.MAC{}
			delete(l.keys, "mtu")
		} else if id := d.routerID.As4(); l.mac == (fib.MAC{}) {
			l.mac, madeUp = fib.MAC{2 | byte(ids[name]>>8)<<2, id[0], id[1], id[2], id[3], byte(ids[name])}, append(madeUp, name)
		}
		if l.keys["link"].Absent() {
			unlinked = append(unlinked, name)
		}
		if notAPort.MatchString(name) {
			virtual = append(virtual, name)
		}
		l.keys.set("id", strconv.Itoa(ids[name]))
		ports = append(ports, d.spellLink(name, "id", "name"))
	}
	d.note("Set target, and give each port the id that the switch has for it.")
	d.noteOf("The MACs of %s are made up.", madeUp)
	d.noteOf("Give %s a link, or a failure there goes unnoticed until BFD or the hold time ends.", unlinked)
	d.noteOf("Nothing says which ports are in %s, so each is one routed port here. Move it to lags or vlans.", virtual)
	return yamlfile.List(ports...)
}

func (d *device) noteOf(format string, names []string) {
	if names != nil {
		d.note(format, texttable.Some(names))
	}
}

// numberPorts gives a port the number that its name ends in, where that is free.
func numberPorts(names []string) map[string]int {
	ids, taken := map[string]int{}, map[int]bool{}
	for _, name := range names {
		id, err := strconv.Atoi(portNumber.ReplaceAllString(name, "$1"))
		if err == nil && id <= int(fib.MaxPort) && !taken[id] && !notAPort.MatchString(name) {
			ids[name], taken[id] = id, true
		}
	}
	free := 1
	for _, name := range names {
		if _, has := ids[name]; !has {
			for taken[free] {
				free++
			}
			ids[name], taken[free] = free, true
		}
	}
	return ids
}
