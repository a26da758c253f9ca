package reconcile

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"net"
	"net/netip"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

type aclTables struct {
	rules, cpuRules, cpuACLs      object
	permit, deny, setDSCP, useACL object
}

// The fields of a rule, by their place in aclFields.
const (
	aclField = iota
	familyField
	sourceField
	destinationField
	protocolField
	dscpField
	hasPortsField
	sourcePortField
	destinationPortField
)

var aclFields = []part{{"acl", 32}, {"is_ipv6", 1}, {"src", 128}, {"dst", 128}, {"protocol", 8}, {"dscp", 6}, {"has_ports", 1}, {"src_port", 16}, {"dst_port", 16}}

func findACLs(f *finder) aclTables {
	return aclTables{
		rules: f.table("acl_rules", aclFields...), cpuRules: f.table("cpu_acl_rules", aclFields...),
		cpuACLs: f.table("cpu_acls", part{"is_ipv6", 1}, part{"dst", 128}),
		permit:  f.action("permit"), deny: f.action("deny"), setDSCP: f.action("set_dscp", part{"dscp", 6}), useACL: f.action("use_acl", part{"acl", 32}),
	}
}

// aclID is a hash of the name and the rules. So a changed ACL is a new one, and a restart needs no record.
func aclID(acl fib.ACL) uint32 {
	text, _ := json.Marshal(fib.ACL{Name: acl.Name, Rules: acl.Rules}) //nolint:errchkjson,musttag // it has only plain values
	sum := sha256.Sum256(text)
	return max(binary.BigEndian.Uint32(sum[:]), 1)
}

func aclsByPort(acls []fib.ACL) map[fib.Port]uint32 {
	ids := map[fib.Port]uint32{}
	for _, acl := range acls {
		id := aclID(acl)
		for _, port := range acl.Ports {
			ids[port] = id
		}
	}
	return ids
}

// entries gives the first rule the greatest priority, and the last 1.
func (t *aclTables) entries(table object, acl fib.ACL) (entries []*p4rt.TableEntry) {
	id := number(aclID(acl))
	for i, r := range acl.Rules {
		action := t.permit.call()
		if r.Deny {
			action = t.deny.call()
		} else if r.SetDSCP != nil && table.id == t.rules.id {
			action = t.setDSCP.call(number(*r.SetDSCP))
		}
		match := append(ruleMatch(table.parts, r), p4rt.Exactly(table.parts[aclField], id))
		entries = append(entries, &p4rt.TableEntry{TableId: table.id, Match: match, Action: direct(action), Priority: int32(len(acl.Rules) - i)})
	}
	return entries
}

func ruleMatch(fields []uint32, r fib.ACLRule) (match []*p4rt.FieldMatch) {
	whole := func(field int, value []byte) {
		match = append(match, p4rt.Masked(fields[field], value, p4rt.Bytes(1<<aclFields[field].bits-1)))
	}
	if p := cmp.Or(r.Source, r.Destination); p.IsValid() {
		whole(familyField, flag(p.Addr().Is6()))
	}
	for i, p := range []netip.Prefix{r.Source, r.Destination} {
		if p.Bits() > 0 {
			match = append(match, p4rt.Masked(fields[sourceField+i], p4rt.Canonical(p.Masked().Addr().AsSlice()), net.CIDRMask(p.Bits(), p.Addr().BitLen())))
		}
	}
	for i, value := range []*uint8{r.Protocol, r.DSCP} {
		if value != nil {
			whole(protocolField+i, number(*value))
		}
	}
	if r.SourcePorts != nil || r.DestinationPorts != nil {
		whole(hasPortsField, flag(true))
	}
	for i, ports := range []*fib.PortRange{r.SourcePorts, r.DestinationPorts} {
		if ports != nil && *ports != (fib.PortRange{Last: math.MaxUint16}) {
			match = append(match, p4rt.Between(fields[sourcePortField+i], number(ports.First), number(ports.Last)))
		}
	}
	return match
}

func (o own) localACLs(s Setup) (entries []*p4rt.TableEntry) {
	t := &o.switching
	for _, acl := range s.ACLs {
		use := direct(t.useACL.call(number(aclID(acl))))
		for _, p := range acl.Local {
			entries = append(entries, &p4rt.TableEntry{TableId: t.cpuACLs.id, Action: use, Match: []*p4rt.FieldMatch{
				p4rt.Exactly(t.cpuACLs.parts[0], flag(p.Addr().Is6())),
				p4rt.Prefix(t.cpuACLs.parts[1], p4rt.Canonical(p.Masked().Addr().AsSlice()), 128-p.Addr().BitLen()+p.Bits()),
			}})
		}
	}
	return entries
}

// writeRules puts the wanted ACLs beside those that packets may still meet, and reports whether the switch took them all.
func (o own) writeRules(ctx context.Context, from tableReader, s Setup, then func(error)) (whole bool, _ error) {
	t, wanted := &o.switching, map[uint32]bool{}
	inForce := map[uint32]map[uint32]bool{t.rules.id: {}, t.cpuRules.id: {}}
	err := errors.Join(
		from(t.attachments, func(e *p4rt.TableEntry) {
			inForce[t.rules.id][uint32(p4rt.Uint(t.attach.arguments(e.GetAction().GetAction())(2)))] = true
		}),
		from(t.cpuACLs, func(e *p4rt.TableEntry) {
			inForce[t.cpuRules.id][uint32(p4rt.Uint(t.useACL.arguments(e.GetAction().GetAction())(0)))] = true
		}),
	)
	if err != nil {
		return false, err
	}
	whole, o.oldACLs = true, false
	for _, table := range []object{t.rules, t.cpuRules} {
		var entries []*p4rt.TableEntry
		clear(wanted)
		for _, acl := range s.ACLs {
			if table.id == t.rules.id && len(acl.Ports) > 0 || table.id == t.cpuRules.id && len(acl.Local) > 0 {
				entries, wanted[aclID(acl)] = append(entries, t.entries(table, acl)...), true
			}
		}
		canChange := func(e *p4rt.TableEntry) bool {
			id := uint32(table.idOf(e))
			kept := !wanted[id] && (!s.Settled || inForce[table.id][id])
			o.oldACLs = o.oldACLs || kept
			return !kept
		}
		err = errors.Join(err, o.match(from, table, entries, canChange, func(err error) {
			whole = whole && err == nil
			then(err)
		}))
	}
	err = cmp.Or(err, o.finish(ctx))
	return whole, err
}

// KeepsOldACLs says that the last SetUp left rules for a later one to delete.
func (r *Reconciler) KeepsOldACLs() bool { return r.oldACLs }

// ACLHits reads the counters of the rules. It may run beside a reconciler.
func (s *Schema) ACLHits(ctx context.Context, target Target, acls []fib.ACL) (map[string][]fib.Hits, error) {
	if !s.Switches() {
		return nil, errors.New("the switch's pipeline has no ACLs")
	}
	byName, byID := map[string][]fib.Hits{}, map[uint32][]fib.Hits{}
	for _, acl := range acls {
		byName[acl.Name] = make([]fib.Hits, len(acl.Rules))
		byID[aclID(acl)] = byName[acl.Name]
	}
	for _, table := range []object{s.switching.rules, s.switching.cpuRules} {
		err := target.Read(ctx, []*p4rt.Entity{entity(&p4rt.TableEntry{TableId: table.id, CounterData: &p4rt.CounterData{}})}, func(found *p4rt.Entity) {
			e := found.GetTableEntry()
			hits := byID[uint32(table.idOf(e))]
			if i := len(hits) - int(e.GetPriority()); i >= 0 && i < len(hits) {
				hits[i].Packets += uint64(e.GetCounterData().GetPacketCount())
				hits[i].Bytes += uint64(e.GetCounterData().GetByteCount())
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return byName, nil
}
