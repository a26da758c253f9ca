package reconcile

import (
	"context"
	"maps"
	"net/netip"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

func (p *pins) write(op *budget.Op) {
	switch {
	case op.Object == budget.Route:
		p.writeRoute(op)
	case op.Object != budget.NextHop:
		op.Outcome = budget.Refused
	case op.Verb == budget.Insert:
		p.insertNextHop(op)
	default:
		p.add(p4rt.Update_DELETE, entity(p.nextHops.entry(nil, p.nextHops.spell(op.ID))), func(err error) {
			op.Outcome = p.outcome(op.Verb, err)
			if h, known := p.hops[op.ID]; op.Outcome == budget.Done && known {
				if delete(p.hops, op.ID); p.users[h] > 0 {
					p.users[h]--
				}
			}
		})
	}
}

func (p *pins) insertNextHop(op *budget.Op) {
	h := op.NextHop
	insert := func() {
		to := direct(p.setNextHop.call(p.interfaceID(h.Port), neighborID(h.MAC)))
		p.add(p4rt.Update_INSERT, entity(p.nextHops.entry(to, p.nextHops.spell(op.ID))), func(err error) {
			if op.Outcome = p.outcome(op.Verb, err); op.Outcome == budget.Done {
				p.hops[op.ID] = h
				p.users[h]++
			}
		})
	}
	if _, there := p.users[h]; there {
		insert()
		return
	}
	to := direct(p.setMAC.call(macBytes(h.MAC)))
	p.add(p4rt.Update_INSERT, p.neighborEntry(h, to), func(err error) {
		made := func(err error) {
			if op.Outcome = p.outcome(budget.Insert, err); op.Outcome == budget.Done {
				p.users[h] = 0
				insert()
			}
		}
		// One that is there has another MAC, or it would have been read.
		if status.Code(err) == codes.AlreadyExists {
			p.add(p4rt.Update_MODIFY, p.neighborEntry(h, to), made)
		} else {
			made(err)
		}
	})
}

func (p *pins) writeRoute(op *budget.Op) {
	prefix, t := op.Key.Prefix, p.routes[0]
	if prefix.Addr().Is6() {
		t = p.routes[1]
	}
	e, local := t.entryFor(prefix, []byte(ownName)), op.Verb != budget.Delete && op.Via.Kind == budget.ViaLocal
	if local {
		e.Action, e.Metadata = direct(p.via[budget.ViaDrop].call()), []byte(localMark)
	} else if op.Verb != budget.Delete {
		e.Action = direct(p.via.call(op.Via))
	}
	p.add(verbs[op.Verb], entity(e), func(err error) {
		if op.Outcome = p.outcome(op.Verb, err); op.Outcome == budget.Done {
			p.noteRoute(prefix, local)
		}
	})
}

// noteRoute keeps to single IPv4 addresses. An ACL entry for a wider prefix would
// win over the routes inside it, and the ACL sees only half of an IPv6 address.
func (s pinsState) noteRoute(prefix netip.Prefix, local bool) {
	if !prefix.Addr().Is4() || !prefix.IsSingleIP() {
		return
	}
	if local {
		s.local[prefix.Addr()] = true
	} else {
		delete(s.local, prefix.Addr())
	}
}

func (p *pins) untidy() bool {
	return !maps.Equal(p.local, p.trapped) || slices.Contains(slices.Collect(maps.Values(p.users)), 0)
}

func (p *pins) sweep() {
	for h, users := range p.users {
		if users == 0 {
			p.add(p4rt.Update_DELETE, p.neighborEntry(h, nil), func(err error) {
				if absent(err) {
					delete(p.users, h)
				}
			})
		}
	}
	for address := range p.local {
		if !p.trapped[address] {
			p.add(p4rt.Update_INSERT, entity(p.trapping(p.addressTrap(address), p.localRate)), func(err error) {
				if err == nil || status.Code(err) == codes.AlreadyExists {
					p.trapped[address] = true
				}
			})
		}
	}
	for address := range p.trapped {
		if !p.local[address] {
			p.add(p4rt.Update_DELETE, entity(p.addressTrap(address)), func(err error) {
				if absent(err) {
					delete(p.trapped, address)
				}
			})
		}
	}
}

// Our ACL entries have the lowest priorities, so that an operator's own win.
const (
	setupPriority   = 1
	addressPriority = 2
)

func (o object) rule(priority int32, match ...*p4rt.FieldMatch) *p4rt.TableEntry {
	return &p4rt.TableEntry{TableId: o.id, Priority: priority, Match: match}
}

func ternary(field uint32, value, mask []byte) *p4rt.FieldMatch {
	return &p4rt.FieldMatch{FieldId: field, FieldMatchType: &p4rt.FieldMatch_Ternary_{Ternary: &p4rt.FieldMatch_Ternary{Value: p4rt.Canonical(value), Mask: mask}}}
}

func isSet(field uint32) *p4rt.FieldMatch {
	return &p4rt.FieldMatch{FieldId: field, FieldMatchType: &p4rt.FieldMatch_Optional_{Optional: &p4rt.FieldMatch_Optional{Value: []byte{1}}}}
}

func ones(bytes int) []byte { return slices.Repeat([]byte{0xff}, bytes) }

func (t *pinsTables) addressTrap(a netip.Addr) *p4rt.TableEntry {
	return t.acl.rule(addressPriority, isSet(t.acl.parts[aclIsIPv4]), ternary(t.acl.parts[aclIPv4], a.AsSlice(), ones(4)))
}

const (
	cpuQueue = "0x1"
	// The ACL's meters count bytes, so a rate in packets is taken at this size.
	puntBytes = 256
	// A burst must hold a jumbo frame.
	leastBurst = 10_000
)

// trapping gives a rule its own meter, so that a flood of one kind starves no other.
func (t *pinsTables) trapping(e *p4rt.TableEntry, packetRate int) *p4rt.TableEntry {
	e.MeterConfig = meterAt(int64(packetRate)*puntBytes, leastBurst)
	return doing(e, t.trap.call([]byte(cpuQueue)))
}

func doing(e *p4rt.TableEntry, action *p4rt.Action) *p4rt.TableEntry {
	e.Action, e.Metadata = direct(action), []byte(ownName)
	return e
}

func (p *pins) setUp(ctx context.Context, from tableReader, s Setup, note func(string) func(error)) error {
	p.localRate = s.puntRate(fib.PuntBGP)
	var admitted, interfaces []*p4rt.TableEntry
	seen := map[fib.MAC]bool{}
	for _, i := range s.Interfaces {
		interfaces = append(interfaces, p.interfaces.entry(direct(p.setPort.call(portName(i.Port), macBytes(i.MAC))), p.interfaceID(i.Port)))
		// This table is small, so ports with one MAC share an entry.
		if !seen[i.MAC] {
			seen[i.MAC] = true
			admitted = append(admitted, doing(p.admission.rule(setupPriority, ternary(p.admission.parts[0], i.MAC[:], ones(6))), p.admit.call()))
		}
	}
	field, top := p.acl.parts, func(first, second byte) []byte { return []byte{first, second, 0, 0, 0, 0, 0, 0} }
	traps := []*p4rt.TableEntry{
		p.trapping(p.acl.rule(setupPriority, ternary(field[aclEtherType], []byte{0x08, 0x06}, ones(2))), s.puntRate(fib.PuntARP)),
		p.trapping(p.acl.rule(setupPriority, isSet(field[aclIsIPv6]), ternary(field[aclIPv6], top(0xff, 0x02), top(0xff, 0xff))), s.puntRate(fib.PuntND)),
		p.trapping(p.acl.rule(setupPriority, isSet(field[aclIsIPv6]), ternary(field[aclIPv6], top(0xfe, 0x80), top(0xff, 0xc0))), p.localRate),
	}
	// The traps for addresses come and go with their routes, but their rate is set here.
	err := from(p.acl, func(e *p4rt.TableEntry) {
		if address, ours := p.trappedBy(e); ours {
			traps = append(traps, p.trapping(p.addressTrap(address), p.localRate))
		}
	})
	if err != nil {
		return err
	}
	marked := func(e *p4rt.TableEntry) bool { return string(e.GetMetadata()) == ownName }
	// Each table may refer to those before it, so each has a Write of its own.
	for _, step := range []struct {
		what  string
		table object
		want  []*p4rt.TableEntry
		ours  func(*p4rt.TableEntry) bool
	}{
		{"our VRF", p.vrfs, []*p4rt.TableEntry{p.vrfs.entry(direct(p.noAction.call()), []byte(ownName))}, func(*p4rt.TableEntry) bool { return false }},
		{"the rule that picks our VRF", p.preIngress, []*p4rt.TableEntry{doing(p.preIngress.rule(setupPriority, isSet(p.preIngress.parts[0])), p.setVRF.call([]byte(ownName)))}, marked},
		{"a port's router address", p.admission, admitted, marked},
		{"a router interface", p.interfaces, interfaces, func(e *p4rt.TableEntry) bool { return p.interfaces.idOf(e) != 0 }},
		{"a trap to the CPU", p.acl, traps, marked},
	} {
		if err := p.match(from, step.table, step.want, step.ours, note(step.what)); err != nil {
			return err
		}
		if err := p.finish(ctx); err != nil {
			return err
		}
	}
	return nil
}
