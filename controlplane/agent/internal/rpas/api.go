package rpas

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

// Branches is its part of the API.
func (st *Store) Branches() []gnmitree.Branch {
	return []gnmitree.Branch{
		gnmitree.List(agentapi.RPAsPath, "name", gnmitree.Keyed(st.List, func(r agentapi.RPA) string { return r.Name }), nil),
		gnmitree.List(agentapi.DryRunApplyPath, "document", gnmitree.Unlisted, func(text string) (agentapi.DryRun, bool) {
			d, _, err := rpa.Parse("document", []byte(text))
			if err != nil {
				return dryRun(agentapi.RPAResult{}, err)
			}
			return dryRun(st.Apply(d, agentapi.RPAOptions{DryRun: true}))
		}),
		gnmitree.List(agentapi.DryRunRemovePath, "rpa", gnmitree.Unlisted, func(name string) (agentapi.DryRun, bool) {
			return dryRun(st.Remove(name, agentapi.RPAOptions{DryRun: true}))
		}),
	}
}

func dryRun(result agentapi.RPAResult, err error) (agentapi.DryRun, bool) {
	answer := agentapi.DryRun{RPAResult: result}
	if err != nil {
		answer.Refused = err.Error()
	}
	return answer, true
}

// Takes says that an edit is for [Store.Edit].
func Takes(e gnmitree.Edit) bool { return len(e.Path) > 0 && e.Path[0].GetName() == "rpas" }

// Edit carries out a gNMI Set of any number of RPAs as one change.
func (st *Store) Edit(edits []gnmitree.Edit) error {
	steps := make([]rpaEdit, len(edits))
	for i, e := range edits {
		if err := steps[i].read(e); err != nil {
			return status.Errorf(codes.InvalidArgument, "%s: %v", e.Path, err)
		}
	}
	st.changing.Lock()
	defer st.changing.Unlock()
	next, err := st.now.Load().with(steps, time.Now())
	if _, stale := errors.AsType[revisionError](err); stale {
		return status.Error(codes.Aborted, err.Error())
	}
	if err == nil {
		err = st.setRPAs(next)
	}
	if err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	return nil
}

func (step *rpaEdit) read(e gnmitree.Edit) error {
	if !Takes(e) {
		return errors.New("a Set that changes RPAs can change nothing else")
	}
	if len(e.Path) > 1 {
		step.name = e.Path[1].GetKey()["name"]
	}
	step.owner = e.Owner
	if e.Owner != "" {
		step.digest = agentapi.Digest(e.Value)
	}
	entry := gnmitree.At(agentapi.RPAsPath).Keyed("name", step.name)
	is := func(member string) bool { return e.Path.String() == entry.Child(member).String() }
	switch deleting := e.Op == gnmi.UpdateResult_DELETE; {
	case step.name == "" || step.name == "*":
		return errors.New("name one RPA, as in /rpas/rpa[name=NAME]")
	case deleting && (e.Path.String() == entry.String() || is(agentapi.DocumentMember)):
		step.remove = true
		return nil
	case !deleting && is(agentapi.DocumentMember):
		return step.readDocument(e.Value)
	case !deleting && is(agentapi.IfRevisionMember):
		if json.Unmarshal(e.Value, &step.options.IfRevision) != nil || step.options.IfRevision == nil {
			return errors.New("the value must be a revision, or 0 for an RPA that must not exist")
		}
		return nil
	}
	return fmt.Errorf("an RPA can be deleted, and its %s and %s can be set", agentapi.DocumentMember, agentapi.IfRevisionMember)
}

// readDocument takes a JSON object, or a string that holds YAML.
func (step *rpaEdit) readDocument(value []byte) error {
	// What a controller sends is in the form that we store, which JSON reads in a sixth of the time.
	if d := new(rpa.Document); step.owner != "" && json.Unmarshal(value, d) == nil && d.Name == step.name && len(d.Validate()) == 0 {
		if again, err := json.Marshal(d); err == nil && bytes.Equal(again, value) {
			step.apply = d
			return nil
		}
	}
	if yaml := ""; json.Unmarshal(value, &yaml) == nil {
		value = []byte(yaml)
	}
	d, _, err := rpa.Parse("document", value)
	if err == nil && d.Name != step.name {
		err = fmt.Errorf("the document is named %q", d.Name)
	}
	step.apply = &d
	return err
}
