package view

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"net/netip"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"

	"github.com/prometheus/common/expfmt"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// longestDiagnostic keeps the document within one gRPC message.
const longestDiagnostic = 1 << 20

func (v *View) onCallBranches() []gnmitree.Branch {
	id := func(e agentapi.Event) uint64 { return e.ID }
	branches := []gnmitree.Branch{
		gnmitree.Document(agentapi.LogLevelPath, func() string { return strings.ToLower(v.Journal.Level.Level().String()) }),
		gnmitree.List(agentapi.EventsPath, "id", gnmitree.Keyed(v.Journal.Events, id), nil).OnlyByName(),
		gnmitree.List(agentapi.MovesPath, "id", gnmitree.Keyed(v.moves, id), nil).OnlyByName(),
		gnmitree.Document(agentapi.CountersPath, v.counters).OnlyByName(),
		gnmitree.List(agentapi.FlowPath, "fields", gnmitree.Unlisted, v.flow).OnlyByName(),
		gnmitree.Document(agentapi.DiagnosticsPath, v.diagnostics).OnlyByName(),
		gnmitree.List(agentapi.RunningPath, "name", gnmitree.Keyed(v.running, func(f agentapi.File) string { return f.Name }), nil).OnlyByName(),
		gnmitree.List(agentapi.PrefixesPath, "number", v.prefixPages, nil).OnlyByName(),
	}
	for _, table := range []rib.Table{rib.Received, rib.Accepted, rib.Advertised} {
		branches = append(branches, gnmitree.Nested(agentapi.PeerTablePath(table), "name", "prefix", func(peer string) iter.Seq2[string, agentapi.PeerRoute] {
			return func(yield func(string, agentapi.PeerRoute) bool) {
				for prefix, paths := range v.Router.Speaker.PeerRoutes(peer, table) {
					if !yield(prefix.String(), agentapi.PeerRoute{Prefix: prefix, Paths: paths}) {
						return
					}
				}
			}
		}))
	}
	return branches
}

func (v *View) moves() (events []agentapi.Event) {
	for _, m := range v.Router.Speaker.Moves() {
		what := "route has moved"
		if m.From.Action == rib.Remove {
			what = "route is new"
		} else if m.To.Action == rib.Remove {
			what = "route is gone"
		}
		events = append(events, agentapi.Event{
			ID: m.ID, Time: m.Time, Level: "info", What: what, Cause: m.Cause, Peer: m.Peer, Prefix: m.Prefix,
			Details: map[string]string{"from": m.From.String(), "to": m.To.String()},
		})
	}
	return events
}

func (v *View) counters() agentapi.Counters {
	ctx, cancel := context.WithTimeout(context.Background(), longestReading)
	defer cancel()
	c := agentapi.Counters{Ports: []agentapi.PortCounters{}, Drops: []fib.Drops{}}
	counted, err := v.Router.Plane.PortCounters(ctx)
	if err != nil {
		counted, c.PortsProblem = nil, err.Error()
	}
	for _, p := range v.Settings.Now().Ports {
		if n, ok := counted[p.ID]; ok {
			c.Ports = append(c.Ports, agentapi.PortCounters{ID: p.ID, Name: p.Name, InPackets: n.InPackets, InBytes: n.InBytes, OutPackets: n.OutPackets, OutBytes: n.OutBytes, BitsPerSecond: p.BitsPerSecond()})
		}
	}
	if drops, err := v.Router.Plane.Drops(ctx); err != nil {
		c.DropsProblem = err.Error()
	} else {
		c.Drops = drops
	}
	return c
}

// flow asks the switch, since only that knows which member of a group a hash stands for.
func (v *View) flow(key string) (answer agentapi.Flow, ok bool) {
	flow, ok := agentapi.ParseFlowKey(key)
	if !ok {
		return answer, false
	}
	ctx, cancel := context.WithTimeout(context.Background(), longestReading)
	defer cancel()
	fate, err := v.Router.Plane.Probe(ctx, flow)
	route := v.describeFlow(&answer, flow.Destination)
	if err != nil {
		answer.Problem = err.Error()
		if fate, ok = foretell(route); !ok {
			return answer, true
		}
	}
	switch {
	case fate.Port == fib.DropPort && fate.Reason == "":
		answer.Action = agentapi.Forward
	case fate.Port == fib.DropPort:
		answer.Action, answer.DropReason = agentapi.Drop, fate.Reason
	case fate.Port == fib.CPUPort:
		answer.Action = agentapi.Local
	default:
		answer.Action, answer.Port, answer.PortName = agentapi.Forward, &fate.Port, v.Settings.Now().Ports.Find(fate.Port).Name
		hop := fib.NextHop{Port: fate.Port, MAC: fate.MAC}
		for _, p := range route.Paths {
			if front, _ := p.NextHop.Port.Split(); p.NextHop.MAC == fate.MAC && (front == fate.Port || p.NextHop.Port.IsBridge()) {
				hop.Port = p.NextHop.Port
			}
		}
		answer.NextHop = new(namesOf(v.Router.Links()).of(hop))
	}
	return answer, true
}

// describeFlow fills in the route that the switch holds for an address, and returns it. That is the zero one where there is none.
func (v *View) describeFlow(answer *agentapi.Flow, to netip.Addr) fib.RouteStatus {
	for bits := to.BitLen(); bits >= 0; bits-- {
		if s, _ := v.Router.Route(fib.Key{Prefix: netip.PrefixFrom(to, bits).Masked()}); s.Installed {
			answer.Prefix, answer.Owner, answer.Class, answer.Group = s.Key.Prefix, s.Owner, s.Class, s.Group
			for _, p := range s.Paths {
				answer.Candidates = append(answer.Candidates, p.NextHop.Port)
			}
			slices.Sort(answer.Candidates)
			answer.Candidates = slices.Compact(answer.Candidates)
			return s
		}
	}
	return fib.RouteStatus{}
}

// foretell gives the fate of a route's packets, unless a hash decides that.
func foretell(route fib.RouteStatus) (_ fib.Fate, known bool) {
	switch {
	case !route.Installed:
		return fib.Fate{Port: fib.DropPort, Reason: "no-route"}, true
	case route.Action == fib.Drop:
		return fib.Fate{Port: fib.DropPort, Reason: "discarded"}, true
	case route.Action == fib.Local:
		return fib.Fate{Port: fib.CPUPort}, true
	case route.Action == fib.Forward && len(route.Paths) == 1:
		return fib.Fate{Port: route.Paths[0].NextHop.Port, MAC: route.Paths[0].NextHop.MAC}, true
	}
	return fib.Fate{}, false
}

func (v *View) diagnostics() agentapi.Diagnostics {
	var metrics, goroutines strings.Builder
	families, err := v.Metrics.Gather()
	for _, family := range families {
		_, written := expfmt.MetricFamilyToText(&metrics, family)
		err = cmp.Or(err, written)
	}
	if err != nil {
		fmt.Fprintln(&metrics, "# not whole:", err)
	}
	_ = pprof.Lookup("goroutine").WriteTo(&goroutines, 1) // a builder takes everything
	bounded := func(text string) string {
		if len(text) > longestDiagnostic {
			return text[:longestDiagnostic] + "\n# cut short\n"
		}
		return text
	}
	return agentapi.Diagnostics{
		Config: bounded(v.Settings.Now().Redacted()), Metrics: bounded(metrics.String()), Goroutines: bounded(goroutines.String()),
		Platform: fmt.Sprintf("%s/%s, %d cores, %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version()),
	}
}
