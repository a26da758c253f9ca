//go:build libsai

package main

// #include "bridge.h"
import "C"

import (
	"context"
	"log/slog"
	"slices"
	"unsafe"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/sai-shim/internal/sai"
)

var (
	ops   = map[C.hg_op_t]sai.Op{C.HG_CREATE: sai.Create, C.HG_REMOVE: sai.Remove, C.HG_SET: sai.Set, C.HG_GET: sai.Get}
	modes = map[C.sai_bulk_op_error_mode_t]sai.Mode{
		C.SAI_BULK_OP_ERROR_MODE_STOP_ON_ERROR: sai.StopOnError, C.SAI_BULK_OP_ERROR_MODE_IGNORE_ERROR: sai.IgnoreErrors,
	}
)

// mostAttributes is as many as a status can point at.
const mostAttributes = 1 << 16

type request struct {
	raw *C.hg_request_t
	op  sai.Op
	typ sai.Type
}

//export hgRun
func hgRun(raw *C.hg_request_t) C.sai_status_t {
	return guarded(func() *sai.Fault {
		r := request{raw, ops[raw.op], types[raw.object_type]}
		var statuses []C.sai_status_t
		if r.raw.statuses != nil {
			statuses = unsafe.Slice(r.raw.statuses, r.raw.count)
		}
		for i := range statuses {
			statuses[i] = C.SAI_STATUS_NOT_EXECUTED
		}
		if f := r.check(); f != nil {
			return f
		}
		calls := make([]sai.Call, r.raw.count)
		for i := range calls {
			calls[i] = r.decode(i)
		}
		r.run(calls)
		for i := range calls {
			if r.encode(i, &calls[i]); r.raw.bulk {
				statuses[i] = statusOf(calls[i].Fault)
			}
		}
		return r.outcome(calls)
	})
}

func (r request) check() *sai.Fault {
	_, knownMode := modes[r.raw.mode]
	hasLists := r.op == sai.Create || r.op == sai.Get
	switch {
	case lib.services == nil:
		return uninitialized
	case r.raw.count == 0 || r.raw.keys == nil || bool(r.raw.bulk) && (r.raw.statuses == nil || !knownMode),
		hasLists && (r.raw.attr_counts == nil || r.raw.attr_lists == nil), r.op == sai.Set && r.raw.set == nil:
		return badParameter
	case r.typ == sai.TypeSwitch && r.op == sai.Create:
		return nil
	case lib.objects == nil:
		return uninitialized
	case r.typ != sai.TypeSwitch && lib.target.Err() != nil:
		logger.Error("the switch is lost, and has to be removed and created again", "cause", lib.target.Err())
		return sai.Faultf(sai.Failure, "the switch is lost")
	case r.op == sai.Create && r.typ.HasID():
		return checkSwitch(r.raw.switch_id)
	}
	return nil
}

func (r request) run(calls []sai.Call) {
	switch c := &calls[0]; {
	case r.typ != sai.TypeSwitch || r.op == sai.Set || r.op == sai.Get || c.Fault != nil:
		if lib.objects != nil {
			lib.objects.Run(calls, modes[r.raw.mode])
		}
	case r.op == sai.Create:
		c.Fault = createSwitch(c)
	default:
		if c.Fault = checkSwitch(C.sai_object_id_t(c.Key.ID)); c.Fault == nil {
			closeSwitch()
		}
	}
}

// outcome logs the first fault, since a status alone cannot say why.
func (r request) outcome(calls []sai.Call) *sai.Fault {
	first := slices.IndexFunc(calls, func(c sai.Call) bool { return c.Fault != nil })
	if first < 0 {
		return nil
	}
	f, level := calls[first].Fault, slog.LevelWarn
	if r.op == sai.Get {
		// Callers probe with gets.
		level = slog.LevelDebug
	}
	logger.Log(context.Background(), level, "a call is refused", "call", r.op.String(), "object", r.typ.String(), "entry", first, "cause", f.Cause)
	if r.raw.bulk {
		return sai.Faultf(sai.Failure, "see each entry's status")
	}
	return f
}

func item[T any](first unsafe.Pointer, i int) *T { return &unsafe.Slice((*T)(first), i+1)[i] }

func (r request) attributes(i int) ([]C.sai_attribute_t, *sai.Fault) {
	switch r.op {
	case sai.Remove:
		return nil, nil
	case sai.Set:
		return unsafe.Slice(r.raw.set, r.raw.count)[i : i+1], nil
	default:
		return attributeList(unsafe.Slice(r.raw.attr_lists, r.raw.count)[i], unsafe.Slice(r.raw.attr_counts, r.raw.count)[i])
	}
}

func attributeList(first *C.sai_attribute_t, n C.uint32_t) ([]C.sai_attribute_t, *sai.Fault) {
	if n > mostAttributes || n > 0 && first == nil {
		return nil, badParameter
	}
	return unsafe.Slice(first, n), nil
}

func (r request) decode(i int) sai.Call {
	c := sai.Call{Op: r.op, Key: sai.Key{Type: r.typ}}
	switch {
	case r.typ == sai.TypeRoute:
		e := item[C.sai_route_entry_t](r.raw.keys, i)
		c.Key.ID, c.Key.Prefix, c.Fault = sai.ID(e.vr_id), prefixOf(&e.destination), checkSwitch(e.switch_id)
	case r.typ == sai.TypeNeighbor:
		e := item[C.sai_neighbor_entry_t](r.raw.keys, i)
		c.Key.ID, c.Key.Prefix, c.Fault = sai.ID(e.rif_id), hostOf(&e.ip_address), checkSwitch(e.switch_id)
	case r.typ == sai.TypeInSegment:
		e := item[C.sai_inseg_entry_t](r.raw.keys, i)
		c.Key.Label, c.Fault = fib.Label(e.label), checkSwitch(e.switch_id)
	case r.op == sai.Create:
		*item[C.sai_object_id_t](r.raw.keys, i) = C.SAI_NULL_OBJECT_ID
	default:
		c.Key.ID = sai.ID(*item[C.sai_object_id_t](r.raw.keys, i))
	}
	var raw []C.sai_attribute_t
	if c.Fault == nil {
		raw, c.Fault = r.attributes(i)
	}
	if c.Fault == nil {
		c.Attrs, c.Fault = decodeAttributes(r.typ, r.op, raw)
	}
	return c
}

func (r request) encode(i int, c *sai.Call) {
	switch {
	case r.op == sai.Create && r.typ.HasID() && c.Fault == nil:
		*item[C.sai_object_id_t](r.raw.keys, i) = C.sai_object_id_t(c.Key.ID)
	case r.op == sai.Get && (c.Fault == nil || c.Fault.Code == sai.BufferOverflow):
		raw, _ := r.attributes(i)
		for at, a := range c.Attrs {
			encodeValue(unsafe.Pointer(&raw[at].value), a)
		}
	}
}

//export hgRemoveNeighbors
func hgRemoveNeighbors(switchID C.sai_object_id_t) C.sai_status_t {
	return guarded(func() *sai.Fault {
		if f := checkSwitch(switchID); f != nil {
			return f
		}
		var calls []sai.Call
		for _, k := range lib.objects.Neighbors() {
			calls = append(calls, sai.Call{Op: sai.Remove, Key: k})
		}
		lib.objects.Run(calls, sai.IgnoreErrors)
		return nil
	})
}
