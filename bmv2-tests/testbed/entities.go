package testbed

import (
	"net/netip"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// Value is a number or a prefix, for a key or an argument.
type Value struct {
	bytes []byte
	bits  int
}

// N is a number, such as an id or a MAC address.
func N[T ~int | ~uint32 | ~uint64](n T) Value { return Value{bytes: p4rt.Bytes(uint64(n))} }

// Text is a string, as the ids and ports of SONiC PINS are.
func Text(s string) Value { return Value{bytes: []byte(s)} }

// Prefix is the value of an lpm field.
func Prefix(text string) Value {
	p := netip.MustParsePrefix(text)
	return Value{p4rt.Canonical(p.Addr().AsSlice()), p.Bits()}
}

func (c *Client) id(name string, p *p4rt.Preamble) uint32 {
	if p == nil {
		c.tb.Fatalf("the P4Info has no %q", name)
	}
	return p.GetId()
}

// Call is an action with its arguments, in the order of the P4 source.
func (c *Client) Call(action string, args ...Value) *p4rt.Action {
	info := c.Catalog.Actions[action]
	call := &p4rt.Action{ActionId: c.id(action, info.GetPreamble())}
	for i, arg := range args {
		call.Params = append(call.Params, &p4rt.Action_Param{ParamId: info.GetParams()[i].GetId(), Value: arg.bytes})
	}
	return call
}

// Do is [Client.Call] for an entry.
func (c *Client) Do(action string, args ...Value) *p4rt.TableAction {
	return &p4rt.TableAction{Type: &p4rt.TableAction_Action{Action: c.Call(action, args...)}}
}

// ToMember points an entry at a member.
func ToMember(id uint32) *p4rt.TableAction {
	return &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileMemberId{ActionProfileMemberId: id}}
}

// ToGroup points an entry at a group.
func ToGroup(id uint32) *p4rt.TableAction {
	return &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileGroupId{ActionProfileGroupId: id}}
}

// OneShot gives an entry a set of next hops: weights[i] is that of next hop i+1, and 0 leaves it out.
func (c *Client) OneShot(weights ...int) *p4rt.TableAction {
	set := &p4rt.ActionProfileActionSet{}
	for i, w := range weights {
		if w != 0 {
			set.ActionProfileActions = append(set.ActionProfileActions, &p4rt.ActionProfileAction{Action: c.Call("to_next_hop", N(i+1)), Weight: int32(w)})
		}
	}
	return &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileActionSet{ActionProfileActionSet: set}}
}

// Entry is a table entry, with its key in the order of the P4 source. With no
// action and no key, it selects the whole table in a Read.
func (c *Client) Entry(table string, action *p4rt.TableAction, key ...Value) *p4rt.Entity {
	info := c.Catalog.Tables[table]
	e := &p4rt.TableEntry{TableId: c.id(table, info.GetPreamble()), Action: action}
	for i, v := range key {
		f := info.GetMatchFields()[i]
		m := &p4rt.FieldMatch{FieldId: f.GetId(), FieldMatchType: &p4rt.FieldMatch_Exact_{Exact: &p4rt.FieldMatch_Exact{Value: v.bytes}}}
		if f.GetMatchType() == p4rt.MatchField_LPM {
			if v.bits == 0 {
				continue
			}
			m.FieldMatchType = &p4rt.FieldMatch_Lpm{Lpm: &p4rt.FieldMatch_LPM{Value: v.bytes, PrefixLen: int32(v.bits)}}
		}
		e.Match = append(e.Match, m)
	}
	return &p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: e}}
}

// Rule is an entry of an ACL, which matches the named fields in full.
func (c *Client) Rule(table string, priority int32, action *p4rt.TableAction, fields map[string]uint64) *p4rt.Entity {
	rule := c.Entry(table, action)
	e := rule.GetTableEntry()
	e.Priority = priority
	for name, value := range fields {
		f := c.Catalog.Tables[table].Field(name)
		m := &p4rt.FieldMatch{FieldId: f.GetId(), FieldMatchType: &p4rt.FieldMatch_Optional_{Optional: &p4rt.FieldMatch_Optional{Value: p4rt.Bytes(value)}}}
		if f.GetMatchType() == p4rt.MatchField_TERNARY {
			m.FieldMatchType = &p4rt.FieldMatch_Ternary_{Ternary: &p4rt.FieldMatch_Ternary{Value: p4rt.Bytes(value), Mask: p4rt.Bytes(1<<f.GetBitwidth() - 1)}}
		}
		e.Match = append(e.Match, m)
	}
	return rule
}

// Member is a member of a selector.
func (c *Client) Member(selector string, id uint32, call *p4rt.Action) *p4rt.Entity {
	m := &p4rt.ActionProfileMember{ActionProfileId: c.id(selector, c.Catalog.Profiles[selector].GetPreamble()), MemberId: id, Action: call}
	return &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileMember{ActionProfileMember: m}}
}

// Group is a group of a selector: weights[i] is that of member i+1, and 0 leaves it out.
func (c *Client) Group(selector string, id uint32, weights ...int) *p4rt.Entity {
	g := &p4rt.ActionProfileGroup{ActionProfileId: c.id(selector, c.Catalog.Profiles[selector].GetPreamble()), GroupId: id}
	for i, w := range weights {
		if w != 0 {
			g.Members = append(g.Members, &p4rt.ActionProfileGroup_Member{MemberId: uint32(i + 1), Weight: int32(w)})
		}
	}
	return &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileGroup{ActionProfileGroup: g}}
}

// Counter is a cell of a counter.
func (c *Client) Counter(name string, index int) *p4rt.Entity {
	e := &p4rt.CounterEntry{CounterId: c.id(name, c.Catalog.Counters[name].GetPreamble()), Index: &p4rt.Index{Index: int64(index)}}
	return &p4rt.Entity{Entity: &p4rt.Entity_CounterEntry{CounterEntry: e}}
}

// DirectCounter is the counter of a table entry.
func DirectCounter(entry *p4rt.Entity) *p4rt.Entity {
	return &p4rt.Entity{Entity: &p4rt.Entity_DirectCounterEntry{DirectCounterEntry: &p4rt.DirectCounterEntry{TableEntry: entry.GetTableEntry()}}}
}

// Meter is a cell of a meter.
func (c *Client) Meter(name string, index int, config *p4rt.MeterConfig) *p4rt.Entity {
	e := &p4rt.MeterEntry{MeterId: c.id(name, c.Catalog.Meters[name].GetPreamble()), Index: &p4rt.Index{Index: int64(index)}, Config: config}
	return &p4rt.Entity{Entity: &p4rt.Entity_MeterEntry{MeterEntry: e}}
}

// CPUPort is the target's own number for its CPU port.
func (c *Client) CPUPort() uint64 {
	if c.platform == fib.Tofino {
		return uint64(tofinoCPUPort)
	}
	return uint64(fib.CPUPort)
}

// CloneSession is a session that makes one copy, for a port.
func CloneSession(id uint32, port uint64) *p4rt.Entity {
	session := &p4rt.CloneSessionEntry{SessionId: id, Replicas: []*p4rt.Replica{{PortKind: &p4rt.Replica_Port{Port: p4rt.Bytes(port)}, Instance: 1}}}
	return &p4rt.Entity{Entity: &p4rt.Entity_PacketReplicationEngineEntry{PacketReplicationEngineEntry: &p4rt.PacketReplicationEngineEntry{
		Type: &p4rt.PacketReplicationEngineEntry_CloneSessionEntry{CloneSessionEntry: session},
	}}}
}

// PacketOut asks the switch to send a frame.
func (c *Client) PacketOut(f Frame) {
	c.tb.Helper()
	port := &p4rt.PacketMetadata{MetadataId: c.Catalog.Headers["packet_out"].Field("egress_port").GetId(), Value: p4rt.Bytes(uint64(f.Port))}
	c.Tell(&p4rt.StreamMessageRequest{Update: &p4rt.StreamMessageRequest_Packet{Packet: &p4rt.PacketOut{Payload: f.Data, Metadata: []*p4rt.PacketMetadata{port}}}})
}
