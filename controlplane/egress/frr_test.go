//go:build interop && linux

package egress

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

func TestFRRWithSFlow(t *testing.T) {
	testWithFRR(t, "plugins: sfprobe\nsfprobe_receiver: 192.0.2.2:6343\nsfprobe_agentip: 192.0.2.1\n")
}

const flowProbe = "plugins: nfprobe\nnfprobe_receiver: 192.0.2.2:4739\nnfprobe_dont_cache: true\naggregate: dst_host, tos\n"

func TestFRRWithIPFIX(t *testing.T) { testWithFRR(t, flowProbe+"nfprobe_version: 10\n") }

func TestFRRWithNetFlow9(t *testing.T) { testWithFRR(t, flowProbe+"nfprobe_version: 9\n") }

// testWithFRR puts twice a private peering's capacity on a real router, whose traffic pmacct samples.
// Half is IPv4, which is not quite enough to move. For the IPv6, transit has only a default route.
func testWithFRR(t *testing.T, probe string) {
	t.Parallel()
	const capacity = 1500 // packets a second
	s := newFRRSite(t)
	// The peer's path is the longer, and wins by local preference.
	s.peer(s.pni, pniEnd, attr.Sequence(64501, 64501, 64501), shared, peerOnly)
	provider := s.peer(s.transit, transitEnd, attr.Sequence(64510, 64501), shared, anywhere)
	// FRR 8.4 reports a route as withdrawn while it looks up a new next hop, and does not correct that.
	await(t, "the router has looked up every next hop", func() bool {
		table, err := s.frr.Ask(t.Context(), "show bgp all json")
		return err == nil && strings.Count(table, `"valid":true`) == 4
	})

	controller := s.startController(fmt.Sprintf(`
asn: 64500
router-id: 192.0.2.2
listen: {bmp: "192.0.2.2:11019", sflow: "192.0.2.2:6343", ipfix: "192.0.2.2:4739"}
cycle: 2s
split-above: 1M
routers:
  - name: pr
    address: 192.0.2.1
    interfaces:
      - {name: pni, type: private, next-hops: [192.0.2.6, "2001:db8::6"], capacity: %dK}
      - {name: transit, type: transit, next-hops: [192.0.2.10, "2001:db8::a"], capacity: 100M}
`, capacity*frameBytes*8/1000))
	defer func() {
		if t.Failed() {
			var text strings.Builder
			must(t, s.status().WriteText(&text))
			t.Log(text.String())
		}
	}()
	await(t, "the controller listens", func() bool { return s.status().Cycles > 0 })
	// libpcap hands packets over a block at a time, and whole frames fill one sooner.
	s.start(s.router, probe+"pcap_interface: server\npcap_direction: in\npcap_filter: udp dst port 9\nsnaplen: 1500\nsampling_rate: 2\n", "/usr/sbin/pmacctd", "-f")
	s.send()
	s.packetRate.Store(capacity / 2)
	await(t, "the controller steers", func() bool { st := s.status(); return st.State == Steering && st.Routers[0].Session })
	if st := s.status(); len(st.Overrides) > 0 || st.Routers[0].Routes != 4 {
		t.Fatal("with 4 routes and half the capacity there must be no override")
	}

	calm := func() {
		s.packetRate.Store(capacity / 2)
		await(t, "the overrides go with the demand", func() bool {
			st := s.status()
			return st.State == Steering && len(st.Overrides) == 0 && s.detours() == 0
		})
	}
	// One packet in two is sampled at random, and a stall of the sender or of pmacct shifts packets between
	// cycles. So the decision that is judged is the first on a true sample. The lab counts the cycles.
	overload := func() {
		s.packetRate.Store(2 * capacity)
		var st Status
		await(t, "the demand is sampled within 2%", func() bool {
			st = s.status()
			return st.State == Steering && math.Abs(st.Interfaces[0].DemandMbps/st.Interfaces[0].CapacityMbps-2) < 0.04
		})
		// An override moves one host, which is 6.25% of the capacity.
		if n := len(st.Overrides); n < 17 || n > 19 {
			t.Fatalf("%d overrides leave the peering at %.1f%%, which is not just under 95%%", n, 200*float64(hosts-n)/hosts)
		}
		await(t, "the router forwards by the overrides", func() bool {
			n := len(s.status().Overrides)
			return n >= 17 && s.detours() == n && math.Abs(s.pniShare(capacity)-float64(hosts-n)/hosts) < 0.01
		})
	}
	overload()
	await(t, "the audit finds overrides accepted and faults none, and there is no alarm", func() bool {
		st := s.status()
		has := func(a Audit) bool {
			return slices.ContainsFunc(st.Overrides, func(o Override) bool { return o.Audit == a })
		}
		return has(auditAccepted) && !has(auditFailed) && len(st.Alarms) == 0
	})
	if st := s.status(); st.Records["bmp"]["malformed"]+st.Records["sflow"]["malformed"]+st.Records["ipfix"]["malformed"] > 0 {
		t.Fatal("there must be no malformed record")
	}
	calm()

	overload()
	must(t, provider.Withdraw(attr.NLRI{Prefix: shared}))
	await(t, "the IPv4 overrides go with their route, and IPv6 ones take over", func() bool { return s.routesVia("transit", shared) == 0 && s.detours() > hosts/4 })

	controller.Kill()
	await(t, "the router is back to plain BGP", func() bool { return s.detours() == 0 })
	if share := s.pniShare(capacity); share < 0.99 {
		t.Errorf("with no controller the peering has %.1f%% of the traffic", 100*share)
	}
	if prefix := s.leaked.Load(); prefix != nil {
		t.Errorf("a peer was sent the override for %s", prefix)
	}
}
