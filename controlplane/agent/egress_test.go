package agent_test

import (
	"encoding/binary"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

const injectorLine = "  - {name: egress, address: 127.0.1.9, asn: 65100, passive: true, add-path: receive}\n"

// injector is the egress controller's internal session.
type injector struct {
	*bgp.Client
	rig *rig
}

func (r *rig) connectInjector() injector {
	r.Helper()
	c, err := bgp.Dial(r.Context(), bgp.ClientConfig{
		Remote: netip.MustParseAddrPort(r.addresses.BGP), Local: netip.MustParseAddr("127.0.1.9"),
		ASN: 65100, RouterID: netip.MustParseAddr("10.255.9.9"), AddPath: bgp.AddPathSend,
	})
	r.check(err)
	r.Cleanup(c.Abort)
	return injector{c, r}
}

func neighbor(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n), 2}) }

// override splits a prefix: gbps[n] is the share of neighbour n.
func (c injector) override(p netip.Prefix, gbps ...int) {
	for n, share := range gbps {
		set := attr.Set{NextHop: neighbor(n), LocalPref: 1000, HasLocalPref: true}
		set.Communities.Add(attr.NoExport)
		if set.SetBandwidth(attr.Bandwidth(share) * attr.Gbps); share > 0 {
			c.rig.check(c.Announce(&set, attr.NLRI{Prefix: p, PathID: uint32(n)}))
		}
	}
}

func TestOverridesSplitByWeightWithinTheBudgetAndStayInside(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{})
	r.edit("peers:\n", "peers:\n"+injectorLine)
	r.edit("groups: 64", "groups: 4")
	r.start()
	const count = 20
	r.connect(1).announce(0, prefixes(0, count)).end()
	r.connect(2).announce(0, prefixes(0, count), 64999).end()
	outside := r.connect(3).end()
	r.await("the outside peer to hear the prefixes", func() bool { return len(outside.heard()) == count })
	stop := r.flow(count)

	c, half := r.connectInjector(), netip.MustParsePrefix("100.0.0.128/25")
	c.override(half, 0, 0, 1)
	c.override(prefix(0), 0, 3, 1)
	r.settle(2*count + 3)
	const flows = 2000
	detoured := 0.0
	for range flows {
		if port, _ := r.send(prefix(0).Addr().Next()); port == 2 {
			detoured++
		}
	}
	if math.Abs(detoured/flows-0.25) > 0.05 {
		t.Errorf("%v of %d flows took the detour, want a quarter", detoured, flows)
	}

	for i := 1; i < count; i++ {
		c.override(prefix(i), 0, i, count-i)
	}
	r.settle(4*count + 1)
	if wanted, held := r.summary().WantedGroups, r.usage().PeakGroups; wanted < count-1 || held > 4 {
		t.Errorf("%d groups were wanted and %d held, with a budget of 4", wanted, held)
	}
	// Each best path is now an override, and none of those may leave the AS.
	r.await("the outside peer to hear of no override", func() bool { return len(outside.heard()) == 0 })

	c.Abort()
	r.settle(2 * count)
	stop()
	r.await("plain BGP", func() bool { return len(outside.heard()) == count && r.ports(0) == "[1]" })
}

// leave says how a packet with a DSCP, and with a label unless that is 0, leaves the switch.
func (r *rig) leave(to netip.Addr, dscp egressspec.DSCP, label fib.Label) string {
	ethernet := &layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 9, 9}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 1, 0xff}, EthernetType: layers.EthernetTypeIPv4}
	stack := []gopacket.SerializableLayer{ethernet, &layers.IPv4{Version: 4, TTL: 9, TOS: uint8(dscp) << 2, Protocol: layers.IPProtocolGRE, DstIP: to.AsSlice(), SrcIP: net.IP{11, 0, 0, 1}}}
	if label != 0 {
		ethernet.EthernetType = layers.EthernetTypeMPLSUnicast
		stack = slices.Insert(stack, 1, gopacket.SerializableLayer(&layers.MPLS{Label: uint32(label), StackBottom: true, TTL: 9}))
	}
	buffer := gopacket.NewSerializeBuffer()
	r.check(gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, stack...))
	switch out := r.target.Switch().Inject(serverPort, buffer.Bytes()); {
	case len(out) == 0:
		return "nowhere"
	case binary.BigEndian.Uint16(out[0].Data[12:]) == uint16(layers.EthernetTypeMPLSUnicast):
		return fmt.Sprintf("port %d label %d", out[0].Port, binary.BigEndian.Uint32(out[0].Data[14:])>>12)
	default:
		return fmt.Sprintf("port %d", out[0].Port)
	}
}

func (r *rig) awaitLeaving(to netip.Addr, dscp egressspec.DSCP, label fib.Label, want string) {
	r.Helper()
	r.await(fmt.Sprintf("%s with DSCP %d and label %d to leave by %s", to, dscp, label, want), func() bool { return r.leave(to, dscp, label) == want })
}

func (r *rig) alternates() egressspec.Status { return get[egressspec.Status](r, egressspec.StatusPath) }

func via(n int, label fib.Label) []egressspec.Hop {
	return []egressspec.Hop{{Address: neighbor(n), Label: label}}
}

func TestMarkedPacketsTakeAlternatePathsWhileThoseAreSafe(t *testing.T) {
	r := newRig(t, 3, softswitch.Config{})
	r.edit("peers:\n", "peers:\n"+injectorLine)
	r.start()
	everything := attr.NLRI{Prefix: netip.MustParsePrefix("0.0.0.0/0")}
	r.connect(1).announce(0, prefixes(0, 2)).end()
	transit := r.connect(2).announce(0, []attr.NLRI{everything}).end()
	r.settle(3)
	program := egressspec.Program{
		Lease: time.Hour,
		Routes: []egressspec.Route{
			{DSCP: 12, Via: via(2, 0), Prefixes: []netip.Prefix{prefix(0), netip.MustParsePrefix("10.0.0.0/16"), everything.Prefix}},
			{DSCP: 24, Via: via(3, 700), Prefixes: []netip.Prefix{prefix(0)}},
			{DSCP: 46, Via: via(1, 0), Prefixes: []netip.Prefix{prefix(1)}},
		},
		Exits: []egressspec.Exit{{Label: 800, Via: via(2, 0)}, {Label: 801, Via: via(3, 801)}},
	}
	r.check(egressspec.Send(r.Context(), r.api, program))
	r.connectInjector().override(prefix(1), 0, 0, 1)
	first, second := prefix(0).Addr().Next(), prefix(1).Addr().Next()
	r.awaitLeaving(first, 12, 0, "port 2")
	r.awaitLeaving(first, 24, 0, "port 3 label 700")
	r.awaitLeaving(first, 0, 0, "port 1")
	r.awaitLeaving(first, 46, 0, "port 1")
	r.awaitLeaving(first, 24, 800, "port 2")
	r.awaitLeaving(first, 24, 801, "port 3 label 801")
	r.awaitLeaving(second, 0, 0, "port 2")
	r.awaitLeaving(second, 46, 0, "port 1")
	r.await("all but the default route", func() bool { return r.alternates().Installed == 6 })
	r.contains(fmt.Sprintf("%+v", r.alternates()), "Routes:7 Installed:6 LeftOut:1", "a default route")
	r.awaitLeaving(neighbor(1), 12, 0, "port 1")
	r.awaitLeaving(netip.MustParseAddr("10.0.1.1"), 12, 0, "nowhere")

	// With no word from the controller, a route follows BGP and the ports.
	r.check(transit.Withdraw(everything))
	r.awaitLeaving(first, 12, 0, "port 1")
	transit.announce(0, []attr.NLRI{everything})
	r.awaitLeaving(first, 12, 0, "port 2")
	r.check(gnmitree.Update(r.Context(), r.api, gnmitree.At("ports/port").Keyed("id", "3").Child("enabled"), false))
	r.awaitLeaving(first, 24, 0, "port 1")

	program.Lease = time.Millisecond
	r.check(egressspec.Send(r.Context(), r.api, program))
	r.awaitLeaving(first, 12, 0, "port 1")
	r.awaitLeaving(first, 24, 800, "nowhere")
	r.await("the lease to be counted", func() bool { return r.alternates() == egressspec.Status{Expired: 1} })
}

func TestAProgramIsTakenWholeOrNotAtAll(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{}).start()
	route := egressspec.Route{DSCP: 12, Via: via(2, 700)}
	for _, n := range prefixes(0, 7500) {
		route.Prefixes = append(route.Prefixes, n.Prefix)
	}
	program := egressspec.Program{Lease: time.Hour, Routes: []egressspec.Route{route}}
	r.check(egressspec.Send(r.Context(), r.api, program))
	r.awaitLeaving(prefix(7499).Addr(), 12, 0, "port 2 label 700")

	at, parts := gnmitree.At(egressspec.ProgramPath), program.Parts()
	r.check(gnmitree.Update(r.Context(), r.api, at, program.Parts()[0]))
	r.contains(fmt.Sprint(gnmitree.Update(r.Context(), r.api, at, parts[1])), "part 1 does not follow")
	program.Routes[0].DSCP = 0
	r.contains(fmt.Sprint(gnmitree.Update(r.Context(), r.api, at, program)), "routes[0]: the DSCP is 0")
	r.contains(fmt.Sprint(gnmitree.Update(r.Context(), r.api, at, map[string]int{"lease": 1})), `unknown field "lease"`)
	r.await("the first program to stand", func() bool { return r.alternates().Installed == 7500 })

	r.check(egressspec.Clear(r.Context(), r.api))
	r.awaitLeaving(prefix(7499).Addr(), 12, 0, "nowhere")
}

func TestTheSwitchTellsItsPortsAndCounters(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("{id: 2,", "{id: 2, speed: 100G,")
	r.start().connect(2).announce(0, prefixes(0, 1)).end()
	r.settle(1)
	size := len(r.emit(prefix(0).Addr().Next()).Data) + egressspec.CheckSequence
	s, err := egressspec.ReadSwitch(r.Context(), r.api)
	r.check(err)
	p, _ := s.PortOf(neighbor(2))
	r.contains(fmt.Sprintf("%+v", p), fmt.Sprintf("ID:2 IfIndex:3 Speed:1e+11 Up:true Subnets:[10.0.2.0/24] Neighbors:[10.0.2.2] InBytes:0 OutBytes:%d}", size))
	if r.target.Stop(); s.CountedAt.IsZero() || !get[egressspec.Switch](r, egressspec.SwitchPath).CountedAt.IsZero() {
		t.Error("the time of the counters does not tell whether the switch was read")
	}
}

func TestDSCPRoutesAndLabelsAreListedWhenDegraded(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("groups: 64", "groups: 64, group-size: 1")
	r.start()
	r.connect(1).announce(0, prefixes(0, 1)).end()
	r.connect(2).announce(0, prefixes(0, 1)).end()
	r.settle(2)
	both := slices.Concat(via(1, 0), via(2, 0))
	r.check(egressspec.Send(r.Context(), r.api, egressspec.Program{
		Lease:  time.Hour,
		Routes: []egressspec.Route{{DSCP: 12, Via: both, Prefixes: []netip.Prefix{prefix(0)}}},
		Exits:  []egressspec.Exit{{Label: 800, Via: both}},
	}))
	r.await("three degraded routes", func() bool { return r.summary().Degraded == 3 })
	r.contains(r.show(console.Console.ShowDegraded), "label 800", "table 12")
}
