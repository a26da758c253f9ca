package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/rpa"
)

// The verbs of egress control.
const (
	ScaleDemands Verb = "scale-demands"
	KillEgress   Verb = "kill-egress"
	StartEgress  Verb = "start-egress"
)

// The checks of egress control.
const (
	Relieved Kind = "relieved"
	PlainBGP Kind = "plain-bgp"
)

// maxScale keeps the lightest demand to enough packets for the controller to go by.
const maxScale = 10

// Egress is a controller that keeps one switch's exits out of congestion.
type Egress struct {
	Router topology.NodeID
	Exits  []Exit
	Cycle  time.Duration
	// Threshold is a fraction of an exit's capacity.
	Threshold float64
}

// Exit is a link of that switch.
type Exit struct {
	Link     topology.LinkID
	Capacity attr.Bandwidth
}

type egressSpec struct {
	Router    string        `yaml:"router,required"`
	Cycle     time.Duration `yaml:"cycle"`
	Threshold rpa.Percent   `yaml:"threshold"`
	Exits     []struct {
		To       topology.Selector `yaml:"to,required"`
		Capacity attr.Bandwidth    `yaml:"capacity,required"`
	} `yaml:"exits,required"`
}

func (r *reader) egress(spec *egressSpec) {
	if spec == nil {
		return
	}
	f := r.file
	e := &Egress{Cycle: cmp.Or(spec.Cycle, time.Second), Threshold: float64(cmp.Or(spec.Threshold, 95)) / 100}
	r.Egress = e
	if r.Slicing != nil {
		f.Faultf("egress", "a scenario has \"egress\" or \"slicing\", not both")
	}
	if e.Cycle < 250*time.Millisecond || 4*e.Cycle > time.Duration(r.Timeout) {
		f.Faultf("egress.cycle", "must be from 250ms to a quarter of the timeout")
	}
	if e.Threshold < 0.5 {
		f.Faultf("egress.threshold", "must be from 50%% to 100%%")
	}
	routers, err := r.Find(spec.Router)
	if len(routers) != 1 {
		f.Faultf("egress.router", "%v", cmp.Or(err, errors.New("it must name one switch")))
		return
	}
	e.Router = routers[0]
	if len(spec.Exits) == 0 {
		f.Faultf("egress.exits", "names no link")
	}
	for i, exit := range spec.Exits {
		at := problem.Item("egress.exits", i)
		if exit.Capacity <= 0 {
			f.Faultf(at+".capacity", "must be above 0")
		}
		for _, to := range r.Select(f, at+".to", exit.To) {
			r.addExits(at+".to", to, exit.Capacity)
		}
	}
}

func (r *reader) addExits(at string, to topology.NodeID, capacity attr.Bandwidth) {
	e, before := r.Egress, len(r.Egress.Exits)
	router, peer := &r.Nodes[e.Router], &r.Nodes[to]
	for _, id := range router.Links {
		switch {
		case r.Links[id].Far(e.Router).Node != to:
			continue
		case slices.ContainsFunc(e.Exits, func(x Exit) bool { return x.Link == id }):
			r.file.Faultf(at, "%s has a capacity already", peer.Name)
		case r.Links[id].Bandwidth > 0 && r.Links[id].Filed == nil:
			r.file.Faultf(at, "the link to %s has a bandwidth, whose weights the controller does not foresee; give it only a capacity", peer.Name)
		}
		e.Exits = append(e.Exits, Exit{id, capacity})
	}
	if len(e.Exits) == before {
		r.file.Faultf(at, "%s has no link to %s", router.Name, peer.Name)
	}
}

// egressStepSpec is the keys of a step that need a controller.
type egressStepSpec struct {
	Scale *float64 `yaml:"scale-demands"`
	Kill  string   `yaml:"kill-egress"`
	Start string   `yaml:"start-egress"`
}

// egressAction fills in an action. begin notes its verb, and returns the verb's place.
func (r *reader) egressAction(spec egressStepSpec, a *Action, begin func(Verb, ...string) string) {
	needs := func(at string) bool {
		if r.Egress == nil {
			r.file.Faultf(at, "the scenario has no \"egress\"")
		}
		return r.Egress != nil
	}
	if spec.Scale != nil {
		a.Scale = *spec.Scale
		if at := begin(ScaleDemands, fmt.Sprint(a.Scale)); needs(at) && !(a.Scale >= 1.0/maxScale && a.Scale <= maxScale) {
			r.file.Faultf(at, "must be from %v to %d times the demands' own rates", 1.0/maxScale, maxScale)
		}
	}
	for verb, name := range map[Verb]string{KillEgress: spec.Kill, StartEgress: spec.Start} {
		if name == "" {
			continue
		}
		if at := begin(verb, name); needs(at) && name != r.Nodes[r.Egress.Router].Name {
			r.file.Faultf(at, "the egress controller is that of %s", r.Nodes[r.Egress.Router].Name)
		}
	}
	if a.Verb == Restart && r.Egress != nil && slices.Contains(a.Nodes, r.Egress.Router) {
		r.file.Faultf("egress.router", "a step restarts it, and the lab's controller cannot follow an agent to its new address")
	}
}

// EgressState is what the steps have done to the demands and the controller.
type EgressState struct {
	// Scale is the demands' rates over those of the file.
	Scale  float64
	Killed bool
}

func (s *EgressState) do(a Action) error {
	switch a.Verb {
	case ScaleDemands:
		if s.Scale == a.Scale {
			return errors.New("at this step the demands have that scale already")
		}
		s.Scale = a.Scale
	case KillEgress, StartEgress:
		return flip(&s.Killed, a.Verb == KillEgress, "at this step the controller is dead already", "at this step the controller is running")
	default:
	}
	return nil
}

// Steering is what was seen of the egress controller and its switch.
type Steering struct {
	*Egress
	Killed bool
	// Cycles counts the controller's since the action in hand began, and DecidedIn
	// those up to the last that changed an override.
	Cycles, DecidedIn int
	// Overrides counts the paths that the switch has from it.
	Overrides int
}

func (r *reader) egressScope(at string, spec checkSpec, c *Check) {
	if r.Egress == nil {
		r.file.Faultf(at, "%s needs \"egress\"", c.Kind)
	}
	c.Limit = float64(*cmp.Or(spec.Cycles, new(uint32(2))))
	if c.Kind == Relieved {
		return
	}
	c.Limit = 0
	if len(spec.At) == 0 {
		r.file.Faultf(at, "plain-bgp needs \"at\", the steps that are to leave no override")
	}
	for i, name := range spec.At {
		done, err := r.StepsThrough(name)
		c.At = append(c.At, done)
		if err != nil {
			r.file.Faultf(problem.Item(at+".at", i), "%v", err)
		}
	}
}

func (o *Observation) holdsEgress(c *Check) bool {
	switch s := o.Steering; c.Kind {
	case Relieved:
		return s != nil && !s.Killed && o.total > 0
	case PlainBGP:
		return s != nil && !o.Passing && slices.Contains(c.At, o.Done) && o.Title == o.Step.Actions[len(o.Step.Actions)-1].Title
	default:
		return true
	}
}

// Utilization is that of the busiest exit, with words for it.
func (o *Observation) Utilization() (worst float64, text string) {
	for _, e := range o.Steering.Exits {
		side := o.topology.Links[e.Link].Side(o.Steering.Router)
		if u := o.links[e.Link][side] / e.Capacity.Bits(); u > worst || text == "" {
			worst, text = u, fmt.Sprintf("%s carried %s of its capacity", o.topology.LinkName(e.Link, side), texttable.Percent(u))
		}
	}
	return worst, text
}

func (o *Observation) overrides() (float64, string) {
	_, busiest := o.Utilization()
	s := o.Steering
	return float64(s.Overrides), fmt.Sprintf("%s had %s, and %s", o.topology.Nodes[s.Router].Name, texttable.Count(s.Overrides, "override"), busiest)
}

// overload is how the action in hand has loaded the exits so far.
type overload struct {
	peak float64
	// cycles is how many had ended when the exits were first under the threshold again. It counts where ended is set.
	cycles int
	ended  bool
}

// relief is judged once an action has settled: the cycles that its overload lasted.
func (l *overload) relief(o *Observation, limit float64) (float64, string) {
	s := o.Steering
	now, text := o.Utilization()
	over := now > s.Threshold*(1+1e-6)
	l.peak = max(l.peak, now)
	if !over && !l.ended && l.peak > s.Threshold*(1+1e-6) {
		l.cycles, l.ended = s.DecidedIn, true
	}
	seen := *l
	if !o.Passing {
		*l = overload{}
	}
	switch {
	case o.Passing || !over && !seen.ended:
		return 0, "no exit was overloaded"
	case over:
		return max(limit+1, float64(s.Cycles)), fmt.Sprintf("with %s gone, %s", texttable.Count(s.Cycles, "cycle"), text)
	}
	return float64(seen.cycles), fmt.Sprintf("an overload of %s was relieved in %s, and %s", texttable.Percent(seen.peak), texttable.Count(seen.cycles, "cycle"), text)
}
