package bmv2tests

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

// startPINS is the embedded switch, whatever the build tags.
func startPINS(t *testing.T, config softswitch.Config) (*testbed.Embedded, dataplane.Config) {
	config.Like = fib.PINS
	target := testbed.StartEmbedded(t, config)
	cfg := planeConfig(target)
	cfg.Profile, _ = fib.ProfileNamed("pins")
	cfg.Pipeline = &dataplane.Pipeline{}
	cfg.Pipeline.P4Info, _ = testbed.Pipeline(t, fib.PINS)
	return target, cfg
}

func prefixKey(prefix string) fib.Key { return fib.Key{Prefix: netip.MustParsePrefix(prefix)} }

func TestEachPlatformRewritesAFrameAlike(t *testing.T) {
	eachPlatform(t, func(t *testing.T, profile fib.Profile) {
		target, cfg := startUnder(t, profile, softswitch.Config{})
		d := drive(t, target, cfg)
		d.Apply("test", []fib.Route{{Key: prefixKey("0.0.0.0/0"), Paths: weighted(0, 1)}, {Key: prefixKey("::/0"), Paths: weighted(0, 1)}})
		d.want()
		for _, family := range ipFamilies {
			p := family.packet(1).with(func(d *datagram) { d.dscp, d.ttl = 46, 9 })
			if out, want := d.Exchange(p.arriving(1)), p.withTTL(8).leaving(2); len(out) != 1 || out[0].Port != 2 || !bytes.Equal(out[0].Data, want.Data) {
				t.Errorf("got %x, want %x", out, want)
			}
		}
	})
}

func TestEachPlatformCarriesTheCPUsPackets(t *testing.T) {
	eachPlatform(t, func(t *testing.T, profile fib.Profile) {
		target, cfg := startUnder(t, profile, softswitch.Config{})
		carryTheCPUsPackets(t, drive(t, target, cfg))
	})
}

func carryTheCPUsPackets(t *testing.T, d driven) {
	punted := make(chan fib.Packet, 16)
	defer d.ReceivePackets(func(p fib.Packet) { punted <- p })()
	d.Apply("test", []fib.Route{{Key: prefixKey("10.9.9.9/32"), Action: fib.Local}})
	d.want()
	v4, v6 := familyV4.packet(1).to("10.9.9.9"), familyV6.packet(1)
	for _, c := range []struct {
		frame  testbed.Frame
		reason fib.PuntReason
	}{
		{arpFrame(2, 0xffffffffffff), fib.PuntARP},
		{v4.arriving(3), fib.PuntLocal},
		{v4.tcp(1024, 179).withTTL(1).arriving(4), fib.PuntBGP},
		{v6.to("fe80::1").tcp(179, 1024).arriving(5), fib.PuntBGP},
		{v6.to("ff02::1:ff00:1").icmpv6(135).arriving(6), fib.PuntND},
	} {
		d.Exchange(c.frame)
		testbed.WaitFor(t, "a packet-in", func() bool { return len(punted) > 0 })
		if t.Failed() {
			return
		}
		if p := <-punted; p.Port != c.frame.Port || p.Reason != c.reason || !bytes.Equal(p.Frame, c.frame.Data) {
			t.Errorf("got %+v, want reason %d from port %d", p, c.reason, c.frame.Port)
		}
	}
	sent := arpFrame(7, 0xffffffffffff)
	if out := d.sendOut(sent.Port, sent.Data); !bytes.Equal(out, sent.Data) {
		t.Errorf("the packet-out left as %x", out)
	}
	if s := d.Status(); s.Refused > 0 || d.Faults() != (dataplane.Faults{}) {
		t.Errorf("%+v, %+v", s.Link, d.Faults())
	}
}

func TestPINSPrunesAPortBeforeThePlaneHears(t *testing.T) {
	target, cfg := startPINS(t, softswitch.Config{})
	d := drive(t, target, cfg)
	d.want([]int{1, 2, 3})
	target.Switch().SetPortUp(2, false)
	d.splits(1, 0, 3)
}

func TestOtherControllersOfPINSAreLeftAlone(t *testing.T) {
	target, cfg := startPINS(t, softswitch.Config{})
	c, theirs := testbed.ControlLike(t, target.Address(), fib.PINS), testbed.Text("theirs")
	set := &p4rt.ActionProfileActionSet{ActionProfileActions: []*p4rt.ActionProfileAction{{Action: c.Call("set_nexthop_id", theirs), Weight: 2}}}
	c.Insert(
		c.Entry("vrf_table", c.Do("no_action"), theirs),
		c.Entry("router_interface_table", c.Do("set_port_and_src_mac", testbed.Text("8"), num(5)), theirs),
		c.Entry("neighbor_table", c.Do("set_dst_mac", num(6)), theirs, num(1)),
		c.Entry("nexthop_table", c.Do("set_ip_nexthop", theirs, num(1)), theirs),
		c.Entry("wcmp_group_table", &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileActionSet{ActionProfileActionSet: set}}, theirs),
		c.Entry("ipv4_table", c.Do("set_wcmp_group_id", theirs), theirs, testbed.Prefix(stormPrefix(0).String())),
		c.Rule("acl_pre_ingress_table", 9, c.Do("set_vrf", theirs), map[string]uint64{"is_ip": 1, "dscp": 10}),
		// These two have the match and the priority of entries of ours.
		c.Rule("l3_admit_table", 1, c.Do("admit_to_l3"), map[string]uint64{"dst_mac": switchMAC(1)}),
		c.Rule("acl_ingress_table", 1, c.Do("acl_copy", testbed.Text("0x2")), map[string]uint64{"ether_type": 0x0806}),
	)
	before := c.Dump()
	cfg.ElectionID, cfg.AuditInterval = 2, 20*time.Millisecond
	d := drive(t, target, cfg)
	d.want(many()...)
	d.want([]int{1, 3})
	d.splits(1, 3)
	marked := datagram{src: "192.0.2.1", dst: stormPrefix(0).Addr().Next().String(), ttl: 64, dscp: 10}
	if out := d.Exchange(marked.arriving(1)); len(out) != 1 || out[0].Port != 8 {
		t.Errorf("their traffic leaves as %x", out)
	}
	after := c.Dump()
	if lost := slices.DeleteFunc(before, func(e string) bool { return slices.Contains(after, e) }); len(lost) > 0 {
		t.Errorf("these were changed or deleted: %v", lost)
	}
	if s := d.Status(); s.Repairs > 0 || s.Refused > 0 || d.Faults().Setup != "" {
		t.Errorf("their entries were taken for ours: %+v, %+v", s.Link, d.Faults())
	}
}

func TestARefusalByPINSHoldsUpNoOtherRoute(t *testing.T) {
	target, cfg := startPINS(t, softswitch.Config{Tables: map[string]int{"ipv4_table": 5}, ReorderSeed: 1})
	d := drive(t, target, cfg)
	var routes []fib.Route
	for n := range 100 {
		routes = append(routes, fib.Route{Key: fib.Key{Prefix: stormPrefix(n)}, Action: fib.Drop}, fib.Route{Key: fib.Key{Prefix: blockPrefix(familyV6, n)}, Action: fib.Drop})
	}
	d.Apply("test", routes)
	d.Release()
	d.until("all that fits", func(s dataplane.Status) bool {
		return s.Resource(fib.IPv6Routes).Used == 100 && s.Resource(fib.IPv4Routes).Learned
	})
	if s := d.Status(); s.Resource(fib.IPv4Routes).Capacity != 5 || s.Updates > 5*uint64(len(routes)) {
		t.Errorf("%+v", s)
	}
}

func TestANewPuntRateReachesTheTrapsOfPINS(t *testing.T) {
	target, cfg := startPINS(t, softswitch.Config{})
	for _, rate := range []int{100, 300} {
		cfg.PuntRates = map[fib.PuntReason]int{fib.PuntBGP: rate}
		d := drive(t, target, cfg)
		d.Apply("test", []fib.Route{{Key: prefixKey("10.9.9.9/32"), Action: fib.Local}})
		d.want()
		d.stop()
		metered := 0
		for _, e := range testbed.DialLike(t, target.Address(), fib.PINS).Read(&p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{}}}) {
			if e.GetTableEntry().GetMeterConfig().GetPir() == int64(256*rate) {
				metered++
			}
		}
		if metered != 2 {
			t.Errorf("%d traps have the rate %d; want those of the address and of link-local ones", metered, rate)
		}
	}
}

func TestPINSSaysWhatItLacks(t *testing.T) {
	target, cfg := startPINS(t, softswitch.Config{})
	d := drive(t, target, cfg)
	says := func(err error, words string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
	f := slicedFabric{blocks: 2, slices: 1}
	says(d.SetSlices(f.sets()), "need MPLS, which SONiC PINS lacks")
	labelled := weighted(1)
	labelled[0].NextHop.Label = 16
	for words, r := range map[string]fib.Route{
		"slices and labels need MPLS": {Key: fib.Key{Use: fib.Transit, Label: 16}, Paths: weighted(1)},
		"need MPLS":                   {Key: prefixKey("10.0.0.0/8"), Paths: labelled},
		"no DSCP tables":              {Key: fib.Key{Table: 1, Prefix: stormPrefix(0)}, Paths: weighted(1)},
	} {
		if refused := d.Apply("test", []fib.Route{r}); len(refused) != 1 {
			t.Errorf("%v is admitted", r.Key)
		} else {
			says(refused[0].Err, words)
		}
	}
	cfg.DSCPTables = map[uint8]fib.Table{46: 1}
	_, err := dataplane.New(cfg)
	says(err, "DSCP tables")
}
