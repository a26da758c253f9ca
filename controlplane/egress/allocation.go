package egress

import (
	"fmt"
	"io"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/egress/internal/allocate"
	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/internal/texttable"
)

// Allocation is the overrides in the order in which they were chosen, and the load that they leave.
type Allocation struct {
	Overrides []Override `json:"overrides"`
	// Interfaces has after them each next hop that has a limit.
	Interfaces []Link `json:"interfaces"`
	// ExcessMbps is the overload that could not be relieved, on all links together.
	ExcessMbps float64 `json:"excess_mbps"`
	// UnroutedMbps is the traffic that no route covers.
	UnroutedMbps float64 `json:"unrouted_mbps"`
}

// Link is an interface, or one next hop on it.
type Link struct {
	Name         string     `json:"name"`
	NextHop      netip.Addr `json:"next_hop,omitzero"`
	CapacityMbps float64    `json:"capacity_mbps"`
	LimitMbps    float64    `json:"limit_mbps"`
	// DemandMbps is what BGP alone would put on it, and ProjectedMbps what the overrides leave.
	DemandMbps    float64  `json:"demand_mbps"`
	ProjectedMbps float64  `json:"projected_mbps"`
	MeasuredMbps  *float64 `json:"measured_mbps,omitempty"`
	// ExcessMbps is by how much it stays over its limit, and Obstacle why.
	ExcessMbps float64 `json:"excess_mbps"`
	Obstacle   string  `json:"obstacle,omitempty"`
}

// Exit is a way out of the site.
type Exit struct {
	// Interface is empty for a next hop on none that the controller knows.
	Interface string     `json:"interface"`
	NextHop   netip.Addr `json:"next_hop,omitzero"`
}

// Override puts a prefix on another exit than BGP's.
type Override struct {
	Prefix netip.Prefix `json:"prefix"`
	Exit
	From []Exit `json:"from"`
	// Mbps is the traffic that it moves, which is Fraction of what it could.
	Mbps     float64 `json:"mbps"`
	Fraction float64 `json:"fraction"`
	// Weights is set where several exits share the prefix.
	Weights []Weight `json:"weights,omitempty"`
	// Reason is congestion or performance.
	Reason      string `json:"reason"`
	Explanation string `json:"explanation"`
	Audit       Audit  `json:"audit,omitempty"`
	AuditFault  string `json:"audit_fault,omitempty"`
}

// Weight is one exit's part of a prefix.
type Weight struct {
	Exit
	Weight int `json:"weight"`
}

// namer has the name of each interface.
type namer []string

func (n namer) exit(e routes.Exit) Exit {
	if e.Interface == routes.Unplaced {
		return Exit{NextHop: e.NextHop}
	}
	return Exit{n[e.Interface], e.NextHop}
}

func (e Exit) text() string { return linkName(e.Interface, e.NextHop) }

func linkName(name string, nextHop netip.Addr) string {
	if !nextHop.IsValid() {
		return name
	}
	return strings.TrimSpace(name + " " + nextHop.String())
}

// mbps rounds to a bit a second.
func mbps(bits float64) float64 { return max(0, math.Round(bits)/1e6) }

func bitRate(bits float64) string {
	unit := "bit/s"
	for _, prefix := range "kMGT" {
		if bits >= 999.95 {
			bits, unit = bits/1000, string(prefix)+"bit/s"
		}
	}
	return strconv.FormatFloat(bits, 'g', 4, 64) + " " + unit
}

// allocation leaves the overrides to the caller.
func (n namer) allocation(result allocate.Result) Allocation {
	a := Allocation{Overrides: []Override{}, Interfaces: []Link{}, UnroutedMbps: mbps(result.Unrouted)}
	var excess float64
	for _, l := range result.Links {
		excess += l.Excess()
		a.Interfaces = append(a.Interfaces, Link{
			Name: n[l.Interface], NextHop: l.NextHop, CapacityMbps: mbps(l.Capacity), LimitMbps: mbps(l.Limit),
			DemandMbps: mbps(l.Before), ProjectedMbps: mbps(l.After), ExcessMbps: mbps(l.Excess()), Obstacle: string(l.Obstacle),
		})
	}
	a.ExcessMbps = mbps(excess)
	return a
}

func (n namer) override(o allocate.Override, links []allocate.Link) Override {
	out := Override{Prefix: o.Prefix, Exit: n.exit(o.Legs[0].Exit), Mbps: mbps(o.Moved), Fraction: o.Fraction, Reason: "congestion", Explanation: n.explain(o, links)}
	if o.ForPerformance() {
		out.Reason = "performance"
	}
	for _, r := range o.From.Preferred() {
		out.From = append(out.From, n.exit(r.Exit))
	}
	for _, l := range o.Legs {
		if len(o.Legs) > 1 {
			out.Weights = append(out.Weights, Weight{n.exit(l.Exit), l.Weight})
		}
	}
	return out
}

func (n namer) explain(o allocate.Override, links []allocate.Link) string {
	to := o.Legs[0]
	route := fmt.Sprintf("the %s route with AS path [%s]", to.Type, to.ASPath)
	if to.Via != o.From.Prefix {
		route += " for the covering " + to.Via.String()
	}
	if o.ForPerformance() {
		return "It takes " + route + ", which is measured to be faster."
	}
	l := links[o.Relieves]
	text := fmt.Sprintf("%s was at %s, with a limit of %s. This prefix went next, since %s. It takes %s",
		linkName(n[l.Interface], l.NextHop), bitRate(o.Load), bitRate(l.Limit), o.Rule, route)
	if len(o.Full) > 0 {
		var full []Exit
		for _, e := range o.Full {
			full = append(full, n.exit(e))
		}
		text += "; there was no room on " + exitList(full)
	}
	return text + "."
}

func exitList(exits []Exit) string {
	var names []string
	for _, e := range exits {
		names = append(names, e.text())
	}
	return strings.Join(names, ", ")
}

// WriteText writes the links, and each override with its explanation.
func (a Allocation) WriteText(w io.Writer) error {
	var text strings.Builder
	a.write(&text)
	_, err := io.WriteString(w, text.String())
	return err
}

func (a Allocation) write(w *strings.Builder) {
	a.writeLinks(w)
	fmt.Fprintf(w, "\n%s.\n", texttable.Count(len(a.Overrides), "override"))
	for _, o := range a.Overrides {
		to := o.text()
		if len(o.Weights) > 0 {
			var parts []string
			for _, part := range o.Weights {
				parts = append(parts, fmt.Sprintf("%s (weight %d)", part.text(), part.Weight))
			}
			to = strings.Join(parts, ", ")
		}
		line := fmt.Sprintf("%s: %s from %s to %s", o.Prefix, bitRate(1e6*o.Mbps), exitList(o.From), to)
		if o.Audit != "" {
			line += fmt.Sprintf(" [%s]", strings.TrimSuffix(fmt.Sprint(o.Audit, ": ", o.AuditFault), ": "))
		}
		fmt.Fprintf(w, "%s\n    %s\n", texttable.Plain(line), texttable.Plain(o.Explanation))
	}
}

func (a Allocation) writeLinks(w *strings.Builder) {
	headings := []string{"Interface", ">Capacity", ">Limit", ">BGP alone", ">Projected"}
	if slices.ContainsFunc(a.Interfaces, func(l Link) bool { return l.MeasuredMbps != nil }) {
		headings = append(headings, ">Measured")
	}
	table := texttable.New(headings...)
	for _, l := range a.Interfaces {
		load := func(mbps float64) string {
			if l.CapacityMbps == 0 {
				return bitRate(1e6 * mbps)
			}
			return texttable.Percent(mbps / l.CapacityMbps)
		}
		cells := []any{linkName(l.Name, l.NextHop), bitRate(1e6 * l.CapacityMbps), load(l.LimitMbps), load(l.DemandMbps), load(l.ProjectedMbps)}
		if l.MeasuredMbps != nil {
			cells = append(cells, load(*l.MeasuredMbps))
		}
		table.Add(cells...)
	}
	_ = table.Print(w) // a Builder does not fail
	for _, l := range a.Interfaces {
		if l.ExcessMbps > 0 {
			fmt.Fprintf(w, "%s stays %s over its limit: %s.\n", texttable.Plain(linkName(l.Name, l.NextHop)), bitRate(1e6*l.ExcessMbps), l.Obstacle)
		}
	}
	if a.UnroutedMbps > 0 {
		fmt.Fprintf(w, "%s has no route, and is left out.\n", bitRate(1e6*a.UnroutedMbps))
	}
}
