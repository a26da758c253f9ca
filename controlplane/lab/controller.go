package lab

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/planrequest"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

// rehearsedOrders is few, since the lab itself is about to try the plan.
const rehearsedOrders = 4

// handover has a fleet controller run the scenario as a plan. The rollout pauses before each
// wave, so that the lab can measure, and the lab is the people who do the cabling.
type handover struct {
	*fabric
	client  *fleetapi.Client
	request fleetapi.Request
	rollout string
	// drained is the switches whose drain is the controller's, and so not in their files.
	drained map[topology.NodeID]bool
}

// playVia is play through the controller of the options.
func (f *fabric) playVia(ctx context.Context, path string, judge *scenario.Judge) (err error) {
	h := &handover{fabric: f, drained: map[topology.NodeID]bool{}}
	if h.request, err = planrequest.Load(path); err != nil {
		return err
	}
	h.request.Stepwise, h.request.Orders, h.request.Gate.Timeout = true, rehearsedOrders, rpa.Duration(f.Timeout)
	if h.client, err = fleetapi.Dial(ctx, []string{f.Controller}, nil); err != nil {
		return err
	}
	defer h.client.Close()
	if err := f.settle(ctx); err != nil {
		return fmt.Errorf("at the start, %w", err)
	}
	if err := h.client.Add(ctx, f.inventory()); err != nil {
		return err
	}
	f.handover = h
	if err := h.weigh(ctx); err != nil {
		return err
	}
	if len(f.Steps) > 0 && !f.WithoutRPA {
		if err := h.start(ctx, f.Steps[0].Removal); err != nil {
			return err
		}
	}
	return f.play(ctx, judge)
}

// weigh puts the RPAs, the states and the drains of the start into the intent, so that the plan may change them.
func (h *handover) weigh(ctx context.Context) error {
	for _, a := range h.startingActions() {
		for _, id := range a.Nodes {
			name := h.Nodes[id].Name
			path, value := fleetapi.IntentPath(name, "state"), any(a.State)
			if a.RPA != nil {
				path, value = fleetapi.IntentPath(name, "rpas", a.RPA.Name), a.RPA
			}
			if err := gnmitree.Update(ctx, h.client, path, value); err != nil {
				return err
			}
			if err := h.client.AwaitRPAs(ctx, name, time.Now().Add(time.Duration(h.Timeout))); err != nil {
				return err
			}
		}
	}
	state := h.state.Load()
	drained := slices.DeleteFunc(h.agents(), func(id topology.NodeID) bool { return !state.Nodes[id].Drained })
	if err := h.drain(ctx, scenario.Action{Verb: scenario.Drain, Nodes: drained}); err != nil {
		return err
	}
	for _, id := range drained {
		h.drained[id] = true
	}
	return h.each(drained, func(id topology.NodeID) error { return h.configure(ctx, id, state) })
}

func (f *fabric) inventory() (devices []fleetapi.Placement) {
	for _, id := range f.agents() {
		n := &f.Nodes[id]
		devices = append(devices, fleetapi.Placement{Name: n.Name, Address: f.nodes[id].apiAddress(), Role: n.Role, Tier: uint8(n.Tier)})
	}
	return devices
}

// Inventory lists the switches that have an agent, for a fleet controller.
func (r Remote) Inventory(ctx context.Context) (devices []fleetapi.Placement, err error) {
	nodes, err := ask[nodeEntry](ctx, r, gnmitree.At(nodesPath))
	for _, n := range nodes {
		if n.API != "" {
			devices = append(devices, fleetapi.Placement{Name: n.Name, Address: n.API, Role: n.Role, Tier: uint8(n.Tier)})
		}
	}
	return devices, err
}

func (h *handover) start(ctx context.Context, removal bool) (err error) {
	h.request.Removal = removal
	if h.rollout, err = h.client.Start(ctx, h.request); err != nil {
		return err
	}
	r, err := h.await(ctx)
	if err == nil {
		fmt.Fprintf(h.Progress, "the controller runs %s as rollout %s; rehearsal: %s\n", r.Name, r.ID, r.Rehearsal)
	}
	return err
}

// await returns once the rollout is done, or has paused before its next wave.
func (h *handover) await(ctx context.Context) (fleetapi.Rollout, error) {
	r, err := h.client.Follow(ctx, h.rollout, func(fleetapi.Rollout) {})
	if err == nil && r.Phase != fleetapi.Done && r.Phase != fleetapi.Running {
		err = fmt.Errorf("the controller's rollout is %s: %s", r.Phase, r.Reason)
	} else if err == nil && r.Halted {
		err = fmt.Errorf("the controller's rollout will not go on: %s", r.Paused)
	}
	return r, err
}

// take stands in for the fabric's tell.
func (h *handover) take(ctx context.Context, a scenario.Action, before *scenario.State) error {
	byHand := a.ByHand(h.Topology)
	if byHand {
		if err := h.doByHand(ctx, a, before); err != nil {
			return err
		}
	} else if a.Verb == scenario.Drain || a.Verb == scenario.Undrain {
		for _, id := range a.Nodes {
			h.drained[id] = a.Verb == scenario.Drain
		}
	}
	if h.WithoutRPA {
		if byHand {
			return nil
		} else if a.Verb == scenario.SetState || a.Verb == scenario.StagePolicy {
			return h.tell(ctx, a, before)
		}
		return h.drain(ctx, a)
	}
	if err := h.client.Command(ctx, h.rollout, fleetapi.Resume); err != nil {
		return err
	}
	r, err := h.await(ctx)
	if err == nil && r.Phase == fleetapi.Done && !h.request.Removal && slices.ContainsFunc(h.Steps, func(s scenario.Step) bool { return s.Removal }) {
		return h.start(ctx, true)
	}
	return err
}

func (h *handover) doByHand(ctx context.Context, a scenario.Action, before *scenario.State) error {
	err := h.tell(ctx, a, before)
	if err == nil && a.Verb == scenario.Restart {
		err = h.client.Add(ctx, h.inventory()) // the agent has a new address
	}
	if err != nil {
		return err
	}
	return h.settle(ctx)
}

// drain goes by way of the intent alone, since a plan cannot be run without its RPAs.
func (h *handover) drain(ctx context.Context, a scenario.Action) error {
	drained, deadline := a.Verb == scenario.Drain, time.Now().Add(time.Duration(h.Timeout))
	return h.each(a.Nodes, func(id topology.NodeID) error {
		if err := gnmitree.Update(ctx, h.client, fleetapi.IntentPath(h.Nodes[id].Name, "drained"), drained); err != nil {
			return err
		}
		return h.client.AwaitDrained(ctx, h.Nodes[id].Name, drained, deadline)
	})
}
