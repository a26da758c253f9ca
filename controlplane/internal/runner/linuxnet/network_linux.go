package linuxnet

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/dataplane/fib"
)

const hostInterface = "eth0"

// Network is a topology's namespaces and cables. Nothing in it has a way out.
type Network struct {
	topology *topology.Topology
	// Sites is indexed by [topology.NodeID].
	Sites []Site
	// middle has the bridges of the cables that can be cut.
	middle *namespace.Namespace
	cut    []bool

	// sending is held through a Send, and serial numbers its packets.
	sending sync.Mutex
	serial  uint32
}

// Site is a switch's namespace, and that of its hosts.
type Site struct {
	Switch, Hosts *namespace.Namespace
	// ports has the port of each interface index in Switch.
	ports map[int]fib.Port
	// access is the switch's interface towards the hosts, and hostIndex theirs.
	access    string
	hostIndex int
	sockets   sockets
	// routes are those that were last set.
	routes []route

	mu        sync.Mutex
	addresses []netip.Addr
}

// New makes a network with every cable plugged in. Close it even after an error.
func New(t *topology.Topology, cuttable map[topology.LinkID]bool) (_ *Network, err error) {
	n := &Network{topology: t, Sites: make([]Site, len(t.Nodes)), cut: make([]bool, len(t.Links))}
	if n.middle, err = namespace.New(); err != nil {
		return n, err
	}
	if err := n.middle.Tune(map[string]int{"ipv6/conf/default/disable_ipv6": 1}); err != nil {
		return n, err
	}
	for id := range n.Sites {
		if err := n.makeSite(topology.NodeID(id)); err != nil {
			return n, err
		}
	}
	for id := range topology.LinkID(len(t.Links)) {
		if err := n.lay(id, cuttable[id]); err != nil {
			return n, err
		}
	}
	return n, nil
}

// forwards is true where the kernel is the switch.
func (n *Network) forwards(id topology.NodeID) bool {
	return !n.topology.Nodes[id].HasPipeline()
}

func (n *Network) end(id topology.NodeID, port fib.Port, mac fib.MAC) namespace.End {
	e := namespace.End{In: n.Sites[id].Switch, Name: n.topology.WireOf(id, port)}
	// Under bmv2 the port's MAC is not its veth's, or the kernel would take its packets too.
	if n.forwards(id) {
		e.MAC = mac[:]
	}
	return e
}

// plugged notes a port's interface. It gets its addresses where the kernel forwards, unless the switch has a file that gives it them.
func (n *Network) plugged(id topology.NodeID, port fib.Port, addresses ...netip.Prefix) error {
	s := &n.Sites[id]
	link, err := s.Switch.LinkByName(n.topology.WireOf(id, port))
	if err != nil {
		return err
	}
	s.ports[link.Attrs().Index] = port
	if !n.forwards(id) || n.topology.Nodes[id].Own != nil {
		return nil
	}
	return s.Switch.AddAddresses(topology.Wire(port), addresses...)
}

func (n *Network) makeSite(id topology.NodeID) (err error) {
	s := &n.Sites[id]
	access := n.topology.Nodes[id].Access
	s.ports, s.access = map[int]fib.Port{}, n.topology.WireOf(id, access.Port)
	if s.Switch, err = namespace.New(); err != nil {
		return err
	}
	if s.Hosts, err = namespace.New(); err != nil {
		return err
	}
	if err := errors.Join(s.Hosts.Tune(settings(false)), s.Switch.Tune(settings(n.forwards(id)))); err != nil {
		return err
	}
	if !n.forwards(id) {
		err = s.Switch.Tune(map[string]int{"ipv6/conf/default/disable_ipv6": 1})
	} else if err = s.Switch.Tune(map[string]int{"ipv4/fib_multipath_hash_seed": 1 + rand.IntN(1<<30)}); errors.Is(err, fs.ErrNotExist) {
		err = nil // before Linux 6.11, all namespaces hash alike
	}
	if err != nil {
		return err
	}
	if err := namespace.Cable(n.end(id, access.Port, access.MAC), namespace.End{In: s.Hosts, Name: hostInterface, MAC: topology.HostMAC[:]}); err != nil {
		return err
	}
	link, err := s.Hosts.LinkByName(hostInterface)
	if err != nil {
		return err
	}
	s.hostIndex = link.Attrs().Index
	return errors.Join(
		n.plugged(id, access.Port, topology.GatewayIPv4, topology.GatewayIPv6),
		s.Hosts.AddAddresses(hostInterface, netip.PrefixFrom(topology.GatewayIPv4.Addr().Prev(), topology.GatewayIPv4.Bits())),
		s.SetHosts(nil), s.openSockets(), n.makeEdge(id),
	)
}

// makeEdge serves a switch with a file of its own. That has no gateway address for the hosts to ask for, and its other ports lead nowhere.
func (n *Network) makeEdge(id topology.NodeID) (err error) {
	s, node := &n.Sites[id], &n.topology.Nodes[id]
	if node.Own == nil {
		return nil
	}
	for _, gateway := range []netip.Prefix{topology.GatewayIPv4, topology.GatewayIPv6} {
		err = errors.Join(err, s.Hosts.NeighSet(&netlink.Neigh{LinkIndex: s.hostIndex, State: netlink.NUD_PERMANENT, IP: gateway.Addr().AsSlice(), HardwareAddr: node.Access.MAC[:]}))
	}
	for _, p := range n.topology.Edge(id) {
		err = errors.Join(err, namespace.Cable(n.end(id, p.Port, p.MAC), namespace.End{In: n.middle, Name: fmt.Sprintf("edge%d-%d", id, p.Port)}), n.plugged(id, p.Port))
	}
	return err
}

// settings leave nothing to what a new namespace inherits from the machine's.
func settings(forwarding bool) map[string]int {
	s := map[string]int{
		"ipv4/conf/all/rp_filter": 0, "ipv4/conf/default/rp_filter": 0, "ipv4/ip_forward": 0,
		"ipv6/conf/default/disable_ipv6": 0, "ipv6/conf/default/accept_dad": 0, "ipv6/conf/all/accept_dad": 0, "ipv6/conf/default/accept_ra": 0,
	}
	if forwarding {
		s["ipv4/ip_forward"], s["ipv6/conf/all/forwarding"], s["ipv6/conf/default/keep_addr_on_down"] = 1, 1, 1
		s["ipv4/fib_multipath_hash_policy"], s["ipv6/fib_multipath_hash_policy"] = 1, 1 // with the ports
		s["ipv4/conf/all/send_redirects"], s["ipv4/conf/default/send_redirects"] = 0, 0
	}
	return s
}

func alone(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// SetHosts gives the hosts just these addresses. They speak from the first of each family.
func (s *Site) SetHosts(addresses []netip.Addr) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	link := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: s.hostIndex, Name: hostInterface}}
	for _, a := range missingFrom(s.addresses, addresses) {
		err = errors.Join(err, s.Hosts.AddrReplace(link, &netlink.Addr{IPNet: namespace.IPNet(alone(a)), Flags: unix.IFA_F_NODAD}))
	}
	for _, gateway := range []netip.Addr{topology.GatewayIPv4.Addr(), topology.GatewayIPv6.Addr()} {
		out := &netlink.Route{LinkIndex: s.hostIndex, Gw: gateway.AsSlice()}
		if i := slices.IndexFunc(addresses, netip.Addr.Is4); i >= 0 && gateway.Is4() {
			out.Src = addresses[i].AsSlice()
		}
		err = errors.Join(err, s.Hosts.RouteReplace(out))
	}
	for _, a := range missingFrom(addresses, s.addresses) {
		err = errors.Join(err, s.Hosts.AddrDel(link, &netlink.Addr{IPNet: namespace.IPNet(alone(a))}))
	}
	s.addresses = addresses
	if err != nil {
		return fmt.Errorf("setting up its hosts: %w", err)
	}
	return nil
}

// missingFrom returns the items that have lacks.
func missingFrom[T comparable](have, items []T) []T {
	present := map[T]bool{}
	for _, item := range have {
		present[item] = true
	}
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return present[item] })
}

// route leads to the hosts, or drops.
type route struct {
	prefix netip.Prefix
	drops  bool
}

// SetRoutes gives a switch that is a Linux router a route to each of its hosts,
// and has it drop the rest of some prefixes. These win over BGP's.
func (s *Site) SetRoutes(dropped []netip.Prefix) error {
	link, err := s.Switch.LinkByName(s.access)
	if err != nil {
		return err
	}
	var routes []route
	for _, a := range s.addresses {
		routes = append(routes, route{prefix: alone(a)})
	}
	for _, p := range dropped {
		routes = append(routes, route{p, true})
	}
	forKernel := func(r route) *netlink.Route {
		if r.drops {
			return &netlink.Route{Dst: namespace.IPNet(r.prefix), Priority: 2, Type: unix.RTN_BLACKHOLE}
		}
		return &netlink.Route{Dst: namespace.IPNet(r.prefix), Priority: 1, LinkIndex: link.Attrs().Index}
	}
	for _, r := range missingFrom(s.routes, routes) {
		err = errors.Join(err, s.Switch.RouteReplace(forKernel(r)))
	}
	for _, r := range missingFrom(routes, s.routes) {
		err = errors.Join(err, s.Switch.RouteDel(forKernel(r)))
	}
	s.routes = routes
	return err
}

// Close lets go of everything. A namespace goes once no program is left in it.
func (n *Network) Close() {
	if n.middle != nil {
		n.middle.Close()
	}
	// The kernel takes its time over each packet socket.
	var closing sync.WaitGroup
	defer closing.Wait()
	for i := range n.Sites {
		closing.Go(func() {
			s := &n.Sites[i]
			s.sockets.close()
			for _, ns := range []*namespace.Namespace{s.Switch, s.Hosts} {
				if ns != nil {
					ns.Close()
				}
			}
		})
	}
}
