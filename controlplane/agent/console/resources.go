package console

import (
	"context"
	"errors"
	"strings"

	"github.com/headgate/headgate/controlplane/agent/internal/routetext"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

// ShowGroups lists the next-hop groups in the switch.
func (c Console) ShowGroups(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		groups, err := all[agentapi.Group](ctx, s, agentapi.GroupsPath)
		switch {
		case err != nil:
			return err
		case s.json:
			return writeJSON(s, map[string][]agentapi.Group{"groups": groups})
		case len(groups) == 0:
			s.linef("No groups. A route with one next hop needs none.")
			return nil
		}
		table := texttable.New(">Group", ">Slots", ">Classes", ">Routes", "Next hop", ">Port", ">Weight", ">Share")
		for _, g := range groups {
			var sum float64
			for _, m := range g.Members {
				sum += float64(m.Weight)
			}
			for i, m := range g.Members {
				if share := texttable.Percent(float64(m.Weight) / sum); i == 0 {
					table.Add(g.ID, g.Slots, g.Classes, g.Routes, routetext.HopName(m.NextHop), m.Port, m.Weight, share)
				} else {
					table.Add("", "", "", "", routetext.HopName(m.NextHop), m.Port, m.Weight, share)
				}
			}
		}
		return table.Print(s.out)
	})
}

type resourceReport struct {
	Target    agentapi.Target     `json:"target"`
	Budget    fib.Budget          `json:"budget"`
	Resources []agentapi.Resource `json:"resources"`
	Summary   agentapi.Summary    `json:"summary"`
}

// ShowResources lists the use of each of the switch's tables.
func (c Console) ShowResources(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		var r resourceReport
		var errs [4]error
		r.Target, errs[0] = one[agentapi.Target](ctx, s, agentapi.TargetPath)
		r.Budget, errs[1] = one[fib.Budget](ctx, s, agentapi.BudgetPath)
		r.Resources, errs[2] = all[agentapi.Resource](ctx, s, agentapi.ResourcesPath)
		r.Summary, errs[3] = one[agentapi.Summary](ctx, s, agentapi.SummaryPath)
		if err := errors.Join(errs[:]...); err != nil {
			return err
		}
		if s.json {
			return writeJSON(s, r)
		}
		return s.printResources(r)
	})
}

func (s *session) printResources(r resourceReport) error {
	s.linef("Target: %s, device %d, profile %s: %s", r.Target.Address, r.Target.DeviceID, r.Target.Profile, targetState(r.Target))
	s.printBudget(r.Budget, s.System)
	s.noteState()
	s.linef("")
	table := texttable.New("Resource", ">Used", ">Available", ">Capacity", ">Use", ">Peak", "Note")
	for _, resource := range r.Resources {
		var notes []string
		if resource.Warning {
			notes = append(notes, "WARNING: nearly used up")
		}
		if resource.Learned {
			notes = append(notes, "capacity learned from the switch's refusals")
		}
		use := texttable.Percent(float64(resource.Used) / float64(max(resource.Capacity, 1)))
		table.Add(resource.Name, resource.Used, resource.Available, resource.Capacity, use, resource.Peak, strings.Join(notes, "; "))
	}
	if err := table.Print(s.out); err != nil {
		return err
	}
	sum := r.Summary
	s.linef("")
	s.linef("Routes: %d, of which %d degraded, %d waiting and %d held. Worst error %s, mean %s.",
		sum.Routes, sum.Degraded, sum.Waiting, sum.Held, texttable.Percent(sum.WorstError), texttable.Percent(sum.MeanError))
	if sum.BusiestLink > 0 {
		s.linef("The busiest link has %.2f times its wanted load.", sum.BusiestLink)
	}
	s.linef("Groups wanted with no budget: %d now, %d at the peak.", sum.WantedGroups, sum.PeakWantedGroups)
	s.linef("Updates: %d written, %d refused, %d repaired by audit.", r.Target.Updates, r.Target.Refused, r.Target.Repairs)
	for _, f := range r.Target.Faults {
		s.linef("NOT READY: %s", texttable.Plain(f.Cause))
	}
	if sum.TooWide > 0 {
		s.linef("WARNING: links are left idle by %s with more next hops than a group holds; raise budget.group-size.", texttable.Count(sum.TooWide, "route"))
	}
	if sum.Degraded+sum.Waiting > 0 {
		s.linef(`"headgate show routes --degraded" says which routes, and why.`)
	}
	return nil
}

func targetState(t agentapi.Target) string {
	state := "connected, primary"
	if !t.Connected {
		state = "NOT CONNECTED"
	} else if !t.Primary {
		state = "connected, NOT PRIMARY"
	}
	if t.Problem != "" {
		state += " (" + t.Problem + ")"
	}
	return state
}
