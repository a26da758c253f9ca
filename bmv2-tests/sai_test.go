package bmv2tests

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/bmv2-tests/testbed/mirror"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/publicdata"
	saishim "github.com/headgate/headgate/sai-shim"
)

func TestSAIRecordings(t *testing.T) {
	// Each replay takes the switch over from the one before.
	target := testbed.Start(t, softswitch.Config{})
	for _, name := range []string{"nhg_comparison_logic", "bulk_object", "bulk_route", "test_bulk_set_multiple_B", "full"} {
		t.Run(name, func(t *testing.T) { replaySAI(t, target, saiText(t, name), 0) })
	}
}

// full.rec ends with all its routes in one group, so it is also stopped where it wants the most.
func TestSAIRecordingUnderFourGroups(t *testing.T) {
	text := saiText(t, "full")
	lines := strings.SplitAfter(text, "\n")
	for name, part := range map[string]string{"whole": text, "stopped": strings.Join(lines[:14_800], "")} {
		t.Run(name, func(t *testing.T) {
			target := testbed.Start(t, softswitch.Config{})
			s := replaySAI(t, target, part, 4).Switch
			peak := s.Resource(fib.Groups).Peak
			if embedded, ok := target.(*testbed.Embedded); ok {
				peak = embedded.Switch().Usage().PeakGroups
			}
			t.Logf("%d groups wanted, %d at the peak; %d held at the peak; %d routes degraded by up to %.1f%%",
				s.WantedGroups, s.PeakWantedGroups, peak, s.Degraded, 100*s.WorstError)
			if peak > 4 || s.PeakWantedGroups <= 4 || (s.Degraded > 0) != (name == "stopped") {
				t.Error("the budget should bind, be kept, and leave nothing degraded at the end of the file")
			}
		})
	}
}

func TestSAIReplayLeavesASwitchInUseAlone(t *testing.T) {
	recording, err := saishim.ReadRecording(t.Context(), "../sai-shim/testdata/small.rec")
	if err != nil {
		t.Fatal(err)
	}
	target := testbed.Start(t, softswitch.Config{})
	o := saishim.Options{Timeout: time.Minute}
	o.Plane = dataplane.Config{Address: target.Address(), DeviceID: testbed.DeviceID, ElectionID: 9, Profile: fib.Profiles()[0]}
	controller := testbed.Control(t, target.Address())
	port := controller.Entry("port_macs", controller.Do("set_source_mac", testbed.N(7)), testbed.N(1))
	controller.Insert(port)
	if _, err := recording.Replay(t.Context(), o); !errors.Is(err, saishim.ErrTargetInUse) {
		t.Fatalf("the replay gives %v", err)
	}
	// This fails unless the entry is still there, and its controller still the primary.
	controller.Delete(port)
	if _, err := recording.Replay(t.Context(), o); err != nil {
		t.Errorf("an empty switch is refused: %v", err)
	}
}

func saiText(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(publicdata.Path(t, "sairedis/"+name+".rec"))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// replaySAI plays a recording, and holds the report, the tables and packets to the second reading.
func replaySAI(t *testing.T, target testbed.Target, text string, groups int) *saishim.Report {
	path := filepath.Join(t.TempDir(), "sairedis.rec")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	recording, err := saishim.ReadRecording(t.Context(), path)
	if err != nil {
		t.Fatal(err)
	}
	cfg := dataplane.Config{Address: target.Address(), DeviceID: testbed.DeviceID, Profile: fib.Profiles()[0], Budget: fib.DefaultBudget()}
	cfg.Budget.Groups, cfg.Budget.Quiet = groups, 20*time.Millisecond
	report, err := recording.Replay(t.Context(), saishim.Options{Plane: cfg, Overwrite: true, Timeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	reading := readSAI(text)
	for kind, got := range map[string]int{
		"ROUTE_ENTRY": report.Routes, "NEXT_HOP": report.NextHops, "NEXT_HOP_GROUP": report.Groups, "NEXT_HOP_GROUP_MEMBER": report.Members,
		"NEIGHBOR_ENTRY": report.Neighbors, "ROUTER_INTERFACE": report.Interfaces,
	} {
		if want := len(reading.objects[kind]); got != want {
			t.Errorf("the report has %d of %s, want %d", got, kind, want)
		}
		delete(reading.calls, kind)
	}
	skipped := map[string]int{}
	for kind, calls := range reading.calls {
		if kind != "SWITCH" && kind != "PORT" && kind != "VIRTUAL_ROUTER" {
			skipped["SAI_OBJECT_TYPE_"+kind] = calls
		}
	}
	if !maps.Equal(report.Skipped, skipped) || report.NotPlayed > 0 {
		t.Errorf("skipped %v and left %d out, want %v and 0", report.Skipped, report.NotPlayed, skipped)
	}
	fates := reading.fates()
	checkSAITables(t, target, fates, report.Switch, groups)
	if port, mac := reading.entrance(); port != 0 && len(fates) > 0 {
		checkSAIPackets(t, target, fates, port, mac)
	}
	return report
}

func checkSAITables(t *testing.T, target testbed.Target, fates map[netip.Prefix]saiFate, claimed fib.Summary, groups int) {
	client := testbed.Dial(t, target.Address())
	tables := mirror.New(client.Catalog)
	filters := []*p4rt.Entity{client.Member("group_selector", 0, nil), client.Group("group_selector", 0)}
	for _, table := range []string{"next_hops", "groups", "classes", "ipv4_routes", "ipv6_routes"} {
		filters = append(filters, client.Entry(table, nil))
	}
	for _, e := range client.Read(filters...) {
		if err := tables.Apply(&p4rt.Update{Type: p4rt.Update_INSERT, Entity: e}); err != nil {
			t.Fatal(err)
		}
	}
	if use := tables.Use(); use.Routes != len(fates) || groups > 0 && use.Groups > groups {
		t.Errorf("the switch holds %+v, want %d routes", use, len(fates))
	}
	degraded := 0
	for prefix, want := range fates {
		got, err := tables.Follow(fib.Key{Prefix: prefix})
		// The error is infinite on a next hop that the recording does not give the route.
		if err != nil || got.Action != want.action || want.paths != nil && got.Error(want.paths) > claimed.WorstError+1e-9 {
			t.Fatalf("%v has action %d and %v (%v), want %+v", prefix, got.Action, got.Weights, err, want)
		}
		if len(got.Weights) < len(want.paths) {
			degraded++
		}
	}
	if degraded != claimed.Degraded || groups == 0 && claimed.WorstError > 0 {
		t.Errorf("%d routes lack a next hop; the report says %d, with an error of %v", degraded, claimed.Degraded, claimed.WorstError)
	}
}

// checkSAIPackets sends one to every route that has at most one path, and to every tenth of the others.
func checkSAIPackets(t *testing.T, target testbed.Target, fates map[netip.Prefix]saiFate, port fib.Port, mac fib.MAC) {
	var frames []testbed.Frame
	wanted := map[int][]fib.Path{}
	for i, prefix := range slices.SortedFunc(maps.Keys(fates), netip.Prefix.Compare) {
		dst := prefix.Addr()
		if len(fates[prefix].paths) > 1 && i%10 != 0 && prefix.Bits() > 0 {
			continue
		}
		d := datagram{src: "192.0.2.1", ttl: 64, srcPort: uint16(i), dstPort: 9}
		if dst.Is6() {
			d.src = "2001:db8::1"
		}
		if prefix.Bits() == 0 {
			dst = netip.MustParseAddr(d.src).Next()
		}
		frames = append(frames, d.to(dst.String()).frame(port, neighborMAC(port), binary.BigEndian.Uint64(append([]byte{0, 0}, mac[:]...))))
		for bits := dst.BitLen(); bits >= 0; bits-- {
			if fate, ok := fates[netip.PrefixFrom(dst, bits).Masked()]; ok {
				wanted[i] = fate.paths
				break
			}
		}
	}
	out := target.Exchange(frames...)
	for _, f := range out {
		number, err := strconv.Atoi(string(f.Data[bytes.LastIndexByte(f.Data, ' ')+1:]))
		if err != nil {
			t.Fatal(err)
		}
		hop := fib.NextHop{Port: f.Port, MAC: fib.MAC(f.Data)}
		if !slices.Contains(wanted[number], fib.Path{NextHop: hop, Weight: 1}) || fib.MAC(f.Data[6:]) != mac {
			t.Fatalf("packet %d left from %x for %v, want one of %v", number, f.Data[6:12], hop, wanted[number])
		}
		delete(wanted, number)
	}
	maps.DeleteFunc(wanted, func(_ int, paths []fib.Path) bool { return paths == nil })
	if t.Logf("%d of %d packets were forwarded", len(out), len(frames)); len(wanted) > 0 || len(out) == 0 {
		t.Errorf("%d packets were lost", len(wanted))
	}
}
