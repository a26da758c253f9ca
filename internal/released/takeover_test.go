//go:build linux

package released

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

var platforms = map[string]fib.Platform{"bmv2": fib.V1Model, "replicated": fib.V1Model, "one-shot": fib.V1Model, "tofino": fib.Tofino, "pins": fib.PINS}

// What only some platforms have.
const (
	slicing  = "slicing: {fabric: slices.yaml, block: block-1, links: [{port: 2, block: block-2, gbps: 100}, {port: 3, block: block-2, gbps: 100}]}\n"
	sampling = "sflow: {collectors: [%q], rate: 1000}\n"
)

// upgrade is a switch under the agent's file of one profile.
type upgrade struct {
	*site
	platform fib.Platform
	target   *testbed.Embedded
	// loaded is how many updates it took to load the image.
	loaded uint64
	// watched says that packets are sent after every update.
	watched atomic.Bool
}

func newUpgrade(t *testing.T, profile, members string) *upgrade {
	u := &upgrade{platform: platforms[profile]}
	u.target = testbed.StartEmbedded(t, softswitch.Config{Like: u.platform, AfterStep: func() {
		if u.watched.Load() {
			u.checkForwarding()
		}
	}})
	u.site = newSite(t, "switch", map[string]string{"TARGET": u.target.Address(), "PROFILE": profile, "MEMBERS": members})
	if u.platform != fib.PINS {
		u.write("agent.yaml", u.read("agent.yaml")+slicing)
	}
	if u.platform == fib.V1Model {
		collector, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", "127.0.0.1:0")
		u.check(err)
		t.Cleanup(func() { _ = collector.Close() })
		u.write("agent.yaml", u.read("agent.yaml")+fmt.Sprintf(sampling, collector.LocalAddr()))
	}
	return u
}

// takeOver loads an image, and runs today's agent until it has settled.
func (u *upgrade) takeOver(released image) (api tree, up1 peer, stop func() string) {
	u.load(u.target.Address(), u.platform, released)
	u.loaded = u.target.Switch().Usage().Updates
	u.checkForwarding()
	u.watched.Store(true)
	stop = u.start("agent --config agent.yaml")
	api = u.dial(u.values["API"])
	// The peers come late, so the agent has to hold what it found.
	api.shows(`{"/target": {"primary": true}, "/system": {"phase": "restarting"}}`)
	up1, _ = u.sendTables()
	api.settle()
	u.checkForwarding()
	return api, up1, stop
}

func TestAgentTakesOverASwitchWithNoWrite(t *testing.T) {
	t.Parallel()
	for _, profile := range slices.Sorted(maps.Keys(platforms)) {
		if toFreeze(entitiesFile(profile)) {
			newUpgrade(t, profile, "0").freeze(profile)
		}
		t.Run(profile, func(t *testing.T) {
			t.Parallel()
			u := newUpgrade(t, profile, "0")
			released := u.frozenImage(profile, u.platform)
			api, up1, _ := u.takeOver(released)
			now := u.readSwitch(u.target.Address(), u.platform)
			if !proto.Equal(now.pipeline, released.pipeline) || !slices.Equal(now.lines(), released.lines()) {
				t.Errorf("the switch holds\n%q\nand the release left\n%q", now.lines(), released.lines())
			}
			if written := u.target.Switch().Usage().Updates - u.loaded; written != 0 {
				t.Errorf("the switch took %d updates", written)
			}
			u.check(includes("", api.get("/target"), u.decode(`{"/target": {"updates": 0, "refused": 0}}`)))

			// The entries are the agent's own from now on.
			u.watched.Store(false)
			up1.withdraw("20.1.0.0/16", "20.5.0.0/25")
			up1.announce(0, "20.4.0.0/16")
			for to, ports := range map[string][]fib.Port{"20.1.0.1": {2, 3}, "20.2.0.1": {1, 2, 3}, "20.4.0.1": {1, 3}, "20.5.0.1": {1, 2}} {
				u.await(func() error { return u.forwards(to, ports) })
			}
		})
	}
}

// The release reserved 480 slots for each group on Tofino.
func TestAgentShrinksTofinoGroupsWithNoLoss(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t, "tofino", "400")
	u.takeOver(u.frozenImage("tofino", u.platform))
	reserved := 0
	for _, e := range u.readSwitch(u.target.Address(), u.platform).entities {
		reserved += int(e.GetActionProfileGroup().GetMaxSize())
	}
	if reserved == 0 || reserved > 400 {
		t.Errorf("the groups reserve %d slots of a budget of 400", reserved)
	}
}

// The release's pipeline, less its optional parts, stands for one that is older than the build's.
func TestAgentNamesWhatAnOlderPipelineLacksAndGoesOn(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t, "bmv2", "0")
	older := u.frozenImage("bmv2", u.platform)
	info := older.pipeline.GetP4Info()
	sampledPorts := p4rt.NewCatalog(info).Tables["sampled_ports"].GetPreamble().GetId()
	info.Meters, info.Counters = nil, nil
	info.Tables = slices.DeleteFunc(info.Tables, func(t *p4rt.Table) bool { return t.GetPreamble().GetId() == sampledPorts })
	older.entities = slices.DeleteFunc(older.entities, func(e *p4rt.Entity) bool {
		return e.GetMeterEntry() != nil || e.GetTableEntry().GetTableId() == sampledPorts
	})

	api, _, stop := u.takeOver(older)
	u.fetch(u.values["HTTP"], "/readyz")
	u.check(includes("", api.get("/target"), u.decode(`{"/target": {"updates": 0, "refused": 0}}`)))
	_, named, _ := strings.Cut(stop(), "pipeline lacks features")
	named, _, _ = strings.Cut(named, "\n")
	for _, feature := range []string{"sFlow sampling", "punt rates", "port counters"} {
		if !strings.Contains(named, feature) {
			t.Errorf("the log does not name %s among %q", feature, named)
		}
	}
}

func (u *upgrade) freeze(profile string) {
	if u.platform != fib.V1Model {
		p4info, deviceConfig := testbed.Pipeline(u, u.platform)
		u.write("p4info", string(p4info))
		u.write("device-config", string(deviceConfig))
		files := map[fib.Platform]string{fib.Tofino: "p4info: p4info, device-config: device-config", fib.PINS: "p4info: p4info"}[u.platform]
		u.write("agent.yaml", strings.Replace(u.read("agent.yaml"), "profile:", "pipeline: {"+files+"}, profile:", 1))
	}
	u.check(os.RemoveAll(filepath.Join(u.dir, "state")))
	stop := u.start("agent --config agent.yaml")
	api := u.dial(u.values["API"])
	if u.platform != fib.PINS {
		api.programSlices()
	}
	u.sendTables()
	api.settle()
	stop()
	u.freezeImage(profile, u.platform, u.readSwitch(u.target.Address(), u.platform))
	if toFreeze("switch", "state") {
		u.keepState()
	}
}

func (u *upgrade) checkForwarding() {
	ways := map[string][]fib.Port{
		"20.1.0.1": {1, 2, 3}, "20.2.0.1": {1, 2, 3}, "20.3.0.1": {1, 2}, "20.4.0.1": {3}, "20.4.128.1": nil, "20.5.0.1": {1},
		"203.0.113.1": {1, 2}, "10.0.4.2": {4}, "2001:db8:100::1": {1, 2}, "2001:db8:2::2": {2},
		"10.2.0.1": {2, 3}, // by the slices, and BGP has only the last
	}
	if u.platform == fib.PINS {
		ways["10.2.0.1"] = []fib.Port{3}
	}
	for to, ports := range ways {
		if err := u.forwards(to, ports); err != nil {
			u.Error(err)
		}
	}
}

// forwards says how the flows to an address fail to leave by just these ports, each for its neighbour.
func (u *upgrade) forwards(to string, ports []fib.Port) error {
	used := map[fib.Port]bool{}
	for flow := range layers.UDPPort(96) {
		out := u.target.Switch().Inject(4, frame(netip.MustParseAddr(to), 5000+flow))
		if len(out) != min(len(ports), 1) {
			return fmt.Errorf("a packet to %s left %d times, want the ports %v", to, len(out), ports)
		}
		for _, f := range out {
			used[f.Port] = true
			if got, want := fib.MAC(f.Data), (fib.MAC{2, 0, 0, 0, 2, byte(f.Port)}); got != want {
				return fmt.Errorf("a packet to %s left port %d for %s", to, f.Port, got)
			}
		}
	}
	if got := slices.Sorted(maps.Keys(used)); !slices.Equal(got, ports) {
		return fmt.Errorf("packets to %s left by the ports %v, want %v", to, got, ports)
	}
	return nil
}

func frame(to netip.Addr, source layers.UDPPort) []byte {
	ethernet := &layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 2, 4}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 1, 4}, EthernetType: layers.EthernetTypeIPv6}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv6{Version: 6, HopLimit: 9, NextHeader: layers.IPProtocolUDP, SrcIP: net.ParseIP("2001:db8:4::2"), DstIP: to.AsSlice()}
	if to.Is4() {
		ethernet.EthernetType = layers.EthernetTypeIPv4
		ip = &layers.IPv4{Version: 4, TTL: 9, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{10, 0, 4, 2}, DstIP: to.AsSlice()}
	}
	udp, buffer := &layers.UDP{SrcPort: source, DstPort: 9}, gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := errors.Join(udp.SetNetworkLayerForChecksum(ip), gopacket.SerializeLayers(buffer, options, ethernet, ip, udp)); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

func TestAnACLOnTheReleasedPipelineIsAFault(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t, "bmv2", "0")
	u.write("agent.yaml", u.read("agent.yaml")+"\nacls: [{name: guard, cpu: true, default: deny}]\n")
	api, _, _ := u.takeOver(u.frozenImage("bmv2", u.platform))
	if target := fmt.Sprint(api.get("/target")); !strings.Contains(target, "--update-pipeline") {
		t.Error(target)
	}
}
