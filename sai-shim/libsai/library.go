//go:build libsai

// Libsai is the SAI objects as a C library. "make libsai" builds it, against
// the user's own copy of the SAI headers.
package main

/*
#include <stdlib.h>
#include "bridge.h"
*/
import "C"

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"sync"
	"time"
	"unsafe"

	"github.com/headgate/headgate/sai-shim/internal/profile"
	"github.com/headgate/headgate/sai-shim/internal/sai"
	"github.com/headgate/headgate/sai-shim/internal/target"
)

func main() {}

// SAI gives its methods no context, so the library's state has to be global.
var lib struct {
	sync.Mutex
	services *C.sai_service_method_table_t // nil until initialised
	// These are set while there is a switch.
	objects *sai.Switch
	target  *target.Target
	timeout time.Duration
}

var (
	logLevel slog.LevelVar
	logger   = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: &logLevel})).With("from", "libsai")
)

func init() { logLevel.Set(slog.LevelWarn) }

// guarded is the way in for every export. It runs one call at a time, and lets
// no panic into C, not even one from a caller's wild pointer.
func guarded(f func() *sai.Fault) (status C.sai_status_t) {
	lib.Lock()
	defer lib.Unlock()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			logger.Error("a call failed unexpectedly", "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
			status = C.SAI_STATUS_FAILURE
		}
	}()
	return statusOf(f())
}

var (
	uninitialized = sai.Faultf(sai.Uninitialized, "the library is not initialised, or has no switch")
	badParameter  = sai.Faultf(sai.InvalidParameter, "a pointer is null, or a count or a mode is out of range")
)

func checkSwitch(id C.sai_object_id_t) *sai.Fault {
	if lib.objects == nil {
		return uninitialized
	} else if sai.ID(id) != lib.objects.ID() {
		return sai.Faultf(sai.InvalidObjectID, "there is no switch with that id")
	}
	return nil
}

//export hgInitialize
func hgInitialize(flags C.uint64_t, services *C.sai_service_method_table_t) C.sai_status_t {
	return guarded(func() *sai.Fault {
		if flags != 0 || services == nil || services.profile_get_value == nil {
			return badParameter
		} else if lib.services != nil {
			return sai.Faultf(sai.Failure, "the library is initialised already")
		}
		// The caller's table may be on its stack.
		lib.services = new(*services)
		return nil
	})
}

//export hgInitialized
func hgInitialized() C.sai_status_t {
	return guarded(func() *sai.Fault {
		if lib.services == nil {
			return uninitialized
		}
		return nil
	})
}

//export hgUninitialize
func hgUninitialize() C.sai_status_t {
	return guarded(func() *sai.Fault {
		if lib.services == nil {
			return uninitialized
		}
		closeSwitch()
		lib.services = nil
		return nil
	})
}

//export hgSetLogLevel
func hgSetLogLevel(level C.sai_log_level_t) C.sai_status_t {
	return guarded(func() *sai.Fault {
		switch level {
		case C.SAI_LOG_LEVEL_DEBUG:
			logLevel.Set(slog.LevelDebug)
		case C.SAI_LOG_LEVEL_INFO, C.SAI_LOG_LEVEL_NOTICE:
			logLevel.Set(slog.LevelInfo)
		case C.SAI_LOG_LEVEL_WARN:
			logLevel.Set(slog.LevelWarn)
		case C.SAI_LOG_LEVEL_ERROR, C.SAI_LOG_LEVEL_CRITICAL:
			logLevel.Set(slog.LevelError)
		default:
			return badParameter
		}
		return nil
	})
}

// longestProfile bounds the listing, in case the caller's never ends.
const longestProfile = 10_000

func readProfile(id C.sai_switch_profile_id_t) (profile.Settings, error) {
	var listed []string
	C.hg_profile_rewind(lib.services, id)
	for key := C.hg_profile_next_key(lib.services, id); key != nil && len(listed) < longestProfile; key = C.hg_profile_next_key(lib.services, id) {
		listed = append(listed, C.GoString(key))
	}
	return profile.Read(func(name string) string {
		key := C.CString(name)
		defer C.free(unsafe.Pointer(key))
		return C.GoString(C.hg_profile_value(lib.services, id, key))
	}, listed)
}

func createSwitch(c *sai.Call) *sai.Fault {
	if f := sai.Check(c); f != nil {
		return f
	}
	switch starts := c.Attrs[sai.Index(c.Attrs, sai.SwitchInit)].Number != 0; {
	case !starts && lib.objects == nil:
		return sai.Faultf(sai.NotFound, "there is no switch in this process to connect to")
	case !starts:
		c.Key.ID = lib.objects.ID()
		return nil
	case lib.objects == nil:
		var id C.sai_switch_profile_id_t
		if at := sai.Index(c.Attrs, sai.SwitchProfile); at >= 0 {
			id = C.sai_switch_profile_id_t(c.Attrs[at].Number)
		}
		if f := connect(id); f != nil {
			return f
		}
	}
	lib.objects.Do(c)
	return c.Fault
}

func connect(id C.sai_switch_profile_id_t) *sai.Fault {
	settings, err := readProfile(id)
	if err != nil {
		return sai.Faultf(sai.InvalidParameter, "the profile is wrong: %v", err)
	}
	settings.Plane.Logger = logger
	if lib.target, err = target.Connect(context.Background(), settings.Plane, settings.Timeout); err != nil {
		return sai.Faultf(sai.Failure, "%v", err)
	}
	lib.objects, lib.timeout = sai.New(lib.target, settings.Switch), settings.Timeout
	return nil
}

// closeSwitch writes what is still to be written, and leaves the target forwarding.
func closeSwitch() {
	if lib.target == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), lib.timeout)
	defer cancel()
	if _, err := lib.target.Settle(ctx); err != nil {
		logger.Warn("leaving the target before it has taken every change", "cause", err)
	}
	lib.target.Close()
	lib.objects, lib.target = nil, nil
}
