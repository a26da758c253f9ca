package migrate

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/yamlfile"
)

func (r *frrReader) enterBGP(a []string) *loss {
	asn, bad := parseASN(a[0])
	if bad != nil || r.asn != 0 && asn != r.asn {
		return r.skip(cmp.Or(bad, lost("there is one AS, the first; this router's sessions and routes are missing")), familyLine)
	}
	r.asn, r.asnLine = asn, cmp.Or(r.asnLine, r.line)
	// What belongs to a family is IPv4's where it stands outside any.
	return r.enter(slices.Concat(r.routerRules(), r.sessionRules(), r.familyRules(attr.IPv4)))
}

// setting returns a rule's action, which gives a key a fixed value.
func setting(in settings, key, value string) func([]string) *loss {
	return func([]string) *loss {
		in.set(key, value)
		return nil
	}
}

// numbered returns one that gives it the last argument.
func numbered(in settings, key string, least, most uint64) func([]string) *loss {
	return func(a []string) *loss {
		n, bad := number(a[len(a)-1], least, most)
		if bad == nil {
			in.set(key, n)
		}
		return bad
	}
}

func (r *frrReader) routerRules() []rule {
	switchOf := func(field *bool, on bool) func([]string) *loss {
		return func([]string) *loss {
			*field, r.policyStated = on, r.policyStated || field == &r.requirePolicy
			return nil
		}
	}
	enterFamily := func(a []string) *loss {
		f := map[string]attr.Family{"ipv4": attr.IPv4, "ipv6": attr.IPv6}[a[0]]
		return r.enter(r.familyRules(f))
	}
	pacing := always(harmless("each peer is sent the latest state as fast as it reads"))
	return []rule{
		{"bgp router-id _", r.takeRouterID},
		{"address-family ipv4|ipv6", enterFamily}, {"address-family ipv4|ipv6 unicast", enterFamily}, {"exit-address-family", carried},
		{"address-family ...", func(a []string) *loss {
			return r.skip(lost("Headgate carries only IPv4 and IPv6 unicast; what rides on %s is cut off", a[0]), nil)
		}},
		{"bgp default ipv4-unicast", switchOf(&r.ipv4Default, true)}, {"no bgp default ipv4-unicast", switchOf(&r.ipv4Default, false)},
		{"bgp ebgp-requires-policy", switchOf(&r.requirePolicy, true)}, {"no bgp ebgp-requires-policy", switchOf(&r.requirePolicy, false)},
		{"bgp network import-check ...", switchOf(&r.importCheck, true)}, {"no bgp network import-check ...", switchOf(&r.importCheck, false)},
		{"bgp bestpath as-path multipath-relax", setting(r.keys, "multipath-relax", "")},
		{"bgp bestpath as-path multipath-relax no-as-set", setting(r.keys, "multipath-relax", "")},
		{"bgp graceful-shutdown", setting(r.keys, "drained", "true")},
		{"bgp shutdown ...", setting(r.peerKeys, "disabled", "true")},
		{"bgp enforce-first-as", setting(r.peerKeys, "enforce-first-as", "true")},
		{"timers bgp _ _", numbered(r.peerKeys, "hold-time", 3, math.MaxUint16)},
		{"bgp graceful-restart-disable", setting(r.peerKeys, "graceful-restart", "false")},
		{"bgp graceful-restart notification", setting(r.peerKeys, "graceful-notification", "true")},
		{"bgp graceful-restart restart-time _", numbered(r.peerKeys, "restart-time", 1, 4095)},
		{"bgp graceful-restart select-defer-time|stalepath-time _", numbered(r.keys, "end-of-rib-timeout", 1, 4095)},
		{"bgp long-lived-graceful-restart stale-time _", numbered(r.peerKeys, "long-lived-stale-time", 1, 1<<24-1)},
		{"bgp graceful-restart", carried}, {"bgp graceful-restart preserve-fw-state", carried}, {"no bgp graceful-restart notification", carried},
		{"bgp log-neighbor-changes|deterministic-med|suppress-fib-pending|fast-external-failover|fast-convergence|disable-ebgp-connected-route-check", carried},
		{"bgp bestpath compare-routerid", carried}, {"no bgp enforce-first-as", carried}, {"bgp bestpath bandwidth ecmp", carried},
		{"no bgp log-neighbor-changes|hard-administrative-reset|suppress-duplicates|deterministic-med", always(harmless("the agent has no such switch"))},
		{"bgp default show-hostname|show-nexthop-hostname", always(harmless("show names each peer as the agent's file does"))},
		{"coalesce-time|write-quanta|read-quanta|update-delay ...", pacing},
		{"bgp cluster-id _", func(a []string) *loss {
			if a[0] == r.routerID.String() {
				return nil
			}
			return lost("the cluster ID is the router ID; routes that another reflector of the cluster has sent are accepted")
		}},
		{"bgp listen limit _", func(a []string) (bad *loss) { r.rangeLimit, bad = number(a[0], 1, 16384); return bad }},
		{"bgp listen range _ peer-group _", func(a []string) *loss {
			within, _, bad := parsePrefix(a[0], nil)
			if bad == nil {
				n := r.neighbor(within.String(), r.line)
				n.within, n.group = within, a[1]
			}
			return bad
		}},
	}
}

// ofNeighbor makes rules of some whose patterns follow "neighbor NAME".
func (r *frrReader) ofNeighbor(prefix string, rules func(*neighbor) []rule) (all []rule) {
	for i, template := range rules(newNeighbor("")) {
		all = append(all, rule{prefix + "neighbor _ " + template.pattern, func(a []string) *loss {
			return rules(r.neighbor(a[0], r.line))[i].take(a[1:])
		}})
	}
	return all
}

func (n *neighbor) takeAS(a []string) *loss {
	if a[0] == "external" || a[0] == "internal" {
		n.keys.set("asn", a[0])
		return nil
	}
	asn, bad := parseASN(a[0])
	if bad == nil {
		n.keys.set("asn", fmt.Sprint(asn))
	}
	return bad
}

func (n *neighbor) takeInterface(a []string) *loss {
	n.onPort = true
	for words := strings.Fields(a[0]); len(words) > 0; words = words[1:] {
		switch {
		case words[0] == "v6only":
			n.linkLocalOnly = true
		case words[0] == "remote-as" && len(words) == 2:
			return n.takeAS(words[1:])
		case words[0] == "peer-group" && len(words) == 2:
			n.group = words[1]
			return nil
		default:
			n.onPort = false
			return noEquivalent()
		}
	}
	return nil
}

func (n *neighbor) takeLocalAS(a []string) *loss {
	asn, bad := parseASN(a[0])
	if bad != nil || !slices.Contains([]string{"", "no-prepend", "no-prepend replace-as"}, a[1]) {
		return cmp.Or(bad, noEquivalent())
	}
	n.keys.set("local-as", fmt.Sprint(asn))
	if a[1] != "" {
		n.keys["local-as"] = yamlfile.Mapping().WithText("asn", fmt.Sprint(asn))
	}
	for flag := range strings.FieldsSeq(a[1]) {
		n.keys["local-as"] = n.keys["local-as"].WithText(flag, "true")
	}
	return nil
}

func (r *frrReader) sessionRules() []rule {
	return slices.Concat(r.ofNeighbor("", func(n *neighbor) []rule {
		bfd := func(profile string) *loss { //nolint:unparam // it is the end of a rule
			n.keys.set("bfd", "true")
			n.bfdProfile = profile
			return nil
		}
		return []rule{
			{"peer-group", func([]string) *loss { n.isGroup = true; return nil }},
			{"peer-group _", func(a []string) *loss { n.group = a[0]; return nil }},
			{"remote-as _", n.takeAS},
			{"interface ...", n.takeInterface},
			{"local-as _ ...", n.takeLocalAS},
			{"description ...", func(a []string) *loss { n.description = a[0]; return nil }},
			{"update-source _", func(a []string) *loss { n.source = a[0]; return nil }},
			{"password _", func(a []string) *loss { n.keys.set("password", a[0]); return nil }},
			{"shutdown", setting(n.keys, "disabled", "true")},
			{"shutdown message ...", setting(n.keys, "disabled", "true")},
			{"passive", setting(n.keys, "passive", "true")},
			{"port _", numbered(n.keys, "port", 1, math.MaxUint16)},
			{"timers connect _", numbered(n.keys, "connect-retry", 1, math.MaxUint16)},
			{"timers _ _", numbered(n.keys, "hold-time", 3, math.MaxUint16)},
			{"ttl-security hops _", numbered(n.keys, "ttl-security", 1, 254)},
			{"enforce-first-as", setting(n.keys, "enforce-first-as", "true")},
			{"graceful-restart-disable", setting(n.keys, "graceful-restart", "false")},
			{"graceful-restart|graceful-restart-helper", setting(n.keys, "graceful-restart", "true")},
			{"disable-link-bw-encoding-ieee", setting(n.keys, "link-bandwidth-encoding", "integer")},
			{"extended-link-bandwidth", setting(n.keys, "link-bandwidth-encoding", "extended")},
			{"local-role provider|customer|peer|rs-server|rs-client ...", func(a []string) *loss {
				n.keys.set("role", a[0])
				n.keys.set("strict-role", map[string]string{"strict-mode": "true"}[a[1]])
				return nil
			}},
			{"bfd", func([]string) *loss { return bfd(n.bfdProfile) }},
			{"bfd profile _", func(a []string) *loss { return bfd(a[0]) }},
			{"bfd check-control-plane-failure", carried},
			{"bfd _ _ _", func(a []string) *loss {
				name := "neighbor " + n.name
				t := r.bfdTimers.get(name)
				var transmit int
				if _, err := fmt.Sscan(strings.Join(a, " "), &t.multiplier, &t.interval, &transmit); err != nil {
					return notA("three numbers", strings.Join(a, " "))
				}
				t.interval = max(t.interval, transmit)
				return bfd(name)
			}},
			{"capability extended-nexthop", func([]string) *loss { n.extendedNextHop = true; return nil }},
			{"ebgp-multihop ...", carried}, {"disable-connected-check", carried}, {"advertisement-interval 0", carried}, {"sender-as-path-loop-detection", carried},
			{"advertisement-interval _", always(harmless("the peer is sent each change at once"))},
			{"capability dynamic|software-version|fqdn", always(harmless("the capability is not offered"))},
			{"weight _", always(lost("there is no weight; the peer's routes compete by local preference, which an import policy can set"))},
		}
	}), r.ofNeighbor("no ", func(n *neighbor) []rule {
		return []rule{{"enforce-first-as", setting(n.keys, "enforce-first-as", "false")}, {"shutdown", carried}}
	}))
}

func (r *frrReader) familyRules(f attr.Family) []rule {
	return slices.Concat(r.ofNeighbor("", func(n *neighbor) []rule {
		// Old files join a group inside a family, and FRR stays in that family.
		return append(r.neighborFamilyRules(&n.families[f]), rule{"peer-group _", func(a []string) *loss { n.group = a[0]; return nil }})
	}), r.ofNeighbor("no ", func(n *neighbor) []rule {
		return []rule{
			{"activate", func([]string) *loss { n.families[f].active = new(false); return nil }},
			{"send-community ...", always(lost("communities are always sent; an export policy can remove them"))},
		}
	}), []rule{
		{"network _ ...", r.takeNetwork},
		{"aggregate-address _ ...", r.takeAggregate},
		{"redistribute connected|static", func(a []string) *loss { return r.takeRedistribute(f, a[0], "") }},
		{"redistribute connected|static route-map _", func(a []string) *loss { return r.takeRedistribute(f, a[0], a[1]) }},
		{"redistribute _ ...", func(a []string) *loss {
			return lost("only connected and static routes can be redistributed, with a route map at most; these %s routes are not advertised", a[0])
		}},
		{"maximum-paths _", func(a []string) *loss {
			paths, bad := number(a[0], 1, math.MaxUint16)
			r.maxPaths[f] = limit{paths, r.line}
			return bad
		}},
		{"maximum-paths ibgp _", func(a []string) *loss {
			if a[0] == r.maxPaths[f].paths {
				return nil
			}
			return lost("one max-paths holds for internal and external paths alike, so more or fewer internal ones may forward")
		}},
	})
}

func (r *frrReader) neighborFamilyRules(f *neighborFamily) []rule {
	fixed := func(key, value string) func([]string) *loss {
		return func([]string) *loss {
			f.keys[key] = familySetting{value, r.line}
			return nil
		}
	}
	bounded := func(key string, most uint64) func([]string) *loss {
		return func(a []string) *loss {
			n, bad := number(a[0], 1, most)
			if bad == nil {
				fixed(key, n)(nil)
			}
			return bad
		}
	}
	return []rule{
		{"activate", func([]string) *loss { f.active = new(true); return nil }},
		{"route-map|prefix-list|distribute-list|filter-list _ in|out", func(a []string) *loss {
			c := map[string]*chain{"in": &f.in, "out": &f.out}[a[2]]
			*map[string]*string{"route-map": &c.routeMap, "prefix-list": &c.prefixList, "distribute-list": &c.accessList, "filter-list": &c.pathList}[a[0]] = a[1]
			return nil
		}},
		{"default-originate", func([]string) *loss { f.defaultOriginate = true; return nil }},
		{"default-originate route-map _", always(lost("a default route cannot depend on a route map, so this peer gets none of ours"))},
		{"next-hop-self", func([]string) *loss {
			r.unforced = append(r.unforced, r.line)
			return fixed("next-hop-self", "true")(nil)
		}},
		{"next-hop-self force", fixed("next-hop-self", "true")},
		{"route-reflector-client", func([]string) *loss {
			r.reflects = true
			return fixed("route-reflector-client", "true")(nil)
		}},
		{"as-override", fixed("as-override", "true")},
		{"allowas-in", fixed("allow-own-as", "3")}, {"allowas-in _", bounded("allow-own-as", 10)},
		{"remove-private-AS", fixed("remove-private-as", "true")}, {"remove-private-AS all", fixed("remove-private-as", "all")},
		{"remove-private-AS replace-AS", fixed("remove-private-as", "replace")}, {"remove-private-AS all replace-AS", fixed("remove-private-as", "all-replace")},
		{"addpath-tx-all-paths", fixed("add-path", "both")},
		{"soft-reconfiguration inbound", carried}, {"send-community ...", carried},
		{"maximum-prefix _ ...", func(a []string) *loss {
			if strings.Contains(a[1], "warning-only") {
				return harmless("it only warned; alert on the metric of accepted paths")
			}
			r.note("prefix-limit counts a peer's paths before its import policy, and of both families together. Raise it if the peer sends more than is accepted.")
			if _, minutes, restarts := strings.Cut(a[1], "restart "); restarts {
				minutes, _, _ = strings.Cut(minutes, " ")
				fixed("prefix-limit-retry", minutes+"m")(nil)
			}
			return bounded("prefix-limit", math.MaxUint32)(a)
		}},
	}
}

func (r *frrReader) takeNetwork(a []string) *loss {
	prefix, rest, bad := parsePrefix(a[0], strings.Fields(a[1]))
	switch {
	case bad != nil:
		return bad
	case len(rest) == 0:
		r.originate(prefix, "")
	case len(rest) == 2 && rest[0] == "route-map":
		r.originate(prefix, rest[1])
	default:
		return lost("%q has no equivalent; %s is not advertised", rest[0], prefix)
	}
	return nil
}

func (d *device) originate(prefix netip.Prefix, routeMap string) {
	d.networks = append(d.networks, network{prefix: prefix, routeMap: routeMap})
}

func (r *frrReader) takeAggregate(a []string) (partly *loss) {
	prefix, rest, bad := parsePrefix(a[0], strings.Fields(a[1]))
	if bad != nil {
		return bad
	}
	aggregate := yamlfile.Mapping().WithText("prefix", prefix.String())
	if i := slices.Index(rest, "summary-only"); i >= 0 {
		aggregate, rest = aggregate.WithText("summary-only", "true"), slices.Delete(rest, i, i+1)
	}
	r.aggregates = append(r.aggregates, aggregate)
	if len(rest) > 0 {
		return lost("the aggregate is kept without %q, so it is advertised with other attributes, or beside other routes", strings.Join(rest, " "))
	}
	return nil
}

func (d *device) takeRedistribute(f attr.Family, source, routeMap string) *loss {
	if d.redistribute[source] == nil {
		d.redistribute[source] = new([attr.NumFamilies]*chain)
	}
	d.redistribute[source][f] = &chain{routeMap: routeMap}
	return nil
}
