package console

import (
	"context"
	"fmt"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/agent/internal/routetext"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

const legend = "* valid  > best  = multipath  S stale  c connected  s static"

// ShowRoutes lists every route with all its paths.
func (c Console) ShowRoutes(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		if s.json {
			return s.streamJSON(ctx, gnmitree.At(agentapi.RoutesPath))
		}
		s.noteState()
		s.linef(legend)
		s.linef("")
		count, err := s.streamPages(ctx)
		if status.Code(err) == codes.NotFound {
			// An older agent has no pages.
			count, err = streamTable(ctx, s, gnmitree.At(agentapi.RoutesPath), routetext.NewTable(), routetext.AddRoute)
		}
		s.linef("")
		s.linef("%s", texttable.Count(count, "prefix"))
		return err
	})
}

// ShowDegraded lists the routes that are degraded or wait for room, worst first.
func (c Console) ShowDegraded(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		if s.json {
			return s.streamJSON(ctx, gnmitree.At(agentapi.DegradedPath))
		}
		table := texttable.New("Prefix", ">Error", "Wanted, % by next hop", "Installed weights", "Reason")
		count, err := streamTable(ctx, s, gnmitree.At(agentapi.DegradedPath), table, addDegraded)
		if count == 0 {
			s.linef("No route is degraded or waiting.")
		}
		return err
	})
}

func (s *session) streamJSON(ctx context.Context, query gnmitree.Path) error {
	separator := "\n  "
	fmt.Fprint(s.out, `{"routes": [`)
	err := gnmitree.EachText(ctx, s, query, func(at gnmitree.Path, route []byte) error {
		// Checking the syntax would take longer than all else. What matters is that it cannot drive the terminal.
		if hasControlByte(route) {
			return fmt.Errorf("%q has a control character", at)
		}
		_, _ = s.out.WriteString(separator) // the writer keeps its first error
		_, err := s.out.Write(route)
		separator = ",\n  "
		return err
	})
	fmt.Fprint(s.out, "\n]}\n")
	return err
}

func hasControlByte(text []byte) bool {
	for _, b := range text {
		if b < ' ' {
			return true
		}
	}
	return false
}

func (s *session) streamPages(ctx context.Context) (count int, err error) {
	err = gnmitree.Each(ctx, s, gnmitree.At(agentapi.RoutePagesPath), func(page agentapi.RoutePage) error {
		count += page.Prefixes
		for line := range strings.Lines(page.Text) {
			_, _ = s.out.WriteString(texttable.Plain(strings.TrimSuffix(line, "\n"))) // the writer keeps its first error
			if err := s.out.WriteByte('\n'); err != nil {
				return err
			}
		}
		return nil
	})
	return count, err
}

func streamTable[T any](ctx context.Context, s *session, query gnmitree.Path, table *texttable.Table, add func(*texttable.Table, T)) (count int, err error) {
	err = gnmitree.Each(ctx, s, query, func(route T) error {
		count++
		add(table, route)
		if table.Len() < routetext.PageRows {
			return nil
		}
		return table.Print(s.out)
	})
	if err != nil || table.Len() == 0 {
		return count, err
	}
	return count, table.Print(s.out)
}

func addDegraded(table *texttable.Table, r agentapi.Route) {
	f := r.Forwarding
	if f == nil {
		return
	}
	var wanted, installed []string
	for _, h := range f.NextHops {
		wanted, installed = append(wanted, fmt.Sprintf("%.1f", 100*h.WantedShare)), append(installed, fmt.Sprint(h.InstalledWeight))
	}
	if !f.Installed {
		table.Add(r.Key(), "-", strings.Join(wanted, ":"), "not installed", routetext.Explain(f.Reason))
		return
	}
	table.Add(r.Key(), texttable.Percent(f.Error), strings.Join(wanted, ":"), strings.Join(installed, ":"), routetext.Explain(f.Reason))
}
