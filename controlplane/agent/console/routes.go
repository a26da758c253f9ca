package console

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

// A full table goes out in pages, each aligned by itself, so memory stays flat.
const pageRows = 2000

const legend = "* valid  > best  = multipath  S stale  c connected"

// ShowRoutes lists every route with all its paths.
func (c Console) ShowRoutes(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		if s.json {
			return s.streamJSON(ctx, agentapi.RoutesPath)
		}
		s.noteState()
		s.linef(legend)
		s.linef("")
		table := texttable.New("", "Prefix", "Next hop", "Peer", "AS path", ">Bandwidth", ">Wanted", ">Installed", "Note")
		count, err := s.streamTable(ctx, agentapi.RoutesPath, table, addRoute)
		s.linef("")
		s.linef("%s", texttable.Count(count, "prefix"))
		return err
	})
}

// ShowDegraded lists the routes that are degraded or wait for room, worst first.
func (c Console) ShowDegraded(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		if s.json {
			return s.streamJSON(ctx, agentapi.DegradedPath)
		}
		table := texttable.New("Prefix", ">Error", "Wanted, % by next hop", "Installed weights", "Reason")
		count, err := s.streamTable(ctx, agentapi.DegradedPath, table, addDegraded)
		if count == 0 {
			s.linef("No route is degraded or waiting.")
		}
		return err
	})
}

func (s *session) streamJSON(ctx context.Context, path string) error {
	separator := "\n"
	fmt.Fprint(s.out, `{"routes": [`)
	err := gnmitree.Each(ctx, s, gnmitree.At(path), func(route json.RawMessage) error {
		_, err := fmt.Fprintf(s.out, "%s  %s", separator, route)
		separator = ",\n"
		return err
	})
	fmt.Fprint(s.out, "\n]}\n")
	return err
}

func (s *session) streamTable(ctx context.Context, path string, table *texttable.Table, add func(*texttable.Table, agentapi.Route)) (count int, err error) {
	err = gnmitree.Each(ctx, s, gnmitree.At(path), func(route agentapi.Route) error {
		count++
		add(table, route)
		if table.Len() < pageRows {
			return nil
		}
		return table.Print(s.out)
	})
	if err != nil || table.Len() == 0 {
		return count, err
	}
	return count, table.Print(s.out)
}

// addRoute adds a row for each path, and one for each next hop in the switch
// that no path names.
func addRoute(table *texttable.Table, r agentapi.Route) {
	prefix, note := r.Prefix.String(), routeNote(r)
	add := func(marks, hop, peer, path, bandwidth string, share *agentapi.Share, pathNote string) {
		wanted, installed := "", ""
		if share != nil {
			wanted, installed = texttable.Percent(share.WantedShare), texttable.Percent(share.InstalledShare)
		}
		table.Add(marks, prefix, hop, peer, path, bandwidth, wanted, installed, joinNotes(pathNote, note))
		prefix, note = "", ""
	}
	var shares []agentapi.Share
	connected := r.Forwarding != nil && r.Forwarding.Owner == routing.Connected.Name
	if r.Forwarding != nil {
		shares = slices.Clone(r.Forwarding.NextHops)
	}
	if connected {
		hop := "this switch"
		if len(shares) > 0 {
			hop = fmt.Sprintf("port %d", shares[0].Port)
		}
		add("c", hop, "", "", "", nil, "")
		shares = nil
	}
	if r.BGP != nil {
		for _, p := range r.BGP.Paths {
			a := effective(p)
			var share *agentapi.Share
			if i := slices.IndexFunc(shares, func(s agentapi.Share) bool { return slices.Contains(s.Addresses, a.NextHop) }); i >= 0 && p.Weight > 0 {
				share = new(shares[i])
				shares = slices.Delete(shares, i, i+1)
			}
			add(marks(p), addressText(a.NextHop), p.Peer, a.ASPath, optional(a.LinkBandwidth), share, pathNote(p))
		}
	}
	for _, share := range shares {
		add("", hopName(share.NextHop), "", "", "", &share, "")
	}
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
		table.Add(r.Key(), "-", strings.Join(wanted, ":"), "not installed", explain(f.Reason))
		return
	}
	table.Add(r.Key(), texttable.Percent(f.Error), strings.Join(wanted, ":"), strings.Join(installed, ":"), explain(f.Reason))
}

func effective(p rib.PathStatus) rib.Attributes {
	if p.Effective != nil {
		return *p.Effective
	}
	return p.Received
}

func marks(p rib.PathStatus) string {
	var b strings.Builder
	for i, set := range []bool{p.Stale || p.LongLivedStale, p.Valid, p.Best, p.Multipath} {
		if set {
			b.WriteByte("S*>="[i])
		}
	}
	return b.String()
}

func pathNote(p rib.PathStatus) string {
	switch {
	case p.Why != nil:
		return fmt.Sprintf("not used (%s): %s", p.Why.Stage, p.Why.Detail)
	case p.Via.IsValid():
		return "through " + p.Via.String()
	}
	return ""
}

func routeNote(r agentapi.Route) string {
	var notes []string
	if f := r.Forwarding; f != nil {
		if f.Owner == routing.Connected.Name && r.BGP != nil {
			notes = append(notes, "the connected route is used, not BGP's")
		}
		if f.Action == agentapi.Drop {
			notes = append(notes, "null routed")
		}
		if f.Action == agentapi.Sliced {
			notes = append(notes, "the slices carry it, not these paths")
		}
		if f.Degraded {
			notes = append(notes, "DEGRADED, error "+texttable.Percent(f.Error))
		}
		notes = append(notes, explain(f.Reason))
	}
	if r.BGP != nil && r.BGP.Waiting {
		notes = append(notes, "not advertised until it is in the switch")
	}
	return joinNotes(notes...)
}

func joinNotes(notes ...string) string {
	return strings.Join(slices.DeleteFunc(notes, func(note string) bool { return note == "" }), "; ")
}

func addressText(a netip.Addr) string {
	if !a.IsValid() {
		return "-"
	}
	return a.String()
}

func optional[T any](value *T) string {
	if value == nil {
		return ""
	}
	return fmt.Sprint(*value)
}
