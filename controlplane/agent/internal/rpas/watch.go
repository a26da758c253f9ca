package rpas

import (
	"context"
	"log/slog"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/metric"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/wait"
	"github.com/headgate/headgate/rpa"
)

// filterLogPause is the least time between two lines about one direction of a filter.
const filterLogPause = 10 * time.Second

// rpaLog tells of what the statements do. It reads their counters, so however
// many routes are filtered, routing never waits for the log.
type rpaLog struct {
	log  *slog.Logger
	told map[string]rpaTold
}

type rpaTold struct {
	violated bool
	// count and at are for each direction.
	count [2]uint64
	at    [2]time.Time
}

// Run logs what the statements do, each second.
func (st *Store) Run(ctx context.Context) {
	for l := (rpaLog{log: st.log}); wait.For(ctx, time.Second); {
		l.tell(time.Now(), st.speaker.Statements())
	}
}

func (l *rpaLog) tell(now time.Time, statements []rib.StatementStatus) {
	next := map[string]rpaTold{}
	for _, s := range statements {
		told := l.told[s.String()]
		switch violated := s.Violations > 0; {
		case violated && !told.violated:
			l.log.Warn("routes are below an RPA's minimum", "statement", s.String(), "prefixes", s.Violations)
		case !violated && told.violated:
			l.log.Info("no route is below an RPA's minimum any more", "statement", s.String())
		}
		told.violated = s.Violations > 0
		for d, f := range [...]rib.Filtered{rpa.In: s.In, rpa.Out: s.Out} {
			told.count[d] = min(told.count[d], f.Count)
			if f.Count > told.count[d] && now.Sub(told.at[d]) >= filterLogPause {
				l.log.Warn("a route filter did not allow routes", "statement", s.String(), "direction", rpa.Direction(d).String(),
					"log_only", s.LogOnly, "routes", f.Count-told.count[d], "last", f.LastPrefix.String(), "peer", f.LastPeer)
				told.count[d], told.at[d] = f.Count, now
			}
		}
		next[s.String()] = told
	}
	l.told = next
}

// Collect labels by document, since traffic engineering can have thousands of statements in one.
func (st *Store) Collect(all metric.Samples) {
	type key struct {
		document string
		kind     rpa.Kind
	}
	sums := map[key]struct{ statements, prefixes, violations int }{}
	for _, s := range st.speaker.Statements() {
		sum := sums[key{s.Document, s.Kind}]
		sum.statements, sum.prefixes, sum.violations = sum.statements+1, sum.prefixes+s.Prefixes, sum.violations+s.Violations
		sums[key{s.Document, s.Kind}] = sum
		if s.Kind != rpa.KindRouteFilter {
			continue
		}
		mode := "enforce"
		if s.LogOnly {
			mode = "log-only"
		}
		for d, f := range [...]rib.Filtered{rpa.In: s.In, rpa.Out: s.Out} {
			all.With("rpa", s.Document).With("statement", s.Name).With("direction", rpa.Direction(d).String()).With("mode", mode).
				Counter("rpa_filtered_routes_total", "Announcements that an allow list has not allowed.", f.Count)
		}
	}
	for k, sum := range sums {
		s := all.With("rpa", k.document).With("kind", string(k.kind))
		s.Gauge("rpa_statements", "Statements in force.", float64(sum.statements))
		if k.kind != rpa.KindRouteFilter {
			s.Gauge("rpa_prefixes", "Prefixes that the statements govern.", float64(sum.prefixes))
		}
		if k.kind == rpa.KindPathSelection {
			all.With("rpa", k.document).Gauge("rpa_violating_prefixes", "Prefixes that are below a native minimum.", float64(sum.violations))
		}
	}
}
