package egresshost

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/internal/gnmitree"
)

// Takes says that an edit is for [Host.Edit].
func Takes(e gnmitree.Edit) bool { return e.Path.String() == "/"+egressspec.ProgramPath }

// Edit carries out a gNMI Set. Once it has returned, the data plane has been asked for the program.
func (h *Host) Edit(edits []gnmitree.Edit) error {
	if len(edits) != 1 {
		return status.Error(codes.InvalidArgument, "a Set of the egress program changes nothing else")
	}
	if profile := h.router.Links().Profile; profile.CheckLabels() != nil {
		return status.Errorf(codes.FailedPrecondition, "the profile %s has no DSCP tables or labels", profile.Name)
	}
	whole, err := h.take(edits[0])
	if err != nil {
		return status.Errorf(codes.InvalidArgument, "the switch keeps the egress program that it had: %v", err)
	}
	if whole {
		h.review()
		h.changed.Raise()
	}
	return nil
}

func (h *Host) take(e gnmitree.Edit) (whole bool, _ error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	draft, part := h.draft, new(egressspec.Part)
	h.draft = nil
	if e.Op == gnmi.UpdateResult_DELETE {
		h.program, h.status.Expires = egressspec.Program{}, time.Time{}
		return true, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(e.Value))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(part); err != nil {
		return false, err
	}
	if part.Index != 0 {
		if draft == nil || draft.ID != part.ID || draft.Index+1 != part.Index {
			return false, fmt.Errorf("part %d does not follow the last one; is a second controller at work?", part.Index)
		}
		part.Routes, part.Exits = append(draft.Routes, part.Routes...), append(draft.Exits, part.Exits...)
	}
	// One that has grown too large is refused without waiting for its end.
	if part.More && max(part.Size(), len(part.Routes)) <= egressspec.MaxRoutes {
		h.draft = part
		return false, nil
	}
	if err := part.Check(); err != nil {
		return false, err
	}
	h.program, h.status.Expires = part.Program, time.Now().Add(part.Lease)
	return true, nil
}
