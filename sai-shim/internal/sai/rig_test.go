package sai_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/sai-shim/internal/sai"
	"github.com/headgate/headgate/sai-shim/internal/target"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// failer is a test or a property's run.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// notes is a plane that keeps what it was last told.
type notes struct {
	t          failer
	routes     map[fib.Key]fib.Route
	interfaces []fib.Interface
	sizes      map[fib.ResourceName]int
}

func newNotes(t failer) *notes {
	return &notes{t: t, routes: map[fib.Key]fib.Route{}, sizes: map[fib.ResourceName]int{}}
}

func (n *notes) Apply(routes []fib.Route) {
	for _, r := range routes {
		if err := r.Validate(); err != nil {
			n.t.Fatalf("%v: %v", r.Key, err)
		}
		if n.routes[r.Key] = r; r.Action == fib.Remove {
			delete(n.routes, r.Key)
		}
	}
}

func (n *notes) SetInterfaces(interfaces []fib.Interface) { n.interfaces = interfaces }

func (n *notes) Capacity(name fib.ResourceName) int {
	if size, ok := n.sizes[name]; ok {
		return size
	}
	return 1000
}

// spell gives a route as "drop", "cpu", "none", or each path's port, last MAC byte, label and weight.
func (n *notes) spell(k fib.Key) string {
	r, ok := n.routes[k]
	if !ok {
		return "none"
	} else if r.Action != fib.Forward {
		return map[fib.Action]string{fib.Drop: "drop", fib.Local: "cpu"}[r.Action]
	}
	var paths []string
	for _, p := range r.Paths {
		paths = append(paths, strings.Replace(fmt.Sprintf("%d:%d+%d*%d", p.NextHop.Port, p.NextHop.MAC[5], p.NextHop.Label, p.Weight), "+0*", "*", 1))
	}
	if slices.Sort(paths); r.OutLabel != 0 {
		paths = append(paths, fmt.Sprint("as ", r.OutLabel))
	}
	return strings.Join(paths, " ")
}

func (n *notes) want(prefix, want string) {
	n.t.Helper()
	if got := n.spell(fib.Key{Prefix: netip.MustParsePrefix(prefix)}); got != want {
		n.t.Fatalf("%s is %q, want %q", prefix, got, want)
	}
}

// A rig is a switch whose port N is up, with the neighbour 10.0.N.2 and a next hop to it.
type rig struct {
	t failer
	*sai.Switch
	ports, interfaces, neighbors, hops map[int]sai.Key
}

func newRig(t failer, plane sai.Plane, ports int, cfg sai.Config) *rig {
	t.Helper()
	r := &rig{t, sai.New(plane, cfg), map[int]sai.Key{}, map[int]sai.Key{}, map[int]sai.Key{}, map[int]sai.Key{}}
	for i := 1; i <= ports; i++ {
		r.ports[i] = r.create(sai.Key{Type: sai.TypePort}, list(sai.PortLanes, uint64(i)), sai.With(sai.PortAdminUp, 1))
		r.interfaces[i] = r.create(sai.Key{Type: sai.TypeInterface}, sai.With(sai.InterfaceRouter, r.Router()),
			sai.With(sai.InterfaceType, sai.OnPort), sai.With(sai.InterfacePort, r.ports[i].ID))
		r.neighbors[i] = r.create(sai.Key{Type: sai.TypeNeighbor, ID: r.interfaces[i].ID, Prefix: netip.PrefixFrom(address(i), 32)}, mac(i))
		r.hops[i] = r.create(sai.Key{Type: sai.TypeNextHop}, r.hopAttrs(i, sai.IP)...)
	}
	return r
}

func address(port int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(port), 2}) }

func mac(last int) sai.Attribute {
	return sai.Attribute{ID: sai.NeighborMAC, Value: sai.Value{MAC: fib.MAC{2, 5: byte(last)}}}
}

func list(id sai.AttrID, items ...uint64) sai.Attribute {
	return sai.Attribute{ID: id, Value: sai.Value{List: items}}
}

func (r *rig) hopAttrs(port int, kind sai.Choice, more ...sai.Attribute) []sai.Attribute {
	return append([]sai.Attribute{
		sai.With(sai.NextHopType, kind), sai.With(sai.NextHopInterface, r.interfaces[port].ID), {ID: sai.NextHopIP, Value: sai.Value{IP: address(port)}},
	}, more...)
}

func (r *rig) try(op sai.Op, k sai.Key, attrs ...sai.Attribute) sai.Call {
	calls := []sai.Call{{Op: op, Key: k, Attrs: attrs}}
	r.Run(calls, sai.StopOnError)
	return calls[0]
}

func (r *rig) must(op sai.Op, k sai.Key, attrs ...sai.Attribute) sai.Call {
	r.t.Helper()
	c := r.try(op, k, attrs...)
	if c.Fault != nil {
		r.t.Fatalf("%v of a %v: %s", op, k.Type, c.Fault.Cause)
	}
	return c
}

func (r *rig) refuses(code sai.Code, op sai.Op, k sai.Key, attrs ...sai.Attribute) {
	r.t.Helper()
	if f := r.try(op, k, attrs...).Fault; f == nil || f.Code != code {
		r.t.Fatalf("%v of a %v gives %+v, want code %d", op, k.Type, f, code)
	}
}

func (r *rig) create(k sai.Key, attrs ...sai.Attribute) sai.Key {
	r.t.Helper()
	return r.must(sai.Create, k, attrs...).Key
}

func (r *rig) routeKey(prefix string) sai.Key {
	return sai.Key{Type: sai.TypeRoute, ID: r.Router(), Prefix: netip.MustParsePrefix(prefix)}
}

func (r *rig) route(prefix string, via sai.ID) sai.Key {
	r.t.Helper()
	return r.create(r.routeKey(prefix), sai.With(sai.RouteNextHop, via))
}

// routes is a bulk create of n routes, numbered from first.
func (r *rig) routes(first, n int, via sai.ID) []sai.Call {
	calls := make([]sai.Call, n)
	for i := range calls {
		at := first + i
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{20 + byte(at>>16), byte(at >> 8), byte(at)}), 24)
		calls[i] = sai.Call{Key: sai.Key{Type: sai.TypeRoute, ID: r.Router(), Prefix: prefix}, Attrs: []sai.Attribute{sai.With(sai.RouteNextHop, via)}}
	}
	return calls
}

var groupKey, memberKey = sai.Key{Type: sai.TypeGroup}, sai.Key{Type: sai.TypeMember}

func (r *rig) group() sai.Key { return r.create(groupKey, sai.With(sai.GroupType, sai.ECMP)) }

func memberOf(group, hop sai.Key, weight int) []sai.Attribute {
	return []sai.Attribute{sai.With(sai.MemberGroup, group.ID), sai.With(sai.MemberNextHop, hop.ID), sai.With(sai.MemberWeight, weight)}
}

func (r *rig) member(group, hop sai.Key, weight int) sai.Key {
	r.t.Helper()
	return r.create(memberKey, memberOf(group, hop, weight)...)
}

func (r *rig) wantAvailable(t sai.Type, want int) {
	r.t.Helper()
	if got, _ := r.Available(t, sai.Unsupported); got != want {
		r.t.Fatalf("there is room for %d of %v, want %d", got, t, want)
	}
}

func connect(tb testing.TB, config softswitch.Config) (*testbed.Embedded, *target.Target) {
	tb.Helper()
	sw := testbed.StartEmbedded(tb, config)
	cfg := dataplane.Config{Address: sw.Address(), DeviceID: testbed.DeviceID, Profile: fib.Profiles()[0], Budget: fib.DefaultBudget()}
	t, err := target.Connect(tb.Context(), cfg, time.Minute)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(t.Close)
	return sw, t
}
