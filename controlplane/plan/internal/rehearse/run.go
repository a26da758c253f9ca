package rehearse

import (
	"context"
	"errors"
	"fmt"

	"github.com/headgate/headgate/controlplane/internal/fabric/demand"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
	"github.com/headgate/headgate/controlplane/plan/internal/traffic"
)

// A moment is the start, which is 0, or a phase of a move.
type moment int

type phase int

const (
	converging phase = iota
	// paused states last until another switch is told of the move.
	paused
	settled
	phases
)

func momentOf(move int, p phase) moment { return moment(1 + move*int(phases) + int(p)) }

// move is -1 at the start.
func (m moment) move() int { return int(m+moment(settled))/int(phases) - 1 }

func (m moment) phase() phase { return phase(m+moment(settled)) % phases }

// A run is one order of a trial.
type run struct {
	*trial
	order order
	tally *tally
	net   *simnet.Network
	meter *traffic.Meter
	now   moment
	// unseen counts the changes since the last measurement.
	unseen int
	// tiers are as at the start.
	tiers    demand.Tiers
	degraded []degradation

	// These may be nil. The run ends early where goOn is false, which is asked before each move.
	choose   func([]simnet.Choice) int
	goOn     func(move int) bool
	measured func(*scenario.Loads, *scenario.Observation, []reading)
}

func (t *trial) newRun(o order) *run {
	r := &run{trial: t, order: o, tally: t.newTally()}
	if o.searched {
		left := o.choices
		r.choose = func(next []simnet.Choice) (i int) {
			if len(left) > 0 {
				i, left = left[0], left[1:]
			}
			return i % len(next)
		}
	}
	return r
}

// play notes an oscillation in the tally, and returns any other error.
func (r *run) play(ctx context.Context) error {
	err := r.takeMoves(ctx)
	var restless *simnet.OscillationError
	switch {
	case errors.As(err, &restless):
		when := "at the start"
		if r.now > 0 {
			when = fmt.Sprintf("in %q", r.moves[r.now.move()].Title)
		}
		r.tally.unsettled = &unsettled{restless, fmt.Errorf("%s, %w", when, err), r.now, r.order}
	case !errors.Is(err, simnet.ErrGivenUp):
		return err
	}
	return nil
}

func (r *run) takeMoves(ctx context.Context) (err error) {
	order := simnet.Order{Seed: r.order.seed, Choose: r.choose}
	if r.net, err = r.Start(ctx, order, r.failure.Outage, simnet.Hooks{Changed: r.changed}); err != nil {
		return err
	}
	r.meter = traffic.NewMeter(r.demands, r.net, r.failure.Nodes)
	r.measure()
	for i, m := range r.moves {
		if r.goOn != nil && !r.goOn(i) {
			return nil
		}
		if r.now = momentOf(i, converging); m.RPA == nil || !r.withoutRPA {
			if err := r.net.Do(m.Action); err != nil {
				return err
			}
			r.measure() // a peak of groups since the last look still belongs to the passing states
		}
		r.now = momentOf(i, settled)
		r.measure()
	}
	return nil
}

func (r *run) changed(id topology.NodeID) {
	if r.net.Paused() {
		r.now = momentOf(r.now.move(), paused)
	}
	if r.unseen++; r.unseen >= r.stride || id < 0 {
		r.measure()
	}
	r.now = momentOf(r.now.move(), converging)
}

func (r *run) measure() {
	r.unseen = 0
	loads := r.meter.Measure()
	o := loads.Observation(r.Topology)
	o.Groups, o.WantedGroups, o.Passing = r.net.Groups, r.net.Wanted, r.now.phase() != settled
	if r.now > 0 {
		m := &r.moves[r.now.move()]
		if o.Step, o.Title, o.Done = m.step, m.Title, m.after; o.Passing {
			o.Done = m.before
		}
	}
	if r.order.seed == 0 { // other orders are slow on purpose
		o.Began, o.Ended = r.net.Elapsed(), r.net.Elapsed()
	}
	r.tally.judge.Observe(o)
	readings := make([]reading, len(r.probes))
	for i := range r.probes {
		readings[i] = r.read(i, loads, o)
		if c := &r.tally.cells[i][r.now]; readings[i].Held && (c.text == "" || readings[i].Value > c.value+slack) {
			*c = cell{readings[i].Value, readings[i].Text + " " + o.Moment(), r.order, readings[i].excuse}
		}
	}
	r.tally.noteUse(r, loads, o)
	if r.measured != nil {
		r.measured(loads, o, readings)
	}
	r.net.ResetPeaks()
}
