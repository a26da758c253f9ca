package migrate

import (
	"cmp"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/yamlfile"
)

// items returns a field that is a list.
func (e entry) items(field string) []string {
	return slices.DeleteFunc(strings.Split(e.take(field), ","), func(item string) bool { return item == "" })
}

func (r *sonicReader) readBundles() {
	for _, e := range r.table("PORTCHANNEL") {
		l := r.link(e.key, e.line())
		l.kind = bundle
		r.readState(e, l, "down")
		for _, member := range e.items("members") {
			r.join(&l.members, member, e.line())
		}
		if n := e.take("min_links"); n != "1" {
			l.keys.set("min-links", n)
		}
		if strings.EqualFold(e.take("fast_rate"), "true") {
			l.keys.set("lacp-rate", "fast")
		}
		if strings.EqualFold(e.take("static"), "true") {
			l.keys.set("lacp", "off")
		}
		maps.DeleteFunc(e.fields, func(field string, value any) bool { return field == "fallback" && value == "false" })
		e.finish(regexp.MustCompile(`^(lacp_key|tpid|mode)$`))
	}
	for _, e := range r.table("PORTCHANNEL_MEMBER") {
		if l, member := r.owner(e, bundle); l != nil {
			r.join(&l.members, member, e.line())
			e.finish(idleOfRoutes)
		}
	}
}

// owner returns the bundle or VLAN that the first part of a key names, or lists the entry.
func (r *sonicReader) owner(e entry, kind linkKind) (_ *link, rest string) {
	name, rest, _ := strings.Cut(e.key, "|")
	if l := r.interfaces.items[name]; l != nil && l.kind == kind {
		return l, rest
	}
	r.leaveOut(e.line(), harmless("there is no "+name))
	return nil, ""
}

func (r *sonicReader) readVLANs() {
	relay := func(l *link, e entry) {
		servers := slices.Concat(e.items("dhcp_servers"), e.items("dhcpv4_servers"), e.items("dhcpv6_servers"))
		l.relay = slices.Concat(l.relay, slices.DeleteFunc(servers, func(s string) bool { return slices.Contains(l.relay, s) }))
		l.keys["dhcp-relay"] = yamlfile.Scalars(l.relay...)
	}
	for _, e := range r.table("VLAN") {
		l := r.link(e.key, e.line())
		l.kind = vlan
		l.keys.set("id", cmp.Or(e.take("vlanid"), strings.TrimPrefix(e.key, "Vlan")))
		r.readState(e, l, "up")
		relay(l, e)
		if text := e.take("mac"); text != "" && l.mac.UnmarshalText([]byte(text)) != nil {
			e.refuse("mac", notA("a MAC", text))
		}
		e.take("members") // SONiC goes by VLAN_MEMBER
		e.finish(idleOfPorts)
	}
	for _, e := range r.table("VLAN_MEMBER") {
		l, member := r.owner(e, vlan)
		if l == nil {
			continue
		}
		if e.take("tagging_mode") == "tagged" {
			r.join(&l.tagged, member, e.line())
		} else {
			r.join(&l.members, member, e.line())
		}
		e.finish(idleOfRoutes)
	}
	for _, e := range slices.Concat(r.table("DHCP_RELAY"), r.table("DHCPV4_RELAY")) {
		if l, _ := r.owner(e, vlan); l != nil {
			relay(l, e)
			e.finish(nil)
		}
	}
}

// advertiseVLAN does as SONiC's templates for FRR and radvd.
func (r *sonicReader) advertiseVLAN(l *link, own netip.Prefix) {
	if l.kind != vlan {
		return
	}
	r.originate(own.Masked(), "")
	if own.Addr().Is6() && r.isToR {
		l.keys["router-advertisements"] = yamlfile.Mapping().WithText("managed", "true")
	}
}

func (r *sonicReader) readCabling() {
	for _, e := range r.table("DEVICE_NEIGHBOR") {
		if l := r.interfaces.items[e.key]; l != nil {
			l.keys["expect"] = yamlfile.Mapping().WithText("system", e.take("name")).WithText("port", e.take("port"))
			r.keys.set("lldp", "true")
			e.finish(anyField)
		} else {
			r.leaveOut(e.line(), harmless("the port is not in use"))
		}
	}
}
