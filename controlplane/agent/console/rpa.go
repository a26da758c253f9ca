package console

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/rpa"
)

// RPAOptions ask for a dry run, or for a revision to be checked first.
type RPAOptions = agentapi.RPAOptions

// ApplyRPA adds or replaces a document, and prints its revision or what a dry run found.
func (c Console) ApplyRPA(ctx context.Context, d rpa.Document, options RPAOptions) error {
	return c.run(ctx, func(s *session) error {
		result, err := s.ApplyRPA(ctx, d, options)
		if err != nil {
			return err
		}
		return s.reportRPA(result, fmt.Sprintf("RPA %s is in force, at revision %d.", d.Name, result.Revision))
	})
}

// RemoveRPA removes a document, or prints what a dry run found.
func (c Console) RemoveRPA(ctx context.Context, name string, options RPAOptions) error {
	return c.run(ctx, func(s *session) error {
		result, err := s.RemoveRPA(ctx, name, options)
		if err != nil {
			return err
		}
		return s.reportRPA(result, fmt.Sprintf("RPA %s is removed.", name))
	})
}

func (s *session) reportRPA(result agentapi.RPAResult, done string) error {
	if s.json {
		return writeJSON(s, struct {
			agentapi.RPAResult
			OutlivesRestart bool `json:"outlives_restart"`
		}{result, s.System.KeepsChanges})
	}
	s.printWarnings(result.Name, result.Warnings)
	if result.Preview != nil {
		s.printPreview(result.Preview)
		return nil
	}
	s.linef("%s", done)
	if result.Revision != 0 && !s.System.KeepsChanges {
		s.linef("A restart LOSES it, since the agent has no state-dir.")
	}
	return nil
}

func (s *session) printWarnings(name string, warnings []rpa.Problem) {
	for _, w := range warnings {
		s.linef("warning: %s: %s: %s", name, strings.TrimPrefix(w.Path, "$."), w.Message)
	}
}

func (s *session) printPreview(p *rib.Preview) {
	for _, m := range p.Moves {
		for row := range slices.Chunk(m.Prefixes, 5) {
			s.linef("%s", strings.Trim(fmt.Sprint(row), "[]"))
		}
		s.linef("    before: %s", outcomeText(m.Before))
		s.linef("    after:  %s", outcomeText(m.After))
		s.linef("")
	}
	if p.Unlisted > 0 {
		s.linef("%d more are not listed.", p.Unlisted)
	}
	if len(p.Drains) > 0 {
		s.linef("The links to %s would be drained, or no longer. The routes that this moves are not counted.", texttable.Some(p.Drains))
	}
	s.linef("Prefixes that would change: %d. This was a dry run; nothing has changed.", p.Changed)
}

func outcomeText(o rib.Outcome) string {
	var parts, hops []string
	add := func(present bool, format string, args ...any) {
		if present {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	for _, h := range o.NextHops {
		hops = append(hops, fmt.Sprintf("%s x%d", h.Address, h.Weight))
	}
	add(hops != nil, "via %s", strings.Join(hops, ", "))
	add(o.Drop, "discarded")
	add(hops == nil && !o.Drop, "not in the FIB")
	add(o.MinNextHops > 1, "at least %d next hops", o.MinNextHops)
	add(o.Advertises == "", "not advertised")
	add(o.Advertises != "", "advertises the path from %s", o.Advertises)
	add(o.Drained, "as drained")
	add(o.Bandwidth != nil, "bandwidth %v", o.Bandwidth)
	add(o.AddPaths > 0, "add-path peers get %d", o.AddPaths)
	add(o.FilteredIn != nil, "filtered from %s", strings.Join(o.FilteredIn, ", "))
	add(o.FilteredOut != nil, "kept from %s", strings.Join(o.FilteredOut, ", "))
	return strings.Join(parts, "; ")
}

// ShowRPAs lists every statement in force, with what it is doing.
func (c Console) ShowRPAs(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		list, err := s.RPAs(ctx)
		switch {
		case err != nil:
			return err
		case s.json:
			return writeJSON(s, map[string][]agentapi.RPA{"rpas": list})
		case len(list) == 0:
			s.linef("No RPA is in force.")
			return nil
		}
		table := texttable.New("RPA", ">Revision", "Statement", "Kind", ">Prefixes", "State")
		for _, r := range list {
			for _, st := range r.Statements {
				prefixes := fmt.Sprint(st.Prefixes)
				if st.Kind == rpa.KindRouteFilter {
					prefixes = "-"
				}
				table.Add(r.Name, r.Revision, st.Name, st.Kind, prefixes, statementText(st))
			}
		}
		err = table.Print(s.out)
		for _, r := range list {
			s.printWarnings(r.Name, r.Warnings)
		}
		return err
	})
}

func statementText(s rib.StatementStatus) string {
	switch {
	case s.Violations > 0:
		return fmt.Sprintf("%d below the minimum", s.Violations)
	case s.LogOnly:
		return fmt.Sprintf("log-only; would have stopped %d in, %d out", s.In.Count, s.Out.Count)
	case s.Kind == rpa.KindRouteFilter:
		return fmt.Sprintf("has stopped %d in, %d out", s.In.Count, s.Out.Count)
	case s.Expired:
		return "expired at " + s.Expires.Format(time.RFC3339)
	case !s.Expires.IsZero():
		return "expires at " + s.Expires.Format(time.RFC3339)
	}
	return "in force"
}
