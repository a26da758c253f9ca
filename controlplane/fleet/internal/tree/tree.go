// Package tree serves a fleet's state over gNMI. Every controller serves all of it, and takes changes.
package tree

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/fleet/internal/agents"
	"github.com/headgate/headgate/controlplane/fleet/internal/rollout"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/fleet/internal/weights"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

const editTimeout = 15 * time.Second

// New returns the service, whose changes end with ctx. Unless certified, clients are only taken at their word.
func New(ctx context.Context, pool agents.Pool, certified bool) *gnmitree.Server {
	f := pool.Fleet
	record := func(yield func(string, fleetapi.Entry) bool) {
		for _, e := range f.Record.All() {
			if !yield(strconv.FormatInt(e.Serial, 10), e) {
				return
			}
		}
	}
	findRollout := func(id string) (fleetapi.Rollout, bool) {
		if r, ok := f.Rollouts.Get(id); ok {
			return r, true
		}
		// Another controller may only just have stored it.
		ctx, cancel := context.WithTimeout(ctx, editTimeout)
		defer cancel()
		_ = f.Update(ctx, nil, func(*store.Txn) error { return nil })
		return f.Rollouts.Get(id)
	}
	return &gnmitree.Server{
		Model: &gnmi.ModelData{Name: "headgate-fleet", Organization: "Headgate", Version: "1"},
		Edit:  func(edits []gnmitree.Edit) error { return set(ctx, f, edits, certified) },
		Branches: []gnmitree.Branch{
			gnmitree.List(fleetapi.DevicesPath, "name", f.Devices, f.Device),
			gnmitree.List(fleetapi.RolloutsPath, "id", f.Rollouts.All(), findRollout),
			gnmitree.List(fleetapi.RecordPath, "serial", record, nil),
			gnmitree.List(fleetapi.ControllersPath, "id", f.Members, nil),
			gnmitree.Document(fleetapi.TEPath, f.TrafficEngineering),
			snapshots(ctx, pool),
		},
	}
}

func set(ctx context.Context, f *state.Fleet, edits []gnmitree.Edit, certified bool) error {
	if len(edits) == 0 {
		return nil
	}
	by := texttable.Plain(fmt.Sprintf("%.64s", cmp.Or(edits[0].User, "someone")))
	if !certified {
		by += " (unverified)"
	}
	ctx, cancel := context.WithTimeout(ctx, editTimeout)
	defer cancel()
	err := f.Update(ctx, nil, func(tx *store.Txn) error {
		switch e := edits[0]; {
		case len(edits) > 1 || under(e.Path, fleetapi.DevicesPath):
			return editDevices(f, tx, edits, by)
		case under(e.Path, fleetapi.RolloutsPath):
			return editRollout(f, tx, e, by)
		case e.Path.String() == "/"+fleetapi.TEPath+"/intended":
			return editTE(f, tx, e, by)
		default:
			return fmt.Errorf("%s cannot be set; a device's intended, a rollout's request and command, and /te/intended can", e.Path)
		}
	})
	switch {
	case err == nil:
		return nil
	case errors.Is(err, store.ErrUnavailable):
		return status.Errorf(codes.Unavailable, "the change may or may not have been stored: %v", err)
	case errors.Is(err, store.ErrTooLarge):
		return status.Error(codes.ResourceExhausted, err.Error())
	case errors.Is(err, rollout.ErrConflict):
		return status.Error(codes.Aborted, err.Error())
	}
	return status.Error(codes.InvalidArgument, err.Error())
}

// under reports whether a path is in one of the lists.
func under(p gnmitree.Path, list string) bool {
	return len(p) >= 2 && p[0].GetName()+"/"+p[1].GetName() == list
}

func strictly[T any](text []byte, into *T) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	return decoder.Decode(into)
}

func editRollout(f *state.Fleet, tx *store.Txn, e gnmitree.Edit, by string) error {
	id, member := e.Path[1].GetKey()["id"], ""
	if len(e.Path) == 3 && e.Op != gnmi.UpdateResult_DELETE {
		member = e.Path[2].GetName()
	}
	switch member {
	case fleetapi.RequestMember:
		var request fleetapi.Request
		if err := strictly(e.Value, &request); err != nil {
			return fmt.Errorf("%s: %w", e.Path, err)
		}
		return rollout.Submit(f, tx, id, by, request)
	case fleetapi.CommandMember:
		var command fleetapi.Command
		if err := strictly(e.Value, &command); err != nil {
			return fmt.Errorf("%s: %w", e.Path, err)
		}
		return rollout.Steer(f, tx, id, by, command)
	}
	return fmt.Errorf("%s: a rollout's %s and %s can be set", e.Path, fleetapi.RequestMember, fleetapi.CommandMember)
}

func editTE(f *state.Fleet, tx *store.Txn, e gnmitree.Edit, by string) error {
	if e.Op == gnmi.UpdateResult_DELETE {
		f.TE.Delete(tx, state.Only)
		f.Note(tx, fleetapi.Entry{By: by, What: "stop traffic engineering"})
		return nil
	}
	var intent fleetapi.TEIntent
	if err := strictly(e.Value, &intent); err != nil {
		return fmt.Errorf("%s: %w", e.Path, err)
	}
	if err := weights.Check(intent); err != nil {
		return err
	}
	f.TE.Put(tx, state.Only, intent)
	f.Note(tx, fleetapi.Entry{By: by, What: fmt.Sprintf("run traffic engineering from %v to %v", intent.From, intent.To)})
	return nil
}
