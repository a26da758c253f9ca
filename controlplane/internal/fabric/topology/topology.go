// Package topology describes a fabric: its switches and links, with the ASNs,
// ports and addresses that they are given. It starts nothing.
package topology

import (
	"cmp"
	"fmt"
	"net/netip"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/yamlfile"
)

// NodeID indexes a topology's Nodes.
type NodeID int

// LinkID indexes a topology's Links.
type LinkID int

// Topology is every switch and link that a scenario ever has.
type Topology struct {
	Nodes []Node
	Links []Link
	// Speed, unless 0, is that of the links with no Bandwidth. Routes do not carry it.
	Speed attr.Bandwidth
	// owners has the addresses in the switches' own files. It is nil where there are none.
	owners map[netip.Addr]bool
}

// Node is a switch.
type Node struct {
	Name, Role string
	// Block is the one of several switches that it is in, if any. A selector may name that.
	Block string
	Kind  Kind
	// FPM says that it is FRR over an agent, which forwards.
	FPM bool
	// Tier counts up from 1 at the racks. It is 0 outside the hierarchy.
	Tier     int
	ASN      attr.ASN
	RouterID netip.Addr
	// Number counts from 0, and decides what it is assigned.
	Number  int
	Origins []Origin
	// Aggregate, if valid, is advertised in place of the prefixes inside it.
	Aggregate netip.Prefix
	// Hosts are further names for it: those of a containerlab file's hosts on it.
	Hosts []string
	// Absent switches are not cabled until a step adds them.
	Absent bool
	// Links are in the order of their ports, but for those of a bundle, which stand together.
	Links []LinkID
	// Access is the port on which its hosts send.
	Access Interface
	// Own is nil unless it has a file of its own.
	Own *Own
}

// HostPort is [Node.Access] on a switch with no file of its own.
const HostPort fib.Port = 0

// HostMAC is the address of every host.
var HostMAC = fib.MAC{2, 0, 0, 0, 0, 1}

// MAC is made up for a port of the switch with this number.
func (n NodeID) MAC(port fib.Port) fib.MAC {
	return fib.MAC{2, 1, byte(n >> 8), byte(n), byte(port >> 8), byte(port)}
}

// Link is a cable with a BGP session on it.
type Link struct {
	Ends [2]End
	// Bandwidth, unless 0, is the link bandwidth of the routes heard over it.
	Bandwidth attr.Bandwidth
	// Parallel tells apart the links of one pair of switches. It counts from 1.
	Parallel int
	// Bundle has the links that are aggregated with it, and itself. The first has their session and addresses.
	Bundle []LinkID
	// Filed is nil unless a switch's own file has the link.
	Filed *Filed
}

// HasSession is false for all but the first link of a bundle.
func (t *Topology) HasSession(id LinkID) bool {
	return t.Links[id].Bundle == nil || t.Links[id].Bundle[0] == id
}

// SessionBandwidth is that of all links of a bundle.
func (l *Link) SessionBandwidth() attr.Bandwidth {
	return l.Bandwidth * attr.Bandwidth(max(1, len(l.Bundle)))
}

// HasPipeline is false where Linux forwards.
func (n *Node) HasPipeline() bool { return n.Kind == Headgate || n.FPM }

// End is one end of a link. Unless that is [Filed], it has both addresses, in a /31 and a /127.
type End struct {
	Node       NodeID
	Port       fib.Port
	MAC        fib.MAC
	IPv4, IPv6 netip.Addr
}

// Side returns the index of a switch's end.
func (l *Link) Side(n NodeID) int {
	if l.Ends[0].Node == n {
		return 0
	}
	return 1
}

// LinkAt returns the link on a switch's port, if it has one.
func (t *Topology) LinkAt(n NodeID, port fib.Port) (LinkID, bool) {
	links := t.Nodes[n].Links
	if port > 0 && int(port) <= len(links) && t.Links[links[port-1]].Near(n).Port == port {
		return links[port-1], true
	}
	for _, id := range links {
		if t.Links[id].Near(n).Port == port {
			return id, true
		}
	}
	return 0, false
}

// Near returns a switch's own end.
func (l *Link) Near(n NodeID) *End { return &l.Ends[l.Side(n)] }

// Far returns the end that is not a switch's own.
func (l *Link) Far(n NodeID) *End { return &l.Ends[1-l.Side(n)] }

// LinkName names a link as seen from one side.
func (t *Topology) LinkName(id LinkID, from int) string {
	return t.Nodes[t.Links[id].Ends[from].Node].Name + " > " + t.EndName(id, 1-from)
}

// PeerName is what the other end of a link calls the switch at this side, in their first session.
func (t *Topology) PeerName(id LinkID, side int) string {
	if f := t.Links[id].Filed; f != nil && len(f.Sessions) > 0 && f.Sessions[0][side].Name != "" {
		return f.Sessions[0][side].Name
	}
	return t.EndName(id, side)
}

// EndName is that of the switch at one side of a link, with #2 and so on for further links.
func (t *Topology) EndName(id LinkID, side int) string {
	l := &t.Links[id]
	if l.Parallel > 1 {
		return fmt.Sprintf("%s#%d", t.Nodes[l.Ends[side].Node].Name, l.Parallel)
	}
	return t.Nodes[l.Ends[side].Node].Name
}

// SwitchOf reads a peer's name: that of its switch, and for further links #2 and so on.
func SwitchOf(peer string) (name string, parallel int) {
	if at := strings.LastIndexByte(peer, '#'); at > 0 {
		if n, err := strconv.Atoi(peer[at+1:]); err == nil && n > 1 {
			return peer[:at], n
		}
	}
	return peer, 1
}

// Names returns those of some switches.
func (t *Topology) Names(ids []NodeID) (names []string) {
	for _, id := range ids {
		names = append(names, t.Nodes[id].Name)
	}
	return names
}

// Selector names switches. Each item is a name, which may have the wildcards of
// a shell, or role=ROLE.
type Selector []string

func (n *Node) matches(pattern string) bool {
	if role, ok := strings.CutPrefix(pattern, "role="); ok {
		return role != "" && n.Role == role
	}
	fits := func(name string) bool {
		ok, _ := path.Match(pattern, name) // a malformed pattern matches nothing, which is reported
		return ok
	}
	return fits(n.Name) || n.Block != "" && fits(n.Block) || slices.ContainsFunc(n.Hosts, fits)
}

// Find returns the switches of one item of a [Selector], or says that there are none.
func (t *Topology) Find(pattern string) (found []NodeID, err error) {
	for id := range t.Nodes {
		if t.Nodes[id].matches(pattern) {
			found = append(found, NodeID(id))
		}
	}
	if len(found) > 0 {
		return found, nil
	}
	var names []string
	for _, n := range t.Nodes {
		names = append(names, n.Name)
	}
	hint := yamlfile.Suggest(pattern, names)
	if len(hint) > 200 {
		hint = "they have names such as " + names[0] + " and " + names[len(names)-1]
	}
	return nil, fmt.Errorf("no switch matches %.80q; %s", pattern, hint)
}

// Select returns each switch of a selector once, in the order named, and records
// a fault at the YAML path for an item that matches none.
func (t *Topology) Select(f *yamlfile.File, at string, s Selector) (selected []NodeID) {
	if len(s) == 0 {
		f.Faultf(at, "names no switch")
	}
	seen := map[NodeID]bool{}
	for i, pattern := range s {
		found, err := t.Find(pattern)
		if err != nil {
			f.Faultf(fmt.Sprintf("%s[%d]", at, i), "%v", err)
		}
		for _, id := range found {
			if !seen[id] {
				seen[id], selected = true, append(selected, id)
			}
		}
	}
	return selected
}

// LinkSelector names the links between two sets of switches.
type LinkSelector struct {
	A Selector `yaml:"a,required"`
	B Selector `yaml:"b,required"`
	// Parallel, unless 0, is the one of each pair's parallel links that is meant.
	Parallel uint16 `yaml:"parallel"`
}

// SelectLinks is [Topology.Select] for links.
func (t *Topology) SelectLinks(f *yamlfile.File, at string, s LinkSelector) (selected []LinkID) {
	as, bs := t.Select(f, at+".a", s.A), t.Select(f, at+".b", s.B)
	inB := map[NodeID]bool{}
	for _, b := range bs {
		inB[b] = true
	}
	for _, a := range as {
		for _, id := range t.Nodes[a].Links {
			if l := &t.Links[id]; inB[l.Ends[1-l.Side(a)].Node] && (s.Parallel == 0 || int(s.Parallel) == l.Parallel) {
				selected = append(selected, id)
			}
		}
	}
	if len(selected) == 0 && len(as) > 0 && len(bs) > 0 {
		f.Faultf(at, "there is no such link between these switches")
	}
	slices.Sort(selected)
	return slices.Compact(selected)
}

// Role is the switches that have one.
type Role struct {
	Name  string
	Nodes []NodeID
}

// Roles returns them in the order in which they first appear. A switch with none has its name, less the numbers at its end.
func (t *Topology) Roles() (roles []Role) {
	places := map[string]int{}
	for id, n := range t.Nodes {
		name := cmp.Or(n.Role, strings.TrimRight(n.Name, "0123456789-_."), n.Name)
		if _, ok := places[name]; !ok {
			places[name], roles = len(roles), append(roles, Role{Name: name})
		}
		roles[places[name]].Nodes = append(roles[places[name]].Nodes, NodeID(id))
	}
	return roles
}
