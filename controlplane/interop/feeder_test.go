//go:build interop && linux

package interop

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/ipv6"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// peering is a session of the router under test, as its peer sees it. An unnumbered one has no address of its own.
type peering struct {
	name, link string
	asn        attr.ASN
	own        netip.Prefix
	router     netip.Addr
}

// tableFor makes each peer's routes: for every prefix that a configuration names, with one inside it and one around it, and some others.
func tableFor(config string, asn attr.ASN, peers []peering) []map[netip.Prefix]attr.Set {
	prefixes := []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}
	for i := range 20 {
		prefixes = append(prefixes, netip.MustParsePrefix(fmt.Sprintf("100.%d.0.0/16", i)), netip.MustParsePrefix(fmt.Sprintf("2001:db8:%x::/48", 0x100+i)))
	}
	for _, text := range regexp.MustCompile(`[\da-f.:]+/\d+`).FindAllString(config, -1) {
		named, err := netip.ParsePrefix(text)
		for _, more := range []int{0, -1, 1, 8, 16} {
			// A route to a peer's own link would put the sessions themselves in question.
			p, tooLong := named.Addr().Prefix(named.Bits() + more)
			onLink := func(peer peering) bool { return peer.own.Overlaps(p) && p.Bits() > peer.own.Bits() }
			if err == nil && tooLong == nil && p.Addr().IsGlobalUnicast() && !slices.ContainsFunc(peers, onLink) {
				prefixes = append(prefixes, p)
			}
		}
	}
	communities := append(regexp.MustCompile(`\b\d+:\d+(:\d+)?\b`).FindAllString(config, -1), "1:1", "no-export")
	random, table := rand.New(rand.NewPCG(1, 2)), make([]map[netip.Prefix]attr.Set, len(peers))
	for i, peer := range peers {
		table[i] = map[netip.Prefix]attr.Set{}
		for n, prefix := range prefixes {
			set := randomAttributes(random, asn, peer.asn, communities)
			// FRR compares a MED only with the best path's, and so forwards on a path that has lost to
			// another of its AS. Headgate does not, so a prefix with MEDs comes from one AS.
			if set.HasMED = n%5 == 4; set.HasMED {
				set.MED = 10 * random.Uint32N(3)
			}
			if random.IntN(5) > 0 && (!set.HasMED || peer.asn == peers[n%len(peers)].asn) {
				table[i][prefix] = set
			}
		}
		// Between a floating static route that is redistributed and a peer's, FRR keeps whichever came first.
		for _, floating := range found(`ip(?:v6)? route (\S+/\d+) \S+ (?:2[1-9]|[3-9]\d|\d{3})$`, config) {
			delete(table[i], netip.MustParsePrefix(floating))
		}
	}
	return table
}

// randomAttributes are mostly equal, so that there is multipath, and every rule of selection has its turn.
func randomAttributes(random *rand.Rand, routerAS, peerAS attr.ASN, communities []string) (s attr.Set) {
	path := []attr.ASN{peerAS, []attr.ASN{100, 100, 100, 200, 64999, 64999, routerAS}[random.IntN(7)]}
	if random.IntN(4) == 0 {
		path = append(path, []attr.ASN{300, 64998}[random.IntN(2)])
	}
	if peerAS == routerAS {
		path[0], s.LocalPref, s.HasLocalPref = 400, []uint32{100, 100, 100, 50, 150}[random.IntN(5)], true
	}
	s.Path = attr.Sequence(path...)
	if random.IntN(8) == 0 {
		s.Origin = attr.Origin(random.IntN(3))
	}
	for range random.IntN(3) {
		var c attr.Community
		if c.UnmarshalText([]byte(communities[random.IntN(len(communities))])) == nil && (c != attr.NoExport || random.IntN(4) == 0) {
			s.Communities.Add(c)
		}
	}
	return s
}

// feeder is a peer that has sent its routes, and keeps what it is sent.
type feeder struct {
	peering
	connect func()
	client  *bgp.Client
	routes  map[netip.Prefix]attr.Set

	mu    sync.Mutex
	heard map[string]string
}

func feed(t *testing.T, world *namespace.Namespace, peers []peering, table []map[netip.Prefix]attr.Set) (feeders []*feeder) {
	for i, p := range peers {
		f := &feeder{peering: p, routes: map[netip.Prefix]attr.Set{}, heard: map[string]string{}}
		config := bgp.ClientConfig{ASN: p.asn, RouterID: netip.AddrFrom4([4]byte{9, 9, 9, byte(100 - i)}), Local: p.own.Addr(), OnUpdate: f.hear}
		nextHop, greet := p.own.Addr(), func() {}
		if p.own.IsValid() {
			must(t, world.AddAddresses(p.link, p.own))
		} else {
			link, err := world.LinkByName(p.link)
			must(t, err)
			p.router = p.router.WithZone(strconv.Itoa(link.Attrs().Index))
			nextHop = netip.MustParseAddr(fmt.Sprintf("fe80::ff:fe00:9%02x", link.Attrs().HardwareAddr[5]))
			greet = advertiser(t, world, link.Attrs().Index, link.Attrs().HardwareAddr)
		}
		config.Remote = netip.AddrPortFrom(p.router, 179)
		f.connect = func() {
			await(t, "the session of "+p.name, "<nil>", func() string {
				greet()
				ctx, cancel := context.WithCancel(t.Context())
				t.Cleanup(cancel)
				defer time.AfterFunc(5*time.Second, cancel).Stop()
				return fmt.Sprint(world.Do(func() (err error) { f.client, err = bgp.Dial(ctx, config); return err }))
			})
		}
		f.connect()
		for prefix, set := range table[i] {
			set.NextHop = nextHop
			if slices.Contains(f.client.Session().Families, attr.FamilyOf(prefix.Addr())) && (nextHop.Is6() || prefix.Addr().Is4()) {
				f.routes[prefix] = set
			}
		}
		f.send()
		feeders = append(feeders, f)
	}
	return feeders
}

// send leaves a failure for [feeder.client] to tell of.
func (f *feeder) send() {
	for prefix, set := range f.routes {
		_ = f.client.Announce(&set, attr.NLRI{Prefix: prefix})
	}
	_ = f.client.EndOfRIB()
}

// repeat calls again if need be, as a router would. FRR can end a session that came up just after it was configured.
func (f *feeder) repeat(t *testing.T) {
	if err := f.client.Err(); err != nil {
		t.Logf("FRR ended the session of %s: %v", f.name, err)
		<-f.client.Done()
		f.mu.Lock()
		clear(f.heard)
		f.mu.Unlock()
		f.connect()
	}
	f.send()
}

// advertiser returns a function that sends a router advertisement, by which an unnumbered peer is found.
func advertiser(t *testing.T, world *namespace.Namespace, index int, mac net.HardwareAddr) func() {
	var conn net.PacketConn
	must(t, world.Do(func() (err error) { conn, err = net.ListenPacket("ip6:ipv6-icmp", "::"); return err }))
	t.Cleanup(func() { conn.Close() })
	message := slices.Concat([]byte{byte(ipv6.ICMPTypeRouterAdvertisement)}, make([]byte, 15), []byte{1, 1}, mac)
	return func() {
		// It fails until the link has its address, and the caller tries again.
		_, _ = ipv6.NewPacketConn(conn).WriteTo(message, &ipv6.ControlMessage{HopLimit: 255, IfIndex: index}, &net.IPAddr{IP: net.IPv6linklocalallnodes})
	}
}

func (f *feeder) hear(u *bgp.Update) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, n := range u.Withdrawn {
		delete(f.heard, n.Prefix.String())
	}
	for _, a := range u.Announced {
		s := a.Set
		communities := slices.SortedFunc(s.Communities.All(), func(a, b attr.Community) int { return strings.Compare(a.String(), b.String()) })
		for _, n := range a.NLRI {
			// FRR sends a route back to where it came from, and leaves it to the peer to drop.
			external := !s.HasLocalPref
			if (external && slices.Contains(slices.Collect(s.Path.ASNs()), f.asn)) || s.NextHop == f.own.Addr() {
				delete(f.heard, n.Prefix.String())
				continue
			}
			f.heard[n.Prefix.String()] = fmt.Sprintf("to %s: via %s, path %s, %s, MED %d, preference %d, %v, OTC %d",
				f.name, s.NextHop.WithZone(""), s.Path, s.Origin, s.MED, s.LocalPref, communities, s.OnlyToCustomer)
		}
	}
}

func advertised(feeders []*feeder) (lines []string) {
	for _, f := range feeders {
		f.mu.Lock()
		lines = append(lines, sortedLines(f.heard)...)
		f.mu.Unlock()
	}
	return lines
}
