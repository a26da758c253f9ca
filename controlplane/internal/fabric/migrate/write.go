package migrate

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/yamlfile"
)

// comment stands among settings, and is no key of the agent's file.
const comment = "#"

var portName = agentconf.PortName

// write returns the agent's file, with what is left out at its top.
func (d *device) write() string {
	p := &policies{device: d, made: map[[attr.NumFamilies]chain]string{}, unfolded: map[string]bool{}}
	groups, peers, families := d.writePeers(p)
	routes := yamlfile.Mapping().With("static", d.writeStatic()).With("originate", d.writeNetworks(p)).
		With("aggregates", yamlfile.List(d.aggregates...)).With("redistribute", d.writeRedistribution(p, families))
	for _, name := range slices.Clone(d.routeMaps.names) {
		if !p.unfolded[name] {
			p.of(name, attr.AllFamilies, [...]chain{{routeMap: name}, {routeMap: name}})
		}
	}
	var sections strings.Builder
	for _, section := range []yamlfile.Value{
		d.writeIdentity(), d.writePorts(), d.writeSelection(families),
		yamlfile.Mapping().With("peer-groups", yamlfile.List(groups...)).With("peers", yamlfile.List(peers...)), routes, d.writeFilters(p),
	} {
		if text := section.Document(); text != "" {
			sections.WriteString("\n" + text)
		}
	}
	body := sections.String()
	if _, err := agentconf.Parse("agent.yaml", []byte(body)); err != nil {
		for fault := range strings.SplitSeq(err.Error(), "\n") {
			d.note("The agent refuses the file as it is: %s", regexp.MustCompile(`^agent.yaml:\d+:\d+: `).ReplaceAllString(fault, ""))
		}
	}
	return d.writeHeader() + body
}

func (d *device) writeHeader() string {
	const listed = 50
	var header strings.Builder
	header.WriteString(yamlfile.Comment("From " + filepath.Base(d.path) + `, by "headgate import".`))
	for _, task := range d.toDo[:min(len(d.toDo), listed)] {
		header.WriteString(yamlfile.Comment("To do: " + task))
	}
	var lines []string
	for _, l := range slices.SortedFunc(slices.Values(d.leftOut), func(a, b LeftOut) int { return a.Line - b.Line }) {
		if l.AffectsTraffic {
			lines = append(lines, fmt.Sprintf("Left out, line %d: %s", l.Line, l.Text))
		}
	}
	for _, line := range lines[:min(len(lines), listed)] {
		header.WriteString(yamlfile.Comment(line))
	}
	if more := max(0, len(lines)-listed) + max(0, len(d.toDo)-listed); more > 0 {
		header.WriteString(yamlfile.Comment(fmt.Sprintf("The import listed %d more.", more)))
	}
	return header.String()
}

func (d *device) writeIdentity() yamlfile.Value {
	return yamlfile.Mapping().WithText("name", d.hostname).WithText("asn", fmt.Sprint(d.asn)).WithText("router-id", d.routerID.String()).
		WithText("state-dir", cmp.Or(d.StateDir, "/var/lib/headgate")).With("listen", yamlfile.Mapping().WithText("bgp", "[::]:179")).
		With("target", yamlfile.Mapping().WithText("address", "127.0.0.1:9559").WithText("profile", "bmv2"))
}

func spellAll[T fmt.Stringer](values []T) yamlfile.Value {
	var texts []string
	for _, v := range values {
		texts = append(texts, v.String())
	}
	return yamlfile.Scalars(texts...)
}

func (d *device) writeLoopback() yamlfile.Value {
	lo := d.link(loopback, 0)
	var addresses []netip.Addr
	for _, own := range lo.addresses {
		if own.Addr().IsGlobalUnicast() {
			addresses = append(addresses, own.Addr())
		}
		if !own.IsSingleIP() && own.Addr().IsGlobalUnicast() && d.redistribute["connected"] != nil {
			d.leaveOut(lo.line, lost("of %s only the address is kept, so a host route is advertised in place of the subnet", own))
		}
	}
	if addresses == nil && d.Addresses == "" && !d.madeUpID && d.portOf(d.routerID) == "" {
		d.note("The file has no loopback address, so the router ID is taken for it.")
		addresses = append(addresses, d.routerID)
	}
	return spellAll(addresses)
}

func (d *device) writeSelection(families attr.Families) yamlfile.Value {
	var most limit
	for _, f := range families.List() {
		l := d.maxPaths[f]
		if other := d.maxPaths[1-f]; families == attr.AllFamilies && l.paths != "" && l.paths != other.paths {
			d.leaveOut(l.line, lost("one max-paths holds for both families, so one of them may use more or fewer paths than it did"))
		}
		most = cmp.Or(most, l)
	}
	d.keys.set("max-paths", most.paths)
	d.keys.set("ebgp-requires-policy", map[bool]string{true: "true"}[d.requirePolicy])
	return d.keys.spell(yamlfile.Mapping(), "max-paths", "multipath-relax", "ebgp-requires-policy", "end-of-rib-timeout", "drained")
}

func (d *device) writeStatic() yamlfile.Value {
	var routes named[[]staticRoute]
	for _, s := range d.static {
		switch onLink := s.via.Is6() && s.via.IsLinkLocalUnicast(); {
		case onLink && portName.MatchString(s.port):
			d.link(s.port, s.line)
		case s.via.IsValid() && d.portOf(s.via) == "":
			d.leaveOut(s.line, lost("the next hop is in no port's subnet that is known (see --addresses); packets to %s follow the other routes", s.prefix))
			continue
		default:
			s.port = ""
		}
		list := routes.get(fmt.Sprint(s.prefix, " ", s.distance))
		if len(*list) > 0 && (!s.via.IsValid() || !(*list)[0].via.IsValid()) {
			d.leaveOut(s.line, lost("a route either drops or forwards; the one on line %d stands", (*list)[0].line))
		} else if !slices.ContainsFunc(*list, func(other staticRoute) bool { return other.via == s.via && other.port == s.port }) {
			*list = append(*list, s)
		}
	}
	var rows []yamlfile.Value
	for _, key := range routes.names {
		rows = append(rows, d.spellStatic(*routes.items[key]))
	}
	return yamlfile.List(rows...)
}

func (d *device) spellStatic(lines []staticRoute) yamlfile.Value {
	row := yamlfile.Mapping().WithText("prefix", lines[0].prefix.String())
	if lines[0].via.IsValid() {
		var hops []yamlfile.Value
		for _, s := range lines {
			hop := yamlfile.Scalar(s.via.String())
			if s.bfd || s.port != "" {
				hop = yamlfile.Mapping().With("address", hop).WithText("port", s.port)
			}
			if s.bfd {
				hop = hop.With("bfd", d.spellBFD(cmp.Or(s.bfdProfile, s.via.String())))
			}
			hops = append(hops, hop)
		}
		row = row.With("next-hops", yamlfile.List(hops...))
	} else {
		row = row.WithText("discard", "true")
	}
	if lines[0].distance != "1" {
		row = row.WithText("distance", lines[0].distance)
	}
	return row
}

func (d *device) writeNetworks(p *policies) yamlfile.Value {
	routed := map[netip.Prefix]bool{hostRoute(d.routerID): d.Addresses == ""}
	for _, l := range d.interfaces.items {
		for _, own := range l.addresses {
			routed[own.Masked()] = true
		}
	}
	for _, s := range d.static {
		routed[s.prefix] = true
	}
	var rows []yamlfile.Value
	var unrouted []string
	seen := map[netip.Prefix]bool{}
	for _, n := range d.networks {
		if seen[n.prefix] {
			continue
		}
		seen[n.prefix] = true
		if n.checked && !routed[n.prefix] {
			unrouted = append(unrouted, n.prefix.String())
		}
		policy := p.of("", attr.AllFamilies, [...]chain{{routeMap: n.routeMap}, {routeMap: n.routeMap}})
		rows = append(rows, yamlfile.Mapping().WithText("prefix", n.prefix.String()).WithText("policy", policy))
	}
	d.noteOf("No port or static route has %s. FRR advertises a network only while it has a route for it, and the agent would at once: add the subnet, or take it out of originate.", unrouted)
	return yamlfile.List(rows...)
}

func hostRoute(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func (d *device) writeRedistribution(p *policies, families attr.Families) (all yamlfile.Value) {
	for _, source := range slices.Sorted(maps.Keys(d.redistribute)) {
		var chains [attr.NumFamilies]chain
		for f, c := range d.redistribute[source] {
			chains[f] = *cmp.Or(c, &chain{closed: true})
		}
		all = all.WithText(source, cmp.Or(p.of(source, families, chains), "true"))
	}
	if d.redistribute["connected"] != nil && d.Addresses == "" {
		d.note("Only the subnets under ports are redistributed. Where the addresses were set outside FRR, import with --addresses.")
	}
	return all
}

func (d *device) writeFilters(p *policies) yamlfile.Value {
	all := yamlfile.Mapping()
	for kind, key := range [...]string{prefixList: "prefix-lists", communityList: "community-lists", pathList: "as-path-lists"} {
		var rows []yamlfile.Value
		for _, name := range d.lists[kind].names {
			if l := d.lists[kind].items[name]; !l.unreadable {
				rows = append(rows, yamlfile.Mapping().WithText("name", name).With("entries", l.spell()))
			}
		}
		all = all.With(key, yamlfile.List(rows...))
	}
	var rows []yamlfile.Value
	for _, name := range p.written.names {
		rows = append(rows, *p.written.items[name])
	}
	return all.With("policies", yamlfile.List(rows...))
}
