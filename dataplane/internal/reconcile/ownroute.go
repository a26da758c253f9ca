package reconcile

import (
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// A routeUpdate is the messages that write one prefix of table 0, in one piece.
// A full table is a million of these, and building each anew cost more than all else in the writer.
type routeUpdate struct {
	update  p4rt.Update
	entity  p4rt.Entity
	kind    p4rt.Entity_TableEntry
	entry   p4rt.TableEntry
	matches [1]*p4rt.FieldMatch
	match   p4rt.FieldMatch
	lpmKind p4rt.FieldMatch_Lpm
	lpm     p4rt.FieldMatch_LPM
	address [16]byte
}

func newRouteUpdate() *routeUpdate {
	u := new(routeUpdate)
	u.update.Entity, u.entity.Entity, u.kind.TableEntry = &u.entity, &u.kind, &u.entry
	u.entry.Match, u.matches[0] = u.matches[:], &u.match
	u.match.FieldMatchType, u.lpmKind.Lpm = &u.lpmKind, &u.lpm
	return u
}

// routeUpdates lends them out for one batch.
type routeUpdates struct {
	made []*routeUpdate
	lent int
	// actions are shared by the routes of the batch.
	actions map[tableVia]*p4rt.TableAction
}

type tableVia struct {
	table uint32
	via   budget.Via
}

func newRouteUpdates() routeUpdates { return routeUpdates{actions: map[tableVia]*p4rt.TableAction{}} }

func (p *routeUpdates) reclaim() {
	p.lent = 0
	clear(p.actions)
}

// plainRoute says that routeUpdate can write an op.
func plainRoute(op *budget.Op) bool {
	return op.Object == budget.Route && op.Key.Use == 0 && op.Key.Table == 0 && op.Key.Prefix.Bits() > 0
}

func (p *routeUpdates) update(o *ownTables, op *budget.Op) *p4rt.Update {
	table := &o.routes[0]
	if op.Key.Prefix.Addr().Is6() {
		table = &o.routes[1]
	}
	return &p.lend(op, table.id, table.parts[0], func() *p4rt.TableAction { return direct(o.via.call(op.Via)) }).update
}

func (p *routeUpdates) lend(op *budget.Op, table, field uint32, action func() *p4rt.TableAction) *routeUpdate {
	if p.lent == len(p.made) {
		p.made = append(p.made, newRouteUpdate())
	}
	u := p.made[p.lent]
	p.lent++

	address := op.Key.Prefix.Addr()
	u.address = address.As16()
	value := u.address[len(u.address)-address.BitLen()/8:]
	u.update.Type, u.entry.TableId, u.entry.Action, u.match.FieldId = verbs[op.Verb], table, nil, field
	u.lpm.Value, u.lpm.PrefixLen = p4rt.Canonical(value), int32(op.Key.Prefix.Bits())
	// A match on nothing is left out.
	u.entry.Match, u.entry.Priority = u.matches[:min(1, op.Key.Prefix.Bits())], 0
	if op.Verb == budget.Delete {
		return u
	}
	key := tableVia{table, op.Via}
	if u.entry.Action = p.actions[key]; u.entry.Action == nil {
		u.entry.Action = action()
		p.actions[key] = u.entry.Action
	}
	return u
}
