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
	actions map[budget.Via]*p4rt.TableAction
}

func newRouteUpdates() routeUpdates { return routeUpdates{actions: map[budget.Via]*p4rt.TableAction{}} }

func (p *routeUpdates) reclaim() {
	p.lent = 0
	clear(p.actions)
}

// plainRoute says that routeUpdate can write an op.
func plainRoute(op *budget.Op) bool {
	return op.Object == budget.Route && op.Key.Use == 0 && op.Key.Table == 0 && op.Key.Prefix.Bits() > 0
}

func (p *routeUpdates) update(o *ownTables, op *budget.Op) *p4rt.Update {
	if p.lent == len(p.made) {
		p.made = append(p.made, newRouteUpdate())
	}
	u := p.made[p.lent]
	p.lent++

	address := op.Key.Prefix.Addr()
	u.address = address.As16()
	table, value := &o.routes[0], u.address[12:]
	if address.Is6() {
		table, value = &o.routes[1], u.address[:]
	}
	u.update.Type, u.entry.TableId, u.entry.Action, u.match.FieldId = verbs[op.Verb], table.id, nil, table.parts[0]
	u.lpm.Value, u.lpm.PrefixLen = p4rt.Canonical(value), int32(op.Key.Prefix.Bits())
	if op.Verb == budget.Delete {
		return &u.update
	}
	if u.entry.Action = p.actions[op.Via]; u.entry.Action == nil {
		u.entry.Action = direct(o.via.call(op.Via))
		p.actions[op.Via] = u.entry.Action
	}
	return &u.update
}
