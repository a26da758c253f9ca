package simnet

import (
	"cmp"
	"context"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane/fib"
)

// Programs are one slice's, by the names of the switches.
type Programs = map[string]slicespec.Program

// SliceController returns what a slice's controller sends the switches, round by round.
type SliceController func(_ context.Context, _ *slicespec.Slice, _ *scenario.State, switches map[string]slicespec.Switch, have Programs) ([]Programs, error)

// sliced is a switch's side of the slices.
type sliced struct {
	forwarder *slicespec.Forwarder
	// programs and keys are by slice. unheeded says that the switch has yet to be asked for what they now say.
	programs map[string]slicespec.Program
	keys     map[string][]fib.Key
	unheeded bool
}

// heed is the agent's own logic, with a controller's silence noticed at once.
func (d *device) heed() {
	n := d.net
	if n.SliceController == nil {
		return
	}
	f := d.newForwarder()
	if !d.unheeded && reflect.DeepEqual(f, d.forwarder) {
		return
	}
	d.forwarder, d.unheeded = f, false
	if d.keys == nil {
		d.keys, d.programs = map[string][]fib.Key{}, map[string]slicespec.Program{}
	}
	for i := range n.Slicing.Slices {
		s := &n.Slicing.Slices[i]
		routes, had := f.Routes(s, d.programs[s.Name]), d.keys[s.Name]
		d.keys[s.Name] = nil
		for _, r := range routes {
			d.keys[s.Name] = append(d.keys[s.Name], r.Key)
		}
		for _, k := range had {
			if !slices.Contains(d.keys[s.Name], k) {
				routes = append(routes, fib.Route{Key: k, Action: fib.Remove})
			}
		}
		if refused := d.Offer(routing.Slice(s.Name), routes); refused != nil {
			n.err = cmp.Or(n.err, refused[0].Err)
		}
	}
	n.err = cmp.Or(n.err, d.tables.SetSlices(d.clock, f.Sets(n.inUse)))
}

func (d *device) newForwarder() *slicespec.Forwarder {
	n, links := d.net, d.Links()
	place, neighbors := n.Slicing.Place(n.Nodes[d.id].Name), map[fib.Port]fib.MAC{}
	sw := n.Slicing.Switch(*place, n.SliceLinks(d.id), n.BudgetOf(d.id), n.profile(d.id).Platform)
	for i, link := range n.Nodes[d.id].Links {
		sw.Links[i].Up, neighbors[sw.Links[i].Port] = links.Usable(sw.Links[i].Port), n.Links[link].Far(d.id).MAC
	}
	t := slicespec.Table{Heard: map[netip.Prefix]slicespec.Heard{}, Complete: !d.restarting}
	for _, b := range n.Slicing.Blocks {
		for i := 0; b.Name != sw.Block && i < len(b.Prefixes); i++ {
			route, _ := d.tables.Route(fib.Key{Prefix: b.Prefixes[i]})
			t.Heard[b.Prefixes[i]] = slicespec.NewHeard(route.Wanted, d.RIB.NextHops(b.Prefixes[i]), links)
		}
	}
	return slicespec.NewForwarder(n.Slicing, sw, neighbors, t)
}

// control lets the living controllers have their say, once BGP has had its own.
func (n *Network) control() error {
	if n.SliceController == nil {
		return nil
	}
	if n.choosing {
		n.choosing, n.now = false, n.now+time.Minute // past the clock of any switch
		for i := range n.devices {
			n.devices[i].alarm = 0
		}
	}
	var healthy []*slicespec.Slice
	for i := range n.Slicing.Slices {
		s := &n.Slicing.Slices[i]
		if state := n.State.Slices[s.Name]; state.Fault == "" {
			if err := n.rollOut(s); err != nil {
				return err
			}
			if !state.Evicted {
				healthy = append(healthy, s)
			}
		}
	}
	if healthy != nil {
		n.inUse = healthy
	}
	return n.tellSlices(func(*device) bool { return true })
}

func (n *Network) rollOut(s *slicespec.Slice) error {
	switches, have := map[string]slicespec.Switch{}, Programs{}
	for i := range n.devices {
		if d := &n.devices[i]; d.forwarder != nil {
			switches[n.Nodes[i].Name], have[n.Nodes[i].Name] = d.forwarder.Switch, d.programs[s.Name]
		}
	}
	rounds, err := n.SliceController(n.ctx, s, n.State, switches, have)
	for i := 0; err == nil && i < len(rounds); i++ {
		err = n.tellSlices(func(d *device) bool {
			p, told := rounds[i][n.Nodes[d.id].Name]
			if told {
				d.programs[s.Name] = p
			}
			return told
		})
	}
	return err
}

// tellSlices runs until the switches for which change is true have written what follows from it.
func (n *Network) tellSlices(change func(*device) bool) error {
	for i := range n.devices {
		if d := &n.devices[i]; change(d) {
			d.clock, d.unheeded, d.dirty, n.dirty = n.now, true, true, append(n.dirty, d)
		}
	}
	n.react()
	return n.runAgenda()
}
