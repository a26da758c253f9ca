//go:build interop && linux

package linkstate_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/controlplane/linkstate"
)

const (
	asController = "linkstate-controller"
	etcdAddress  = "127.0.0.1:2379"
)

// TestMain lets the test's program be a controller too, which can then run in a namespace and be killed.
func TestMain(m *testing.M) {
	if len(os.Args) < 2 || os.Args[1] != asController {
		os.Exit(m.Run())
	}
	config := linkstate.Config{Name: os.Args[3], API: os.Args[4], Etcd: []string{etcdAddress}}
	if config.Name == "backup" {
		config.Etcd, config.DataDir, config.EtcdListen = nil, "data", etcdAddress
	}
	var c *linkstate.Controller
	var err error
	if config.Fabric, err = linkstate.LoadFabric(os.Args[2]); err == nil {
		if c, err = linkstate.New(context.Background(), config); err == nil {
			err = c.Run(context.Background())
		}
	}
	fmt.Println(err)
	os.Exit(1)
}

// frrFabric is the draft's example, each router in a namespace, and the controllers in another.
type frrFabric struct {
	t    *testing.T
	file string
	// inBand cables the controllers to AS1 alone. Otherwise they have a cable to each router.
	inBand  bool
	office  *namespace.Namespace
	routers map[int]*namespace.Namespace
	daemons map[int]*daemon.Daemon
}

func newNamespace(t *testing.T) *namespace.Namespace {
	ns, err := namespace.New()
	if err != nil {
		t.Fatalf("the interop tests need root: %v", err)
	}
	t.Cleanup(ns.Close)
	must(t, ns.Tune(map[string]int{
		"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1, "ipv4/conf/all/rp_filter": 0, "ipv4/conf/default/rp_filter": 0,
		"ipv6/conf/default/accept_dad": 0, "ipv6/conf/all/accept_dad": 0, "ipv6/conf/default/keep_addr_on_down": 1,
		"ipv4/fib_multipath_hash_policy": 1, "ipv6/fib_multipath_hash_policy": 1,
	}))
	return ns
}

func linkAddresses(own, other int) []netip.Prefix {
	link := 10*min(own, other) + max(own, other)
	return []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("100.64.%d.%d/24", link, own)), netip.MustParsePrefix(fmt.Sprintf("fd64:%d::%d/64", link, own))}
}

func newFRRFabric(t *testing.T, inBand bool, edit *strings.Replacer) *frrFabric {
	t.Parallel()
	example, err := os.ReadFile("../../examples/linkstate/fabric.yaml")
	must(t, err)
	f := &frrFabric{t: t, inBand: inBand, office: newNamespace(t), routers: map[int]*namespace.Namespace{}, daemons: map[int]*daemon.Daemon{}}
	f.file = writeFile(t, "fabric.yaml", edit.Replace(string(example))+"timers: {hold: 60, retry: 200ms, quiet: 300ms, receipt: 60}\n")
	must(t, f.office.AddAddresses("lo", netip.MustParsePrefix("192.0.2.101/32"), netip.MustParsePrefix("192.0.2.102/32")))
	for n := 1; n <= 5; n++ {
		ns := newNamespace(t)
		f.manage(n, ns)
		for _, prefix := range prefixesOf(n) {
			host := topology.Host(prefix)
			must(t, ns.AddAddresses("lo", netip.PrefixFrom(host, host.BitLen())))
		}
		f.routers[n] = ns
	}
	for _, l := range draftLinks {
		must(t, namespace.Cable(namespace.End{In: f.routers[l[0]], Name: fmt.Sprint("to", l[1])}, namespace.End{In: f.routers[l[1]], Name: fmt.Sprint("to", l[0])}))
		for side, n := range l {
			must(t, f.routers[n].AddAddresses(fmt.Sprint("to", l[1-side]), linkAddresses(n, l[1-side])...))
		}
	}
	for n := range f.routers {
		f.startRouter(n)
	}
	return f
}

func (f *frrFabric) manage(n int, ns *namespace.Namespace) {
	cable, address := fmt.Sprint("to", n), netip.AddrFrom4([4]byte{192, 0, 2, byte(n)})
	route := &netlink.Route{Dst: namespace.IPNet(netip.PrefixFrom(address, 32))}
	if f.inBand && n > 1 {
		must(f.t, ns.AddAddresses("lo", netip.PrefixFrom(address, 32)))
		route.Gw = net.IP{192, 0, 2, 1}
	} else {
		must(f.t, namespace.Cable(namespace.End{In: f.office, Name: cable}, namespace.End{In: ns, Name: "office"}))
		must(f.t, ns.AddAddresses("office", netip.PrefixFrom(address, 24)))
		link, err := f.office.LinkByName(cable)
		must(f.t, err)
		route.LinkIndex, route.Scope = link.Attrs().Index, netlink.SCOPE_LINK
	}
	must(f.t, f.office.RouteAdd(route))
}

// startRouter gives FRR a plain configuration, and then the printed policy as it is.
func (f *frrFabric) startRouter(n int) {
	config := fmt.Sprintf(`frr defaults datacenter
bgp route-map delay-timer 1
router bgp %d
 bgp router-id 10.255.0.%d
 no bgp network import-check
 coalesce-time 0
 neighbor FABRIC peer-group
 neighbor FABRIC remote-as external
 neighbor FABRIC timers 30 90
 neighbor FABRIC timers connect 1
`, 65000+n, n)
	for _, m := range (layout{links: draftLinks}).neighbors(n) {
		config += fmt.Sprintf(" neighbor %s peer-group FABRIC\n", linkAddresses(m, n)[0].Addr())
	}
	if f.inBand && n == 1 {
		config += " address-family ipv4 unicast\n  network 192.0.2.0/24\n exit-address-family\n"
	} else if f.inBand {
		config += fmt.Sprintf(" address-family ipv4 unicast\n  network 192.0.2.%d/32\n exit-address-family\n", n)
	}
	for family, name := range []string{"ipv4", "ipv6"} {
		config += fmt.Sprintf(" address-family %s unicast\n  network %s\n  neighbor FABRIC activate\n exit-address-family\n", name, prefixesOf(n)[family])
	}
	d, err := daemon.StartFRR(f.t.Context(), f.routers[n], filepath.Join(f.t.TempDir(), "frr"), config, nil)
	must(f.t, err)
	f.t.Cleanup(d.Stop)
	must(f.t, d.StartMore(f.t.Context(), "staticd"))
	fabric, err := linkstate.LoadFabric(f.file)
	must(f.t, err)
	policy, err := fabric.Policy(fmt.Sprint("AS", n), "frr", []string{"FABRIC"})
	must(f.t, err)
	must(f.t, d.Configure(policy))
	f.daemons[n] = d
}

// control starts a controller, and returns once it knows the whole fabric. The backup has the etcd.
func (f *frrFabric) control(name, address string) (_ *client, kill func()) {
	program, err := os.Executable()
	must(f.t, err)
	p, err := f.office.Start(namespace.Program{Args: []string{program, asController, f.file, name, address}, Dir: f.t.TempDir(), Output: f.t.Output()})
	must(f.t, err)
	f.t.Cleanup(p.Kill)
	c := &client{f.t, "http://" + address, &http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) { return f.office.Dial(ctx, address) },
	}}}
	c.discovered(6, 5)
	return c, p.Kill
}

// weights reads a route from the router's kernel, by next router.
func (f *frrFabric) weights(router int, prefix netip.Prefix) map[int]int {
	ns, weights := f.routers[router], map[int]int{}
	routes, _ := ns.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Dst: namespace.IPNet(prefix)}, netlink.RT_FILTER_DST) // a change interrupts it, and the caller asks again
	for _, r := range routes {
		for _, hop := range append(r.MultiPath, &netlink.NexthopInfo{LinkIndex: r.LinkIndex}) {
			if link, err := ns.LinkByIndex(hop.LinkIndex); hop.LinkIndex != 0 && err == nil {
				weights[int(link.Attrs().Name[2]-'0')] = hop.Hops + 1
			}
		}
	}
	return weights
}

func (f *frrFabric) tables() string {
	return nextRouters(func(router int, prefix netip.Prefix) (list []int) {
		for n := range f.weights(router, prefix) {
			list = append(list, n)
		}
		slices.Sort(list)
		return list
	}).tables()
}

// preference is that of the path from AS3 to P5 that FRR has chosen.
func (f *frrFabric) preference() string {
	text, err := f.daemons[3].Ask(f.t.Context(), "show bgp ipv4 unicast 10.5.0.0/16 bestpath json")
	must(f.t, err)
	var route struct{ Paths []struct{ LocPrf int } }
	must(f.t, json.Unmarshal([]byte(text), &route))
	return fmt.Sprint(route.Paths)
}

// forwarded counts the packets that have crossed a router.
func (f *frrFabric) forwarded(router int) (counts string) {
	must(f.t, f.routers[router].Do(func() error {
		v4, err := os.ReadFile("/proc/thread-self/net/snmp")
		if err != nil {
			return err
		}
		v6, err := os.ReadFile("/proc/thread-self/net/snmp6")
		rows, words := strings.Split(string(v4), "\n"), strings.Fields(string(v6))
		counts = strings.Fields(rows[1])[slices.Index(strings.Fields(rows[0]), "ForwDatagrams")] + " " + words[slices.Index(words, "Ip6OutForwDatagrams")+1]
		return err
	}))
	return counts
}

func TestTheDraftOnFRRInFullMode(t *testing.T) {
	draftOnFRR(newFRRFabric(t, false, strings.NewReplacer("asn: 65002", "asn: 65002, password: sesame")))
}

func TestTheDraftOnFRRInDeltaModeAndInBand(t *testing.T) {
	draftOnFRR(newFRRFabric(t, true, strings.NewReplacer("mode: full", "mode: delta\nignore: [192.0.2.0/24]")))
}

func draftOnFRR(f *frrFabric) {
	t := f.t
	await(t, "plain BGP", unaltered, f.tables)
	backup, killBackup := f.control("backup", "127.0.0.1:9361")
	primary, killPrimary := f.control("primary", "127.0.0.1:9360")
	expect(t, "the warnings", fmt.Sprint(primary.status("").Warnings), "[]")
	primary.createDraftTopologies()
	traffic := f.startTraffic()

	traffic.lossless("steering as in figure 6", func() {
		backup.settle(primary.steer(figure6Mappings))
		await(t, "figure 6", figure6, f.tables)
		expect(t, "the local preference", f.preference(), "[{1000}]")
	})
	traffic.lossless("draining AS5", func() {
		backup.settle(primary.steer(figure7Mappings))
		await(t, "figure 7", figure7, f.tables)
	})
	before := f.forwarded(5)
	traffic.lossless("with AS5 drained", func() {})
	expect(t, "the packets that have crossed AS5", f.forwarded(5), before)
	traffic.lossless("putting AS5 back", func() {
		backup.settle(primary.steer(figure6Mappings))
		await(t, "figure 6", figure6, f.tables)
	})
	if f.forwarded(5) == before {
		t.Error("no packet crosses AS5 again")
	}

	traffic.measure("the link from AS2 to AS5 fails", func() {
		must(t, f.routers[2].SetUp("to5", false))
		await(t, "the tables without the link", figure6Cut, f.tables)
		primary.settle(1)
	})
	traffic.lossless("without the link", func() {})
	traffic.measure("the link returns", func() {
		must(t, f.routers[2].SetUp("to5", true))
		primary.discovered(6, 5)
		backup.discovered(6, 5)
		await(t, "figure 6", figure6, f.tables)
	})
	traffic.measure("the primary is killed", func() {
		killPrimary()
		await(t, "the local preference", "[{900}]", f.preference)
		await(t, "figure 6", figure6, f.tables)
	})
	traffic.measure("the backup is killed", func() {
		killBackup()
		await(t, "plain BGP", unaltered, f.tables)
	})
	traffic.measure("the same link fails under plain BGP", func() {
		must(t, f.routers[2].SetUp("to5", false))
		await(t, "plain BGP", "[3] [2] [3]; [1] [4] [4]; [] [5] [5]; [5] [] [5]; [3] [4] []", f.tables)
	})
}

// FRR 8.4 loses the weights of next hops that resolve through another route.
func TestWeightsOnFRR(t *testing.T) {
	f := newFRRFabric(t, false, strings.NewReplacer(
		"mode: full", "capacity: 300G\nlinks: [{a: AS3, b: AS5, capacity: 100G}]", "asn: 65001", "asn: 65001, direct-next-hops: true",
	))
	f.control("backup", "127.0.0.1:9361")
	for _, prefix := range prefixesOf(5) {
		await(t, "the weights, which FRR cuts to whole percents", "3", func() string {
			w := f.weights(1, prefix)
			return fmt.Sprintf("%.0f", float64(w[2])/float64(w[3]))
		})
	}
}
