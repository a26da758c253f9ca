package reconcile

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// bmv2 and Stratum hold every Write back until a Read has ended. So a table with
// more entries than wholeEntries is read by key, pieceEntries at a time.
const (
	wholeEntries = 4096
	pieceEntries = 256
)

// errByKey is a Read by key that failed. Stratum fails one for a key that it lacks.
var errByKey = errors.New("a Read by key failed")

// InPieces has Read take the large tables of routes and classes by key, and so miss any
// entry in them that is not in the record. PINS cannot be read that way.
func (a *Audit) InPieces(use []fib.Resource) {
	o, keyed := a.reconciler.layout.(own)
	if !keyed {
		return
	}
	tables := map[fib.ResourceName]object{
		fib.IPv4Routes: o.routes[0].object, fib.IPv6Routes: o.routes[1].object, fib.IPv4DSCPRoutes: o.routes[2].object, fib.IPv6DSCPRoutes: o.routes[3].object,
		fib.Labels: o.labels, fib.Classes: o.classes,
	}
	a.pieces = &pieces{Audit: a, own: o, large: map[uint32]bool{}, encoder: newRouteEncoder(o.ownTables)}
	for _, r := range use {
		if table, ok := tables[r.Name]; ok && r.Used > wholeEntries {
			a.pieces.large[table.id] = true
		}
	}
}

// pieces is the part of an audit that reads by key.
type pieces struct {
	*Audit
	own   own
	large map[uint32]bool

	// These are kept from piece to piece, since a full table's garbage would cost more than its reading.
	encoder  routeEncoder
	asked    []budget.RouteState
	patterns []byte
	expected []byte
}

func (p *pieces) takes(k fib.Key) bool { return p != nil && p.large[p.own.tableOf(k).id] }

// reader leaves out the large tables of routes, and takes a large one of classes by key.
func (p *pieces) reader(ctx context.Context, whole tableReader) tableReader {
	return func(table object, visit func(*p4rt.TableEntry)) error {
		switch {
		case !p.large[table.id]:
			return whole(table, visit)
		case table.id != p.own.classes.id:
			return nil
		}
		for ids := range slices.Chunk(slices.Sorted(maps.Keys(p.want.Classes)), pieceEntries) {
			err := whileShrinking(func() int {
				ids = slices.DeleteFunc(ids, p.classWritten)
				return len(ids)
			}, func() error { return p.own.readClasses(ctx, ids, nil, visit) })
			if err != nil {
				return err
			}
		}
		return nil
	}
}

// whileShrinking reads again for as long as a failure may be for an entry that we have deleted meanwhile.
func whileShrinking(keys func() int, read func() error) (err error) {
	for asked := -1; ; {
		switch n := keys(); n {
		case 0:
			return nil
		case asked:
			return errors.Join(errByKey, err)
		default:
			asked = n
		}
		if err = read(); err == nil {
			return nil
		}
	}
}

// check reads the routes, and notes any that is not as recorded.
func (p *pieces) check(ctx context.Context, routes []budget.RouteState) error {
	routes = slices.DeleteFunc(routes, func(r budget.RouteState) bool {
		// A default route has no key, and asking for none is asking for all.
		keyless := r.Key.Use == 0 && r.Key.Table == 0 && r.Key.Prefix.Bits() == 0
		if keyless {
			p.unread = append(p.unread, r)
		}
		return keyless
	})
	return whileShrinking(func() int {
		routes = slices.DeleteFunc(routes, func(r budget.RouteState) bool { return p.routeWritten(r.Key) })
		return len(routes)
	}, func() error {
		unseen, err := p.read(ctx, routes)
		if err != nil {
			return err
		}
		for _, r := range unseen {
			p.differs(r.Key)
		}
		return nil
	})
}

// read returns the routes that the switch did not answer with.
func (p *pieces) read(ctx context.Context, routes []budget.RouteState) (unseen []budget.RouteState, err error) {
	p.asked = append(p.asked[:0], routes...)
	unseen = p.asked
	tick := func(e *p4rt.Entity) {
		got, ok := p.own.routeOf(e.GetTableEntry())
		if i := slices.Index(unseen, got); ok && i >= 0 {
			unseen = slices.Delete(unseen, i, i+1)
		}
	}
	target, takesBytes := p.own.target.(encodedTarget)
	if !takesBytes {
		var patterns []*p4rt.Entity
		for _, r := range routes {
			patterns = append(patterns, entity(p.own.routeEntry(r.Key)))
		}
		err = p.own.target.Read(ctx, patterns, tick)
		return unseen, err
	}
	p.patterns = p.patterns[:0]
	for _, r := range routes {
		if p.patterns, err = p.encoder.appendPattern(p.patterns, &budget.Op{Verb: budget.Delete, Object: budget.Route, Key: r.Key}); err != nil {
			return nil, err
		}
	}
	err = target.ReadEncoded(ctx, p.patterns, func(encoded []byte) error {
		// Most targets answer in the order asked, with the very bytes that they were sent.
		if len(unseen) > 0 && p.encodes(encoded, unseen[0]) {
			unseen = unseen[1:]
			return nil
		}
		return p4rt.Decoding(tick)(encoded)
	})
	return unseen, err
}

func (p *pieces) encodes(encoded []byte, r budget.RouteState) bool {
	if r.Via.Kind == budget.ViaUnknown {
		return false
	}
	var err error
	p.expected, err = p.encoder.appendEntity(p.expected[:0], &budget.Op{Object: budget.Route, Key: r.Key, Via: r.Via})
	return err == nil && bytes.Equal(p.expected, encoded)
}

// readClasses reads some by key, with their counters if those are asked for.
func (r *Reconciler) readClasses(ctx context.Context, ids []budget.ID, counter *p4rt.CounterData, visit func(*p4rt.TableEntry)) error {
	patterns := make([]*p4rt.Entity, len(ids))
	for i, id := range ids {
		e := r.counted.entry(nil, number(id))
		e.CounterData, patterns[i] = counter, entity(e)
	}
	return r.target.Read(ctx, patterns, func(e *p4rt.Entity) {
		if entry := e.GetTableEntry(); entry != nil {
			visit(entry)
		}
	})
}

func (t *ownTables) tableOf(k fib.Key) object {
	switch k.Use {
	case fib.End:
		return t.localLabels
	case fib.Transit, fib.Start:
		return t.labels
	}
	return t.prefixTable(k).object
}
