package hostif

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The kernel is given none of the switch's routes. A packet from one of the
// switch's addresses takes the default route of a table of our own, into the
// fabric interface, and is routed here. The management network is left alone.
const (
	fabricName  = "hg-fabric"
	fabricTable = 179
	// subnetRule comes just before the kernel's main table, at 32766.
	subnetRule = 32700
	fabricRule = subnetRule + 1
	// lastResort is the metric of a default route in the main table, for programs that choose no source.
	lastResort = math.MaxInt32
)

func (k *linux) configureFabric(l *layout) error {
	link, err := k.LinkByName(fabricName)
	if err != nil {
		return err
	}
	k.tune(fabricName, map[string]int{"ipv6/conf/*/addr_gen_mode": 1, "ipv6/conf/*/accept_ra": 0, "ipv6/conf/*/disable_ipv6": 0})
	mtu := 0
	for _, p := range l.ports {
		if mtu == 0 || p.MTU < mtu {
			mtu = p.MTU
		}
	}
	if mtu == 0 {
		mtu = defaultMTU
	}
	var addresses []netip.Prefix
	for _, a := range l.Addresses {
		addresses = append(addresses, netip.PrefixFrom(a, a.BitLen()))
	}
	if err := k.bringUp(link, mtu, addresses); err != nil {
		return err
	}
	for _, all := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		source, ok := l.source(nil, all.Is4())
		if !ok {
			continue
		}
		for table, metric := range map[int]int{fabricTable: 0, unix.RT_TABLE_MAIN: lastResort} {
			route := &netlink.Route{LinkIndex: link.Attrs().Index, Dst: ipNet(netip.PrefixFrom(all, 0)), Src: source.AsSlice(), Table: table, Priority: metric}
			if err := k.RouteReplace(route); err != nil {
				return fmt.Errorf("adding a default route to table %d: %w", table, err)
			}
		}
	}
	return k.setRules(rulesFor(l))
}

// rule sends packets to a subnet to the main table, or those from an address to ours.
type rule struct {
	priority int
	prefix   netip.Prefix
}

func rulesFor(l *layout) (rules []rule) {
	for subnet := range l.subnets.All() {
		rules = append(rules, rule{subnetRule, subnet})
	}
	for a := range l.isOwn {
		rules = append(rules, rule{fabricRule, netip.PrefixFrom(a, a.BitLen())})
	}
	return rules
}

// setRules also removes those that a killed process left behind.
func (k *linux) setRules(rules []rule) error {
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		present, err := k.RuleList(family)
		if err != nil && !errors.Is(err, unix.EAFNOSUPPORT) && !errors.Is(err, netlink.ErrDumpInterrupted) {
			return fmt.Errorf("listing the routing rules: %w", err)
		}
		for _, found := range present {
			r := rule{found.Priority, prefixOf(found.Src)}
			if r.priority == subnetRule {
				r.prefix = prefixOf(found.Dst)
			}
			if found.Protocol != unix.RTPROT_BGP || (r.priority != subnetRule && r.priority != fabricRule) || !r.prefix.IsValid() {
				continue
			}
			if i := slices.Index(rules, r); i >= 0 {
				rules = slices.Delete(rules, i, i+1)
			} else if err := k.RuleDel(r.forKernel()); err != nil {
				return fmt.Errorf("removing the rule for %s: %w", r.prefix, err)
			}
		}
	}
	for _, r := range rules {
		if err := k.RuleAdd(r.forKernel()); err != nil && !errors.Is(err, unix.EEXIST) {
			return fmt.Errorf("adding a rule for %s: %w", r.prefix, err)
		}
	}
	return nil
}

func (r rule) forKernel() *netlink.Rule {
	out := netlink.NewRule()
	out.Priority, out.Protocol = r.priority, unix.RTPROT_BGP
	if r.priority == subnetRule {
		out.Dst, out.Table = ipNet(r.prefix), unix.RT_TABLE_MAIN
	} else {
		out.Src, out.Table = ipNet(r.prefix), fabricTable
	}
	return out
}
