package settings

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// Edit carries out a gNMI Set. A delete goes back to what the file says.
func (s *Store) Edit(edits []gnmitree.Edit) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	now := s.Now()
	draft := now.Changes
	draft.Budget, draft.Ports = &budgetChange{From: now.Budget.Limits(), To: now.Limits()}, maps.Clone(draft.Ports)
	ports := map[string]fib.Port{}
	for _, p := range now.Ports {
		ports[enabledPath(fmt.Sprint(p.ID))], ports[enabledPath(p.Label())] = p.ID, p.ID
	}
	for _, e := range edits {
		port, isPort := ports[e.Path.String()]
		peer, isShut := agentapi.PeerOfMember(e.Path, agentapi.ShutMember)
		var err error
		switch {
		case isShut && !now.BGP.Knows(peer):
			return status.Errorf(codes.NotFound, "no peer is named %q", peer)
		case isShut:
			draft.Shut, err = editShut(draft.Shut, peer, e)
		case isPort:
			err = editPort(draft.Ports, port, e)
		case e.Path.String() == "/"+agentapi.DrainedPath:
			draft.DrainedBy, err = editDrain(draft.DrainedBy, e)
		case e.Path.String() == "/"+agentapi.StatePath:
			draft.StateBy, err = editState(draft.StateBy, e)
		case e.Path.String() == "/"+agentapi.StagedPath:
			draft.Policy, err = editPolicy(draft.Policy, now.BGP.Staged, e)
		case len(e.Path) > 0 && len(e.Path) <= 2 && e.Path[0].GetName() == agentapi.BudgetPath:
			err = draft.Budget.edit(e)
		default:
			return status.Errorf(codes.NotFound, "%s cannot be set; /budget, its fields, /drained, /state, /staged-policy, /log-level, a peer's shut and clear, /egress/program, /rpas/rpa[name=NAME]/document and a configured port's /ports/port[id=N]/enabled can", e.Path)
		}
		if err != nil {
			return status.Errorf(codes.InvalidArgument, "%s: %v", e.Path, err)
		}
	}
	if err := now.Profile.CheckBudget(draft.Budget.To); err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	if err := s.change(&Settings{now.Config, draft.stillValid(now.Config), now.ReloadError}); err != nil {
		return status.Errorf(codes.FailedPrecondition, "nothing has changed: %v", err)
	}
	s.sets.Add(1)
	for _, e := range edits {
		s.log.Info("set through the API", "op", e.Op.String(), "path", e.Path.String(), "value", fmt.Sprintf("%.200s", e.Value))
	}
	return nil
}

// byHand stands among the owners of a drain for any client that is no controller.
const byHand = "api"

// editDrain lets a controller end only its own drain, and a person all of them.
func editDrain(owners []string, e gnmitree.Edit) ([]string, error) {
	drained := new(false)
	if e.Op != gnmi.UpdateResult_DELETE && (json.Unmarshal(e.Value, &drained) != nil || drained == nil) {
		return nil, errors.New("the value must be true or false")
	}
	owner := cmp.Or(e.Owner, byHand)
	others := slices.DeleteFunc(slices.Clone(owners), func(o string) bool { return o == owner || owner == byHand && !*drained })
	if *drained {
		others = append(others, owner)
	}
	slices.Sort(others)
	return others, nil
}

func editShut(old map[string]string, peer string, e gnmitree.Edit) (map[string]string, error) {
	next := map[string]string{}
	maps.Copy(next, old)
	var message *string
	switch value := string(bytes.TrimSpace(e.Value)); {
	case e.Op == gnmi.UpdateResult_DELETE, value == "false":
		delete(next, peer)
	case value == "true":
		next[peer] = ""
	case json.Unmarshal(e.Value, &message) != nil || message == nil:
		return nil, errors.New("the value must be true, false, or a message for the peer's operator")
	case len(*message) > wire.MaxMessage:
		return nil, fmt.Errorf("the message has %d bytes, and BGP carries %d", len(*message), wire.MaxMessage)
	default:
		next[peer] = *message
	}
	return next, nil
}

func enabledPath(port string) string {
	return gnmitree.At(agentapi.PortsPath).Keyed("id", port).Child("enabled").String()
}

func editPort(ports map[fib.Port]bool, id fib.Port, e gnmitree.Edit) error {
	if e.Op == gnmi.UpdateResult_DELETE {
		delete(ports, id)
		return nil
	}
	var enabled *bool
	if json.Unmarshal(e.Value, &enabled) != nil || enabled == nil {
		return errors.New("the value must be true or false")
	}
	ports[id] = *enabled
	return nil
}

func (c *budgetChange) edit(e gnmitree.Edit) error {
	object := []byte(e.Value)
	if len(e.Path) == 1 && e.Op != gnmi.UpdateResult_UPDATE {
		c.To = c.From
		if e.Op == gnmi.UpdateResult_DELETE {
			return nil
		}
	}
	if len(e.Path) == 2 {
		name, value := e.Path[1].GetName(), e.Value
		if e.Op == gnmi.UpdateResult_DELETE {
			var fields map[string]json.RawMessage
			text, err := json.Marshal(c.From)
			if err := errors.Join(err, json.Unmarshal(text, &fields)); err != nil {
				return err
			}
			value = fields[name]
		}
		var err error
		if object, err = json.Marshal(map[string]json.RawMessage{name: value}); err != nil {
			return err
		}
	}
	decoder := json.NewDecoder(bytes.NewReader(object))
	decoder.DisallowUnknownFields()
	return decoder.Decode(&c.To)
}
