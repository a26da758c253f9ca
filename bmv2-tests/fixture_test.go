package bmv2tests

import (
	"bytes"
	"math"
	"os"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

// The numbers of p4src/verdict.p4.
type (
	puntReason int
	dropReason int
)

const (
	puntLocal puntReason = iota
	puntBGP
	puntARP
	puntND
	puntTTL
	puntSample
)

const (
	dropNotAdmitted dropReason = iota
	dropMalformed
	dropMartian
	dropNoRoute
	dropDiscarded
	dropUnresolved
	dropMetered
)

const (
	routedPorts = 8
	// meterCells is how many a plane sets: one for each reason, and one for each port.
	meterCells = uint64(puntSample+1) + routedPorts
	// v1modelMeterCells are those that it has besides: its further reasons, one for all of BFD, and one for each port.
	v1modelMeterCells = uint64(fib.PuntUnreachable-fib.PuntSample) + 1 + routedPorts
	cpuPort           = 510
	dropPort          = 511
	// Next hop n leaves by port n, and next hop labelledHops+n pushes label hopLabels+n as well.
	labelledHops = 100
	hopLabels    = 900
)

func TestMain(m *testing.M) { os.Exit(testbed.Main(m)) }

var num = testbed.N[int]

// bench is a target whose tables a test writes by hand.
type bench struct {
	testbed.Target
	*testbed.Client
	platform fib.Platform
}

func newBench(t *testing.T) bench {
	t.Helper()
	return benchOn(t, testbed.Start(t, softswitch.Config{}), testbed.Native(), 1)
}

// benchOn sets the pipeline, the ports and the next hops.
func benchOn(t *testing.T, target testbed.Target, platform fib.Platform, seed int) bench {
	t.Helper()
	b := bench{target, testbed.ControlLike(t, target.Address(), platform), platform}
	for n := 1; n <= routedPorts; n++ {
		own, neighbor := testbed.N(switchMAC(fib.Port(n))), testbed.N(neighborMAC(fib.Port(n)))
		b.Insert(
			b.Entry("router_macs", b.Do("admit", num(seed)), num(n), own),
			b.Entry("port_macs", b.Do("set_source_mac", own), num(n)),
			b.Entry("next_hops", b.Do("set_next_hop", num(n), neighbor, num(0)), num(n)),
			b.Entry("next_hops", b.Do("set_next_hop", num(n), neighbor, num(hopLabels+n)), num(labelledHops+n)),
		)
	}
	return b
}

// class is an entry of the classes table, which on Tofino has actions of its own.
func (b bench) class(id int, action string, to int) *p4rt.Entity {
	if b.platform == fib.Tofino {
		action = "class_" + action
	}
	return b.Entry("classes", b.Do(action, num(to)), num(id))
}

// route adds a network in both families.
func (b bench) route(network int, action *p4rt.TableAction) {
	for _, f := range ipFamilies {
		b.Insert(b.Entry(f.name+"_routes", action, f.network(network)))
	}
}

// group installs group 1 and routes network 1 to it. weights[i] is that of port i+1.
func (b bench) group(form fib.GroupForm, weights ...int) {
	action := testbed.ToGroup(1)
	if form == fib.OneShot {
		action = b.OneShot(weights...)
	} else {
		var members []*p4rt.Entity
		for id := range routedPorts * copiesOfMember {
			members = append(members, b.Member("group_selector", uint32(id+1), b.Call("to_next_hop", num(id%routedPorts+1))))
		}
		b.Insert(members...)
		b.Insert(b.groupOf(form, weights))
	}
	b.Insert(b.Entry("groups", action, num(1)))
	b.route(1, b.Do("to_group", num(1)))
}

const copiesOfMember = 128

func (b bench) groupOf(form fib.GroupForm, weights []int) *p4rt.Entity {
	if form == fib.Weighted {
		return b.Group("group_selector", 1, weights...)
	}
	members := make([]int, routedPorts*copiesOfMember)
	for i, w := range weights {
		for n := range w {
			members[n*routedPorts+i] = 1
		}
	}
	return b.Group("group_selector", 1, members...)
}

// sliceSet makes a slice set choose evenly among labels, and routes the network of that number to it.
func (b bench) sliceSet(id int, labels ...int) {
	set := b.Group("slice_selector", uint32(id))
	for i, label := range labels {
		member := uint32(100*id + i)
		b.Insert(b.Member("slice_selector", member, b.Call("to_label", num(label))))
		set.GetActionProfileGroup().Members = append(set.GetActionProfileGroup().Members, &p4rt.ActionProfileGroup_Member{MemberId: member, Weight: 1})
	}
	b.Insert(set)
	b.Insert(b.Entry("slices", testbed.ToGroup(uint32(id)), num(id)))
	b.route(id, b.Do("to_slices", num(id)))
}

type packetIn struct {
	reason          puntReason
	ingress, egress int
	data            string
}

// packetIns returns those of all frames so far. It sends a marker after them, and reads up to that.
func (b bench) packetIns(t *testing.T) []packetIn {
	t.Helper()
	b.Exchange(arpFrame(testbed.MarkerPort, broadcastMAC))
	header := b.Catalog.Headers["packet_in"]
	var all []packetIn
	for {
		message := b.Next()
		if message.GetPacket() == nil {
			t.Fatalf("the stream gave %v", message)
		}
		values := map[uint32]int{}
		for _, m := range message.GetPacket().GetMetadata() {
			values[m.GetMetadataId()] = int(p4rt.Uint(m.GetValue()))
		}
		field := func(name string) int { return values[header.Field(name).GetId()] }
		in := packetIn{puntReason(field("reason")), field("ingress_port"), field("egress_port"), string(message.GetPacket().GetPayload())}
		if in.ingress == int(testbed.MarkerPort) {
			return all
		}
		all = append(all, in)
	}
}

func (b bench) counter(name string, index int) *p4rt.CounterData {
	return b.Read(b.Counter(name, index))[0].GetCounterEntry().GetData()
}

func (b bench) forwards(t *testing.T, what string, in, want testbed.Frame) {
	t.Helper()
	out, punted := b.Exchange(in), b.packetIns(t)
	if len(out) != 1 || out[0].Port != want.Port || !bytes.Equal(out[0].Data, want.Data) || len(punted) > 0 {
		t.Errorf("%s:\n  in %x\n got %x and %d packet-ins\nwant %x", what, in, out, len(punted), want)
	}
}

func (b bench) drops(t *testing.T, what string, in testbed.Frame, reason dropReason) {
	t.Helper()
	before := b.counter("drop_counter", int(reason)).GetPacketCount()
	out, punted := b.Exchange(in), b.packetIns(t)
	if counted := b.counter("drop_counter", int(reason)).GetPacketCount() - before; len(out)+len(punted) > 0 || counted != 1 {
		t.Errorf("%s: got %x, %d packet-ins and %d drops for reason %d; want one such drop", what, out, len(punted), counted, reason)
	}
}

func (b bench) punts(t *testing.T, what string, in testbed.Frame, reason puntReason) {
	t.Helper()
	out, punted := b.Exchange(in), b.packetIns(t)
	if want := (packetIn{reason, int(in.Port), cpuPort, string(in.Data)}); len(out) > 0 || len(punted) != 1 || punted[0] != want {
		t.Errorf("%s:\n got %x and packet-ins %x\nwant %x", what, out, punted, want)
	}
}

// followsWeights reports whether n trials fell within 4.5 standard deviations
// of each weight's share. A fair choice misses that once in 150,000 times.
func followsWeights(counts, weights []int, n int) bool {
	total, seen := 0, 0
	for i, w := range weights {
		total, seen = total+w, seen+counts[i]
	}
	for i, w := range weights {
		p := float64(w) / float64(total)
		if math.Abs(float64(counts[i])-p*float64(n)) > 4.5*math.Sqrt(float64(n)*p*(1-p)) {
			return false
		}
	}
	return seen == n
}

// countByPort returns how many frames left by each port, from port 1.
func countByPort(frames []testbed.Frame) []int {
	counts := make([]int, routedPorts)
	for _, f := range frames {
		counts[f.Port-1]++
	}
	return counts
}
