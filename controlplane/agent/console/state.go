package console

import (
	"context"
	"fmt"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/internal/gnmitree"
)

// State is how far a switch is in service. As text it is live, warm or drained.
type State = filter.State

// State sets the switch's, unless it is given nil, and prints it with the digest of the staged policy.
func (c Console) State(ctx context.Context, wanted *State) error {
	return c.run(ctx, func(s *session) error {
		if wanted != nil {
			if err := gnmitree.Update(ctx, s, gnmitree.At(agentapi.StatePath), *wanted); err != nil {
				return err
			}
		}
		o, err := one[agentapi.Overview](ctx, s, agentapi.OverviewPath)
		switch {
		case err != nil:
			return err
		case wanted != nil && o.State != *wanted:
			return fmt.Errorf("the switch stays %s, since its configuration file says so", o.State)
		case s.json:
			return writeJSON(s, struct {
				State  State               `json:"state"`
				Policy agentapi.PolicyMark `json:"staged_policy,omitzero"`
			}{o.State, o.Policy})
		case o.Policy.Digest == "":
			s.linef("%s is %s, and has no staged policy.", o.Name, o.State)
		default:
			s.linef("%s is %s, with the staged policy %s.", o.Name, o.State, o.Policy.Digest)
		}
		if wanted != nil && !s.System.KeepsChanges {
			s.linef("The agent has no state-dir, so a restart forgets this.")
		}
		return nil
	})
}
