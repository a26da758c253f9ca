package reconcile

import (
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

func (o own) read(from tableReader, c *Contents) error {
	err := from(o.nextHops, func(e *p4rt.TableEntry) {
		args := o.setNextHop.arguments(e.GetAction().GetAction())
		h := fib.NextHop{Port: fib.Port(p4rt.Uint(args(0))), Label: fib.Label(p4rt.Uint(args(2)))}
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
	for _, t := range o.routes {
		err := from(t.object, func(e *p4rt.TableEntry) {
			// No packet looks for table 0 among the DSCP tables.
			if k := (fib.Key{Table: fib.Table(p4rt.Uint(t.field(e, 1))), Prefix: t.prefixOf(e)}); t.dscp == (k.Table != 0) {
				c.found(budget.RouteState{Key: k, Via: o.via.of(e.GetAction().GetAction())})
			}
		})
		if err != nil {
			return err
		}
	}
	return o.readLabels(from, c)
}

func (o own) readLabels(from tableReader, c *Contents) error {
	err := from(o.localLabels, func(e *p4rt.TableEntry) {
		c.found(budget.RouteState{Key: fib.Key{Use: fib.End, Label: fib.Label(o.localLabels.idOf(e))}, Via: budget.Via{Kind: budget.ViaLocal}})
	})
	if err != nil {
		return err
	}
	return from(o.labels, func(e *p4rt.TableEntry) {
		k := fib.Key{Use: fib.Start, Label: fib.Label(o.labels.idOf(e))}
		if p4rt.Uint(o.labels.field(e, 1)) == 1 {
			k.Use = fib.Transit
		}
		c.found(budget.RouteState{Key: k, Via: o.labelVia.of(e.GetAction().GetAction())})
	})
}
