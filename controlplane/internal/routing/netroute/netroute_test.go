package netroute

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/dataplane/fib"
)

// The tests of controlplane/interop have what the real zebra and kernel send. These have what they seldom do.

func attribute(kind uint16, parts ...[]byte) []byte {
	value := slices.Concat(parts...)
	out := append(order.AppendUint16(order.AppendUint16(nil, uint16(4+len(value))), kind), value...)
	return append(out, make([]byte, align(len(out))-len(out))...)
}

func u32(n uint32) []byte { return order.AppendUint32(nil, n) }

func message(kind, flags uint16, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(u32(uint32(headerLen+len(body))), order.AppendUint16(order.AppendUint16(nil, kind), flags), make([]byte, 8), body)
}

func route(kind uint16, prefix string, attributes ...[]byte) []byte {
	p := netip.MustParsePrefix(prefix)
	head := []byte{map[bool]byte{true: familyIPv4, false: familyIPv6}[p.Addr().Is4()], byte(p.Bits()), 0, 0, MainTable, 186, 0, typeUnicast, 0, 0, 0, 0}
	return message(kind, flagReplace, head, attribute(routeDst, p.Addr().AsSlice()), slices.Concat(attributes...))
}

func via(n byte) []byte { return attribute(routeGateway, []byte{10, 0, n, 2}) }

func using(id uint32) []byte { return attribute(routeObject, u32(id)) }

func hopObject(id uint32, n byte) []byte {
	return message(newObject, 0, make([]byte, objectLen), attribute(objectID, u32(id)), attribute(objectGateway, []byte{10, 0, n, 2}))
}

func encap(kind uint16, labels ...uint32) []byte {
	var stack []byte
	for _, l := range labels {
		stack = binary.BigEndian.AppendUint32(stack, l<<12)
	}
	return slices.Concat(attribute(routeEncapType, order.AppendUint16(nil, kind)), attribute(routeEncap|0x8000, attribute(1, stack)))
}

func frame(messages ...[]byte) []byte {
	body := slices.Concat(messages...)
	return append(binary.BigEndian.AppendUint16([]byte{1, 1}, uint16(4+len(body))), body...)
}

// neighbors has 10.0.N.2 on port N, up to its value.
type neighbors byte

func (neighbors) Check(fib.Route) error { return nil }

func (n neighbors) Neighbor(h Hop) (fib.NextHop, bool) {
	port := h.Gateway.As16()[14]
	return fib.NextHop{Port: fib.Port(port), MAC: fib.MAC{2}}, port > 0 && port <= byte(n)
}

func want(t *testing.T, table *Table, r Resolver, wanted string, messages ...[]byte) {
	t.Helper()
	if _, err := table.TakeFrames(frame(messages...)); err != nil {
		t.Fatal(err)
	}
	var lines []string
	for _, route := range table.Changes(nil, r) {
		line := route.Key.String() + map[fib.Action]string{fib.Remove: " gone", fib.Drop: " drop"}[route.Action]
		for _, p := range route.Paths {
			line += strings.TrimSuffix(fmt.Sprintf(" %dx%d/%d", p.NextHop.Port, p.Weight, p.NextHop.Label), "/0")
		}
		lines = append(lines, line)
	}
	if slices.Sort(lines); strings.Join(lines, ", ") != wanted {
		t.Errorf("got %q, and want %q", lines, wanted)
	}
}

const p, q = "20.0.0.0/8", "21.0.0.0/8"

func TestObjectsMayComeLateAndChange(t *testing.T) {
	table, all := NewFPM(), neighbors(9)
	group := message(newObject, 0, make([]byte, objectLen), attribute(objectID, u32(7)), attribute(objectGroup, u32(1), []byte{2, 0, 0, 0}, u32(2), u32(0)))
	want(t, table, all, p+" gone", route(newRoute, p, using(7)))
	want(t, table, all, "", group, hopObject(1, 1))
	want(t, table, all, p+" 1x3 2x1", hopObject(2, 2))
	want(t, table, all, p+" 1x3 5x1", hopObject(2, 5))
	table.NeighborsChanged()
	want(t, table, neighbors(1), p+" 1x3")
}

func TestStaleRoutesKeepTheirNextHops(t *testing.T) {
	table, all := NewFPM(), neighbors(9)
	want(t, table, all, p+" 1x1, "+q+" 1x1", hopObject(1, 1), route(newRoute, p, using(1)), route(newRoute, q, using(1)))
	table.Replay()
	table.NeighborsChanged()
	want(t, table, all, q+" 2x1", hopObject(1, 2), route(deleteRoute, q), route(newRoute, q, using(1)))
	if n := table.Sweep(); n != 1 {
		t.Errorf("%d were stale", n)
	}
	want(t, table, all, p+" gone")
}

func TestWhatIsNotTakenIsCountedAndNeverMisread(t *testing.T) {
	table, all := NewFPM(), neighbors(9)
	want(t, table, all, p+" 1x1/100", route(newRoute, p, via(1), encap(encapMPLS, 100)))
	want(t, table, all, "", route(newRoute, p, via(2), attribute(routeTable, u32(1001))), route(deleteRoute, p, attribute(routeTable, u32(1001))), message(newNeighbor, 0))
	want(t, table, all, p+" gone, "+q+" gone", route(newRoute, p, via(1), encap(encapSegments)), route(newRoute, q, via(1), encap(encapMPLS, 16, 17)))
	if got := fmt.Sprint(table.LeftOut()); got != "[{EVPN 1 invalid Prefix} {SRv6 1 "+p+"} {another VRF 1 "+p+"} {more than one label 1 "+q+"}]" {
		t.Error(got)
	}
}

func TestTheKernelsLowestMetricWins(t *testing.T) {
	table, all := NewKernel(MainTable), neighbors(9)
	metric := func(n uint32) []byte { return attribute(routePriority, u32(n)) }
	want(t, table, all, p+" 2x1", route(newRoute, p, via(1), metric(30)), route(newRoute, p, via(2), metric(10)), route(newRoute, p, via(3), metric(20)))
	want(t, table, all, p+" 3x1", route(deleteRoute, p, via(2), metric(10)))
}

func TestABadFrameChangesNothing(t *testing.T) {
	table := NewFPM()
	want(t, table, neighbors(9), p+" 1x1", route(newRoute, p, via(1)))
	_, err := table.TakeFrames(frame(route(deleteRoute, p), route(newRoute, p, attribute(routeGateway, []byte{1, 2, 3}))))
	if !strings.Contains(fmt.Sprint(err), "a gateway has 3 bytes") {
		t.Error(err)
	}
	want(t, table, neighbors(9), "")
}

func FuzzFrames(f *testing.F) {
	f.Add(frame(hopObject(1, 1), route(newRoute, p, using(1)), route(deleteRoute, p)), false)
	f.Add(frame(route(newRoute, "2001:db8::/32", attribute(routeMultipath, []byte{16, 0, 0, 2, 1, 0, 0, 0}, via(1))), route(newRoute, p, via(1), encap(encapMPLS, 99))), true)
	f.Add(AppendAnswer(nil, netip.MustParsePrefix(p), 186, true), false)
	f.Fuzz(func(t *testing.T, data []byte, kernel bool) {
		table := map[bool]*Table{false: NewFPM(), true: NewKernel(MainTable)}[kernel]
		for range 2 {
			table.Replay()
			_, _ = table.TakeFrames(data) // what comes before a bad frame counts
			for _, r := range table.Changes(nil, neighbors(200)) {
				if err := r.Validate(); err != nil && !r.Key.Prefix.Addr().Is4In6() {
					t.Errorf("%v: %v", r, err)
				}
			}
		}
		table.Replay()
		table.Sweep()
		if routes, stale := table.Len(); routes+stale != 0 || len(table.Hops()) != 0 {
			t.Errorf("%d routes, %d stale ones and %v are left", routes, stale, table.Hops())
		}
	})
}

func TestDeletedRoutesLingerAndOutlastTheirSender(t *testing.T) {
	table, all := NewFPM(), neighbors(2)
	table.Linger = 5
	want(t, table, all, "1.0.0.0/8 1x1", route(newRoute, "1.0.0.0/8", via(1)))
	want(t, table, all, "1.0.0.0/8 2x1", route(deleteRoute, "1.0.0.0/8"), route(newRoute, "1.0.0.0/8", via(2)))
	table.Advance(10)
	want(t, table, all, "", route(deleteRoute, "1.0.0.0/8"), route(deleteRoute, "2.0.0.0/8"))
	table.Advance(14)
	want(t, table, all, "")
	table.Advance(15)
	want(t, table, all, "1.0.0.0/8 gone")

	want(t, table, all, "1.0.0.0/8 1x1", route(newRoute, "1.0.0.0/8", via(1)), route(deleteRoute, "1.0.0.0/8"))
	table.SenderGone()
	table.Advance(100)
	want(t, table, all, "")
	table.Replay()
	table.Sweep()
	want(t, table, all, "1.0.0.0/8 gone")
}
