package inject

import (
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/publicdata"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// everyKind has three peers, and the session of the last goes down at the end.
const everyKind = "../../internal/mrtfile/testdata/every-kind.bz2"

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// replay is a file in a real agent, on the embedded switch.
type replay struct {
	*testing.T
	config string
	target *testbed.Embedded
	api    *agentapi.Client
	report report
	stop   func()
}

// startReplay uses the file's own configuration, with pairs of replacements made in it.
func startReplay(t *testing.T, path string, options Options, edits ...string) *replay {
	t.Helper()
	if probe, err := net.Listen("tcp", "127.0.0.2:0"); err != nil {
		t.Skipf("SKIPPED: the peers need more loopback addresses than 127.0.0.1: %v", err)
	} else {
		probe.Close()
	}
	recording := must(Scan(t.Context(), path, options))(t)
	r := &replay{T: t, target: testbed.StartEmbedded(t, softswitch.Config{})}
	edits = append(edits, "127.0.0.1:9559", r.target.Address(), ":1179", ":0", ":9339", ":0", "127.0.0.1:9100", "off", "group-size: 64", "quiet: 10ms")
	r.config = strings.NewReplacer(edits...).Replace(recording.AgentConfig())
	a := must(agent.New(must(agent.ParseConfig("replay.yaml", []byte(r.config)))(t), agent.Options{}))(t)
	testbed.Background(t, a.Run)
	r.api = must(agentapi.Dial(t.Context(), a.Addresses().API, nil))(t)
	t.Cleanup(func() { r.api.Close() })

	to := must(AgentFromAPI(t.Context(), a.Addresses().API, nil))(t)
	sent := make(chan report, 1)
	r.stop = testbed.Background(t, func(ctx context.Context) error {
		defer close(sent)
		return recording.Replay(ctx, to, func(r Report) error {
			whole, _ := r.(report)
			sent <- whole
			return nil
		})
	})
	r.report = <-sent
	// Every peer has sent End-of-RIB by then, so nothing is still on its way.
	if t.Failed() || !testbed.WaitFor(t, "the agent to settle", func() bool {
		system := must(gnmitree.One[agentapi.System](t.Context(), r.api, gnmitree.At(agentapi.SystemPath)))(t)
		return system.Phase == agentapi.Running && a.Summary().Settled
	}) {
		t.FailNow()
	}
	return r
}

// routes spells each path of each prefix that BGP has put in the switch.
func (r *replay) routes() map[netip.Prefix]string {
	r.Helper()
	routes := map[netip.Prefix]string{}
	for _, route := range must(gnmitree.All[agentapi.Route](r.Context(), r.api, gnmitree.At(agentapi.RoutesPath)))(r.T) {
		if route.BGP == nil || route.Forwarding == nil || !route.Forwarding.Installed {
			continue
		}
		var paths []string
		for _, p := range route.BGP.Paths {
			paths = append(paths, fmt.Sprintf("%s#%d %s via %s", p.Peer, p.PathID, p.Received.ASPath, p.Received.NextHop))
		}
		routes[route.Prefix] = strings.Join(paths, "; ")
	}
	return routes
}

func (r *replay) expect(want ...string) {
	r.Helper()
	routes := r.routes()
	var got []string
	for _, prefix := range slices.SortedFunc(maps.Keys(routes), netip.Prefix.Compare) {
		got = append(got, fmt.Sprint(prefix, " ", routes[prefix]))
	}
	if !slices.Equal(got, want) {
		r.Errorf("the agent has\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestRoutesStayAsRecordedUntilTheInterrupt(t *testing.T) {
	r := startReplay(t, everyKind, Options{})
	r.expect(
		"10.1.0.0/16 mrt1#0 65001 23456 via 198.18.1.2",
		"11.0.0.0/8 mrt1#0 4200000000 via 198.18.1.2",
		"13.128.0.0/9 mrt1#0 65001 4200000001 via 198.18.1.2",
		"2001:db8::/32 mrt2#7 4200000000 via 2001:2:0:2::2",
	)
	r.stop()
	testbed.WaitFor(t, "the routes to go", func() bool { return len(r.routes()) == 0 })
}

func TestAnAgentWithOneInternalPeerAndOnlyIPv4Neighbours(t *testing.T) {
	r := startReplay(t, publicdata.Path(t, "mrt/bird6-mrtdump_rib"), Options{},
		"asn: 65000", "asn: 65100", ", add-path: receive", "", "2001:2:0:1::1/64", "10.0.1.1/24", "2001:2:0:1::2", "10.0.1.2")
	const path = " mrt1#0 4294967194 4294967194 4294967194 65534 65534 65534 via 10.0.1.2"
	r.expect("fd01:1::/64"+path, "fd01:1:1::/64"+path, "fd01:1:2::/64"+path)
	if text := r.report.String(); !strings.Contains(text, "add-path: receive") || !strings.Contains(text, "4 routes of the recording router") {
		t.Errorf("the report is\n%s", text)
	}
}

func TestPeersThatAreLeftOutAreReported(t *testing.T) {
	r := startReplay(t, everyKind, Options{Peers: 2}, "  - {name: mrt2", "  #")
	if o := r.report.Omitted; o.Peers != 1 || o.PeersWithoutPlace != 1 || len(r.routes()) != 3 {
		t.Errorf("%d routes went in; the report is\n%v", len(r.routes()), r.report)
	}
}

// The figures come from reading "bgpdump -m" line by line.
func TestRecordingsOfRealRouters(t *testing.T) {
	for name, want := range map[string]struct{ sessions, prefixes int }{
		"bird-mrtdump_bgp": {1, 3}, "bird-mrtdump_rib": {1, 3}, "bird6-mrtdump_rib": {1, 3},
		"quagga_bgp": {2, 6}, "quagga_rib": {2, 6}, "ris.rrc06.updates.1427846400.gz": {2, 448},
	} {
		t.Run(name, func(t *testing.T) {
			r := startReplay(t, publicdata.Path(t, "mrt/"+name), Options{})
			if got := len(r.routes()); got != want.prefixes || len(r.report.Sessions) != want.sessions || r.report.Omitted.MalformedRoutes > 0 {
				t.Errorf("%d prefixes went in, want %+v; the report is\n%v", got, want, r.report)
			}
			for _, p := range must(gnmitree.All[agentapi.Peer](t.Context(), r.api, gnmitree.At(agentapi.PeersPath)))(t) {
				if p.MalformedUpdates > 0 {
					t.Errorf("the agent found an UPDATE malformed: %s", p.LastMalformed)
				}
			}
		})
	}
}

func TestACutOffFileIsRefusedUnlessToldOtherwise(t *testing.T) {
	whole := must(os.ReadFile(publicdata.Path(t, "mrt/quagga_rib")))(t)
	path := filepath.Join(t.TempDir(), "cut")
	if err := os.WriteFile(path, whole[:len(whole)-10], 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Scan(t.Context(), path, Options{}); err == nil || !strings.Contains(err.Error(), "cut: record 7 at byte ") {
		t.Errorf("got %v", err)
	}
	r := startReplay(t, path, Options{SkipBad: true})
	if len(r.routes()) != 5 || r.report.Omitted.BadRecords != 1 {
		t.Errorf("%d routes went in; the report is\n%v", len(r.routes()), r.report)
	}
}
