package scenario

import (
	"cmp"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/configs"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
)

// budgetSpec has the keys that take the place of those of a switch's own file, or of the defaults.
type budgetSpec struct {
	Groups    *uint32       `yaml:"groups"`
	Members   *uint32       `yaml:"members"`
	GroupSize *uint32       `yaml:"group-size"`
	Tolerance *float64      `yaml:"tolerance"`
	Quiet     *bgp.Duration `yaml:"quiet"`
}

type roleBudgetSpec struct {
	Nodes  topology.Selector `yaml:"nodes,required"`
	Budget budgetSpec        `yaml:",inline"`
}

func (spec budgetSpec) over(b fib.Budget) fib.Budget {
	size := func(given *uint32, otherwise int) int { return int(*cmp.Or(given, new(uint32(otherwise)))) }
	b.Groups, b.Members, b.GroupSize = size(spec.Groups, b.Groups), size(spec.Members, b.Members), size(spec.GroupSize, b.GroupSize)
	b.Tolerance, b.Quiet = *cmp.Or(spec.Tolerance, &b.Tolerance), time.Duration(*cmp.Or(spec.Quiet, new(bgp.Duration(b.Quiet))))
	return b
}

// BudgetOf returns a switch's.
func (s *Scenario) BudgetOf(id topology.NodeID) fib.Budget {
	if b, differs := s.budgets[id]; differs {
		return b
	}
	return s.Budget
}

// budget takes for the whole fabric the one that all switches' own files have, if they agree.
func (r *reader) budget(all budgetSpec, some []roleBudgetSpec) {
	r.checkBudget("budget", all)
	r.Budget, r.budgets = all.over(fib.DefaultBudget()), map[topology.NodeID]fib.Budget{}
	for id, own := range r.own {
		r.budgets[topology.NodeID(id)] = all.over(own.Config.Budget.Limits())
	}
	first := r.budgets[0]
	if len(r.own) > 0 && !slices.ContainsFunc(r.own, func(own *configs.Switch) bool { return all.over(own.Config.Budget.Limits()) != first }) {
		r.Budget = first
		clear(r.budgets)
	}
	for i, spec := range some {
		at := problem.Item("budgets", i)
		r.checkBudget(at, spec.Budget)
		for _, id := range r.Select(r.file, at+".nodes", spec.Nodes) {
			r.budgets[id] = spec.Budget.over(r.BudgetOf(id))
		}
	}
}

func (r *reader) checkBudget(at string, b budgetSpec) {
	if t := b.Tolerance; t != nil && (*t < 0 || *t > 1) {
		r.file.Faultf(at+".tolerance", "%v is not a fraction from 0 to 1; write 5%% as 0.05", *t)
	}
}

// groupsOf returns the groups of some switches' budgets, or 0 unless all have the same.
func (r *reader) groupsOf(ids []topology.NodeID) (groups uint32) {
	for i, id := range ids {
		own := uint32(r.BudgetOf(id).Groups)
		if i > 0 && own != groups {
			return 0
		}
		groups = own
	}
	return groups
}
