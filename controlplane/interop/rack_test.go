//go:build interop && linux

package interop

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/controlplane/migrate"
	"github.com/headgate/headgate/internal/publicdata"
)

// rack is an imported top-of-rack switch between two servers and a spine. The spine is FRR with
// Open vSwitch's LACP, and dnsmasq at 192.0.0.1.
type rack struct {
	*site
	spine   *namespace.Namespace
	servers [2]*namespace.Namespace
}

type rackPlan struct {
	file        string
	serverPorts [2]int
	// uplinks has each bundle's ports, by the spine's addresses on it.
	uplinks map[string][]int
	subnet  netip.Prefix
}

const (
	fabricHost  = "192.0.0.1"
	fabricHost6 = "2001:db8:ffff::1"
)

func newRack(t *testing.T, onBMv2 bool, plan rackPlan) *rack {
	r := &rack{site: newSite(t, onBMv2), spine: newMachine(t)}
	imported, err := migrate.SONiC(plan.file, migrate.Options{StateDir: "state"})
	must(t, err)
	for i, port := range plan.serverPorts {
		r.servers[i] = newMachine(t)
		r.cable(port, r.servers[i], "eth0")
	}
	r.startSpine(plan)
	// What the import leaves to do. SONiC's file has its peers shut.
	config := strings.ReplaceAll(imported.Config, ", disabled: true", "")
	for port, wire := range r.wires {
		config = strings.Replace(config, fmt.Sprintf("{id: %d, name:", port), fmt.Sprintf("{id: %d, link: %s, name:", port, wire), 1)
	}
	r.write("agent.yaml", config)
	return r
}

func (r *rack) vsctl(format string, args ...any) {
	r.t.Helper()
	if out := run(r.t, r.spine, fmt.Sprintf("ovs-vsctl --retry --timeout=30 --db=unix:%s/db.sock ", r.dir)+fmt.Sprintf(format, args...)); strings.Contains(out, "ovs-vsctl:") {
		r.t.Fatal(out)
	}
}

func (r *rack) startSpine(plan rackPlan) {
	t, ovs := r.t, []string{"env", "OVS_RUNDIR=" + r.dir}
	run(t, r.spine, "ovsdb-tool create "+r.dir+"/db")
	r.start(r.spine, namespace.Program{Args: append(ovs, "ovsdb-server", "./db", "--remote=punix:db.sock")})
	r.vsctl("--no-wait init")
	r.start(r.spine, namespace.Program{Args: append(ovs, "ovs-vswitchd", "--disable-system", "unix:db.sock"), Sysfs: true})
	must(t, r.spine.AddAddresses("lo", netip.MustParsePrefix(fabricHost+"/32"), netip.MustParsePrefix(fabricHost6+"/128")))
	var peers, peers6 string
	for addresses, ports := range plan.uplinks {
		bridge, members := fmt.Sprint("br", ports[0]), ""
		for _, port := range ports {
			name := fmt.Sprint("eth", port)
			r.cable(port, r.spine, name)
			// The kernel would answer on a member too, behind the bond's back.
			must(t, r.spine.Tune(map[string]int{"ipv6/conf/" + name + "/disable_ipv6": 1, "ipv4/conf/" + name + "/arp_ignore": 8, "ipv4/conf/" + name + "/rp_filter": 1}))
			members += " " + name
		}
		add := "add-port " + bridge + members
		if len(ports) > 1 {
			add = "add-bond " + bridge + " bond" + members + " bond_mode=balance-tcp"
		}
		r.vsctl("add-br %[1]s -- set bridge %[1]s datapath_type=netdev other-config:hwaddr=02:00:00:00:99:%02x -- %s lacp=active", bridge, ports[0], add)
		must(t, r.spine.SetUp(bridge, true))
		own4, own6, _ := strings.Cut(addresses, " ")
		v4, v6 := netip.MustParsePrefix(own4), netip.MustParsePrefix(own6)
		must(t, r.spine.AddAddresses(bridge, v4, v6))
		peers += fmt.Sprintf(" neighbor %s remote-as 65100\n neighbor %[1]s timers connect 1\n neighbor %s remote-as 65100\n neighbor %[2]s timers connect 1\n", v4.Addr().Prev(), v6.Addr().Prev())
		peers6 += fmt.Sprintf("  neighbor %s activate\n", v6.Addr().Prev())
	}
	frr, err := daemon.StartFRR(t.Context(), r.spine, filepath.Join(r.dir, "frr"), "frr defaults datacenter\nrouter bgp 64600\n bgp router-id 10.255.9.9\n bgp graceful-restart\n"+peers+
		" address-family ipv4 unicast\n  network "+fabricHost+"/32\n address-family ipv6 unicast\n  network "+fabricHost6+"/128\n"+peers6, nil)
	must(t, err)
	t.Cleanup(frr.Stop)
	first := plan.subnet.Addr().Next().Next()
	r.start(r.spine, namespace.Program{Args: strings.Fields("dnsmasq --no-daemon --conf-file=/dev/null --port=0 --no-ping --dhcp-leasefile=leases --dhcp-range=2001:db8:10::100,2001:db8:10::1ff,64 " +
		fmt.Sprintf("--dhcp-range=%s,%s,%s", first, first.Next().Next(), netip.AddrFrom4([4]byte(namespace.IPNet(plan.subnet).Mask))))})
}

// takeLease is all of a DHCP client's script that the tests need. Debian's would write the machine's resolv.conf.
const takeLease = `#!/bin/sh
case $reason in
BOUND) ip address add $new_ip_address/$new_subnet_mask dev $interface && ip route add default via $new_routers ;;
BOUND6) ip address add $new_ip6_address/128 dev $interface ;;
esac
`

// lease runs a DHCP client for version 4 or 6, and returns the address that it gets.
func (r *rack) lease(server, version int) (address string) {
	name := fmt.Sprintf("client%d-%d", server, version)
	run(r.t, r.in, "chmod +x "+r.write(name, takeLease))
	r.start(r.servers[server], namespace.Program{Args: strings.Fields(fmt.Sprintf("dhclient -d -%d -cf /dev/null -sf %s -lf %[2]s.leases --no-pid eth0", version, filepath.Join(r.dir, name)))})
	await(r.t, name, "true", func() string {
		found := regexp.MustCompile(`inet6? (\S+)/`).FindStringSubmatch(run(r.t, r.servers[server], fmt.Sprintf("ip -%d address show dev eth0 scope global", version)))
		if found != nil {
			address = found[1]
		}
		return fmt.Sprint(found != nil)
	})
	return address
}

// comeUp has the servers get addresses, and reach each other and the fabric.
func (r *rack) comeUp(subnet netip.Prefix) (addresses [2]string) {
	r.startSwitch()
	r.startAgent()
	awaitOutput(r.t, r.spine, "ip route", subnet.String())
	r.awaitShown("routes", fabricHost)
	for i, server := range r.servers {
		addresses[i] = r.lease(i, 4)
		wantOutput(r.t, server, "ping -c 1 -w 20 "+fabricHost, "ttl=63")
	}
	wantOutput(r.t, r.servers[0], "ping -c 1 -w 20 "+addresses[1], "ttl=64")
	return addresses
}

func (r *rack) cut(port int) {
	f := startFlows(r.t, r.servers[0], r.spine, fabricHost)
	must(r.t, r.spine.SetUp(fmt.Sprint("eth", port), false))
	f.awaitAll()
	f.stop()
	// A datagram still on its way counts as lost.
	lost := f.sent.Load() - f.received.Load()
	r.t.Logf("a cut member cost %d of %d datagrams, sent %v apart", lost, f.sent.Load(), flowPause)
}

func lldpcli(in *namespace.Namespace, command string) string {
	return fmt.Sprintf("lldpcli -u /run/lldpd-%p.sock %s", in, command)
}

func TestAPublicTopOfRackRunsOnBMv2(t *testing.T) {
	t.Parallel()
	plan := rackPlan{
		file: filepath.Join(publicdata.Path(t, "configs"), "sonic-t0.json"), serverPorts: [2]int{4, 8}, subnet: netip.MustParsePrefix("192.168.0.0/21"),
		uplinks: map[string][]int{"10.0.0.57/31 fc00::72/126": {112}, "10.0.0.59/31 fc00::76/126": {116}, "10.0.0.61/31 fc00::7a/126": {120}, "10.0.0.63/31 fc00::7e/126": {124}},
	}
	r := newRack(t, true, plan)
	r.comeUp(plan.subnet)
	r.awaitShown("routes "+fabricHost+"/32", "10.0.0.57", "10.0.0.59", "10.0.0.61", "10.0.0.63")
	r.cut(116)
}

func TestARackOnTheEmbeddedSwitch(t *testing.T) { testRack(t, false) }

func TestARackOnBMv2(t *testing.T) { testRack(t, true) }

func testRack(t *testing.T, onBMv2 bool) {
	t.Parallel()
	plan := rackPlan{
		file: "../migrate/testdata/whole-tor.json", serverPorts: [2]int{1, 2}, subnet: netip.MustParsePrefix("10.10.0.0/24"),
		uplinks: map[string][]int{"10.0.0.1/31 fc00::2/126": {49, 50}},
	}
	r, narrow := newRack(t, onBMv2, plan), newMachine(t)
	r.cable(8, narrow, "eth0")
	for _, command := range []string{"address add 10.8.0.2/24 dev eth0", "address add 2001:db8:8::2/64 dev eth0", "route add default via 10.8.0.1", "route add default via 2001:db8:8::1"} {
		change(t, narrow, command)
	}
	for _, server := range r.servers {
		// Both say that they are the first server.
		r.start(server, namespace.Program{Args: []string{"lldpd", "-d", "-u", fmt.Sprintf("/run/lldpd-%p.sock", server)}, DropsRoot: true, Sysfs: true})
		awaitOutput(t, server, lldpcli(server, "show chassis"), "SysName")
		for _, setting := range []string{"system hostname server1", "lldp portidsubtype ifname", "lldp tx-interval 1"} {
			run(t, server, lldpcli(server, "configure "+setting))
		}
	}
	addresses := r.comeUp(plan.subnet)
	server := r.servers[0]

	awaitOutput(t, server, "ip -6 route", "default via fe80::ff:fe00:701")
	r.lease(0, 6)
	wantOutput(t, server, "ping -c 1 -w 20 "+fabricHost6, "ttl=63")

	r.awaitShown("lldp", "Ethernet1 server1 eth0", "expected server2")
	awaitOutput(t, server, lldpcli(server, "show neighbors"), "SysName: tor1", "Ethernet1")

	awaitOutput(t, server, "ping -c 1 -W 1 -s 1400 -M dont 10.8.0.2", "1408 bytes from")
	awaitOutput(t, server, "ping -c 1 -W 1 -s 1400 -M do 10.8.0.2", "mtu", "1300")
	awaitOutput(t, server, "ping -c 1 -W 1 -s 1400 -M do 2001:db8:8::2", "mtu", "1300")
	awaitOutput(t, server, "ping -c 1 -W 1 203.0.113.1", "Net Unreachable")
	awaitOutput(t, server, "ping -c 1 -W 1 2001:db8:aaaa::1", "No route")

	r.awaitShown("lags", "port 1 active", "port 2 active")
	up, down := startFlows(t, server, r.spine, fabricHost), startFlows(t, r.spine, server, addresses[0])
	across := startFlows(t, server, r.servers[1], addresses[1])
	r.agent.Kill()
	r.startAgent()
	r.awaitShown("lags", "port 1 active", "port 2 active")
	r.awaitShown("peers", "spine1 10.0.0.1 64600 established")
	for _, f := range []*flows{up, down, across} {
		f.wantNoLoss()
		f.close()
	}
	r.cut(49)
	r.awaitShown("lags", "idle", " active")
}
