package lower

import (
	"fmt"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
)

// FRROutside is the peer group of the neighbours that the topology does not have.
const FRROutside = "outside-the-fabric"

// own is how FRR, which has no state to match, knows its own: a tag that is put on a route for the length of the export.
func (s space) own(state filter.State) community { return s.tag(stateTags, 100+int(state)) }

// FRRState returns the lines that put a running FRR in a state.
func (f *Fabric) FRRState(state filter.State) []string {
	return []string{"route-map HG-STATE permit 10", fmt.Sprintf(" set community %s additive", f.own(state)), "exit"}
}

// AppendFRR appends what to load into a bgpd. It has a peer group for each neighbouring switch, by its name.
// A route map is named by its content, so loading it over an older one changes none that is in use, and leaves the state alone.
// Then, unless nil, names a route map that must also pass what a neighbour is sent, or returns "".
func (s *Stage) AppendFRR(b []byte, id topology.NodeID, then func(neighbor string) string) []byte {
	b = fmt.Appendf(b, "! Compiled by \"headgate policy compile\".\nbgp as-path access-list HG-LEARNED seq 5 permit .+\n"+
		"bgp community-list expanded HG-OWN-%d seq 5 permit ^%[1]d:10[0-9]$\nroute-map HG-STATE permit 10\nexit\n", uint16(s.space)+uint16(stateTags))
	var written []string
	var groups, bindings []byte
	once := func(name, text string) string {
		if !slices.Contains(written, name) {
			written, b = append(written, name), append(b, text...)
		}
		return name
	}
	for _, g := range s.groups(id) {
		in, out := once(s.routeMap(g.in)), once(s.routeMap(g.out))
		if g.names == nil {
			g.names = []string{FRROutside}
		}
		wrapper := once(s.wrapper(out, ""))
		for _, name := range g.names {
			if then != nil {
				wrapper = once(s.wrapper(out, then(name)))
			}
			groups = fmt.Appendf(groups, " neighbor %s peer-group\n", name)
			bindings = fmt.Appendf(bindings, "  neighbor %s route-map %s in\n  neighbor %[1]s route-map %[3]s out\n", name, in, wrapper)
		}
	}
	b = fmt.Appendf(b, "router bgp\n bgp bestpath as-path multipath-relax\n bgp bestpath compare-routerid\n%s", groups)
	for _, family := range []string{"ipv4", "ipv6"} {
		b = fmt.Appendf(b, " address-family %s unicast\n%s exit-address-family\n", family, bindings)
	}
	return append(b, "exit\n"...)
}

func (s *Stage) wrapper(inner, then string) (name, text string) {
	name = strings.TrimSuffix(inner+"-OUT-"+then, "-")
	if then != "" {
		then = " call " + then + "\n"
	}
	return name, fmt.Sprintf("route-map %s permit 10\n call HG-STATE\n on-match next\nexit\nroute-map %[1]s permit 20\n call %s\n on-match next\nexit\n"+
		"route-map %[1]s permit 30\n set comm-list HG-OWN-%[3]d delete\n%sexit\n", name, inner, uint16(s.space)+uint16(stateTags), then)
}

func (s *Stage) routeMap(p *policy) (name, text string) {
	if p.frr != "" {
		return p.frrName, p.frr
	}
	p.frrName = "HG-" + staged.Digest(p.yaml)[:12]
	var lists, entries strings.Builder
	for i, t := range p.terms {
		list := fmt.Sprintf("%s-%d", p.frrName, i+1)
		fmt.Fprintf(&entries, "route-map %s %s %d\n description %s\n", p.frrName, map[bool]string{false: "permit", true: "deny"}[t.then == filter.Reject], i+1, t.name)
		if t.learned {
			entries.WriteString(" match as-path HG-LEARNED\n")
		}
		if s.communityList(&lists, list, t.match) {
			fmt.Fprintf(&entries, " match community %s\n", list)
		}
		for j, c := range t.remove { // no term both removes and adds, so their order does not matter
			fmt.Fprintf(&lists, "bgp community-list expanded %s-OFF seq %d permit %s\n", list, j+1, c.expression())
		}
		if len(t.remove) > 0 {
			fmt.Fprintf(&entries, " set comm-list %s-OFF delete\n", list)
		}
		if len(t.add) > 0 {
			fmt.Fprintf(&entries, " set community %s additive\n", spaced(t.add))
		}
		if t.localPref != 0 {
			fmt.Fprintf(&entries, " set local-preference %d\n", t.localPref)
		}
		if t.jump != "" {
			fmt.Fprintf(&entries, " on-match goto %d\n", 1+slices.IndexFunc(p.terms, func(later term) bool { return later.name == t.jump }))
		} else if t.then == filter.Next {
			entries.WriteString(" on-match next\n")
		}
		entries.WriteString("exit\n")
	}
	p.frr = lists.String() + entries.String()
	return p.frrName, p.frr
}

func spaced(list []community) string { return strings.Trim(fmt.Sprint(list), "[]") }

func (c community) expression() string {
	if text, isWild := strings.CutSuffix(c.String(), "*"); isWild {
		return "_" + text
	}
	return "_" + c.String() + "_"
}

// communityList writes a match as a list whose first fitting line decides, and reports whether there is any.
// A line of a standard list wants all of its communities. Only an expanded one has wildcards, and no term needs both.
func (s space) communityList(b *strings.Builder, name string, m match) bool {
	lines := [][]community{m.all}
	or := func(choices []community) {
		var next [][]community
		for _, line := range lines {
			for _, c := range choices {
				next = append(next, append(slices.Clip(line), c))
			}
		}
		if next != nil {
			lines = next
		}
	}
	or(m.any)
	// A switch that was never given a state is live.
	if slices.Contains(m.states, filter.Live) {
		m.none = append(slices.Clip(m.none), s.own(filter.Warm), s.own(filter.Drained))
	} else {
		var own []community
		for _, state := range m.states {
			own = append(own, s.own(state))
		}
		or(own)
	}
	if len(lines[0])+len(m.none) == 0 {
		return false
	}
	expanded := len(lines[0]) == 0 || slices.ContainsFunc(slices.Concat(m.any, m.none), func(c community) bool { return c&wild != 0 })
	seq := 0
	line := func(action string, all []community) {
		kind, text := "standard", spaced(all)
		if expanded {
			kind, text = "expanded", ".*"
			if len(all) > 0 {
				text = all[0].expression()
			}
		}
		seq++
		fmt.Fprintf(b, "bgp community-list %s %s seq %d %s %s\n", kind, name, seq, action, text)
	}
	for _, c := range m.none {
		line("deny", tags(c))
	}
	for _, all := range lines {
		line("permit", all)
	}
	return true
}
