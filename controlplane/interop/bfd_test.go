//go:build interop && linux

package interop

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// bfdCase is how FRR, on port 1, and BIRD, on port 2, peer with the agent. The
// agent calls FRR and BIRD calls the agent, so TTL security is tried both ways.
type bfdCase struct {
	// frr and bird are the agent's words for them, and the other two theirs for the agent.
	frr, bird, atFRR, atBIRD string
	family                   string
	// Each router has one address beyond its link.
	behindFRR, behindBIRD string
}

func TestBFDOverIPv4(t *testing.T) {
	testBFD(t, bfdCase{"address: 10.0.1.2", "address: 10.0.2.2", "10.0.1.1", "10.0.2.1", "ipv4", "100.1.0.1/32", "100.2.0.1/32"})
}

func TestBFDOverIPv6(t *testing.T) {
	testBFD(t, bfdCase{`address: "fd00:1::2"`, `address: "fd00:2::2"`, "fd00:1::1", "fd00:2::1", "ipv6", "2001:db8:1::1/128", "2001:db8:2::1/128"})
}

func TestBFDUnnumbered(t *testing.T) {
	testBFD(t, bfdCase{"on-port: 1, ttl-security: true", "on-port: 2", "eth0", "fe80::ff:fe00:102%eth0", "ipv6", "2001:db8:1::1/128", "2001:db8:2::1/128"})
}

const bfdFRR = `frr defaults datacenter
router bgp 65001
 bgp router-id 10.255.1.1
 bgp graceful-restart
 neighbor %[1]s %[3]s remote-as 65100
 neighbor %[1]s passive
 %[5]s
 neighbor %[1]s bfd
 address-family %[2]s unicast
  network %[4]s
  neighbor %[1]s activate
`

const bfdBIRD = `router id 10.255.1.2;
protocol device { scan time 1; }
protocol direct { %[2]s; interface "lo"; }
protocol kernel { %[2]s { export where source = RTS_BGP; }; }
protocol bfd { interface "eth0" { interval 100 ms; multiplier 10; }; }
protocol bgp {
	local as 65002;
	neighbor %[1]s as 65100;
	ttl security on;
	bfd graceful;
	graceful restart on;
	connect delay time 1;
	connect retry time 1;
	error wait time 1, 2;
	%[2]s { import all; export all; };
}
`

func startBFD(t *testing.T, c bfdCase) *inBand {
	b := newInBand(t, twoHosts+fmt.Sprintf(`peers:
  - {%s, asn: 65001, bfd: {interval: 100ms, multiplier: 10}}
  - {%s, asn: 65002, bfd: {interval: 100ms, multiplier: 10}, passive: true, ttl-security: true}
`, c.frr, c.bird))
	kind, ttl := "interface v6only", "neighbor eth0 ttl-security hops 1"
	if c.atFRR != "eth0" {
		kind, ttl = "", "" // with an address, FRR takes TTL security to mean multihop BFD
		for n, far := range b.far {
			must(t, far.AddAddresses("eth0", netip.MustParsePrefix(fmt.Sprintf("10.0.%d.2/24", n)), netip.MustParsePrefix(fmt.Sprintf("fd00:%d::2/64", n))))
		}
	}
	must(t, b.far[1].AddAddresses("lo", netip.MustParsePrefix(c.behindFRR)))
	must(t, b.far[2].AddAddresses("lo", netip.MustParsePrefix(c.behindBIRD)))
	frr, err := daemon.StartFRR(t.Context(), b.far[1], filepath.Join(b.dir, "frr"), fmt.Sprintf(bfdFRR, c.atFRR, c.family, kind, c.behindFRR, ttl), t.Output())
	must(t, err)
	t.Cleanup(frr.Stop)
	must(t, frr.StartBFD(t.Context()))
	bird, err := daemon.StartBIRD(t.Context(), b.far[2], filepath.Join(b.dir, "bird"), fmt.Sprintf(bfdBIRD, c.atBIRD, c.family), t.Output())
	must(t, err)
	t.Cleanup(bird.Stop)
	b.start()
	return b
}

// bfdSessions gives each peer's state, failures and detection time.
func (b *inBand) bfdSessions() string {
	var states []string
	for _, p := range b.peers() {
		states = append(states, fmt.Sprintf("%s/%d/%gms", p.BFD.State, p.BFD.Failures, p.BFD.DetectionMilliseconds))
	}
	return strings.Join(states, " ")
}

func testBFD(t *testing.T, c bfdCase) {
	if elsewhere(t) {
		return
	}
	b := startBFD(t, c)
	frr, bird := b.far[1], b.far[2]
	from, to := netip.MustParsePrefix(c.behindFRR).Addr().String(), netip.MustParsePrefix(c.behindBIRD).Addr().String()
	settle := func(bfd string) {
		t.Helper()
		await(t, "BFD", bfd, b.bfdSessions)
		await(t, "a ping", "true", func() string {
			return fmt.Sprint(strings.Contains(run(t, frr, "ping -c 1 -W 1 -I "+from+" "+to), "1 received"))
		})
	}
	settle("up/0/900ms up/0/1000ms")

	finish, finishBack := stream(t, frr, bird, to), stream(t, bird, frr, from)
	b.stop()
	// The agent stays away for longer than either's detection time.
	wantOutput(t, frr, "ping -c 3 -W 10 -I "+from+" "+to, "3 received")
	b.start()
	settle("up/0/900ms up/0/1000ms")
	must(t, b.reload("interval: 100ms", "interval: 400ms"))
	settle("up/0/1200ms up/0/1000ms")
	finish()
	finishBack()
	await(t, "the sessions", "established/0 established/0", b.sessions)
	// FRR can send its table a second after its session is up, and until then the routes from before are held.
	await(t, "the held routes", "0", func() string { return fmt.Sprint(b.agent.Summary().Held) })

	for n, behind := range []string{c.behindFRR, c.behindBIRD} {
		unmute := mute(t, b.far[n+1])
		await(t, "the silent router's session and route", "1 control detection time expired ", func() string {
			p := b.peers()[n]
			return fmt.Sprint(p.Flaps, " ", p.BFD.Diagnostic, " ", b.forwards(behind))
		})
		unmute()
	}
	settle("up/1/1200ms up/1/1000ms")
}

// mute drops all that a router sends, while its link stays up.
func mute(t *testing.T, in *namespace.Namespace) (undo func()) {
	link, err := in.LinkByName("eth0")
	must(t, err)
	noRoom := &netlink.Tbf{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_ROOT}, Rate: 1000, Limit: 1, Buffer: 1 << 20}
	must(t, in.QdiscAdd(noRoom))
	return func() { must(t, in.QdiscDel(noRoom)) }
}
