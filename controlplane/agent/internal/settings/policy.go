package settings

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
	"github.com/headgate/headgate/internal/gnmitree"
)

// policyChange is a staged policy that was set through the API. It never changes.
type policyChange struct {
	// Over is the digest of the file's own, in whose place it stands.
	Over  string `json:"over"`
	Owner string `json:"owner"`
	Text  string `json:"text"`

	document *staged.Document
}

func (p *policyChange) parse() (err error) {
	p.document, err = staged.Parse("the staged policy", []byte(p.Text))
	return err
}

// Staged is the staged policy in force, or nil.
func (s *Settings) Staged() *staged.Document {
	if p := s.Changes.Policy; p != nil {
		return p.document
	}
	return s.BGP.Staged
}

// PolicyMark tells it from any other.
func (s *Settings) PolicyMark() agentapi.PolicyMark {
	return agentapi.PolicyMark{Digest: s.Staged().Digest(), Owner: cmp.Or(s.Changes.Policy, new(policyChange)).Owner}
}

// State is the least live that anyone has asked for.
func (s *Settings) State() filter.State {
	worst := s.BGP.State
	for _, state := range s.Changes.StateBy {
		worst = max(worst, state)
	}
	return worst
}

// editState lets a controller change only its own word, and a person overrule all.
func editState(states map[string]filter.State, e gnmitree.Edit) (map[string]filter.State, error) {
	state := new(filter.Live)
	if e.Op != gnmi.UpdateResult_DELETE && (json.Unmarshal(e.Value, &state) != nil || state == nil) {
		return nil, errors.New(`the value must be "live", "warm" or "drained"`)
	}
	owner, next := cmp.Or(e.Owner, byHand), map[string]filter.State{}
	if owner != byHand {
		maps.Copy(next, states)
	}
	next[owner] = *state
	if *state == filter.Live {
		delete(next, owner)
	}
	return next, nil
}

// editPolicy lets a controller delete only its own.
func editPolicy(old *policyChange, files *staged.Document, e gnmitree.Edit) (*policyChange, error) {
	next := &policyChange{Over: files.Digest(), Owner: cmp.Or(e.Owner, byHand)}
	if e.Op == gnmi.UpdateResult_DELETE {
		if old != nil && (next.Owner == byHand || next.Owner == old.Owner) {
			old = nil
		}
		return old, nil
	}
	if json.Unmarshal(e.Value, &next.Text) != nil || next.Text == "" {
		return nil, errors.New("the value must be a string that holds the file")
	}
	return next, next.parse()
}
