package reconcile

import (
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
	p.refusedTrap = nil
	for h, users := range p.users {
		if users == 0 {
			p.add(p4rt.Update_DELETE, p.neighborEntry(h, nil), func(err error) {
				if absent(err) {
					delete(p.users, h)
				}
			})
		}
	}
	// In order, so that the refusal that is reported stays the same.
	for _, address := range slices.SortedFunc(maps.Keys(p.local), netip.Addr.Compare) {
		if !p.trapped[address] {
			p.add(p4rt.Update_INSERT, entity(p.trapping(p.addressTrap(address), p.setup, fib.PuntBGP)), func(err error) {
				if err == nil || status.Code(err) == codes.AlreadyExists {
					p.trapped[address] = true
				} else {
					p.refusedTrap = refusal("the trap to the CPU for "+address.String(), advised(err, queueAdvice(p.setup)))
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
