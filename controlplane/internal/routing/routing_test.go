package routing

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// bench is a router with a peer behind each of three ports, on tables that note what they are told.
type bench struct {
	Router
	t     *testing.T
	peers [4]rib.PeerID
	told  []string
	news  []fib.Presence
}

var (
	network = netip.MustParsePrefix("192.0.2.0/24")
	now     = time.Unix(1e9, 0)
)

func neighbor(port int) Neighbor {
	return Neighbor{netip.AddrFrom4([4]byte{10, 0, byte(port), 2}), fib.NextHop{Port: fib.Port(port), MAC: fib.MAC{2, 0, 0, 0, 0, byte(port)}}}
}

func newBench(t *testing.T) *bench {
	b, c := &bench{t: t}, Config{Profile: fib.Profiles()[0], TransitOnly: true}
	for port := 1; port <= 3; port++ {
		c.Interfaces = append(c.Interfaces, Interface{Port: fib.Port(port), Addresses: []netip.Prefix{netip.PrefixFrom(neighbor(port).Address.Prev(), 24)}})
		c.Neighbors = append(c.Neighbors, neighbor(port))
	}
	b.Router = NewRouter(c, rib.Config{ASN: 65000, RouterID: 1}, (*notebook)(b))
	for port := 1; port <= 3; port++ {
		b.peers[port] = b.RIB.AddPeer(rib.PeerConfig{Name: fmt.Sprint(port), Address: neighbor(port).Address, ASN: attr.ASN(port)})
		b.RIB.PeerUp(now, b.peers[port], rib.Session{RouterID: uint32(10 + port), LocalAddress: neighbor(port).Address.Prev(), Families: attr.FamiliesOf(attr.IPv4)})
	}
	return b
}

type notebook bench

func (n *notebook) Apply(routes []fib.Route) {
	for _, r := range routes {
		what := map[fib.Action]string{fib.Forward: "to", fib.Remove: "remove", fib.Drop: "drop"}[r.Action]
		for _, p := range r.Paths {
			what += fmt.Sprint(" ", int(p.NextHop.Port))
		}
		n.told = append(n.told, what)
	}
}

func (n *notebook) SetPortUp(port fib.Port, up bool) {
	n.told = append(n.told, fmt.Sprintf("port %d %t", port, up))
}

func (n *notebook) TakePresence() (news []fib.Presence) {
	news, n.news = n.news, nil
	return news
}

func (n *notebook) SetNextHopUp(hop fib.NextHop, up bool) {
	n.told = append(n.told, fmt.Sprintf("hop %d %t", hop.Port, up))
}

func (*notebook) Route(k fib.Key) (fib.RouteStatus, bool) {
	return fib.RouteStatus{Key: k, Owner: Owner}, true
}

// announce has a peer offer the network by a path of that length, or withdraw it at 0.
func (b *bench) announce(port, length int) {
	u := attr.Update{Withdrawn: []attr.NLRI{{Prefix: network}}}
	if length > 0 {
		set := attr.Set{NextHop: neighbor(port).Address, Path: attr.Sequence(slices.Repeat([]attr.ASN{attr.ASN(port)}, length)...)}
		u.Announce(&set).NLRI, u.Withdrawn = u.Withdrawn, nil
	}
	b.RIB.Receive(now, b.peers[port], &u)
}

func (b *bench) offer(from Source, action fib.Action, ports ...int) {
	r := fib.Route{Key: fib.Key{Prefix: network}, Action: action}
	for _, port := range ports {
		r.Paths = append(r.Paths, fib.Path{NextHop: neighbor(port).NextHop, Weight: 1})
	}
	if refused := b.Offer(from, []fib.Route{r}); refused != nil {
		b.t.Fatal(refused)
	}
}

// tells checks what the tables have been told since the last look, but for repeats.
func (b *bench) tells(owner fib.Owner, want ...string) {
	b.t.Helper()
	b.Commit(now)
	status, _ := b.Route(fib.Key{Prefix: network})
	if got := slices.Compact(b.told); !slices.Equal(got, want) || status.Owner != owner {
		b.t.Errorf("the tables were told %q for %s, want %q for %s", got, status.Owner, want, owner)
	}
	b.told = nil
}

// hears checks what the third peer is sent.
func (b *bench) hears(want string) {
	b.t.Helper()
	b.Commit(now)
	var u attr.Update
	b.RIB.Pull(b.peers[3], 10, &u)
	got := "nothing"
	if len(u.Withdrawn) > 0 {
		got = "a withdrawal"
	}
	for _, a := range u.Announced {
		got = a.Set.Path.String()
	}
	if got != want {
		b.t.Errorf("the peer hears %s, want %s", got, want)
	}
}

func TestAPrefixPassesBetweenSourcesWithNoDelete(t *testing.T) {
	b, floating := newBench(t), Source{"floating", 200}
	b.announce(1, 1)
	b.tells("bgp", "to 1")
	b.offer(Connected, fib.Forward, 2)
	b.tells("connected", "to 2")
	b.offer(Egress, fib.Forward, 3)
	b.tells("connected")
	b.offer(Connected, fib.Remove)
	b.tells("egress", "to 3")
	b.offer(Egress, fib.Remove)
	b.tells("bgp", "to 1")
	b.offer(floating, fib.Drop)
	b.tells("bgp", "to 1")
	b.announce(1, 0)
	b.tells("floating", "drop")
	b.offer(floating, fib.Remove)
	b.tells("bgp", "remove")
	if len(b.offers.keys())+len(b.offers.places)+b.contested.Len() > 0 {
		t.Errorf("%v and %v are left", b.offers, b.contested)
	}
}

func TestAPortLeavesTheGroupsBeforeBGPDecides(t *testing.T) {
	b := newBench(t)
	b.announce(1, 1)
	b.announce(2, 1)
	b.tells("bgp", "to 1 2")
	b.SetCarrier(1, false)
	b.tells("bgp", "port 1 false", "to 2")
	b.SetCarrier(1, true)
	b.tells("bgp", "port 1 true", "to 1 2")
}

func TestADeadNeighbourStaysOutForAsLongAsAnyoneSaysSo(t *testing.T) {
	b := newBench(t)
	b.announce(1, 1)
	b.announce(2, 1)
	b.tells("bgp", "to 1 2")
	b.SetAlive(neighbor(1).Address, false)
	b.tells("bgp", "hop 1 false", "to 2")
	b.SetAlive(neighbor(1).Address, true)
	b.tells("bgp", "hop 1 true", "to 1 2")

	b.SetAlive(neighbor(2).Address, false)
	b.RIB.PeerDown(now, b.peers[2], false)
	b.tells("bgp", "hop 2 false", "to 1")
	b.SetAlive(neighbor(2).Address, true)
	b.tells("bgp", "hop 2 true")
}

func TestARouteIsAdvertisedOnlyOnceTheSwitchHasIt(t *testing.T) {
	b := newBench(t)
	b.announce(1, 2)
	b.hears("nothing")
	b.news = []fib.Presence{{Key: fib.Key{Prefix: network}, Installed: true}}
	b.hears("65000 1 1")

	b.announce(2, 1)
	b.hears("nothing")
	b.news = []fib.Presence{{Key: fib.Key{Prefix: network}, Installed: true, Confirmed: true}}
	b.hears("65000 2")

	b.announce(1, 0)
	b.announce(2, 0)
	b.hears("a withdrawal")
}
