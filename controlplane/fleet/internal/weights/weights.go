// Package weights is the standing traffic engineering of a Clos fabric. Its
// RPAs expire, so if it stops, the switches go back to BGP's own weights.
package weights

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/wait"
	"github.com/headgate/headgate/rpa"
)

const (
	defaultGbps = 100
	leastLife   = time.Second
	// Weights are renewed so many times in their life, so that one failed election does not end them.
	renewals    = 3
	leastPause  = 200 * time.Millisecond
	maxParallel = 4096
)

// Check refuses what can be seen to be wrong without the fabric.
func Check(intent fleetapi.TEIntent) error {
	switch {
	case len(intent.From) == 0 || len(intent.To) == 0:
		return errors.New("traffic engineering needs the switches that traffic comes from, and those that it goes to")
	case time.Duration(intent.ExpiresAfter) < leastLife:
		return fmt.Errorf("the weights must last at least %v", leastLife)
	}
	return nil
}

// problem is all that the weights depend on.
type problem struct {
	on      bool
	fabric  te.Fabric
	options te.ClosOptions
	life    time.Duration
}

// Lead keeps the weights in the intent until ctx ends.
func Lead(ctx context.Context, f *state.Fleet, term *store.Term, log *slog.Logger) {
	var (
		last  *problem
		renew <-chan time.Time
	)
	for {
		changed, began := f.Changed(), time.Now()
		if p := pose(f); last == nil || !reflect.DeepEqual(p, *last) {
			if last, renew = &p, nil; p.on {
				renew = time.After(p.life / renewals)
			}
			if err := round(ctx, f, term, p); err != nil && ctx.Err() == nil {
				log.Error("storing the weights of traffic engineering", "error", err)
				renew = time.After(time.Second)
			}
		}
		wait.For(ctx, max(leastPause, time.Since(began)))
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-renew:
			last = nil
		}
	}
}

// literal keeps a name from being read as a pattern.
var literal = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)

// pose reads the live topology. What is down, drained or in maintenance is to carry nothing.
func pose(f *state.Fleet) problem {
	intent, on := f.TE.Get(state.Only)
	if !on {
		return problem{}
	}
	p := problem{on: true, life: time.Duration(intent.ExpiresAfter), fabric: te.Fabric{Roles: map[string]string{}}, options: te.ClosOptions{
		From: intent.From, To: intent.To, Traffic: intent.Traffic, GroupSize: intent.GroupSize, Destination: intent.Destination, Name: state.TEName,
	}}
	type pair struct{ a, b string }
	speeds, counts := map[pair]float64{}, map[pair]int{}
	for _, s := range intent.Gbps {
		speeds[pair{s.A, s.B}], speeds[pair{s.B, s.A}] = s.Gbps, s.Gbps
	}
	links := f.Links()
	slices.SortFunc(links, func(x, y state.Link) int {
		return cmp.Or(cmp.Compare(x.A, y.A), cmp.Compare(x.B, y.B), cmp.Compare(x.Parallel, y.Parallel))
	})
	linked := map[string]bool{}
	for _, l := range links {
		// A gap in the numbers of parallel links is one that is down.
		for ends := (pair{l.A, l.B}); counts[ends] < min(l.Parallel, maxParallel); {
			p.fabric.Links = append(p.fabric.Links, te.Link{A: l.A, B: l.B, Links: 1, Gbps: cmp.Or(speeds[ends], defaultGbps)})
			if counts[ends]++; !l.Up || counts[ends] < l.Parallel {
				p.options.DrainLinks = append(p.options.DrainLinks, te.LinkDrain{A: literal.Replace(l.A), B: literal.Replace(l.B), Parallel: counts[ends]})
			}
		}
		linked[l.A], linked[l.B] = true, true
	}
	for name, d := range f.Devices {
		drained := d.Intended.Drained || d.Intended.Maintenance || d.Current.Agent != nil && d.Current.Agent.Drained
		if p.fabric.Roles[name] = d.Intended.Role; drained && linked[name] {
			p.options.Drain = append(p.options.Drain, literal.Replace(name))
		}
	}
	return p
}

// round solves the problem and stores the answer. Where there is none, the old weights are left to expire.
func round(ctx context.Context, f *state.Fleet, term *store.Term, p problem) error {
	documents := map[string]*json.RawMessage{}
	var status fleetapi.TEStatus
	if p.on {
		var err error
		if status, err = solve(ctx, p, documents); err != nil {
			status, _ = f.TEStatus.Get(state.Only)
			status.Problem = err.Error()
			return save(ctx, f, term, nil, nil, status)
		}
	}
	return save(ctx, f, term, f.Intents.Keys(), documents, status)
}

func solve(ctx context.Context, p problem, documents map[string]*json.RawMessage) (fleetapi.TEStatus, error) {
	p.options.Expires = rpa.Time{Time: time.Now().Add(p.life).UTC()}
	plan, err := te.PlanClos(ctx, p.fabric, p.options)
	if err != nil {
		return fleetapi.TEStatus{}, err
	}
	status := fleetapi.TEStatus{Switches: len(plan.Switches), MLU: plan.MLU, ECMPMLU: plan.ECMPMLU, Expires: p.options.Expires.Time}
	if len(plan.NoPath) > 0 {
		status.Problem = fmt.Sprintf("there is no way out for %s, such as %s", texttable.Count(len(plan.NoPath), "source"), plan.NoPath[0])
	}
	for _, s := range plan.Switches {
		text, err := json.Marshal(s.RPA)
		if err != nil {
			return status, err
		}
		documents[s.Name] = new(json.RawMessage(text))
	}
	return status, nil
}

// save needs no waves: weights choose among shortest paths, so no mix of old and new can loop.
func save(ctx context.Context, f *state.Fleet, term *store.Term, names []string, documents map[string]*json.RawMessage, status fleetapi.TEStatus) error {
	for first := true; first || len(names) > 0; first = false {
		taken := 0
		err := f.Update(ctx, term, func(tx *store.Txn) error {
			for taken = 0; taken < len(names) && !tx.Full(); taken++ {
				name := names[taken]
				intent, there := f.Intents.Get(name)
				next := state.With(intent, state.Part{RPAs: map[string]*json.RawMessage{state.TEName: documents[name]}})
				if !there || state.Changed(intent, next).Empty() {
					continue
				}
				if err := state.CheckRPAs(next); err != nil {
					status.Problem = fmt.Sprintf("%s would refuse its weights: %v", name, err)
					continue
				}
				f.Intents.Put(tx, name, next)
			}
			if old, _ := f.TEStatus.Get(state.Only); old != status {
				f.TEStatus.Put(tx, state.Only, status)
			}
			return nil
		})
		if err != nil {
			return err
		}
		names = names[taken:]
	}
	return nil
}
