package softswitch_test

import (
	"fmt"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

func entity(e *p4rt.TableEntry) *p4rt.Entity {
	return &p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: e}}
}

func TestBadEntriesAreRefused(t *testing.T) {
	_, c := start(t, softswitch.Config{})
	route := func(change func(*p4rt.TableEntry)) *p4rt.Entity {
		e := c.Entry("ipv4_dscp_routes", c.Do("to_class", n(1)), n(1), testbed.Prefix("10.0.0.0/8"))
		change(e.GetTableEntry())
		return e
	}
	type entry = *p4rt.TableEntry
	const invalid = codes.InvalidArgument
	register := &p4rt.Entity{}
	register.ProtoReflect().SetUnknown([]byte{11<<3 | 2, 0})
	attemptAll(t, c, []attempt{
		{"no type", p4rt.Update_UNSPECIFIED, route(func(entry) {}), invalid},
		{"no entity", insert, nil, invalid},
		{"a register", modify, register, codes.Unimplemented},
		{"an unknown table", insert, route(func(e entry) { e.TableId = 7 }), invalid},
		{"a priority", insert, route(func(e entry) { e.Priority = 1 }), invalid},
		{"no exact field", insert, route(func(e entry) { e.Match = e.GetMatch()[1:] }), invalid},
		{"a field twice", insert, route(func(e entry) { e.Match = append(e.Match, e.GetMatch()[0]) }), invalid},
		{"an unknown field", insert, route(func(e entry) { e.GetMatch()[1].FieldId = 9 }), invalid},
		{"the wrong kind of match", insert, route(func(e entry) { e.GetMatch()[1].FieldMatchType = e.GetMatch()[0].GetFieldMatchType() }), invalid},
		{"a prefix of 0 bits", insert, route(func(e entry) { e.GetMatch()[1].GetLpm().PrefixLen = 0 }), invalid},
		{"a prefix of 33 bits", insert, route(func(e entry) { e.GetMatch()[1].GetLpm().PrefixLen = 33 }), invalid},
		{"host bits", insert, route(func(e entry) { e.GetMatch()[1].GetLpm().PrefixLen = 6 }), invalid},
		{"an empty value", insert, route(func(e entry) { e.GetMatch()[0].GetExact().Value = nil }), codes.OutOfRange},
		{"a wide value", insert, route(func(e entry) { e.GetMatch()[0].GetExact().Value = []byte{1, 0} }), codes.OutOfRange},
		{"no action", insert, route(func(e entry) { e.Action = nil }), invalid},
		{"another table's action", insert, route(func(e entry) { e.Action = c.Do("admit", n(1)) }), invalid},
		{"a default-only action", insert, route(func(e entry) { e.Action = c.Do("NoAction") }), codes.PermissionDenied},
		{"no argument", insert, route(func(e entry) { e.Action = c.Do("to_class") }), invalid},
		{"a wide argument", insert, route(func(e entry) { e.Action = c.Do("to_class", n(1<<24)) }), codes.OutOfRange},
		{"a group with no selector", insert, route(func(e entry) { e.Action = testbed.ToGroup(1) }), invalid},
		{"a counter that it lacks", insert, route(func(e entry) { e.CounterData = &p4rt.CounterData{} }), invalid},
		{"the default action", modify, route(func(e entry) { e.Match, e.IsDefaultAction = nil, true }), codes.PermissionDenied},
		{"modifying what is absent", modify, route(func(entry) {}), codes.NotFound},
		{"deleting what is absent", remove, route(func(entry) {}), codes.NotFound},
		{"leading zeros", insert, route(func(e entry) { e.GetMatch()[0].GetExact().Value = []byte{0, 0, 1} }), codes.OK},
		{"the same key without them", insert, route(func(entry) {}), codes.AlreadyExists},
		{"inserting a counter", insert, c.Counter("drop_counter", 0), invalid},
		{"a counter out of range", modify, c.Counter("drop_counter", 99), codes.OutOfRange},
		{"a negative index", modify, c.Meter("punt_meter", -1, nil), invalid},
		{"a peak under the committed rate", modify, c.Meter("punt_meter", 0, &p4rt.MeterConfig{Cir: 2, Pir: 1}), invalid},
		{"the counter of an absent class", modify, testbed.DirectCounter(c.Entry("classes", nil, n(1))), codes.NotFound},
		{"clone session 0", insert, testbed.CloneSession(0, 510), invalid},
		{"a clone to no port", insert, testbed.CloneSession(1, 511), invalid},
	})
	if got := c.Read(c.Entry("ipv4_dscp_routes", nil)); len(got) != 1 || !proto.Equal(got[0], route(func(entry) {})) {
		t.Errorf("the table holds %v, want one route in canonical form", got)
	}
}

func TestSelectorKeepsItsReferences(t *testing.T) {
	_, c := start(t, softswitch.Config{})
	addMembers(c, 3)
	group := func(change func(*p4rt.ActionProfileGroup)) *p4rt.Entity {
		e := c.Group(selector, 1, 1, 2)
		change(e.GetActionProfileGroup())
		return e
	}
	type g = *p4rt.ActionProfileGroup
	attemptAll(t, c, []attempt{
		{"member 0", insert, c.Member(selector, 0, c.Call("to_next_hop", n(1))), codes.InvalidArgument},
		{"group 0", insert, c.Group(selector, 0, 1), codes.InvalidArgument},
		{"an absent member", insert, c.Group(selector, 1, 1, 1, 1, 1), codes.NotFound},
		{"a weight of 0", insert, group(func(g g) { g.GetMembers()[0].Weight = 0 }), codes.InvalidArgument},
		{"a member twice", insert, group(func(g g) { g.GetMembers()[0].MemberId = 2 }), codes.InvalidArgument},
		{"more than its max_size", insert, group(func(g g) { g.MaxSize = 2 }), codes.ResourceExhausted},
		{"a max_size over the P4Info's", insert, group(func(g g) { g.MaxSize = 1025 }), codes.InvalidArgument},
		{"an entry for an absent group", insert, c.Entry("groups", testbed.ToGroup(1), n(1)), codes.NotFound},
		{"a good group", insert, group(func(g) {}), codes.OK},
		{"another max_size", modify, group(func(g g) { g.MaxSize = 9 }), codes.InvalidArgument},
		{"a plain action", insert, c.Entry("groups", c.Do("to_next_hop", n(1)), n(1)), codes.InvalidArgument},
		{"one-shot beside groups", insert, c.Entry("groups", c.OneShot(1), n(1)), codes.InvalidArgument},
		{"an entry for the group", insert, c.Entry("groups", testbed.ToGroup(1), n(1)), codes.OK},
		{"deleting the group in use", remove, c.Group(selector, 1), codes.FailedPrecondition},
		{"deleting its member", remove, c.Member(selector, 1, nil), codes.FailedPrecondition},
		{"moving the entry to a member", modify, c.Entry("groups", testbed.ToMember(3), n(1)), codes.OK},
		{"deleting that member", remove, c.Member(selector, 3, nil), codes.FailedPrecondition},
		{"deleting the group", remove, c.Group(selector, 1), codes.OK},
		{"deleting its former member", remove, c.Member(selector, 1, nil), codes.OK},
		{"deleting the entry", remove, c.Entry("groups", nil, n(1)), codes.OK},
		{"deleting the member", remove, c.Member(selector, 3, nil), codes.OK},
	})
}

func wantRead(t *testing.T, c *testbed.Client, filter *p4rt.Entity, want ...*p4rt.Entity) {
	t.Helper()
	got := c.Read(filter)
	missing := slices.ContainsFunc(want, func(w *p4rt.Entity) bool {
		return !slices.ContainsFunc(got, func(g *p4rt.Entity) bool { return proto.Equal(g, w) })
	})
	if missing || len(got) != len(want) {
		t.Errorf("reading %v\n got %v\nwant %v", filter, got, want)
	}
}

func TestReadsGiveBackWhatWasWritten(t *testing.T) {
	c := testbed.Control(t, testbed.StartEmbedded(t, softswitch.Config{}).Address())
	routes := []*p4rt.Entity{
		c.Entry("ipv6_routes", c.Do("to_cpu"), testbed.Prefix("::/0")),
		c.Entry("ipv6_routes", c.Do("to_class", n(0)), testbed.Prefix("::ffff:10.0.0.0/104")),
		c.Entry("ipv6_routes", c.Do("discard"), testbed.Prefix("2001:db8::1/128")),
	}
	routes[2].GetTableEntry().Metadata = []byte("mine")
	class := c.Entry("classes", c.Do("to_group", n(1)), n(5))
	others := []*p4rt.Entity{
		class, c.Entry("router_macs", c.Do("admit", n(7)), n(300), n(routerMAC)),
		c.Entry("groups", testbed.ToGroup(2), n(1)), c.Entry("groups", testbed.ToMember(1), n(2)),
	}
	members := []*p4rt.Entity{c.Member(selector, 1, c.Call("to_next_hop", n(8))), c.Member(selector, 2, c.Call("to_next_hop", n(9)))}
	groups := []*p4rt.Entity{c.Group(selector, 1, 3, 4), c.Group(selector, 2, 0, 1)}
	clone, meter := testbed.CloneSession(1, 510), c.Meter("punt_meter", 2, &p4rt.MeterConfig{Cir: 1, Cburst: 2, Pir: 3, Pburst: 4})
	counter := testbed.DirectCounter(c.Entry("classes", nil, n(5)))
	counter.GetDirectCounterEntry().Data = &p4rt.CounterData{PacketCount: 1, ByteCount: 60}
	c.Insert(slices.Concat(routes, members, groups, others, []*p4rt.Entity{clone})...)
	c.Modify(meter, counter)

	wantRead(t, c, entity(&p4rt.TableEntry{}), slices.Concat(routes, others)...)
	wantRead(t, c, c.Entry("ipv6_routes", nil), routes...)
	wantRead(t, c, c.Entry("ipv6_routes", nil, testbed.Prefix("2001:db8::1/128")), routes[2])
	wantRead(t, c, c.Entry("ipv6_routes", nil, testbed.Prefix("2001:db8::/32")))
	wantRead(t, c, c.Entry("ipv6_routes", c.Do("to_cpu")), routes[0])
	wantRead(t, c, c.Member(selector, 0, nil), members...)
	wantRead(t, c, c.Member("slice_selector", 0, nil))
	wantRead(t, c, &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileGroup{ActionProfileGroup: &p4rt.ActionProfileGroup{}}}, groups...)
	wantRead(t, c, c.Group(selector, 2), groups[1])
	wantRead(t, c, testbed.CloneSession(0, 0), clone)
	wantRead(t, c, c.Meter("punt_meter", 2, nil), meter)
	wantRead(t, c, testbed.DirectCounter(entity(&p4rt.TableEntry{})), counter)

	byDefault := c.Entry("classes", c.Do("NoAction"))
	byDefault.GetTableEntry().IsDefaultAction = true
	wantRead(t, c, byDefault, byDefault)

	chunks, err := c.ReadChunks(c.Entry("classes", nil), entity(&p4rt.TableEntry{TableId: 7}))
	outcomes, ok := p4rt.UnpackErrors(err, 2)
	if !ok || outcomes[0] != nil || len(slices.Concat(chunks...)) != 1 {
		t.Fatalf("a good filter beside a bad one gave %v, %v", chunks, err)
	}
	wantCode(t, "an unknown table", outcomes[1], codes.InvalidArgument)
}

func TestOneShotSetReadsBack(t *testing.T) {
	_, c := start(t, softswitch.Config{})
	set := c.Entry("groups", c.OneShot(3, 0, 1), n(1))
	c.Insert(set)
	wantRead(t, c, c.Entry("groups", nil), set)
}

func TestLargeReadComesInChunks(t *testing.T) {
	const entries, defaultLimit = 1200, 4 << 20
	_, c := start(t, softswitch.Config{})
	for i := range entries {
		e := c.Entry("classes", c.Do("to_group", n(1)), n(i))
		e.GetTableEntry().Metadata = fmt.Appendf(nil, "%4096d", i)
		c.Insert(e)
	}
	chunks, err := c.ReadChunks(c.Entry("classes", nil))
	if got := len(slices.Concat(chunks...)); err != nil || got != entries {
		t.Fatalf("read %d entries, and %v", got, err)
	}
	for _, chunk := range chunks {
		if size := proto.Size(&p4rt.ReadResponse{Entities: chunk}); size > defaultLimit {
			t.Errorf("a response has %d bytes", size)
		}
	}
}
