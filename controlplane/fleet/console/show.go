package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/fleet/internal/planfile"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
)

const shownRollouts = 5

type overview struct {
	Controllers []fleetapi.Controller `json:"controllers"`
	Devices     []fleetapi.Device     `json:"devices"`
	Rollouts    []fleetapi.Rollout    `json:"rollouts"`
	TE          fleetapi.TE           `json:"te"`
}

// Status shows the fleet, with every switch or only those that are not in step. One that is unexpectedly unreachable is an error.
func (c Console) Status(ctx context.Context, all bool) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		var o overview
		var errs [4]error
		o.Controllers, errs[0] = gnmitree.All[fleetapi.Controller](ctx, s, gnmitree.At(fleetapi.ControllersPath))
		o.Devices, errs[1] = s.devices(ctx)
		o.Rollouts, errs[2] = s.rollouts(ctx)
		o.TE, errs[3] = gnmitree.One[fleetapi.TE](ctx, s, gnmitree.At(fleetapi.TEPath))
		if err := cmp.Or(errs[:]...); err != nil {
			return err
		}
		if err := answer(s, o, func() error { return s.printOverview(o, all) }); err != nil {
			return err
		}
		var lost []string
		for _, d := range o.Devices {
			if d.Current.State == fleetapi.Unreachable {
				lost = append(lost, d.Name)
			}
		}
		if len(lost) > 0 {
			return errors.New(texttable.Plain("unexpectedly unreachable: " + texttable.Some(lost)))
		}
		return nil
	})
}

func (s session) printOverview(o overview, all bool) error {
	controllers := texttable.New("Controller", "API", "Shard", "Role")
	for _, c := range o.Controllers {
		controllers.Add(c.Name, c.API, fmt.Sprintf("%d/%d", c.Shard, c.Shards), map[bool]string{true: "leader", false: "standby"}[c.Leader])
	}
	devices, counts := texttable.New("Switch", "Address", "State", "RPAs", "Note"), map[fleetapi.State]int{}
	for _, d := range o.Devices {
		if counts[d.Current.State]++; all || d.Current.State != fleetapi.InStep {
			devices.Add(d.Name, d.Intended.Address, d.Current.State, len(d.Intended.RPAs), noteOn(d))
		}
	}
	rollouts := texttable.New("Rollout", "Plan", "By", "State", "Wave", "Note")
	for i, r := range o.Rollouts {
		if r.Phase.Active() || i >= len(o.Rollouts)-shownRollouts {
			rollouts.Add(r.ID, r.Name, r.By, r.Status(), fmt.Sprintf("%d/%d", r.Wave+1, len(r.Waves)), r.Note())
		}
	}
	tally := []string{fmt.Sprintf("%d in the fleet", len(o.Devices))}
	for _, state := range fleetapi.States {
		if counts[state] > 0 {
			tally = append(tally, fmt.Sprintf("%d %s", counts[state], state))
		}
	}
	linef(s.Out, "Switches: %s", strings.Join(tally, ", "))
	if te := o.TE.Current; o.TE.Intended != nil && te.Switches > 0 {
		linef(s.Out, "Traffic engineering: weights on %s until %s; the fullest link is at %s, against %s with equal weights",
			texttable.Count(te.Switches, "switch"), when(te.Expires), texttable.Percent(te.MLU), texttable.Percent(te.ECMPMLU))
	}
	if o.TE.Current.Problem != "" {
		linef(s.Out, "Traffic engineering has a problem: %s", o.TE.Current.Problem)
	}
	for _, table := range []*texttable.Table{devices, rollouts, controllers} {
		if table.Len() > 0 {
			fmt.Fprintln(s.Out)
			if err := table.Print(s.Out); err != nil {
				return err
			}
		}
	}
	return nil
}

func when(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func noteOn(d fleetapi.Device) string {
	notes := state.Words(d.Current.Differences)
	if d.Current.Problem != "" {
		notes = append(notes, d.Current.Problem)
	}
	if d.Current.Agent != nil && d.Current.Agent.Drained {
		notes = append(notes, "drained")
	}
	if d.Current.Agent != nil && d.Current.Agent.State != filter.Live {
		notes = append(notes, "state "+d.Current.Agent.State.String())
	}
	if d.Intended.Maintenance && d.Current.State != fleetapi.Maintenance {
		notes = append(notes, "in maintenance")
	}
	return strings.Join(notes, "; ")
}

// ShowRollout shows one, wave by wave.
func (c Console) ShowRollout(ctx context.Context, id string) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		r, err := gnmitree.One[fleetapi.Rollout](ctx, s, fleetapi.RolloutPath(id))
		if errors.Is(err, gnmitree.ErrNotFound) {
			return problem.BadInput(fmt.Errorf("there is no rollout %q", id))
		} else if err != nil {
			return err
		}
		return answer(s, r, func() error {
			linef(s.Out, "Rollout %s (%s), started by %s at %s, is %s.", r.ID, r.Name, r.By, when(r.Started), r.Status())
			for _, line := range [][2]string{{"Rehearsal", r.Rehearsal}, {"Reason", r.Reason}, {"Paused", r.Paused}, {"Waiting", r.Waiting}} {
				if line[1] != "" {
					linef(s.Out, "%s: %s", line[0], line[1])
				}
			}
			table := texttable.New("Wave", "Does", "Progress")
			for i, w := range r.Waves {
				table.Add(i+1, w.Name, progressOf(w))
			}
			fmt.Fprintln(s.Out)
			return table.Print(s.Out)
		})
	})
}

type difference struct {
	Wave   int    `json:"wave,omitempty"`
	Device string `json:"device"`
	fleetapi.Difference
}

// Diff lists what the switches lack of their intent or, for a request, what its plan would change in that.
func (c Console) Diff(ctx context.Context, r *Request) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		devices, err := s.devices(ctx)
		if err != nil {
			return err
		}
		list, err := differences(devices, r)
		if err != nil {
			return problem.BadInput(err)
		}
		return answer(s, map[string][]difference{"differences": list}, func() error {
			table := texttable.New("Switch", "Lacks")
			if r != nil {
				table = texttable.New("Switch", "Change")
			}
			for _, d := range list {
				if r != nil {
					table.Add(d.Device, fmt.Sprintf("wave %d: %s", d.Wave, d.Difference))
				} else {
					table.Add(d.Device, d.String())
				}
			}
			if len(list) == 0 {
				linef(s.Out, "No differences.")
				return nil
			}
			return table.Print(s.Out)
		})
	})
}

func differences(devices []fleetapi.Device, r *Request) ([]difference, error) {
	list, intents := []difference{}, map[string]fleetapi.Intent{}
	for _, d := range devices {
		intents[d.Name] = d.Intended
		lacking := d.Current.Differences
		if d.Current.Agent == nil { // never seen, so it may lack everything
			lacking = state.Changed(fleetapi.Intent{}, d.Intended).Steps(fleetapi.Intent{})
		}
		for _, step := range lacking {
			list = append(list, difference{0, d.Name, step})
		}
	}
	if r == nil {
		return list, nil
	}
	_, plan, err := planfile.Read(*r)
	if err != nil {
		return nil, err
	}
	list = list[:0]
	intentOf := func(name string) (fleetapi.Intent, bool) { intent, ok := intents[name]; return intent, ok }
	err = plan.Walk(intentOf, func(wave int, name string, intent fleetapi.Intent, part state.Part) error {
		for _, step := range part.Steps(intent) {
			list = append(list, difference{wave + 1, name, step})
		}
		return nil
	})
	return list, err
}

// Log shows the last entries of the record: of one switch, or with "" of all.
func (c Console) Log(ctx context.Context, device string, last int) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		entries, err := gnmitree.All[fleetapi.Entry](ctx, s, gnmitree.At(fleetapi.RecordPath))
		if err != nil {
			return err
		}
		entries = slices.DeleteFunc(entries, func(e fleetapi.Entry) bool { return device != "" && !slices.Contains(e.Devices, device) })
		entries = entries[max(0, len(entries)-last):]
		return answer(s, map[string][]fleetapi.Entry{"entries": entries}, func() error {
			table := texttable.New("When", "Who", "Rollout", "Switches", "What")
			for _, e := range entries {
				table.Add(when(e.Time), e.By, e.Rollout, texttable.Some(e.Devices), fmt.Sprintf("%.200s", e.What))
			}
			return table.Print(s.Out)
		})
	})
}
