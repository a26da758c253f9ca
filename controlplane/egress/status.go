package egress

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/compare"
	"github.com/headgate/headgate/internal/texttable"
)

// State is what a controller is doing.
type State string

// The states.
const (
	Waiting  State = "waiting"  // it has not yet had all its input
	Steering State = "steering" // it decides each cycle
	Holding  State = "holding"  // some input is stale, and the last overrides stand
	Released State = "released" // that has lasted too long, and there are none
)

// Audit is what is known of an override's effect: pending, accepted, confirmed, failed or shadow.
type Audit string

// The findings.
const (
	auditPending   Audit = "pending"   // nothing yet
	auditAccepted  Audit = "accepted"  // the routers report it over BMP
	auditConfirmed Audit = "confirmed" // its traffic is seen to leave by its exits
	auditFailed    Audit = "failed"
	auditShadowed  Audit = "shadow" // it was not sent
)

const (
	statusVersion = 1
	// maxComparisons bounds a status.
	maxComparisons = 1000
)

// Status is a controller as of its last cycle.
type Status struct {
	Version int    `json:"version"`
	State   State  `json:"state"`
	Shadow  bool   `json:"shadow"`
	Cycles  uint64 `json:"cycles"`
	// CycleTook is how long the last one took.
	CycleTook time.Duration `json:"cycle_took_ns"`
	Prefixes  int           `json:"prefixes"`
	Alarms    []Alarm       `json:"alarms"`
	Routers   []Router      `json:"routers"`
	Allocation
	// DSCPRoutes counts the entries of the DSCP tables: alternates, and routes for priority traffic.
	DSCPRoutes int `json:"dscp_routes"`
	// Comparisons has prefixes with more than one measured path, those whose paths differ most first.
	Comparisons []Comparison `json:"comparisons"`
	// Records counts by input, and by what became of them.
	Records map[string]map[string]uint64 `json:"records"`
}

// Router is the state of the ways to and from one.
type Router struct {
	Name    string `json:"name"`
	Session bool   `json:"session"`
	BMP     bool   `json:"bmp"`
	Routes  int    `json:"routes"`
	// UnplacedPeers is external peers with next hops on none of its interfaces. Their load is not managed.
	UnplacedPeers []netip.Addr `json:"unplaced_peers,omitempty"`
	LastFlow      time.Time    `json:"last_flow,omitzero"`
}

// Comparison is the measured paths of a prefix, the fastest first.
type Comparison struct {
	Prefix netip.Prefix `json:"prefix"`
	Paths  []Path       `json:"paths"`
}

// Path is the flows of one prefix through one exit.
type Path struct {
	Exit
	Flows int `json:"flows"`
	// RTT is the median of the flows' least round-trip times. Loss is the share of retransmitted segments.
	RTT  time.Duration `json:"rtt_ns"`
	Loss float64       `json:"loss"`
	// Better says that it is clearly better than BGP's choice.
	Better bool `json:"better"`
}

// Status may be called at any time.
func (c *Controller) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	var names namer
	for _, p := range c.ports {
		names = append(names, p.name)
	}
	s := Status{
		Version: statusVersion, State: c.state, Shadow: c.shadow, Cycles: c.cycles, CycleTook: c.took, Prefixes: c.table.Prefixes(),
		Alarms: append([]Alarm{}, c.alarms.raised...), Allocation: names.allocation(c.result), DSCPRoutes: len(c.steering.tables),
		Comparisons: names.comparisons(c.verdicts), Records: c.counts.byName(),
	}
	for i, p := range c.ports {
		if i < len(s.Interfaces) && p.measured != nil {
			s.Interfaces[i].MeasuredMbps = new(mbps(*p.measured))
		}
	}
	for _, o := range c.steering.overrides {
		shown := names.override(*o.Override, c.result.Links)
		shown.Audit, shown.AuditFault = o.audit, o.fault
		s.Overrides = append(s.Overrides, shown)
	}
	for _, r := range c.routers {
		shown := Router{Name: r.Name, Session: r.injector.Status().Up, Routes: c.routesOf(r)}
		if r.feed != nil {
			shown.BMP, shown.UnplacedPeers = !r.feed.ended, slices.SortedFunc(maps.Keys(r.feed.strays), netip.Addr.Compare)
		}
		r.mu.Lock()
		shown.LastFlow = r.window.LastHeard()
		r.mu.Unlock()
		s.Routers = append(s.Routers, shown)
	}
	return s
}

func (n namer) comparisons(verdicts []compare.Verdict) []Comparison {
	verdicts = slices.DeleteFunc(slices.Clone(verdicts), func(v compare.Verdict) bool { return len(v.Paths) < 2 })
	spread := func(v compare.Verdict) time.Duration { return v.Paths[len(v.Paths)-1].RTT - v.Paths[0].RTT }
	slices.SortStableFunc(verdicts, func(a, b compare.Verdict) int { return cmp.Compare(spread(b), spread(a)) })
	all := []Comparison{}
	for _, v := range verdicts[:min(len(verdicts), maxComparisons)] {
		shown := Comparison{Prefix: v.Prefix}
		for _, p := range v.Paths {
			shown.Paths = append(shown.Paths, Path{n.exit(p.Exit), p.Flows, p.RTT, p.Loss, v.Better != nil && *v.Better == p.Exit})
		}
		all = append(all, shown)
	}
	return all
}

// WriteText writes the status for people.
func (s Status) WriteText(to io.Writer) error {
	w := new(strings.Builder)
	section := func(t *texttable.Table) {
		if t.Len() > 0 {
			w.WriteString("\n")
			_ = t.Print(w) // a Builder does not fail
		}
	}
	fmt.Fprintf(w, "State: %s", texttable.Plain(string(s.State)))
	if s.Shadow {
		w.WriteString(", as a shadow that tells no router")
	}
	fmt.Fprintf(w, ". Cycle %d took %v. %s, %s.\n", s.Cycles, s.CycleTook.Round(time.Microsecond), texttable.Count(s.Prefixes, "prefix"), texttable.Count(s.DSCPRoutes, "DSCP route"))

	alarms := texttable.New("Alarm", "Of", "Since", "Detail")
	for _, a := range s.Alarms {
		alarms.Add(a.Kind, a.Subject, a.Since.Local().Format(time.DateTime), a.Detail)
	}
	section(alarms)
	section(s.routerTable())
	section(s.recordTable())
	paths := texttable.New("Prefix", "Exit", ">Flows", ">RTT", ">Loss", "")
	for _, c := range s.Comparisons {
		for _, p := range c.Paths {
			paths.Add(c.Prefix, p.text(), p.Flows, p.RTT.Round(10*time.Microsecond), texttable.Percent(p.Loss), word(p.Better, "better", ""))
		}
	}
	section(paths)
	if len(s.Interfaces) > 0 {
		w.WriteString("\n")
		s.write(w)
	}
	_, err := io.WriteString(to, w.String())
	return err
}

func word(is bool, yes, no string) string {
	if is {
		return yes
	}
	return no
}

func (s Status) routerTable() *texttable.Table {
	table := texttable.New("Router", "Session", "BMP", ">Routes", "Last flow", "Peers on no interface")
	for _, r := range s.Routers {
		table.Add(r.Name, word(r.Session, "up", word(s.Shadow, "none", "down")), word(r.BMP, "up", "down"), r.Routes,
			word(r.LastFlow.IsZero(), "never", r.LastFlow.Local().Format(time.DateTime)), strings.Trim(fmt.Sprint(r.UnplacedPeers), "[]"))
	}
	return table
}

func (s Status) recordTable() *texttable.Table {
	headings := []string{"Records"}
	for _, fate := range fateNames {
		headings = append(headings, ">"+strings.ToUpper(fate[:1])+strings.ReplaceAll(fate[1:], "_", " "))
	}
	table := texttable.New(headings...)
	for _, input := range inputNames {
		cells, sum := []any{input}, uint64(0)
		for _, fate := range fateNames {
			cells, sum = append(cells, s.Records[input][fate]), sum+s.Records[input][fate]
		}
		if sum > 0 {
			table.Add(cells...)
		}
	}
	return table
}
