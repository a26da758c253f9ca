package reconcile

import (
	"context"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// bmv2 and Stratum hold every Write back until a Read has ended. So a table with
// more routes than wholeRoutes is read by key, pieceRoutes at a time.
const (
	wholeRoutes = 4096
	pieceRoutes = 256
)

// InPieces has Read take the large tables of routes by key, and so miss any route in
// them that is not in the record. PINS cannot be read that way.
func (a *Audit) InPieces() { a.inPieces = true }

// piecewise is a reader that visits only the wanted routes of a large table.
func (a *Audit) piecewise(ctx context.Context, whole tableReader, o own) tableReader {
	return func(table object, visit func(*p4rt.TableEntry)) error {
		var wanted []int
		for i := range a.want.Routes {
			if o.tableOf(a.want.Routes[i].Key).id == table.id {
				wanted = append(wanted, i)
			}
		}
		if len(wanted) <= wholeRoutes {
			return whole(table, visit)
		}
		for piece := range slices.Chunk(wanted, pieceRoutes) {
			if !a.readPiece(ctx, o, piece, visit) {
				// Stratum fails a Read for a key that it lacks. Whatever the cause, this tells it.
				return whole(table, visit)
			}
		}
		return nil
	}
}

// readPiece tries again for as long as a failure may be for a route that we have deleted meanwhile.
func (a *Audit) readPiece(ctx context.Context, o own, piece []int, visit func(*p4rt.TableEntry)) (ok bool) {
	for asked := len(piece) + 1; ; {
		patterns := a.patterns(o, piece)
		if len(patterns) == 0 || len(patterns) == asked {
			return len(patterns) == 0
		}
		asked = len(patterns)
		err := o.target.Read(ctx, patterns, func(e *p4rt.Entity) {
			if entry := e.GetTableEntry(); entry != nil {
				visit(entry)
			}
		})
		if err == nil {
			return true
		}
	}
}

func (a *Audit) patterns(o own, piece []int) (patterns []*p4rt.Entity) {
	a.exempting.Lock()
	defer a.exempting.Unlock()
	for _, i := range piece {
		k := a.want.Routes[i].Key
		switch e := o.routeEntry(k); {
		case len(e.GetMatch()) == 0:
			// A default route has no key, and asking for none is asking for all.
			a.matched[i] = true
		case !a.routes[k]:
			patterns = append(patterns, entity(e))
		}
	}
	return patterns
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
