package bmv2tests

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/bmv2-tests/testbed/mirror"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// The budget of every storm.
const (
	stormGroups = 64
	stormSlots  = 1024
)

// A stormRig is the real agent, between BGP peers that use only GoBGP's codec
// and a tapped target. Peer n is behind port n+1.
type stormRig struct {
	testbed.Target
	tb    testing.TB
	tap   *tap
	agent *agent.Agent
	peers []stormPeer
	// prefixes is the size of a storm.
	prefixes int
}

func newStormRig(tb testing.TB, profile fib.Profile, peers int) *stormRig {
	r := &stormRig{tb: tb, prefixes: sized(profile, stormPrefixes), Target: testbed.Start(tb, softswitch.Config{Like: profile.Platform, Groups: stormGroups, Members: stormSlots, ReorderSeed: 1})}
	r.tap = newTap(tb, r.Address(), testbed.Catalog(tb, profile.Platform))
	dir := tb.TempDir()
	var ports, neighbors, sessions strings.Builder
	for n := 1; n <= peers; n++ {
		fmt.Fprintf(&ports, "  - {id: %d, mac: \"%s\", addresses: [10.0.%[1]d.1/24]}\n", n, hardwareAddr(switchMAC(fib.Port(n))))
		fmt.Fprintf(&neighbors, "  - {address: 10.0.%d.2, mac: \"%s\"}\n", n, hardwareAddr(neighborMAC(fib.Port(n))))
		fmt.Fprintf(&sessions, "  - {name: up%d, address: 127.0.1.%[1]d, asn: %d, passive: true}\n", n, 65000+n)
	}
	config, err := agent.ParseConfig(filepath.Join(dir, "agent.yaml"), fmt.Appendf(nil, `
name: du1
asn: 65100
router-id: 10.255.0.1
state-dir: state
listen: {bgp: "127.0.0.1:0", api: "127.0.0.1:0", http: "127.0.0.1:0"}
target: {address: "%s", device-id: %d, profile: %s%s}
budget: {groups: %d, members: %d, group-size: 64}
ports:
%sneighbors:
%speers:
%s`, r.tap.address, testbed.DeviceOf(profile.Platform), profile.Name, pipelineKey(tb, dir, profile.Platform), stormGroups, stormSlots, &ports, &neighbors, &sessions))
	must(tb, err)
	r.agent, err = agent.New(config, agent.Options{})
	must(tb, err)
	background(tb, r.agent.Run)
	for n := range peers {
		r.peers = append(r.peers, r.dial(n))
	}
	return r
}

// pipelineKey writes the files of a pipeline that is not built in, and returns the key that names them.
func pipelineKey(tb testing.TB, dir string, platform fib.Platform) string {
	if platform == fib.V1Model {
		return ""
	}
	p4info, deviceConfig := testbed.Pipeline(tb, platform)
	must(tb, os.WriteFile(filepath.Join(dir, "p4info"), p4info, 0o600))
	if deviceConfig == nil {
		return ", pipeline: {p4info: p4info}"
	}
	must(tb, os.WriteFile(filepath.Join(dir, "config"), deviceConfig, 0o600))
	return ", pipeline: {p4info: p4info, device-config: config}"
}

// background runs until stop is called or the test ends.
func background(tb testing.TB, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(tb.Context())
	done := make(chan error)
	go func() { done <- run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			tb.Error(err)
		}
	})
	tb.Cleanup(stop)
	return stop
}

type stormPeer struct {
	net.Conn
	tb testing.TB
	n  int
}

func (r *stormRig) dial(n int) stormPeer {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 1, byte(n+1))}}
	conn, err := dialer.Dial("tcp", r.agent.Addresses().BGP)
	if err != nil && strings.Contains(err.Error(), "assign requested address") {
		r.tb.Skipf("SKIPPED: this system's loopback has no 127.0.1.%d", n+1)
	}
	must(r.tb, err)
	r.tb.Cleanup(func() { conn.Close() })
	go func() { _, _ = io.Copy(io.Discard, conn) }()
	p := stormPeer{conn, r.tb, n}
	can := bgp.NewOptionParameterCapability([]bgp.ParameterCapabilityInterface{
		bgp.NewCapMultiProtocol(bgp.RF_IPv4_UC), bgp.NewCapFourOctetASNumber(uint32(65001 + n)),
	})
	p.send(p.encode(bgp.NewBGPOpenMessage(uint16(65001+n), 0, fmt.Sprintf("10.255.1.%d", n+1), []bgp.OptionParameterInterface{can})))
	p.send(p.encode(bgp.NewBGPKeepAliveMessage()))
	return p
}

func (p stormPeer) encode(m *bgp.BGPMessage) []byte {
	data, err := m.Serialize()
	must(p.tb, err)
	return data
}

func (p stormPeer) send(data []byte) {
	if _, err := p.Write(data); err != nil {
		p.tb.Errorf("peer %d: %v", p.n+1, err)
	}
}

func stormPrefix(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(20 + n>>16), byte(n >> 8), byte(n), 0}), 24)
}

// updates announces the prefixes from first up to end with a link bandwidth, or withdraws them at 0.
func (p stormPeer) updates(first, end, gbps int) (data []byte) {
	for ; first < end; first += 500 {
		var nlri []*bgp.IPAddrPrefix
		for n := first; n < min(end, first+500); n++ {
			nlri = append(nlri, bgp.NewIPAddrPrefix(24, stormPrefix(n).Addr().String()))
		}
		update := bgp.NewBGPUpdateMessage(nlri, nil, nil)
		if gbps > 0 {
			update = bgp.NewBGPUpdateMessage(nil, []bgp.PathAttributeInterface{
				bgp.NewPathAttributeOrigin(0),
				bgp.NewPathAttributeAsPath([]bgp.AsPathParamInterface{bgp.NewAs4PathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, []uint32{uint32(65001 + p.n)})}),
				bgp.NewPathAttributeNextHop(fmt.Sprintf("10.0.%d.2", p.n+1)),
				bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{bgp.NewLinkBandwidthExtended(uint16(65001+p.n), float32(gbps)*1e9/8)}),
			}, nlri)
		}
		data = append(data, p.encode(update)...)
	}
	return data
}

func (p stormPeer) endOfRIB() { p.send(p.encode(bgp.NewEndOfRib(bgp.RF_IPv4_UC))) }

func neighbor(port int) fib.NextHop {
	return fib.NextHop{Port: fib.Port(port), MAC: fib.MAC(hardwareAddr(neighborMAC(fib.Port(port))))}
}

// weighted gives the neighbour on port i+1 the i'th weight, unless that is 0.
func weighted(weights ...int) (paths []fib.Path) {
	for i, w := range weights {
		if w > 0 {
			paths = append(paths, fib.Path{NextHop: neighbor(i + 1), Weight: uint64(w)})
		}
	}
	return paths
}

// settle waits until the agent is done, and each prefix is within tolerance of its weights.
func (r *stormRig) settle(prefixes int, weights func(prefix int) []int) {
	r.tb.Helper()
	served := func(tables *mirror.Tables) bool {
		for n := range prefixes {
			want := weighted(weights(n)...)
			if f, err := tables.Follow(fib.Key{Prefix: stormPrefix(n)}); err != nil || len(f.Weights) != len(want) || f.Error(want) > 0.05+1e-9 {
				return false
			}
		}
		return true
	}
	// Both looks take locks that the writes need, so they are rare.
	ticker := time.NewTicker(200 * time.Millisecond)
	defer ticker.Stop()
	for deadline := time.Now().Add(3 * time.Minute); time.Now().Before(deadline); {
		if <-ticker.C; r.agent.Summary().Settled && r.tap.look(served) && r.agent.Summary().Settled {
			return
		}
	}
	r.tb.Fatalf("the routes never settle: %+v", r.agent.Summary())
}

// flow is the n'th of many flows, to one of the first prefixes.
func flow(n, prefixes int) testbed.Frame {
	return datagram{src: "192.0.2.1", dst: stormPrefix(n * 7919 % prefixes).Addr().Next().String(), ttl: 64, srcPort: uint16(n), dstPort: 9}.arriving(1)
}

// underTraffic sends packets for as long as change takes, and fails if one is lost.
func underTraffic(tb testing.TB, target testbed.Target, prefixes int, change func()) {
	tb.Helper()
	var sent, arrived int
	stop := background(tb, func(ctx context.Context) error {
		ticker := time.NewTicker(5 * time.Millisecond)
		defer ticker.Stop()
		for ; sent == 0 || ctx.Err() == nil; <-ticker.C {
			frames := make([]testbed.Frame, 8)
			for i := range frames {
				frames[i] = flow(sent+i, prefixes)
			}
			sent, arrived = sent+len(frames), arrived+len(target.Exchange(frames...))
		}
		return nil
	})
	change()
	if stop(); arrived != sent {
		tb.Errorf("%d of %d packets were lost", sent-arrived, sent)
	}
	tb.Logf("%d packets were sent meanwhile", sent)
}
