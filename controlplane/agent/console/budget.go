package console

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

// BudgetChange holds the fields of a [fib.Budget] that are to change.
type BudgetChange struct {
	Groups       *int           `json:"groups,omitempty"`
	Members      *int           `json:"members,omitempty"`
	GroupSize    *int           `json:"group_size,omitempty"`
	Classes      *int           `json:"classes,omitempty"`
	Tolerance    *float64       `json:"tolerance,omitempty"`
	Quiet        *time.Duration `json:"quiet_ns,omitempty"`
	KeepNextHops *bool          `json:"keep_next_hops,omitempty"`
	Resilient    *bool          `json:"resilient,omitempty"`
}

// SetBudget changes the budget while packets flow, and prints the new one.
func (c Console) SetBudget(ctx context.Context, change BudgetChange) error {
	return c.run(ctx, func(s *session) error {
		if err := gnmitree.Update(ctx, s, gnmitree.At(agentapi.BudgetPath), change); err != nil {
			return err
		}
		return s.reportBudget(ctx)
	})
}

// ResetBudget goes back to the configuration file's budget, and prints it.
func (c Console) ResetBudget(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		if err := gnmitree.Delete(ctx, s, gnmitree.At(agentapi.BudgetPath)); err != nil {
			return err
		}
		return s.reportBudget(ctx)
	})
}

func (s *session) reportBudget(ctx context.Context) error {
	budget, err := one[fib.Budget](ctx, s, agentapi.BudgetPath)
	if err != nil {
		return err
	}
	system, err := one[agentapi.System](ctx, s, agentapi.SystemPath)
	if err != nil {
		return err
	}
	if s.json {
		return writeJSON(s, struct {
			Budget          fib.Budget `json:"budget"`
			DiffersFromFile bool       `json:"differs_from_file"`
			OutlivesRestart bool       `json:"outlives_restart"`
		}{budget, system.BudgetChanged, system.KeepsChanges || !system.BudgetChanged})
	}
	s.printBudget(budget, system)
	if !system.BudgetChanged {
		s.linef("That is the configuration file's budget.")
	}
	return nil
}

func (s *session) printBudget(b fib.Budget, system agentapi.System) {
	size := func(n int) string {
		if n == 0 {
			return "all"
		}
		return strconv.Itoa(n)
	}
	line := fmt.Sprintf("groups %s, members %s, group-size %s, classes %s, tolerance %s, quiet %v",
		size(b.Groups), size(b.Members), size(b.GroupSize), size(b.Classes), texttable.Percent(b.Tolerance), b.Quiet)
	if b.KeepNextHops {
		line += ", keep-next-hops"
	}
	if b.Resilient {
		line += ", resilient"
	}
	s.linef("Budget: %s", line)
	switch {
	case system.BudgetChanged && system.KeepsChanges:
		s.linef(`Set live. It outlives restarts, until the file's budget is edited or "headgate budget set --reset".`)
	case system.BudgetChanged:
		s.linef("Set live. A restart LOSES it, since the agent has no state-dir.")
	}
}
