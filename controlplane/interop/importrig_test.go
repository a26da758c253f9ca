//go:build interop && linux

package interop

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/controlplane/migrate"
	"github.com/headgate/headgate/dataplane/fib"
)

// builtBinary is in the sandbox's own /var/tmp.
var builtBinary = sync.OnceValues(func() (string, error) {
	const binary = "/var/tmp/headgate"
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", binary, "../../cmd/headgate").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return binary, nil
})

// bench is a router's namespace, with a cable from each of its interfaces to a world in which its peers live.
type bench struct {
	t         *testing.T
	in, world *namespace.Namespace
	links     []string
}

func newBench(t *testing.T) bench {
	b := bench{t: t}
	for _, n := range []**namespace.Namespace{&b.in, &b.world} {
		var err error
		*n, err = namespace.New()
		must(t, err)
		t.Cleanup((*n).Close)
		must(t, (*n).Tune(map[string]int{"ipv6/conf/default/accept_dad": 0, "ipv6/conf/default/accept_ra": 0}))
	}
	return b
}

// cable returns the link-local address of the router's end, as its MAC makes it.
func (b *bench) cable(name string, side byte) netip.Addr {
	if !slices.Contains(b.links, name) {
		b.links = append(b.links, name)
		n := byte(len(b.links))
		must(b.t, namespace.Cable(namespace.End{In: b.in, Name: name, MAC: net.HardwareAddr{2, 0, 0, 0, side, n}},
			namespace.End{In: b.world, Name: name, MAC: net.HardwareAddr{2, 0, 0, 0, 9, n}}))
	}
	return netip.MustParseAddr(fmt.Sprintf("fe80::ff:fe00:%x", int(side)<<8|(1+slices.Index(b.links, name))))
}

// original is FRR with a file. What its peers are, it says itself, so that nothing rests on the import.
type original struct {
	bench
	*daemon.Daemon
	asn   attr.ASN
	peers []peering
}

func found(pattern, text string) (words []string) {
	for _, match := range regexp.MustCompile(`(?m)^\s*`+pattern).FindAllStringSubmatch(text, -1) {
		words = append(words, match[1])
	}
	return words
}

func newOriginal(t *testing.T, text string) *original {
	o := &original{bench: newBench(t)}
	_, err := fmt.Sscan(found(`router bgp (\d+)`, text)[0], &o.asn)
	must(t, err)
	for _, name := range slices.Concat(found(`interface (\S+)`, text), found(`neighbor (\S+) interface`, text)) {
		if name != "lo" {
			o.cable(name, 1)
		}
	}
	o.addAddresses(text)
	// The kernel tells of a carrier up to a second late, and FRR would end the sessions that it had by then.
	await(t, "links that are not ready", "", func() string {
		return strings.Join(found(`(\S+@\S+ +(?:DOWN|UNKNOWN|LOWERLAYERDOWN|UP *$))`, run(t, o.in, "ip -brief address")), " ")
	})
	// FRR would otherwise prefer the older of two equal paths, which is a race.
	o.Daemon, err = daemon.StartFRR(t.Context(), o.in, filepath.Join(t.TempDir(), "frr"),
		fmt.Sprintf("frr defaults datacenter\nbgp route-map delay-timer 1\nrouter bgp %d\n bgp bestpath compare-routerid\n", o.asn), nil)
	must(t, err)
	t.Cleanup(o.Stop)
	must(t, o.StartMore(t.Context(), "staticd"))
	if err := o.Configure(regexp.MustCompile(`(?m)^(log|agentx|username|service) ?.*$`).ReplaceAllString(text, "")); err != nil {
		t.Log("this version of FRR complains: ", err)
	}
	o.findPeers(text)
	return o
}

// addAddresses gives the machine those that the file names, and those that it takes for granted.
func (o *original) addAddresses(text string) {
	name := ""
	for _, line := range found(`(interface \S+|ip(?:v6)? address \S+/\d+)`, text) {
		if words := strings.Fields(line); words[0] == "interface" {
			name = words[1]
		} else {
			must(o.t, o.in.AddAddresses(name, netip.MustParsePrefix(words[2])))
		}
	}
	for _, word := range found(`neighbor (\S+)`, text) {
		peer, err := netip.ParseAddr(word)
		if name, _ := o.holder(peer); err == nil && name == "" {
			other := peer.AsSlice()
			other[len(other)-1] ^= 1
			own, _ := netip.AddrFromSlice(other)
			o.addSubnet(netip.PrefixFrom(own, own.BitLen()-1))
		}
	}
	for _, own := range slices.Concat(found(`bgp router-id (\S+)`, text), found(`network (\S+/\d+)`, text)) {
		subnet, err := netip.ParsePrefix(own)
		if err != nil {
			subnet = netip.MustParsePrefix(own + "/32")
		}
		if name, _ := o.holder(subnet.Addr()); name == "" && subnet.IsSingleIP() {
			must(o.t, o.in.AddAddresses("lo", subnet))
		} else if name == "" {
			o.addSubnet(netip.PrefixFrom(subnet.Masked().Addr().Next(), subnet.Bits()))
		}
	}
}

// holder returns the interface whose subnet has an address, and its own address there.
func (o *original) holder(a netip.Addr) (name string, own netip.Prefix) {
	for _, name := range append([]string{"lo"}, o.links...) {
		link, err := o.in.LinkByName(name)
		must(o.t, err)
		addresses, err := o.in.AddrList(link, 0)
		must(o.t, err)
		for _, address := range addresses {
			if own := netip.MustParsePrefix(address.IPNet.String()); own.Contains(a) {
				return name, own
			}
		}
	}
	return "", own
}

func (o *original) addSubnet(own netip.Prefix) {
	name := fmt.Sprint("swp", 100+len(o.links))
	o.cable(name, 1)
	must(o.t, o.in.AddAddresses(name, own))
}

type frrNeighbor struct {
	RemoteAs        attr.ASN
	NbrInternalLink bool
	MessageStats    struct{ UpdatesRecv int }
}

func (o *original) neighbors() (all map[string]frrNeighbor) {
	answer, err := o.Ask(o.t.Context(), "show bgp neighbors json")
	must(o.t, err)
	must(o.t, json.Unmarshal([]byte(answer), &all))
	return all
}

func (o *original) findPeers(text string) {
	all := o.neighbors()
	for _, within := range found(`bgp listen range (\S+)`, text) {
		all[netip.MustParsePrefix(within).Addr().Next().Next().Next().String()] = frrNeighbor{}
	}
	for i, name := range slices.Sorted(maps.Keys(all)) {
		// Where the AS is free, two peers share one, since multipath turns on that.
		p := peering{name: name, link: name, asn: cmp.Or(all[name].RemoteAs, 64700+attr.ASN(i+1)/2)}
		if all[name].NbrInternalLink {
			p.asn = o.asn
		}
		if address, err := netip.ParseAddr(name); err != nil {
			p.router = o.cable(name, 1)
		} else {
			link, own := o.holder(address)
			p.link, p.own, p.router = link, netip.PrefixFrom(address, own.Bits()), own.Addr()
		}
		o.peers = append(o.peers, p)
	}
}

func (o *original) hasRead(feeders []*feeder) bool {
	all := o.neighbors()
	return !slices.ContainsFunc(feeders, func(f *feeder) bool { return all[f.name].MessageStats.UpdatesRecv < len(f.routes) })
}

// forwarding lists the BGP and static routes in the kernel, each with its interfaces.
func (o *original) forwarding() []string {
	type hop struct{ Dev string }
	all := map[string]string{}
	for family, everything := range map[string]string{"-4": "0.0.0.0/0", "-6": "::/0"} {
		var routes []struct {
			Dst, Dev, Type, Protocol string
			NextHops                 []hop
		}
		must(o.t, json.Unmarshal([]byte(run(o.t, o.in, "ip -N -json "+family+" route")), &routes))
		for _, r := range routes {
			const bgp, static = "186", "196"
			if r.Protocol != bgp && r.Protocol != static {
				continue
			}
			if a, err := netip.ParseAddr(r.Dst); err == nil {
				r.Dst = netip.PrefixFrom(a, a.BitLen()).String()
				if _, own := o.holder(a); own.Addr() == a {
					continue // the kernel's local table comes first
				}
			}
			ways := []string{r.Dev}
			for _, h := range r.NextHops {
				ways = append(ways, h.Dev)
			}
			if r.Type != "" && r.Type != "1" {
				ways = []string{"drop"}
			}
			slices.Sort(ways)
			all[strings.Replace(r.Dst, "default", everything, 1)] = strings.TrimSpace(strings.Join(ways, " "))
		}
	}
	return sortedLines(all)
}

// replacement is the agent with the imported file, on the embedded switch, both run as a user would.
type replacement struct {
	bench
	binary, config string
	names          map[fib.Port]string
}

func newReplacement(t *testing.T, binary, path string, frr *original) *replacement {
	r, dir := &replacement{bench: newBench(t), binary: binary, names: map[fib.Port]string{}}, t.TempDir()
	addresses, file := filepath.Join(dir, "addresses.json"), filepath.Join(dir, "agent.yaml")
	must(t, os.WriteFile(addresses, []byte(run(t, frr.in, "ip -json address")), 0o600))
	imported, err := migrate.FRR(path, migrate.Options{Datacenter: true, Addresses: addresses, StateDir: "state"})
	must(t, err)
	if r.config = imported.Config; !imported.Whole() {
		t.Fatalf("%+v", imported.LeftOut)
	}
	must(t, os.WriteFile(file, []byte(r.config), 0o600))
	config, err := agentconf.Load(file)
	must(t, err)
	for _, name := range frr.links {
		r.cable(name, 2)
		must(t, r.in.Tune(silentWire(name)))
	}
	theSwitch := []string{binary, "switch"}
	for _, port := range config.Ports {
		r.names[port.ID] = port.Name
		theSwitch = append(theSwitch, "--interface", fmt.Sprint(port.ID, "@", port.Name))
	}
	for _, args := range [][]string{theSwitch, {binary, "agent", "--config", file}} {
		p, err := r.in.Start(namespace.Program{Args: args, Dir: dir})
		must(t, err)
		t.Cleanup(func() {
			if p.Kill(); t.Failed() {
				t.Log(p.Err())
			}
		})
	}
	await(t, "the agent", "true", func() string { return fmt.Sprint(json.Valid([]byte(run(t, r.in, binary+" show peers --json")))) })
	return r
}

func (r *replacement) hasRead(peers int) bool {
	var shown struct{ Peers []agentapi.Peer }
	must(r.t, json.Unmarshal([]byte(run(r.t, r.in, r.binary+" show peers --json")), &shown))
	return len(shown.Peers) == peers && !slices.ContainsFunc(shown.Peers, func(p agentapi.Peer) bool { return p.Session == nil || len(p.Session.EndOfRIB) == 0 })
}

func (r *replacement) forwarding() []string {
	var shown struct{ Routes []agentapi.Route }
	must(r.t, json.Unmarshal([]byte(run(r.t, r.in, r.binary+" show routes --json")), &shown))
	all := map[string]string{}
	for _, route := range shown.Routes {
		f := route.Forwarding
		if f == nil || !f.Installed || !slices.Contains([]fib.Owner{"bgp", "static"}, f.Owner) {
			continue
		}
		var ways []string
		for _, share := range f.NextHops {
			ways = append(ways, r.names[share.Port])
		}
		slices.Sort(ways)
		all[route.Prefix.String()] = cmp.Or(strings.Join(ways, " "), string(f.Action))
	}
	return sortedLines(all)
}
