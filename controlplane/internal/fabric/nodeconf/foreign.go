package nodeconf

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/pathattr"
)

// text is a configuration, written line by line.
type text struct{ strings.Builder }

func (t *text) addf(format string, args ...any) { fmt.Fprintf(t, format+"\n", args...) }

// session is a link as one of its switches sees it.
type session struct {
	own, far topology.End
	peer     *topology.Node
	// export is up, down, or empty.
	export string
}

func (w *Writer) sessions(id topology.NodeID) (list []session) {
	for _, link := range w.Nodes[id].Links {
		l := &w.Links[link]
		own, far := l.Ends[l.Side(id)], l.Ends[1-l.Side(id)]
		list = append(list, session{own, far, &w.Nodes[far.Node], direction(&w.Nodes[id], &w.Nodes[far.Node])})
	}
	return list
}

func (w *Writer) families() []string {
	if w.ipv6 {
		return []string{"ipv4", "ipv6"}
	}
	return []string{"ipv4"}
}

func familyOf(o topology.Origin) string {
	if o.Prefix.Addr().Is4() {
		return "ipv4"
	}
	return "ipv6"
}

// numbers spells a standard or large community with no name.
func numbers(c attr.Community, between string) string {
	b := []byte(c)
	if c.Kind() == pathattr.Standard {
		return fmt.Sprint(binary.BigEndian.Uint16(b), between, binary.BigEndian.Uint16(b[2:]))
	}
	return fmt.Sprint(binary.BigEndian.Uint32(b), between, binary.BigEndian.Uint32(b[4:]), between, binary.BigEndian.Uint32(b[8:]))
}

// FRR returns bgpd's file, for a switch that originates nothing and is not
// drained. [Writer.FRRCommands] does the rest.
func (w *Writer) FRR(id topology.NodeID) string {
	var t text
	t.addf("frr defaults datacenter\nbgp route-map delay-timer 1")
	if w.Policy != nil {
		t.addf("bgp community-list expanded governed permit _%s", strings.TrimSuffix(w.Policy.Lock.AnyPolicy(), "*"))
		t.addf("route-map up permit 5\n match community governed\nroute-map down permit 5\n match community governed")
	}
	t.addf(`bgp community-list standard descended permit %s
route-map up deny 10
 match community descended
route-map up permit 20
route-map down permit 10
 set community %[1]s additive`, descended)
	w.addTags(&t, id)
	t.addf(`router bgp %d
 bgp router-id %s
 no bgp default ipv4-unicast
 no bgp network import-check
 bgp bestpath as-path multipath-relax
 coalesce-time 0
 timers bgp 30 90`, w.Nodes[id].ASN, w.Nodes[id].RouterID)
	staged := w.Policy != nil && w.Policy.Start != nil && w.Policy.Start.Inside(id)
	if staged {
		t.addf("exit\n%s\nrouter bgp %d", w.stagedFRR(id, w.Policy.Start), w.Nodes[id].ASN)
	}
	for _, s := range w.sessions(id) {
		t.addf(" neighbor %s remote-as %d", s.far.IPv4, s.peer.ASN)
		if staged {
			t.addf(" neighbor %s peer-group %s", s.far.IPv4, s.peer.Name)
		}
		t.addf(" neighbor %s timers connect 1", s.far.IPv4)
	}
	for _, family := range w.families() {
		t.addf(" address-family %s unicast", family)
		for _, s := range w.sessions(id) {
			t.addf("  neighbor %s activate", s.far.IPv4)
			if s.export != "" && !staged {
				t.addf("  neighbor %s route-map %s out", s.far.IPv4, s.export)
			}
		}
		t.addf(" exit-address-family")
	}
	return t.String()
}

// tagName is that of the route map for a list of communities. It keeps clear of those in a switch's own file.
func (w *Writer) tagName(id topology.NodeID, tag int) string {
	if w.Own(id) != nil {
		return fmt.Sprint("headgate-lab-tag", tag)
	}
	return fmt.Sprint("tag", tag)
}

func (w *Writer) addTags(t *text, id topology.NodeID) {
	for i, communities := range w.tags {
		t.addf("route-map %s permit 10", w.tagName(id, i))
		for kind, key := range []string{pathattr.Standard: "community", pathattr.Large: "large-community"} {
			var words []string
			for _, c := range communities {
				if int(c.Kind()) == kind && key != "" {
					words = append(words, numbers(c, ":"))
				}
			}
			if len(words) > 0 {
				t.addf(" set %s %s", key, strings.Join(words, " "))
			}
		}
	}
}

// OwnFRR returns a switch's own file, less the lines that would have FRR write to this machine's files, or wait for what a lab does not run.
func (w *Writer) OwnFRR(id topology.NodeID) string {
	var t text
	for line := range strings.Lines(w.Own(id).FRR) {
		words := strings.Fields(line)
		guards := len(words) > 2 && words[0] == "neighbor" && slices.Contains([]string{"password", "ttl-security", "bfd", "timers"}, words[2])
		if len(words) > 0 && !guards && !slices.Contains([]string{"log", "dump", "debug", "service", "agentx", "fpm", "banner", "end"}, words[0]) {
			t.addf("%s", strings.TrimRight(line, "\n"))
		}
	}
	w.addTags(&t, id)
	return t.String()
}

// stagedFRR has the tiers' route maps follow the policy's.
func (w *Writer) stagedFRR(id topology.NodeID, policy *scenario.Staged) string {
	exports := map[string]string{}
	for _, s := range w.sessions(id) {
		exports[s.peer.Name] = s.export
	}
	_, text, _ := strings.Cut(policy.FRR(id, func(neighbor string) string { return exports[neighbor] }), "\n") // less its comment
	// As "vtysh -f" does it. Otherwise each line is a transaction over all the route maps, which takes seconds.
	return "XFRR_start_configuration\n" + text + "XFRR_end_configuration"
}

// FRRCommands returns those that take a running bgpd from one state to another, or none.
func (w *Writer) FRRCommands(id topology.NodeID, from, to *scenario.NodeState) (commands []string) {
	if to.Drained && !from.Drained {
		commands = append(commands, "bgp graceful-shutdown")
	} else if from.Drained && !to.Drained {
		commands = append(commands, "no bgp graceful-shutdown")
	}
	add := func(o topology.Origin, command string) {
		commands = append(commands, "address-family "+familyOf(o)+" unicast", command, "exit-address-family")
	}
	old := map[string]int{}
	for _, o := range from.Origins {
		old[o.Prefix.String()] = w.tag(o)
	}
	for _, o := range to.Origins {
		if tag, had := old[o.Prefix.String()]; !had || tag != w.tag(o) {
			add(o, fmt.Sprintf("network %s route-map %s", o.Prefix, w.tagName(id, w.tag(o))))
		}
		delete(old, o.Prefix.String())
	}
	for _, o := range from.Origins {
		if _, gone := old[o.Prefix.String()]; gone {
			add(o, fmt.Sprint("no network ", o.Prefix))
		}
	}
	if len(commands) > 0 {
		commands = slices.Concat([]string{fmt.Sprint("router bgp ", w.Nodes[id].ASN)}, commands, []string{"exit"})
	}
	if from.Policy != nil && to.Policy != from.Policy {
		commands = append(commands, strings.Split(w.stagedFRR(id, to.Policy), "\n")...)
	}
	if to.State != from.State {
		commands = append(commands, to.Policy.Fabric().FRRState(to.State)...)
	}
	if len(commands) == 0 {
		return nil
	}
	return slices.Concat([]string{"configure terminal"}, commands, []string{"end"})
}

// tag numbers the lists of communities that the scenario's prefixes have.
func (w *Writer) tag(o topology.Origin) int {
	return slices.IndexFunc(w.tags, func(list []attr.Community) bool { return slices.Equal(list, o.Communities) })
}

// BIRD returns the file of BIRD 2. Its own prefixes stay out of the kernel, whose routes for them are the runner's.
func (w *Writer) BIRD(id topology.NodeID, now *scenario.NodeState) string {
	const gracefulShutdown = "(65535,0)" // RFC 8326
	var t text
	t.addf("log stderr all;\nrouter id %s;\nprotocol device { }", w.Nodes[id].RouterID)
	for _, family := range w.families() {
		t.addf("protocol kernel { %s { export where source = RTS_BGP; }; merge paths on limit 255; }", family)
		t.addf("protocol static own_%s {\n\t%[1]s;", family)
		for _, o := range now.Origins {
			var adds strings.Builder
			for _, c := range o.Communities {
				key := map[bool]string{true: "bgp_community", false: "bgp_large_community"}[c.Kind() == pathattr.Standard]
				fmt.Fprintf(&adds, " %s.add((%s));", key, numbers(c, ","))
			}
			if familyOf(o) == family {
				t.addf("\troute %s unreachable {%s };", o.Prefix, &adds)
			}
		}
		t.addf("}")
	}
	mark, drain := "("+strings.Replace(descended, ":", ",", 1)+")", ""
	if now.Drained {
		drain = "bgp_community.add(" + gracefulShutdown + ");"
	}
	t.addf("filter send_ { %s accept; }", drain)
	t.addf("filter send_down { %s bgp_community.add(%s); accept; }", drain, mark)
	t.addf("filter send_up { if %s ~ bgp_community then reject; %s accept; }", mark, drain)
	t.addf("filter hear { if %s ~ bgp_community then bgp_local_pref = 0; accept; }", gracefulShutdown)
	for _, s := range w.sessions(id) {
		t.addf("protocol bgp %s {\n\tlocal %s as %d;\n\tneighbor %s as %d;", topology.Wire(s.own.Port), s.own.IPv4, w.Nodes[id].ASN, s.far.IPv4, s.peer.ASN)
		t.addf("\tconnect delay time 1;\n\tconnect retry time 1;\n\terror wait time 1, 1;")
		t.addf("\tipv4 { import filter hear; export filter send_%s; };", s.export)
		if w.ipv6 {
			t.addf("\tipv6 { import filter hear; export filter send_%s; next hop address %s; };", s.export, s.own.IPv6)
		}
		t.addf("}")
	}
	return t.String()
}

// ShutCommands end the sessions that FRR or BIRD has on a link.
func (w *Writer) ShutCommands(id topology.NodeID, link topology.LinkID) []string {
	l := &w.Links[link]
	if w.Nodes[id].Kind == topology.BIRD {
		return []string{"disable " + topology.Wire(l.Near(id).Port)}
	}
	commands := []string{"configure terminal", fmt.Sprint("router bgp ", w.Nodes[id].ASN)}
	for _, s := range w.Sessions(link) {
		neighbor := s[1-l.Side(id)].Address.String()
		if w.Own(id) != nil && !w.IsSwitch(s[1-l.Side(id)].Address) && w.Nodes[l.Far(id).Node].Own != nil {
			neighbor = w.WireOf(id, l.Near(id).Port) // it is unnumbered
		}
		commands = append(commands, "neighbor "+neighbor+" shutdown")
	}
	return append(commands, "end")
}
