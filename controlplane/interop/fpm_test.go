//go:build interop && linux

package interop

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// borrowed is a switch whose routes come from another daemon. Port N leads to an FRR that has 20.0.N.1:
// the first speaks BGP, the second OSPF, the third IS-IS, and the fourth unnumbered BGP.
type borrowed struct {
	*site
	far    [5]*namespace.Namespace
	frr    *daemon.Daemon
	starts int
}

func newCabled(t testing.TB, onBMv2 bool) *borrowed {
	b := &borrowed{site: newSite(t, onBMv2)}
	for n := 1; n <= 4; n++ {
		b.far[n] = newMachine(t)
		b.cable(n, b.far[n], "eth0")
		must(t, b.far[n].AddAddresses("lo", netip.MustParsePrefix(fmt.Sprintf("20.0.%d.1/32", n))))
		if n < 4 {
			must(t, b.far[n].AddAddresses("eth0", netip.MustParsePrefix(fmt.Sprintf("10.0.%d.2/24", n))))
		}
	}
	return b
}

func newBorrowed(t testing.TB, onBMv2 bool, config string) *borrowed {
	b := newCabled(t, onBMv2)
	b.write("agent.yaml", config)
	b.startSwitch()
	b.startAgent()
	return b
}

func (b *borrowed) startFRR(in *namespace.Namespace, config string, more ...string) *daemon.Daemon {
	b.starts++
	var modules []string
	if in == b.in {
		modules = []string{daemon.FPM}
	}
	frr, err := daemon.StartFRR(b.t.Context(), in, filepath.Join(b.dir, fmt.Sprint("frr", b.starts)), "frr defaults datacenter\n", nil, modules...)
	must(b.t, err)
	b.t.Cleanup(frr.Stop)
	for _, name := range more {
		must(b.t, frr.StartMore(b.t.Context(), name))
	}
	must(b.t, frr.Configure(config))
	return frr
}

func example(t *testing.T, name string) string {
	text, err := os.ReadFile("../../examples/fpm/" + name)
	must(t, err)
	return string(text)
}

func (b *borrowed) reaches(to int) {
	b.t.Helper()
	awaitOutput(b.t, b.far[1], fmt.Sprintf("ping -c 1 -W 1 -I 20.0.1.1 20.0.%d.1", to), "ttl=63")
}

const (
	farBGP  = "router bgp %d\n bgp graceful-restart\n neighbor %s remote-as 65100\n neighbor %[3]s timers connect 1\n address-family ipv4 unicast\n  redistribute connected\n"
	farOSPF = "interface eth0\n ip ospf network point-to-point\n ip ospf hello-interval 1\n ip ospf dead-interval 10\nrouter ospf\n network 0.0.0.0/0 area 0\n"
	isis    = "router isis core\n lsp-gen-interval 1\nexit\nrouter isis core\n net 49.0001.0000.0000.000%d.00\n is-type level-2-only\n%s" +
		"interface %s\n ip router isis core\n isis network point-to-point\n isis hello-interval 1\n"
)

func TestFRRRoutesThroughTheSwitch(t *testing.T) {
	t.Parallel()
	// The quiet time must outlast the return of FRR's sessions, which takes 7 s on a busy machine.
	b := newBorrowed(t, true, strings.Replace(example(t, "agent.yaml"), "linger: 10s", "quiet: 20s", 1)+
		`  - {id: 3, mac: "02:00:00:00:01:03", link: wire3, addresses: [10.0.3.1/24]}`+"\n"+`  - {id: 4, mac: "02:00:00:00:01:04", link: wire4}`+"\n")
	b.startFRR(b.far[1], fmt.Sprintf(farBGP, 65001, "10.0.1.1", "10.0.1.1"))
	b.startFRR(b.far[2], farOSPF, "ospfd")
	b.startFRR(b.far[3], fmt.Sprintf(isis, 3, "", "eth0")+"interface lo\n ip router isis core\n", "isisd")
	b.startFRR(b.far[4], fmt.Sprintf(farBGP, 65004, "eth0 interface v6only", "eth0"))
	config := example(t, "frr.conf") + fmt.Sprintf(isis, 9, " redistribute ipv4 bgp level-2\n", "hg3") + "ip route 30.0.0.0/8 blackhole\n" +
		"interface hg4\n no link-detect\nrouter bgp 65100\n neighbor hg4 interface v6only remote-as external\n neighbor hg4 timers connect 1\n address-family ipv4 unicast\n  redistribute isis\n"
	b.frr = b.startFRR(b.in, config, "ospfd", "isisd", "staticd")
	b.reaches(2)
	b.reaches(4)
	b.awaitShown("routes", "30.0.0.0/8", "20.0.3.1/32")
	b.reaches(3)
	b.awaitShown("routes 20.0.2.1/32 --json", `"owner": "fpm"`)
	b.awaitShown("flow 20.0.1.1 20.0.2.1", "port 2")

	// What FRR tells its peers as it starts is its own affair, so they have routes to fall back on.
	// The second FRR has lost a route, and sends next hops inline.
	change(t, b.far[1], "route add default via 10.0.1.1")
	change(t, b.far[4], "route add 0.0.0.0/0 via inet6 fe80::ff:fe00:104 dev eth0")
	there, back := startFlows(t, b.far[1], b.far[4], "20.0.4.1"), startFlows(t, b.far[4], b.far[1], "20.0.1.1")
	b.frr.Stop()
	b.awaitShown("sources", "fpm none")
	change(t, b.in, "route delete 30.0.0.0/8")
	b.startFRR(b.in, strings.Replace(config, "ip route 30.", "no fpm use-next-hop-groups\nip route 32.", 1), "ospfd", "isisd", "staticd")
	awaitOutput(t, b.in, b.binary+" show events", "routes that were not sent again are removed")
	if routes := b.headgate("show routes"); strings.Contains(routes, "30.0.0.0/8") || !strings.Contains(routes, "32.0.0.0/8") {
		t.Error(routes)
	}
	for _, f := range []*flows{there, back} {
		f.wantNoLoss()
		f.close()
	}

	// Over the agent's restart, BGP and OSPF themselves must hold.
	change(t, b.far[1], "route delete default")
	b.reaches(2)
	there, back = startFlows(t, b.far[1], b.far[2], "20.0.2.1"), startFlows(t, b.far[2], b.far[1], "20.0.1.1")
	b.agent.Kill()
	b.startAgent()
	awaitOutput(t, b.in, b.binary+" show events", "converged")
	there.wantNoLoss()
	back.wantNoLoss()
}

const kernelBIRD = `router id 10.255.0.1;
protocol device { scan time 1; }
ipv4 table t4; ipv6 table t6;
protocol kernel { kernel table 100; merge paths; ipv4 { table t4; export all; }; }
protocol kernel { kernel table 100; merge paths; ipv6 { table t6; export all; }; }
protocol static { ipv4 { table t4; }; route 30.0.0.0/8 blackhole; route 31.0.0.0/8 via 10.0.1.2 weight 3 via 10.0.2.2 weight 1; }
protocol static { ipv6 { table t6; }; route 2001:db8::/32 via fd00:1::2 via fd00:2::2; }
`

func TestATableOfTheKernelsIsFollowed(t *testing.T) {
	t.Parallel()
	b := newBorrowed(t, false, `{asn: 65100, router-id: 10.255.0.1, state-dir: state, host-interfaces: {}, kernel: {table: 100}, budget: {quiet: 10ms}, ports: [
  {id: 1, mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24, "fd00:1::1/64"]}, {id: 2, mac: "02:00:00:00:01:02", addresses: [10.0.2.1/24, "fd00:2::1/64"]}]}`)
	for n := 1; n <= 2; n++ {
		must(t, b.far[n].AddAddresses("eth0", netip.MustParsePrefix(fmt.Sprintf("fd00:%d::2/64", n))))
	}
	bird, err := daemon.StartBIRD(t.Context(), b.in, filepath.Join(b.dir, "bird"), kernelBIRD, nil)
	must(t, err)
	t.Cleanup(bird.Stop)
	b.awaitShown("routes 31.0.0.0/8 --json", `"owner": "kernel"`, `"installed_share": 0.75`)
	b.awaitShown("routes 30.0.0.0/8 --json", `"action": "drop"`)
	b.awaitShown("routes 2001:db8::/32 --json", `"installed_share": 0.5`)
	must(t, bird.Reload(t.Context(), strings.Replace(kernelBIRD, " via fd00:2::2", "", 1)))
	b.awaitShown("routes 2001:db8::/32 --json", `"installed_share": 1`)

	// The kernel tells of a single next hop here, and of nothing when an object takes its routes along.
	batch := "nexthop add id 9 via 10.0.1.2 dev hg1\nroute add 33.0.0.0/8 nhid 9 table 100\nroute add 34.0.0.0/8 via 10.0.1.2 table 101\n" +
		"route add 2001:db9::/32 table 100 nexthop via fd00:1::2 nexthop via fd00:2::2\nroute del 2001:db9::/32 via fd00:1::2 table 100\n"
	change(t, b.in, "-batch "+b.write("batch", batch))
	b.awaitShown("routes 2001:db9::/32 --json", `"installed_share": 1`, "fd00:2::2")
	b.awaitShown("sources", "the kernel 5 0")
	change(t, b.in, "nexthop del id 9")
	b.awaitShown("sources", "the kernel 4 0")

	// A stopped agent's socket overruns.
	var many strings.Builder
	for i := range 60_000 {
		fmt.Fprintf(&many, "route add 40.%d.%d.0/24 via 10.0.2.2 table 100\n", i>>8, i&255)
	}
	must(t, b.agent.Pause(true))
	change(t, b.in, "-batch "+b.write("batch", many.String()+"route del 2001:db9::/32 table 100\n"))
	must(t, b.agent.Pause(false))
	b.awaitShown("sources", "the kernel 60003 0")
}
