package console

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strconv"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/internal/csvfile"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	batch = 100
)

// Placement is a switch's Name, the Address of its agent, and its Role and Tier.
type Placement = fleetapi.Placement

// ReadInventory reads a CSV file with the columns name, address, role and tier. The last two may be empty.
func ReadInventory(file string) (devices []Placement, err error) {
	rows, err := csvfile.Read(file, "name", "address", "role", "tier")
	if err != nil {
		return nil, err
	} else if len(rows) == 0 {
		return nil, fmt.Errorf("%s:1: there are no switches below the header", file)
	}
	seen := map[string]bool{}
	for _, row := range rows {
		d := Placement{Name: row.Text("name"), Address: row.Text("address"), Role: row.Text("role")}
		if row.Text("tier") != "" {
			tier, err := row.Number("tier")
			if d.Tier = uint8(tier); err != nil || float64(d.Tier) != tier {
				return nil, row.Errorf("the tier %q is not a whole number from 0 to 255", row.Text("tier"))
			}
		}
		if err := d.Check(); err != nil {
			return nil, row.Errorf("%v", err)
		} else if seen[d.Name] {
			return nil, row.Errorf("%q is listed twice", d.Name)
		}
		devices, seen[d.Name] = append(devices, d), true
	}
	return devices, nil
}

// Inventory returns the fleet's switches, but for those that are expected to be unreachable and are.
func (c Console) Inventory(ctx context.Context) (list []Placement, err error) {
	err = c.run(ctx, func(ctx context.Context, s session) error {
		devices, err := s.devices(ctx)
		for _, d := range devices {
			if d.Current.State != fleetapi.Maintenance {
				list = append(list, Placement{Name: d.Name, Address: d.Intended.Address, Role: d.Intended.Role, Tier: d.Intended.Tier})
			}
		}
		return err
	})
	return list, err
}

// Add puts switches in the fleet, or gives them a new address, role and tier.
func (c Console) Add(ctx context.Context, devices []Placement) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		if err := s.Client.Add(ctx, devices); err != nil {
			return err
		}
		var names []string
		for _, d := range devices {
			names = append(names, d.Name)
		}
		return s.did("In the fleet", names)
	})
}

func (s session) did(what string, names []string) error {
	return answer(s, map[string][]string{"devices": names}, func() error {
		linef(s.Out, "%s: %s", what, texttable.Some(names))
		return nil
	})
}

// selected returns the switches that the patterns match: names with wildcards, or role=ROLE.
func (s session) selected(ctx context.Context, patterns []string) (names []string, err error) {
	devices, err := s.devices(ctx)
	if err != nil {
		return nil, err
	}
	for _, pattern := range patterns {
		before := len(names)
		for _, d := range devices {
			if fits, _ := path.Match(pattern, d.Name); fits || pattern == d.Name || d.Intended.Role != "" && pattern == "role="+d.Intended.Role {
				names = append(names, d.Name)
			}
		}
		if len(names) == before {
			return nil, problem.BadInput(fmt.Errorf("no switch of the fleet matches %q", pattern))
		}
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

// edit has add write each selected switch into a Set.
func (s session) edit(ctx context.Context, patterns []string, add func(*gnmi.SetRequest, string)) ([]string, error) {
	names, err := s.selected(ctx, patterns)
	if err != nil {
		return nil, err
	}
	for some := range slices.Chunk(names, batch) {
		request := new(gnmi.SetRequest)
		for _, name := range some {
			add(request, name)
		}
		if _, err := s.Set(ctx, request); err != nil {
			return nil, err
		}
	}
	return names, nil
}

func flag(member string, value bool) func(*gnmi.SetRequest, string) {
	return func(r *gnmi.SetRequest, name string) {
		r.Update = append(r.Update, gnmitree.Put(fleetapi.IntentPath(name, member), strconv.AppendBool(nil, value)))
	}
}

// Forget takes switches out of the fleet. They keep what they have.
func (c Console) Forget(ctx context.Context, patterns []string) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		names, err := s.edit(ctx, patterns, func(r *gnmi.SetRequest, name string) {
			r.Delete = append(r.Delete, &gnmi.Path{Elem: gnmitree.At(fleetapi.DevicesPath).Keyed("name", name)})
		})
		if err != nil {
			return err
		}
		return s.did("Forgotten", names)
	})
}

// SetMaintenance says whether switches are expected to be unreachable.
func (c Console) SetMaintenance(ctx context.Context, patterns []string, on bool) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		names, err := s.edit(ctx, patterns, flag("maintenance", on))
		if err != nil {
			return err
		}
		return s.did(map[bool]string{true: "In maintenance", false: "Out of maintenance"}[on], names)
	})
}

// SetDrained stores the intent and, unless timeout is 0, waits until the agents have it.
// Unless the console has Force, a drain that would cut the fabric is refused.
func (c Console) SetDrained(ctx context.Context, patterns []string, drained bool, timeout time.Duration) error {
	await := func(ctx context.Context, s session, name string, deadline time.Time) error {
		return s.AwaitDrained(ctx, name, drained, deadline)
	}
	return c.setService(ctx, patterns, drained, flag("drained", drained), timeout, await, map[bool]string{true: "Drained", false: "Undrained"}[drained])
}

// State is how far a switch is in service. As text it is live, warm or drained.
type State = filter.State

// SetState is [Console.SetDrained] for the state that a staged policy reads.
func (c Console) SetState(ctx context.Context, patterns []string, state State, timeout time.Duration) error {
	add := func(r *gnmi.SetRequest, name string) {
		r.Update = append(r.Update, gnmitree.Put(fleetapi.IntentPath(name, "state"), strconv.AppendQuote(nil, state.String())))
	}
	await := func(ctx context.Context, s session, name string, deadline time.Time) error {
		return s.AwaitState(ctx, name, state, deadline)
	}
	return c.setService(ctx, patterns, state != filter.Live, add, timeout, await, "Now "+state.String())
}

func (c Console) setService(
	ctx context.Context, patterns []string, leaving bool, add func(*gnmi.SetRequest, string),
	timeout time.Duration, await func(context.Context, session, string, time.Time) error, done string,
) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		if leaving && !c.Force {
			if err := s.checkLeaving(ctx, patterns); err != nil {
				return err
			}
		}
		names, err := s.edit(ctx, patterns, add)
		if err != nil {
			return err
		}
		return s.awaitAll(ctx, names, timeout, await, done)
	})
}

func (s session) checkLeaving(ctx context.Context, patterns []string) error {
	names, err := s.selected(ctx, patterns)
	if err != nil {
		return err
	}
	devices, err := s.devices(ctx)
	if err != nil {
		return err
	}
	return serviceOf(devices).checkCut(names, nil)
}

func (s session) awaitAll(ctx context.Context, names []string, timeout time.Duration, await func(context.Context, session, string, time.Time) error, done string) error {
	if timeout == 0 {
		return s.did("Stored for", names)
	}
	deadline := time.Now().Add(timeout)
	for _, name := range names {
		if err := await(ctx, s, name, deadline); err != nil {
			return fmt.Errorf("the intent is stored, but %w", err)
		}
	}
	return s.did(done, names)
}

// TE says between which switches traffic is balanced: From, To, Gbps, Traffic, Destination, GroupSize and ExpiresAfter.
type TE = fleetapi.TEIntent

// SetTE starts or changes the standing traffic engineering or, with nil, stops it. Links, unless
// empty, is a file of "te solve" from which the speeds of the links are taken.
func (c Console) SetTE(ctx context.Context, intent *TE, links string) error {
	if links != "" {
		read, err := te.ReadLinks(links)
		if err != nil {
			return problem.BadInput(err)
		}
		for _, l := range read {
			intent.Gbps = append(intent.Gbps, fleetapi.LinkSpeed{A: l.A, B: l.B, Gbps: l.Gbps})
		}
	}
	return c.run(ctx, func(ctx context.Context, s session) (err error) {
		at, words := gnmitree.At(fleetapi.TEPath).Child("intended"), `Traffic engineering is on; "headgate fleet status" shows how it does.`
		if intent == nil {
			err, words = gnmitree.Delete(ctx, s, at), "Traffic engineering is off."
		} else {
			err = gnmitree.Update(ctx, s, at, intent)
		}
		if err != nil {
			return err
		}
		return answer(s, fleetapi.TE{Intended: intent}, func() error { _, err := fmt.Fprintln(s.Out, words); return err })
	})
}
