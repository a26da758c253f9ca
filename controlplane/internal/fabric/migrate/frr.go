package migrate

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// A rule takes the lines that fit its pattern. In that, "_" is any word, "a|b" either
// of two, and "..." the rest of the line, which may be empty. Each is an argument.
type rule struct {
	pattern string
	take    func(args []string) *loss
}

func (r rule) match(words []string) (args []string, ok bool) {
	for want := range strings.FieldsSeq(r.pattern) {
		switch {
		case want == "...":
			return append(args, strings.Join(words, " ")), true
		case len(words) == 0:
			return nil, false
		case want == "_", strings.Contains(want, "|") && slices.Contains(strings.Split(want, "|"), words[0]):
			args = append(args, words[0])
		case want != words[0]:
			return nil, false
		}
		words = words[1:]
	}
	return args, len(words) == 0
}

// carried is for a line that says what the agent does anyway.
func carried([]string) *loss { return nil }

func always(l *loss) func([]string) *loss { return func([]string) *loss { return l } }

// A block is a section of the file. As in FRR, a line that it does not take is tried in the one around it.
type block struct {
	rules []rule
	// unknown is the loss of a line that no block takes.
	unknown func() *loss
	// foreign blocks take every line but those that begin or end a block.
	foreign bool
	// keeps is what a foreign one takes even so.
	keeps *regexp.Regexp
}

// frrReader reads FRR's configuration, line by line.
type frrReader struct {
	*device
	line   int
	blocks []block
	// policyStated and importCheck are as the file has them.
	policyStated, importCheck bool
	oldVersion, profileStated bool
	// unforced has the lines of next-hop-self without force, which matter where the router reflects.
	unforced []int
	reflects bool
}

var (
	beginsBlock = regexp.MustCompile(`^(router|interface|route-map|vrf|line|bfd$|end$|hostname|log|access-list|ip(v6)? (prefix-list|route|access-list)|bgp \S+-list|bgp as-path|(exit-)?address-family)\b`)
	staticLine  = regexp.MustCompile(`^ip(v6)? route\b`)
	familyLine  = regexp.MustCompile(`^(exit-)?address-family\b`)
)

func readFRR(d *device, _ []byte) error {
	d.ipv4Default = true
	d.keys.set("multipath-relax", "false")
	r := &frrReader{device: d, importCheck: true}
	r.blocks = []block{{rules: slices.Concat(r.topRules(), r.policyRules()), unknown: noEquivalent}}
	for i, text := range d.lines {
		if words := strings.Fields(text); len(words) > 0 && !strings.ContainsAny(words[0][:1], "!#") {
			r.line = i + 1
			d.leaveOut(r.line, r.take(words))
		}
	}
	if d.asn == 0 {
		return fmt.Errorf(`%s:1: no line says "router bgp" and an AS number; is this FRR's configuration of a BGP router?`, d.path)
	}
	r.applyDefaults()
	return nil
}

func noEquivalent() *loss {
	return lost("Headgate has no equivalent, or does not know the command; traffic goes as if the line were not there")
}

func (r *frrReader) take(words []string) *loss {
	inner, text := r.blocks[len(r.blocks)-1], strings.Join(words, " ")
	switch {
	case words[0] == "exit" && inner.foreign && inner.keeps == familyLine && strings.HasPrefix(r.lines[r.line-1], " "):
		return nil // it ends a section of the foreign block
	case words[0] == "exit" || words[0] == "quit" || words[0] == "exit-vrf":
		r.blocks = r.blocks[:max(1, len(r.blocks)-1)]
		return nil
	case inner.foreign && strings.HasPrefix(text, "exit-") && (words[0] != "exit-address-family" || inner.keeps == familyLine):
		return nil
	case inner.foreign && (!beginsBlock.MatchString(text) || inner.keeps != nil && inner.keeps.MatchString(text)):
		return inner.unknown()
	}
	for depth, b := range slices.Backward(r.blocks) {
		for _, rule := range b.rules {
			if args, ok := rule.match(words); ok {
				r.blocks = r.blocks[:depth+1]
				return rule.take(args)
			}
		}
	}
	return inner.unknown()
}

func (r *frrReader) enter(rules []rule) *loss {
	r.blocks = append(r.blocks, block{rules: rules, unknown: noEquivalent})
	return nil
}

// skip leaves out a whole block, for one reason.
func (r *frrReader) skip(l *loss, keeps *regexp.Regexp) *loss {
	r.blocks = append(r.blocks, block{unknown: func() *loss { return l }, foreign: true, keeps: keeps})
	return l
}

var (
	noVRF     = lost("Headgate has one routing table; what is in another VRF is not routed")
	logging   = harmless("the agent logs to standard error, as --log-level says")
	terminal  = harmless("the agent has no terminal; its API has roles")
	forwardOn = lost("the switch always forwards both families")
)

func (r *frrReader) topRules() []rule {
	return []rule{
		{"end", carried}, {"service integrated-vtysh-config", carried}, {"no service integrated-vtysh-config", carried},
		{"Building configuration...", carried}, {"Current configuration:", carried}, {"ip|ipv6 forwarding", carried},
		{"no ip|ipv6 forwarding", always(forwardOn)},
		{"frr version _", func(a []string) *loss {
			r.oldVersion = regexp.MustCompile(`^([0-6]\.|7\.[0-3]\b)`).MatchString(a[0])
			return nil
		}},
		{"frr defaults datacenter|traditional", func(a []string) *loss {
			r.Datacenter, r.profileStated = a[0] == "datacenter", true
			return nil
		}},
		{"hostname _", func(a []string) *loss { r.hostname = a[0]; return nil }},
		{"log|debug ...", always(logging)}, {"no log|debug ...", always(logging)},
		{"password|enable|username|banner|service|domainname ...", always(terminal)},
		{"agentx", always(harmless("the agent has Prometheus metrics and gNMI, and no SNMP"))},
		{"line vty", func([]string) *loss {
			return r.enter([]rule{{"exec-timeout|access-class|login ...", always(terminal)}})
		}},
		{"zebra|fpm ...", always(harmless("the agent writes to the switch itself"))},
		{"no zebra|fpm ...", always(harmless("the agent writes to the switch itself"))},
		{"router-id _", r.takeRouterID}, {"ip router-id _", r.takeRouterID},
		{"interface _", r.enterInterface}, {"interface _ vrf default", r.enterInterface},
		{"interface _ vrf _", func([]string) *loss { return r.skip(noVRF, nil) }},
		{"vrf _", func([]string) *loss { return r.skip(noVRF, staticLine) }},
		{"router bgp _", r.enterBGP}, {"router bgp _ vrf default", r.enterBGP},
		{"router bgp ...", func([]string) *loss { return r.skip(noVRF, familyLine) }},
		{"router _ ...", func(a []string) *loss {
			return r.skip(lost("Headgate speaks only BGP; the routes that %s brought are missing", a[0]), familyLine)
		}},
		{"ip|ipv6 route _ ...", func(a []string) *loss { return r.takeStatic(a[1], strings.Fields(a[2])) }},
		{"ip|ipv6 nht resolve-via-default", always(lost("a next hop never resolves through the default route; routes that need that are not used"))},
		{"no ip|ipv6 nht resolve-via-default", carried},
		{"ip|ipv6 protocol ...", always(lost("every selected route goes into the switch; none is filtered on the way, or given a source address"))},
		{"bfd", func([]string) *loss { return r.enter(r.bfdRules()) }},
	}
}

func notA(what, word string) *loss {
	return lost("%q is not %s; traffic goes as if the line were not there", word, what)
}

// number returns it in plain digits.
func number(word string, least, most uint64) (string, *loss) {
	n, err := strconv.ParseUint(word, 10, 64)
	if err != nil || n < least || n > most {
		return "", notA(fmt.Sprintf("a number from %d to %d", least, most), word)
	}
	return strconv.FormatUint(n, 10), nil
}

// parseASN takes the dotted form too (RFC 5396).
func parseASN(word string) (attr.ASN, *loss) {
	n, err := strconv.ParseUint(word, 10, 32)
	if high, low, dotted := strings.Cut(word, "."); dotted {
		h, highErr := strconv.ParseUint(high, 10, 16)
		n, err = strconv.ParseUint(low, 10, 16)
		n, err = h<<16|n, cmp.Or(highErr, err)
	}
	if err != nil || n == 0 {
		return 0, notA("an AS number", word)
	}
	return attr.ASN(n), nil
}

func (r *frrReader) takeRouterID(a []string) *loss {
	id, err := netip.ParseAddr(a[0])
	if err != nil || !id.Is4() {
		return notA("an IPv4 address", a[0])
	}
	r.routerID = id
	return nil
}

func (r *frrReader) enterInterface(a []string) *loss {
	l := r.link(a[0], r.line)
	return r.enter([]rule{
		{"ip|ipv6 address _", func(a []string) *loss {
			address, err := netip.ParsePrefix(a[1])
			if err != nil {
				return notA("an address with a length", a[1])
			}
			l.add(address)
			return nil
		}},
		{"description ...", func(a []string) *loss { l.keys.set(comment, a[0]); return nil }},
		{"shutdown", func([]string) *loss { l.keys.set("shutdown", "true"); return nil }},
		{"no shutdown", carried}, {"link-detect", carried},
		{"bandwidth _", func(a []string) *loss {
			megabits, bad := number(a[0], 1, 1e8)
			if bad == nil {
				l.keys.set("speed", speed(megabits))
			}
			return bad
		}},
		{"no ipv6 nd suppress-ra", func([]string) *loss { l.keys.set(advertises, strconv.Itoa(r.line)); return nil }},
		{"ipv6 nd ra-interval ...", always(harmless("the agent times its own router advertisements"))},
		{"ipv6 nd ...", always(lost("the agent advertises no prefix or option to hosts; those that configure themselves get no address"))},
		{"ip|ipv6 ospf|ospf6|router|pim|igmp ...", always(lost("Headgate speaks only BGP; what this protocol brought is missing"))},
	})
}

func speed(megabits string) string {
	if gigabits, whole := strings.CutSuffix(megabits, "000"); whole {
		return gigabits + "G"
	}
	return megabits + "M"
}

// parsePrefix takes an address and a mask as two words too. It returns the words that are left.
func parsePrefix(first string, rest []string) (netip.Prefix, []string, *loss) {
	if address, err := netip.ParseAddr(first); err == nil && address.Is4() {
		rest = slices.DeleteFunc(rest, func(word string) bool { return word == "mask" })
		if len(rest) > 0 {
			mask, _ := netip.ParseAddr(rest[0])
			if ones, size := net.IPMask(mask.AsSlice()).Size(); size == address.BitLen() {
				return netip.PrefixFrom(address, ones).Masked(), rest[1:], nil
			}
		}
	}
	prefix, err := netip.ParsePrefix(first)
	if err != nil {
		return prefix, nil, notA("a prefix", first)
	}
	return prefix.Masked(), rest, nil
}

func (r *frrReader) takeStatic(first string, words []string) (partly *loss) {
	s := staticRoute{distance: "1", line: r.line}
	var bad *loss
	if s.prefix, words, bad = parsePrefix(first, words); bad != nil || len(words) == 0 {
		return cmp.Or(bad, noEquivalent())
	}
	s.via, _ = netip.ParseAddr(words[0])
	if !s.via.IsValid() && !slices.Contains([]string{"blackhole", "null0", "reject"}, strings.ToLower(words[0])) {
		return lost("a static route needs a next hop's address; packets to %s follow the other routes", s.prefix)
	}
	for i := 1; i < len(words); i++ {
		switch word := words[i]; {
		case word == "bfd":
			s.bfd = true
		case word == "profile" && i+1 < len(words):
			s.bfdProfile, i = words[i+1], i+1
		case word == "tag":
			partly, i = harmless("the route is kept, but not its tag; a match on a tag is listed by itself"), i+1
		case word[0] >= '0' && word[0] <= '9':
			if s.distance, bad = number(word, 1, 254); bad != nil {
				return bad
			}
		case i == 1 && !slices.Contains([]string{"vrf", "nexthop-vrf", "table", "label", "onlink", "color", "segments"}, word):
			s.port = word
		default:
			return lost("a static route with %q has no equivalent; packets to %s follow the other routes", word, s.prefix)
		}
	}
	r.static = append(r.static, s)
	return partly
}

// bfdTimers is a profile, or a peer's own, in milliseconds. What is not set is 0.
type bfdTimers struct {
	interval, multiplier int
	profile              string
}

func (r *frrReader) bfdRules() []rule {
	enter := func(name string) *loss {
		t := r.bfdTimers.get(name)
		into := func(field *int, least, most uint64) func([]string) *loss {
			return func(a []string) *loss {
				digits, bad := number(a[len(a)-1], least, most)
				n, _ := strconv.Atoi(digits)
				*field = max(*field, n)
				return bad
			}
		}
		return r.enter([]rule{
			{"detect-multiplier _", into(&t.multiplier, 1, 255)},
			{"receive-interval|transmit-interval _", into(&t.interval, 10, 10_000)},
			{"no shutdown", carried},
			{"echo-mode|echo|echo-interval|passive-mode|minimum-ttl|label ...", always(harmless("BFD runs in asynchronous mode, to a neighbour"))},
			{"profile _", func(a []string) *loss {
				// The same words begin the next profile.
				if _, err := netip.ParseAddr(name); err == nil && strings.HasPrefix(r.lines[r.line-1], "  ") {
					t.profile = a[0]
					return nil
				}
				r.blocks = r.blocks[:len(r.blocks)-1]
				return r.take([]string{"profile", a[0]})
			}},
		})
	}
	return []rule{
		{"profile _", func(a []string) *loss { return enter(a[0]) }},
		{"peer _ ...", func(a []string) *loss {
			if strings.Contains(a[1], "multihop") {
				return cmp.Or(enter(""), lost("BFD runs only to a neighbour; a failure of %s takes the hold time to notice", a[0]))
			}
			return enter(a[0])
		}},
	}
}

// applyDefaults fills in what depends on FRR's profile and version.
func (r *frrReader) applyDefaults() {
	if !r.policyStated {
		r.requirePolicy = !r.Datacenter && !r.oldVersion
		if r.requirePolicy && !r.profileStated {
			r.note(`The file has no "frr defaults", so an external peer needs a policy each way, as in FRR. For Cumulus Linux or Quagga, import with --datacenter.`)
		}
	}
	if _, stated := r.peerKeys["hold-time"]; !stated {
		r.peerKeys.set("hold-time", map[bool]string{false: "180", true: "9"}[r.Datacenter])
	}
	for i := 0; r.reflects && i < len(r.unforced); i++ {
		r.leaveOut(r.unforced[i], lost("next-hop-self holds for reflected routes too, as it does with force; their traffic goes through this switch"))
	}
	for i := range r.networks {
		r.networks[i].checked = r.importCheck
	}
}
