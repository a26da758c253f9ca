package softswitch_test

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src"
)

var text = testbed.Text

func startLike(t *testing.T, config softswitch.Config) (*softswitch.Switch, *testbed.Client) {
	t.Helper()
	target := testbed.StartEmbedded(t, config)
	return target.Switch(), testbed.ControlLike(t, target.Address(), config.Like)
}

func wantRefusal(t *testing.T, err error, code codes.Code, words string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(status.Convert(err).Message(), words) {
		t.Errorf("got %v, want %v with %q", err, code, words)
	}
}

func TestTofinoTakesOnlyStratumsPipeline(t *testing.T) {
	_, c := startLike(t, softswitch.Config{Like: fib.Tofino})
	whole := c.Pipeline().GetP4DeviceConfig()
	for words, deviceConfig := range map[string][]byte{"no name": nil, "not a protobuf": p4src.DeviceConfig(), "no profile": whole[:14]} {
		wantRefusal(t, c.SetPipeline(p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, &p4rt.ForwardingPipelineConfig{P4Info: c.Catalog.Info, P4DeviceConfig: deviceConfig}), codes.InvalidArgument, words)
	}
	v1model := &p4rt.ForwardingPipelineConfig{P4Info: testbed.Catalog(t, fib.V1Model).Info, P4DeviceConfig: whole}
	wantRefusal(t, c.SetPipeline(p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, v1model), codes.InvalidArgument, `"v1model"`)
	large := c.Pipeline()
	large.P4DeviceConfig = protowire.AppendBytes(protowire.AppendTag(whole, 2, protowire.BytesType), make([]byte, 5<<20))
	wantCode(t, "a config of 5 MB", c.SetPipeline(p4rt.SetForwardingPipelineConfigRequest_VERIFY, large), codes.OK)
	wantCode(t, "reconciling", c.SetPipeline(p4rt.SetForwardingPipelineConfigRequest_RECONCILE_AND_COMMIT, c.Pipeline()), codes.Unimplemented)
}

func TestRefusalsOfStratum(t *testing.T) {
	_, c := startLike(t, softswitch.Config{Like: fib.Tofino, Members: 3, Tables: map[string]int{"classes": 1}})
	group := func(id uint32, maxSize int32, weights ...int) *p4rt.Entity {
		g := c.Group(selector, id, weights...)
		g.GetActionProfileGroup().MaxSize = maxSize
		return g
	}
	wantCode(t, "one-shot", c.Try(insert, c.Entry("groups", c.OneShot(1), n(1)))[0], codes.Unimplemented)
	addMembers(c, 3)
	watching, most := group(1, 2, 1), c.Catalog.Profiles[selector].GetMaxGroupSize()
	watching.GetActionProfileGroup().GetMembers()[0].WatchKind = &p4rt.ActionProfileGroup_Member_WatchPort{WatchPort: []byte{1}}
	attemptAll(t, c, []attempt{
		{"a fourth member", insert, c.Member(selector, 4, c.Call("to_next_hop", n(1))), codes.OutOfRange},
		{"a weight", insert, group(1, 3, 1, 2), codes.Unimplemented},
		{"a watch port", insert, watching, codes.InvalidArgument},
		{"no max_size", insert, group(1, 0, 1), codes.InvalidArgument},
		{"a max_size above the chip's", insert, group(1, most+1, 1), codes.InvalidArgument},
		{"a plain group", insert, group(1, 2, 1, 1), codes.OK},
		{"growing past max_size", modify, group(1, 2, 1, 1, 1), codes.ResourceExhausted},
		{"a member in use", remove, c.Member(selector, 1, nil), codes.Internal},
		{"v1model's action for a class", insert, c.Entry("classes", c.Do("to_group", n(1)), n(1)), codes.InvalidArgument},
		{"Tofino's", insert, c.Entry("classes", c.Do("class_to_group", n(1)), n(1)), codes.OK},
		{"a full table", insert, c.Entry("classes", c.Do("class_to_group", n(1)), n(2)), codes.OutOfRange},
	})
	if _, err := c.ReadChunks(testbed.DirectCounter(c.Entry("classes", nil))); err == nil {
		t.Error("all direct counters were read at once")
	}
	var labels []*p4rt.Entity
	for label := range c.Catalog.Tables["local_labels"].GetSize() + 1 {
		labels = append(labels, c.Entry("local_labels", c.Do("end_label"), n(int(label))))
	}
	c.Insert(labels[1:]...)
	wantCode(t, "a label beyond the size on Tofino", c.Try(insert, labels[0])[0], codes.OutOfRange)
}

// wcmp has next hop i+1 with the i'th weight, watching port i+1.
func wcmp(c *testbed.Client, name string, weights ...int) *p4rt.Entity {
	set := &p4rt.ActionProfileActionSet{}
	for i, w := range weights {
		id := strconv.Itoa(i + 1)
		set.ActionProfileActions = append(set.ActionProfileActions, &p4rt.ActionProfileAction{
			Action: c.Call("set_nexthop_id", text(id)), Weight: int32(w), WatchKind: &p4rt.ActionProfileAction_WatchPort{WatchPort: []byte(id)},
		})
	}
	return c.Entry("wcmp_group_table", &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileActionSet{ActionProfileActionSet: set}}, text(name))
}

// startPINS has the VRF red, whose default route is over ports 1 and 2. Nothing leads to it yet.
func startPINS(t *testing.T) (*softswitch.Switch, *testbed.Client) {
	sw, c := startLike(t, softswitch.Config{Like: fib.PINS})
	c.Insert(c.Entry("vrf_table", c.Do("no_action"), text("blue")), c.Entry("vrf_table", c.Do("no_action"), text("red")))
	for _, id := range []testbed.Value{text("1"), text("2")} {
		c.Insert(c.Entry("router_interface_table", c.Do("set_port_and_src_mac", id, n(routerMAC)), id),
			c.Entry("neighbor_table", c.Do("set_dst_mac", n(7)), id, n(9)),
			c.Entry("nexthop_table", c.Do("set_ip_nexthop", id, n(9)), id))
	}
	c.Insert(wcmp(c, "g", 1, 1), c.Entry("ipv4_table", c.Do("set_wcmp_group_id", text("g")), text("red"), testbed.Prefix("0.0.0.0/0")))
	return sw, c
}

func TestPINSForwardsOnlyWithAllItsTables(t *testing.T) {
	sw, c := startPINS(t)
	pick := func(vrf string) *p4rt.Entity {
		return c.Rule("acl_pre_ingress_table", 1, c.Do("set_vrf", text(vrf)), map[string]uint64{"is_ip": 1})
	}
	admit := c.Rule("l3_admit_table", 1, c.Do("admit_to_l3"), map[string]uint64{"dst_mac": routerMAC})
	expect := func(what string, want ...fib.Port) {
		t.Helper()
		if got := portsUsed(sw); !slices.Equal(got, want) {
			t.Errorf("%s: flows leave by %v, want %v", what, got, want)
		}
	}
	c.Insert(admit)
	expect("no VRF is picked")
	c.Insert(pick("blue"))
	expect("another VRF is picked")
	c.Modify(pick("red"))
	expect("all is there", 1, 2)
	sw.SetPortUp(2, false)
	for host := range byte(64) {
		if out := sw.Inject(1, frameTo(netip.AddrFrom4([4]byte{10, 0, 0, host}))); len(out) != 1 {
			t.Fatal("a flow is lost while a watched port is down")
		}
	}
	c.Delete(admit)
	expect("the address is not admitted")
}

func TestRefusalsOfPINS(t *testing.T) {
	sw, c := startPINS(t)
	trap := func(fields map[string]uint64) *p4rt.Entity {
		return c.Rule("acl_ingress_table", 1, c.Do("acl_trap", text("0x1")), fields)
	}
	route := func(action *p4rt.TableAction, vrf string) *p4rt.Entity {
		return c.Entry("ipv4_table", action, text(vrf), testbed.Prefix("10.0.0.0/8"))
	}
	attemptAll(t, c, []attempt{
		{"a member", insert, c.Member("wcmp_group_selector", 1, c.Call("set_nexthop_id", text("1"))), codes.Unimplemented},
		{"a plain action in a group", insert, c.Entry("wcmp_group_table", c.Do("set_nexthop_id", text("1")), text("h")), codes.InvalidArgument},
		{"an empty group", insert, wcmp(c, "h"), codes.InvalidArgument},
		{"513 slots", insert, wcmp(c, "h", 512, 1), codes.ResourceExhausted},
		{"512 slots", insert, wcmp(c, "h", 511, 1), codes.OK},
		{"an absent next hop", modify, wcmp(c, "h", 1, 1, 1), codes.NotFound},
		{"an absent VRF", insert, route(c.Do("drop"), "green"), codes.NotFound},
		{"an absent group", insert, route(c.Do("set_wcmp_group_id", text("i")), "red"), codes.NotFound},
		{"an absent neighbour", insert, c.Entry("nexthop_table", c.Do("set_ip_nexthop", text("1"), n(8)), text("3")), codes.NotFound},
		{"a group in use", remove, wcmp(c, "g"), codes.InvalidArgument},
		{"a next hop in use", remove, c.Entry("nexthop_table", nil, text("1")), codes.InvalidArgument},
		{"a neighbour in use", remove, c.Entry("neighbor_table", nil, text("1"), n(9)), codes.InvalidArgument},
		{"a VRF in use", remove, c.Entry("vrf_table", nil, text("red")), codes.InvalidArgument},
		{"a VRF not in use", remove, c.Entry("vrf_table", nil, text("blue")), codes.OK},
		{"the default VRF", insert, c.Entry("vrf_table", c.Do("no_action"), text("")), codes.InvalidArgument},
		{"a port as a number", insert, c.Entry("router_interface_table", c.Do("set_port_and_src_mac", n(3), n(1)), text("3")), codes.InvalidArgument},
		{"a source MAC of 0", insert, c.Entry("router_interface_table", c.Do("set_port_and_src_mac", text("3"), n(0)), text("3")), codes.InvalidArgument},
		{"IPv4 by its EtherType", insert, trap(map[string]uint64{"ether_type": 0x0800}), codes.InvalidArgument},
		{"an address of no family", insert, trap(map[string]uint64{"dst_ip": 1}), codes.InvalidArgument},
		{"two families", insert, trap(map[string]uint64{"is_ip": 1, "is_ipv4": 1}), codes.InvalidArgument},
		{"an IPv4 address", insert, trap(map[string]uint64{"is_ipv4": 1, "dst_ip": 1}), codes.OK},
		{"a rule with no priority", insert, c.Rule("l3_admit_table", 0, c.Do("admit_to_l3"), nil), codes.InvalidArgument},
	})
	if u := sw.Usage(); u.Groups != 2 || u.Members != 514 {
		t.Errorf("usage is %+v", u)
	}
	wantCode(t, "a second pipeline", c.SetPipeline(p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, c.Pipeline()), codes.Unimplemented)
	if _, err := c.ReadChunks(c.Entry("ipv4_table", nil)); err == nil {
		t.Error("a table was read by itself")
	}
}

func TestAWriteToPINSStopsAtItsFirstFailure(t *testing.T) {
	_, c := startLike(t, softswitch.Config{Like: fib.PINS})
	size := int(c.Catalog.Tables["l3_admit_table"].GetSize())
	var rules []*p4rt.Entity
	for mac := range uint64(size + 2) {
		rules = append(rules, c.Rule("l3_admit_table", 1, c.Do("admit_to_l3"), map[string]uint64{"dst_mac": mac}))
	}
	wantRefusal(t, c.Try(insert, rules[0], rules[1], rules[1])[0], codes.InvalidArgument, "twice")
	outcomes := c.Try(insert, rules...)
	for i, want := range []codes.Code{codes.OK, codes.ResourceExhausted, codes.Aborted} {
		wantCode(t, "a rule near the end", outcomes[size-1+i], want)
	}
}

func TestPINSKeepsRolesApartAndMetadataWhole(t *testing.T) {
	target := testbed.StartEmbedded(t, softswitch.Config{Like: fib.PINS})
	c, other := testbed.ControlLike(t, target.Address(), fib.PINS), testbed.DialLike(t, target.Address(), fib.PINS)
	vrf := c.Entry("vrf_table", c.Do("no_action"), text("red"))
	vrf.GetTableEntry().Metadata = []byte("a\x00note")
	c.Insert(vrf)
	if got := c.Read(&p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{}}}); len(got) != 1 || !proto.Equal(got[0], vrf) {
		t.Errorf("read back %v", got)
	}
	other.Role = "another"
	other.Arbitrate(1)
	other.Next()
	if wantCode(t, "another role", other.Try(remove, vrf)[0], codes.PermissionDenied); len(other.Dump()) > 0 {
		t.Errorf("another role reads %v", other.Dump())
	}
}
