package reconcile

import (
	"context"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// An encodedTarget also takes a request's updates or patterns as bytes. The protobuf library
// is slow over a batch of routes, and the switch waits meanwhile.
type encodedTarget interface {
	// WriteEncoded is Write, given the updates also as the fields of a WriteRequest.
	WriteEncoded(ctx context.Context, updates []*p4rt.Update, encoded []byte) ([]error, error)
	// ReadEncoded takes patterns as the fields of a ReadRequest. The bytes of an entity last only for its visit.
	ReadEncoded(ctx context.Context, patterns []byte, visit func([]byte) error) error
}

// The numbers of P4Runtime's fields.
const (
	writeUpdates, readEntities            = 4, 2
	updateType, updateEntity              = 1, 2
	entityTableEntry                      = 2
	entryTableID, entryMatch, entryAction = 1, 2, 3
	matchFieldID, matchLPM                = 1, 4
	lpmValue, lpmPrefixLen                = 1, 2
)

// routeEncoder encodes ops on routes as the library would.
type routeEncoder struct {
	*ownTables
	actions map[budget.Via][]byte
}

func newRouteEncoder(t *ownTables) routeEncoder { return routeEncoder{t, map[budget.Via][]byte{}} }

// open begins a nested message, and seal ends the one that began at start.
func open(b []byte, field protowire.Number) (_ []byte, start int) {
	b = append(protowire.AppendTag(b, field, protowire.BytesType), 0)
	return b, len(b)
}

func seal(b []byte, start int) []byte {
	size := len(b) - start
	if size < 0x80 {
		b[start-1] = byte(size)
		return b
	}
	return protowire.AppendBytes(b[:start-1:start-1], b[start:])
}

func appendNumber(b []byte, field protowire.Number, n uint32) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), uint64(n))
}

// appendUpdate appends an op as a field of a WriteRequest.
func (e routeEncoder) appendUpdate(b []byte, op *budget.Op) ([]byte, error) {
	b, update := open(b, writeUpdates)
	b, entity := open(appendNumber(b, updateType, uint32(verbs[op.Verb])), updateEntity)
	b, err := e.appendEntity(b, op)
	return seal(seal(b, entity), update), err
}

// appendPattern appends the route of a delete as a field of a ReadRequest.
func (e routeEncoder) appendPattern(b []byte, op *budget.Op) ([]byte, error) {
	b, entity := open(b, readEntities)
	b, err := e.appendEntity(b, op)
	return seal(b, entity), err
}

func (e routeEncoder) appendEntity(b []byte, op *budget.Op) (_ []byte, err error) {
	if !plainRoute(op) {
		return proto.MarshalOptions{}.MarshalAppend(b, entity(e.tableEntry(op)))
	}
	address := op.Key.Prefix.Addr().As16()
	table, value := &e.routes[0], address[12:]
	if op.Key.Prefix.Addr().Is6() {
		table, value = &e.routes[1], address[:]
	}
	b, entry := open(b, entityTableEntry)
	b, match := open(appendNumber(b, entryTableID, table.id), entryMatch)
	b, lpm := open(appendNumber(b, matchFieldID, table.parts[0]), matchLPM)
	b = protowire.AppendBytes(protowire.AppendTag(b, lpmValue, protowire.BytesType), p4rt.Canonical(value))
	b = seal(seal(appendNumber(b, lpmPrefixLen, uint32(op.Key.Prefix.Bits())), lpm), match)
	if op.Verb == budget.Delete {
		return seal(b, entry), nil
	}
	action, known := e.actions[op.Via]
	if !known {
		action, err = proto.Marshal(direct(e.via.call(op.Via)))
		e.actions[op.Via] = action
	}
	return seal(protowire.AppendBytes(protowire.AppendTag(b, entryAction, protowire.BytesType), action), entry), err
}

// send writes the updates of the first steps.
func (r *Reconciler) send(ctx context.Context, steps []step, updates []*p4rt.Update) (_ []error, err error) {
	target, takesBytes := r.target.(encodedTarget)
	o, isOwn := r.layout.(own)
	if !takesBytes || !isOwn {
		return r.target.Write(ctx, updates)
	}
	encoder := newRouteEncoder(o.ownTables)
	r.encoded = r.encoded[:0]
	for _, s := range steps[:len(updates)] {
		if s.op == nil || s.op.Object != budget.Route {
			return r.target.Write(ctx, updates)
		}
		if r.encoded, err = encoder.appendUpdate(r.encoded, s.op); err != nil {
			return nil, err
		}
	}
	return target.WriteEncoded(ctx, updates, r.encoded)
}
