package reconcile

import (
	"context"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

func (o own) read(ctx context.Context, from tableReader, c *Contents) error {
	if err := o.readSelectors(ctx, from, c); err != nil {
		return err
	}
	err := from(o.nextHops, func(e *p4rt.TableEntry) {
		args := o.setNextHop.arguments(e.GetAction().GetAction())
		if action := e.GetAction().GetAction(); action.GetActionId() == o.setVLANNextHop.id {
			args = o.setVLANNextHop.arguments(action)
		}
		h := fib.NextHop{Port: joinPort(args(0), args(3)), Label: fib.Label(p4rt.Uint(args(2)))}
		p4rt.Pad(h.MAC[:], args(1))
		c.NextHops[o.nextHops.idOf(e)] = h
	})
	if err != nil {
		return err
	}
	err = from(o.classes, func(e *p4rt.TableEntry) { c.Classes[o.classes.idOf(e)] = o.classVia.of(e.GetAction().GetAction()) })
	if err != nil {
		return err
	}
	for _, table := range []object{o.routes[0].object, o.routes[1].object, o.routes[2].object, o.routes[3].object, o.localLabels, o.labels} {
		err := from(table, func(e *p4rt.TableEntry) {
			if route, ok := o.routeOf(e); ok {
				c.found(route)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// routeOf decodes an entry of a table of prefixes or labels.
func (t *ownTables) routeOf(e *p4rt.TableEntry) (_ budget.RouteState, ok bool) {
	action := e.GetAction().GetAction()
	for _, table := range t.routes {
		if table.id == e.GetTableId() {
			k := fib.Key{Table: fib.Table(p4rt.Uint(table.field(e, 1))), Prefix: table.prefixOf(e)}
			// No packet looks for table 0 among the DSCP tables.
			return budget.RouteState{Key: k, Via: t.via.of(action)}, table.dscp == (k.Table != 0)
		}
	}
	if e.GetTableId() == t.localLabels.id {
		return budget.RouteState{Key: fib.Key{Use: fib.End, Label: fib.Label(t.localLabels.idOf(e))}, Via: budget.Via{Kind: budget.ViaLocal}}, true
	}
	k := fib.Key{Use: fib.Start, Label: fib.Label(t.labels.idOf(e))}
	if p4rt.Uint(t.labels.field(e, 1)) == 1 {
		k.Use = fib.Transit
	}
	return budget.RouteState{Key: k, Via: t.labelVia.of(action)}, e.GetTableId() == t.labels.id
}
