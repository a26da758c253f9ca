package migrate

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/yamlfile"
)

// loopback is the name under which all loopback interfaces are kept.
const loopback = "lo"

// device is a router as either kind of configuration has it, in FRR's terms.
type device struct {
	Options
	path  string
	lines []string

	hostname string
	asn      attr.ASN
	// asnLine is where that stands.
	asnLine  int
	routerID netip.Addr
	madeUpID bool
	// keys are at the top of the agent's file, and peerKeys for every peer that does not set its own.
	keys, peerKeys settings
	// ipv4Default has a peer carry IPv4 unless told otherwise.
	ipv4Default, requirePolicy bool
	maxPaths                   [attr.NumFamilies]limit
	rangeLimit                 string

	interfaces       named[link]
	neighbors        named[neighbor]
	bfdTimers        named[bfdTimers]
	networks         []network
	aggregates, acls []yamlfile.Value
	static           []staticRoute
	redistribute     map[string]*[attr.NumFamilies]*chain
	lists            [listKinds]named[list]
	routeMaps        named[routeMap]

	leftOut []LeftOut
	toDo    []string
	// stranded is the peers that are on no port's subnet.
	stranded []string
	listed   map[int]int
	noted    map[string]bool
}

// settings are keys of the agent's file.
type settings map[string]yamlfile.Value

func (s settings) set(key, text string) { s[key] = yamlfile.Scalar(text) }

// named keeps things in the order in which they were first named.
type named[T any] struct {
	names []string
	items map[string]*T
}

// get makes one if need be.
func (n *named[T]) get(name string) *T {
	if n.items[name] == nil {
		if n.items == nil {
			n.items = map[string]*T{}
		}
		n.names, n.items[name] = append(n.names, name), new(T)
	}
	return n.items[name]
}

type limit struct {
	paths string
	line  int
}

// link is an interface.
type link struct {
	addresses []netip.Prefix
	mac       fib.MAC
	keys      settings
	// line is where it is first named, or 0.
	line int
	kind linkKind
	// members are a bundle's, or a VLAN's untagged ones.
	members, tagged []string
	relay           []string
	// isBeneath says that it is one of those, or has a subinterface.
	isBeneath bool
}

type linkKind uint8

const (
	frontPort linkKind = iota
	bundle
	vlan
	subinterface
)

type network struct {
	prefix   netip.Prefix
	routeMap string
	// checked says that it was advertised only while there was a route for it.
	checked bool
}

type staticRoute struct {
	prefix netip.Prefix
	// via is the zero address for a route that drops.
	via            netip.Addr
	port, distance string
	bfd            bool
	bfdProfile     string
	line           int
}

func newDevice(path, text string, o Options) *device {
	return &device{
		Options: o, path: path, lines: strings.Split(text, "\n"), keys: settings{}, peerKeys: settings{},
		redistribute: map[string]*[attr.NumFamilies]*chain{}, listed: map[int]int{}, noted: map[string]bool{},
	}
}

// A loss is why a line is left out. Nil is none.
type loss struct {
	why      string
	harmless bool
}

func lost(format string, args ...any) *loss { return &loss{why: fmt.Sprintf(format, args...)} }

func harmless(why string) *loss { return &loss{"no effect on traffic: " + why, true} }

var secret = regexp.MustCompile(`(?i)((password|passkey|authentication-key|key-string|message-digest-key|secret)"?:?\s).*`)

// leaveOut lists a line once, with all the reasons that there are. A nil loss is none.
func (d *device) leaveOut(line int, l *loss) {
	if l == nil {
		return
	}
	i, listed := d.listed[line]
	switch {
	case !listed:
		const longest = 300
		text := strings.TrimSpace(d.lines[min(max(line, 1), len(d.lines))-1])
		d.listed[line] = len(d.leftOut)
		d.leftOut = append(d.leftOut, LeftOut{line, secret.ReplaceAllString(fmt.Sprintf("%.*s", longest, text), "$1..."), l.why, !l.harmless})
	case !strings.Contains(d.leftOut[i].Why, l.why) && (!l.harmless || !d.leftOut[i].AffectsTraffic):
		d.leftOut[i].Why += "; " + l.why
		d.leftOut[i].AffectsTraffic = d.leftOut[i].AffectsTraffic || !l.harmless
	}
}

func (d *device) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !d.noted[text] {
		d.noted[text], d.toDo = true, append(d.toDo, text)
	}
}

var loopbackName = regexp.MustCompile(`^(lo|Loopback|dummy)\d*$`)

func (d *device) link(name string, line int) *link {
	if loopbackName.MatchString(name) {
		name = loopback
	}
	l := d.interfaces.get(name)
	if l.keys == nil {
		l.keys, l.line = settings{}, line
	}
	return l
}

func (l *link) add(address netip.Prefix) {
	if !slices.Contains(l.addresses, address) {
		l.addresses = append(l.addresses, address)
	}
}

// address returns its first that is of a family and can be routed, or the zero one.
func (l *link) address(f attr.Family) netip.Addr {
	for _, own := range l.addresses {
		if attr.FamilyOf(own.Addr()) == f && !own.Addr().IsLinkLocalUnicast() {
			return own.Addr()
		}
	}
	return netip.Addr{}
}

// portOf returns the name of the port whose subnet has an address, or "".
func (d *device) portOf(a netip.Addr) string {
	for _, name := range d.interfaces.names {
		if name != loopback && slices.ContainsFunc(d.interfaces.items[name].addresses, func(own netip.Prefix) bool { return own.Contains(a) }) {
			return name
		}
	}
	return ""
}

// chooseRouterID does as FRR: the highest address of a loopback interface, or else of any.
func (d *device) chooseRouterID() {
	for _, names := range [][]string{{loopback}, d.interfaces.names} {
		if d.routerID.IsValid() {
			break
		}
		for _, name := range names {
			for _, own := range d.link(name, 0).addresses {
				if own.Addr().Is4() && own.Addr().Compare(d.routerID) > 0 {
					d.routerID = own.Addr()
				}
			}
		}
	}
	if !d.routerID.IsValid() {
		d.routerID = netip.AddrFrom4([4]byte{192, 0, 2, 1})
		d.leaveOut(d.asnLine, lost("there is no router ID, and no IPv4 address to take one from, so %s stands in; set router-id, or give --addresses", d.routerID))
		d.madeUpID = true
	}
}
