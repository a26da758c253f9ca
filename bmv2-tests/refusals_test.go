package bmv2tests

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/publicdata"
)

func TestAShortFrameLeavesPadded(t *testing.T) {
	eachPlatform(t, func(t *testing.T, profile fib.Profile) {
		target, cfg := startUnder(t, profile, softswitch.Config{})
		d := drive(t, target, cfg)
		d.want()
		arp := arpFrame(7, 0xffffffffffff).Data[:42]
		if got, want := d.sendOut(7, arp), slices.Concat(arp, make([]byte, 18)); !bytes.Equal(got, want) {
			t.Errorf("got %x, want %x", got, want)
		}
	})
}

// sendOut repeats a packet-out, since bmv2 drops what leaves before it has taken up the test's stream.
func (d driven) sendOut(port fib.Port, frame []byte) []byte {
	d.t.Helper()
	out := d.Exchange(arpFrame(testbed.UnroutedPort, neighborMAC(1))) // it is dropped, and opens that stream
	d.until("a packet-out", func(s dataplane.Status) bool {
		must(d.t, d.SendPacket(port, frame))
		out = d.Exchange()
		return len(out) > 0 || s.StreamErrors > 0
	})
	if len(out) == 0 || out[0].Port != port {
		d.t.Fatalf("it left as %x: %+v", out, d.Faults())
	}
	return out[0].Data
}

func TestPINSWithTheP4InfoOfAToRTakesEveryTrap(t *testing.T) {
	target, cfg := startPINS(t, softswitch.Config{})
	var err error
	cfg.Pipeline.P4Info, err = os.ReadFile(publicdata.Path(t, "p4info/tor.p4info.pb.txt"))
	must(t, err)
	carryTheCPUsPackets(t, drive(t, target, cfg))
}

func (d driven) untilFault(words string, cause func(dataplane.Faults) string) {
	d.t.Helper()
	d.until("a fault", func(dataplane.Status) bool { return cause(d.Faults()) != "" })
	if got := cause(d.Faults()); !strings.Contains(got, words) {
		d.t.Errorf("the fault is %q, want %q", got, words)
	}
}

func (d driven) untilSound() {
	d.t.Helper()
	d.until("the faults to end", func(s dataplane.Status) bool { return s.Settled && d.Faults() == dataplane.Faults{} })
}

func ofSetup(f dataplane.Faults) string { return f.Setup }

func TestARefusedTrapIsAFaultUntilItGoesIn(t *testing.T) {
	target, cfg := startPINS(t, softswitch.Config{Tables: map[string]int{"acl_ingress_table": 3}})
	other := testbed.ControlLike(t, target.Address(), fib.PINS)
	theirs := other.Rule("acl_ingress_table", 9, other.Do("acl_drop"), map[string]uint64{"ether_type": 0x88cc})
	other.Insert(theirs)
	cfg.ElectionID = 2
	d := drive(t, target, cfg)
	d.want()
	d.untilFault("a trap to the CPU: acl_ingress_table is full", ofSetup)
	other.WriteAs(2)
	other.Delete(theirs)
	d.untilSound()

	d.Apply("test", []fib.Route{{Key: prefixKey("10.9.9.9/32"), Action: fib.Local}})
	d.untilFault("the trap to the CPU for 10.9.9.9", ofSetup)
	d.Apply("test", []fib.Route{{Key: prefixKey("10.9.9.9/32"), Action: fib.Remove}})
	d.untilSound()
}

func TestARefusedPortIsAFault(t *testing.T) {
	target := testbed.StartEmbedded(t, softswitch.Config{Tables: map[string]int{"router_macs": 1}})
	cfg := planeConfig(target)
	d := drive(t, target, cfg)
	d.untilFault("a port's router address", ofSetup)
	must(t, d.SetInterfaces(cfg.Interfaces[:1]))
	d.want()
	d.untilSound()
}

func TestARefusedRouteIsAFaultAndARefusedGroupIsNot(t *testing.T) {
	target := testbed.StartEmbedded(t, softswitch.Config{Groups: 1, Tables: map[string]int{"ipv4_routes": 3}})
	d := drive(t, target, planeConfig(target))
	d.want([]int{1, 1}, []int{0, 0, 1, 1}, []int{1, 0, 3})
	if s := d.Status(); s.Refused == 0 || d.Faults() != (dataplane.Faults{}) {
		t.Errorf("with no room for groups: %+v, %+v", s.Link, d.Faults())
	}
	d.Apply("test", []fib.Route{{Key: prefixKey("99.0.0.0/8"), Action: fib.Drop}})
	d.untilFault("an update of ipv4_routes", func(f dataplane.Faults) string { return f.Writes })
	d.Apply("test", []fib.Route{{Key: prefixKey("99.0.0.0/8"), Action: fib.Remove}})
	d.untilSound()
}

func TestPINSWithoutPortIDsIsAFaultOfEveryKind(t *testing.T) {
	target, cfg := startPINS(t, softswitch.Config{Without: []softswitch.Setting{softswitch.UsePortIDs}})
	d := drive(t, target, cfg)
	d.untilFault("use_port_ids", ofSetup)
	d.Apply("test", []fib.Route{{Key: prefixKey("99.0.0.0/8"), Paths: weighted(1)}})
	d.untilFault("an update of neighbor_table", func(f dataplane.Faults) string { return f.Writes })
	must(t, d.SendPacket(1, arpFrame(1, 0xffffffffffff).Data))
	d.untilFault("no port with the name", func(f dataplane.Faults) string { return f.Packets })
	if n := d.Link().StreamErrors; n != 1 {
		t.Errorf("%d stream errors are counted", n)
	}
}

func TestAPacketForADeadLinkOfPINSIsCountedAndNoFault(t *testing.T) {
	target, cfg := startPINS(t, softswitch.Config{})
	d := drive(t, target, cfg)
	d.want()
	target.Switch().SetPortUp(1, false)
	must(t, d.SendPacket(1, arpFrame(1, 0xffffffffffff).Data))
	d.until("the stream error", func(s dataplane.Status) bool { return s.StreamErrors == 1 })
	if f := d.Faults(); f != (dataplane.Faults{}) {
		t.Errorf("%+v", f)
	}
}

func TestTheTrapsOfPINSUseTheQueueThatIsNamed(t *testing.T) {
	target, cfg := startPINS(t, softswitch.Config{})
	cfg.CPUQueue = "48"
	drive(t, target, cfg).untilFault("CoPP needs a trap group for the CPU queue 48", ofSetup)
	cfg.ElectionID, cfg.CPUQueue = 2, "7"
	carryTheCPUsPackets(t, drive(t, target, cfg))
}

// settingsOf spells what is known of the device id, the port ids, the CPU queue and the punts.
func settingsOf(t *testing.T, cfg dataplane.Config, probe bool) (text string) {
	found, err := dataplane.Examine(t.Context(), cfg, probe)
	must(t, err)
	for _, s := range found.Settings {
		text += verdicts([]dataplane.FormSupport{{Supported: s.Made}})
	}
	return text
}

func TestTheDoctorFindsWhatPINSIsWithout(t *testing.T) {
	for _, c := range []struct {
		without []softswitch.Setting
		// The verdicts from a probe of an empty switch; then, after an agent, from a look and from a probe under ARP.
		want [3]string
	}{
		{nil, [3]string{"yyy?", "yyy?", "yyyy"}},
		{[]softswitch.Setting{softswitch.UsePortIDs}, [3]string{"yny?", "yny?", "ynyy"}},
		{[]softswitch.Setting{softswitch.CPUQueues}, [3]string{"yyn?", "yyn?", "yyn?"}},
		{[]softswitch.Setting{softswitch.UseGenetlink}, [3]string{"yyy?", "yyy?", "yyyn"}},
	} {
		t.Run(fmt.Sprint(c.without), func(t *testing.T) {
			target, cfg := startPINS(t, softswitch.Config{Without: c.without})
			reader := testbed.ControlLike(t, target.Address(), fib.PINS)
			var got [3]string
			cfg.ElectionID = 2
			if got[0] = settingsOf(t, cfg, true); len(reader.Dump()) > 0 {
				t.Errorf("the probe has left %v", reader.Dump())
			}
			cfg.ElectionID = 3
			d := drive(t, target, cfg)
			d.want()
			got[1] = settingsOf(t, cfg, false)
			d.stop()
			background(t, func(ctx context.Context) error {
				for tick := time.Tick(time.Millisecond); ctx.Err() == nil; <-tick {
					target.Send(arpFrame(1, 0xffffffffffff))
				}
				return nil
			})
			cfg.ElectionID = 4
			if got[2] = settingsOf(t, cfg, true); got != c.want {
				t.Errorf("got %v, want %v", got, c.want)
			}
		})
	}
}
