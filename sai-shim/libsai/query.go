//go:build libsai

package main

// #include "bridge.h"
import "C"

import (
	"bytes"
	"errors"
	"os"

	"github.com/headgate/headgate/sai-shim/internal/sai"
)

//export hgIdentify
func hgIdentify(id C.sai_object_id_t, typ *C.sai_object_type_t, owner *C.sai_object_id_t) C.sai_status_t {
	return guarded(func() *sai.Fault {
		if lib.objects == nil {
			return uninitialized
		}
		for theirs, ours := range types {
			if ours == lib.objects.TypeOf(sai.ID(id)) {
				*typ, *owner = theirs, C.sai_object_id_t(lib.objects.ID())
			}
		}
		return nil
	})
}

//export hgAvailability
func hgAvailability(owner C.sai_object_id_t, typ C.sai_object_type_t, n C.uint32_t, first *C.sai_attribute_t, count *C.uint64_t) C.sai_status_t {
	return guarded(func() *sai.Fault {
		if f := checkSwitch(owner); f != nil {
			return f
		}
		raw, f := attributeList(first, n)
		if f != nil || count == nil {
			return badParameter
		}
		t := types[typ]
		if _, counted := lib.objects.Available(t, sai.Unsupported); !counted {
			return sai.Faultf(sai.NotImplemented, "objects of this type are not counted")
		}
		attrs, f := decodeAttributes(t, sai.Create, raw)
		if f != nil {
			return f
		}
		var kind sai.Choice
		for _, a := range attrs {
			if a.ID.Spec().Kind != sai.KindChoice {
				continue
			}
			if kind = sai.Choice(a.Number); kind == sai.Unsupported {
				*count = 0
				return nil
			}
		}
		room, _ := lib.objects.Available(t, kind)
		*count = C.uint64_t(room)
		return nil
	})
}

//export hgCapability
func hgCapability(owner C.sai_object_id_t, typ C.sai_object_type_t, id C.sai_attr_id_t, answer *C.sai_attr_capability_t) C.sai_status_t {
	return guarded(func() *sai.Fault {
		if f := checkSwitch(owner); f != nil {
			return f
		} else if answer == nil {
			return badParameter
		}
		ours, known := attributes[types[typ]].ids[id]
		access := ours.Spec().Access
		answer.get_implemented = C.bool(known)
		answer.create_implemented = C.bool(known && access&sai.OnCreate != 0)
		answer.set_implemented = C.bool(known && access&sai.OnSet != 0)
		return nil
	})
}

//export hgDump
func hgDump(path *C.char) C.sai_status_t {
	return guarded(func() *sai.Fault {
		if path == nil {
			return badParameter
		} else if lib.target == nil {
			return uninitialized
		}
		var text bytes.Buffer
		if err := errors.Join(lib.target.Describe(&text), os.WriteFile(C.GoString(path), text.Bytes(), 0o644)); err != nil {
			logger.Warn("the dump is not written", "cause", err)
			return sai.Faultf(sai.Failure, "%v", err)
		}
		return nil
	})
}
