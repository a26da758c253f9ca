package tune

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/htmlreport"
	"github.com/headgate/headgate/internal/texttable"
)

// scenarioOrders has each style of order twice.
const scenarioOrders = 8

// scenarioReport is the answer for a scenario.
type scenarioReport struct {
	Scenario string       `json:"scenario"`
	Orders   int          `json:"orders"`
	Roles    []roleReport `json:"roles"`
}

func (r *scenarioReport) Met() bool {
	return !slices.ContainsFunc(r.Roles, func(role roleReport) bool { return !role.Met() })
}

// roleReport is the answer for the switch of a role that wanted most groups, in the order in which it did.
type roleReport struct {
	Role     string `json:"role"`
	Switches int    `json:"switches"`
	Switch   string `json:"switch"`
	Seed     uint64 `json:"seed"`
	*report
}

// heaviest is a role's switch and order with the highest peaks: of wanted groups, of groups, and of members.
type heaviest struct {
	node  topology.NodeID
	seed  uint64
	peaks []int
}

// runScenario is [runTrace] for a File that is a scenario. It rehearses that in several
// orders with no limit on the tables, and then tunes for each role that has routes.
func runScenario(ctx context.Context, o Options) (*scenarioReport, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	s, err := scenario.Load(o.File)
	if err != nil {
		return nil, err
	}
	s.Budget.Groups, s.Budget.Members, o.quiet = 0, 0, &s.Budget.Quiet
	f, err := simnet.NewFabric(s, time.Now())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.File, err)
	}
	if _, f.Profile, err = o.target(""); err != nil {
		return nil, err
	}
	r, roles := rehearser{f, o.WithoutRPA}, s.Roles()
	picks, err := r.pick(ctx, roles, o.Seed)
	if err != nil {
		return nil, err
	}
	events, err := r.record(ctx, picks)
	if err != nil {
		return nil, err
	}
	report := &scenarioReport{Scenario: s.Name, Orders: scenarioOrders, Roles: []roleReport{}}
	for i, p := range picks {
		if !slices.ContainsFunc(events[p.node], func(e recording.Event) bool { return len(e.Routes) > 0 }) {
			continue
		}
		name := s.Nodes[p.node].Name
		t := &trace{input: input{Name: fmt.Sprintf("%s in %s (seed %d)", name, s.Name, p.seed)}, events: events[p.node]}
		tuned, err := tuneOn(ctx, o, func() (*trace, error) { return t, t.finish(o) })
		if err != nil {
			return nil, err
		}
		report.Roles = append(report.Roles, roleReport{roles[i].Name, len(roles[i].Nodes), name, p.seed, tuned})
	}
	if len(report.Roles) == 0 {
		return nil, fmt.Errorf("%s holds no route", o.File)
	}
	return report, nil
}

type rehearser struct {
	*simnet.Fabric
	withoutRPA bool
}

// play calls started once the fabric is up.
func (r rehearser) play(ctx context.Context, seed uint64, hooks simnet.Hooks, started func()) (*simnet.Network, error) {
	n, err := r.Start(ctx, simnet.Order{Seed: seed}, simnet.Outage{}, hooks)
	started()
	for _, step := range r.Steps {
		for _, a := range step.Actions {
			if err == nil && (a.RPA == nil || !r.withoutRPA) {
				err = n.Do(a)
			}
		}
	}
	if restless := new(simnet.OscillationError); errors.As(err, &restless) {
		err = fmt.Errorf(`%w; see "headgate plan"`, err)
	}
	return n, err
}

func (r rehearser) pick(ctx context.Context, roles []topology.Role, first uint64) ([]heaviest, error) {
	picks := make([]heaviest, len(roles))
	for i := range uint64(scenarioOrders) {
		n, err := r.play(ctx, first+i, simnet.Hooks{}, func() {})
		if err != nil {
			return nil, err
		}
		for at, role := range roles {
			for _, id := range role.Nodes {
				if peaks := []int{n.Wanted[id], n.Groups[id], n.Members[id], len(n.Prefixes(id))}; slices.Compare(peaks, picks[at].peaks) > 0 {
					picks[at] = heaviest{id, first + i, peaks}
				}
			}
		}
	}
	return picks, nil
}

// record runs the picks' orders again. Each recording starts with the settled routes, not with their way there.
func (r rehearser) record(ctx context.Context, picks []heaviest) (map[topology.NodeID][]recording.Event, error) {
	events := map[topology.NodeID][]recording.Event{}
	for _, p := range picks {
		if _, done := events[p.node]; done {
			continue
		}
		fresh := map[topology.NodeID][]recording.Event{}
		for _, q := range picks {
			if q.seed == p.seed {
				fresh[q.node] = nil
			}
		}
		note := func(id topology.NodeID, e recording.Event) {
			if list, wanted := fresh[id]; wanted {
				fresh[id] = append(list, e)
			}
		}
		_, err := r.play(ctx, p.seed, simnet.Hooks{Asked: note}, func() {
			for id, list := range fresh {
				fresh[id] = []recording.Event{{Routes: lastRoutes(list)}}
			}
		})
		if err != nil {
			return nil, err
		}
		maps.Copy(events, fresh)
	}
	return events, nil
}

func lastRoutes(events []recording.Event) (routes []fib.Route) {
	places := map[fib.Key]int{}
	for _, e := range events {
		for _, route := range e.Routes {
			if at, ok := places[route.Key]; ok {
				routes[at] = route
			} else {
				places[route.Key], routes = len(routes), append(routes, route)
			}
		}
	}
	return routes
}

func (r *scenarioReport) overview() (text string, table htmlreport.Table) {
	table.Columns = []string{"Role", "Switches", "Heaviest", "Wanted groups", "Recommended"}
	for _, role := range r.Roles {
		answer := role.config()
		if answer == "" {
			answer = role.verdict()
		}
		table.Rows = append(table.Rows, []string{role.Role, fmt.Sprint(role.Switches), role.Switch, fmt.Sprint(role.Unlimited.PeakWantedGroups), answer})
	}
	return fmt.Sprintf("Rehearsed %s in %s. Each role's budget is for the switch and the order that wanted most groups.", r.Scenario, texttable.Count(r.Orders, "order")), table
}

// WriteText writes each role's report for a terminal, and then a line for each.
func (r *scenarioReport) WriteText(w io.Writer) error {
	var out strings.Builder
	for _, role := range r.Roles {
		fmt.Fprintf(&out, "Role %s\n", texttable.Plain(role.Role))
		if err := role.WriteText(&out); err != nil {
			return err
		}
		out.WriteString("\n")
	}
	text, overview := r.overview()
	table := texttable.New("ROLE", ">SWITCHES", "HEAVIEST", ">WANTED GROUPS", "RECOMMENDED")
	for _, c := range overview.Rows {
		table.Add(c[0], c[1], c[2], c[3], c[4])
	}
	if _, err := fmt.Fprintf(w, "%s%s\n\n", &out, text); err != nil {
		return err
	}
	return table.Print(w)
}

// WriteHTML writes the same as one page that needs no other file.
func (r *scenarioReport) WriteHTML(w io.Writer) error {
	text, table := r.overview()
	page := htmlreport.Page{Title: pageTitle, Sections: []htmlreport.Section{{Text: []string{text}, Table: &table}}}
	for _, role := range r.Roles {
		for _, s := range role.sections() {
			s.Heading = strings.TrimSuffix("Role "+role.Role+": "+strings.ToLower(s.Heading), ": ")
			page.Sections = append(page.Sections, s)
		}
	}
	return page.Write(w)
}
