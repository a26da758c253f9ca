package console

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/problem"
)

// SetLinkDrained is [Console.SetDrained] for the links between a switch and another, or a peer outside the fleet.
// The far end's NAME#2 is only the second link, and NAME#1 only the first.
func (c Console) SetLinkDrained(ctx context.Context, near, far string, drained bool, timeout time.Duration) error {
	return c.run(ctx, func(ctx context.Context, s session) error {
		devices, err := s.devices(ctx)
		if err != nil {
			return err
		}
		links, ends := between(devices, near, far)
		if len(links) == 0 {
			return problem.BadInput(fmt.Errorf("the fleet has no switch %q with a peer %q; \"headgate show peers\" lists a switch's", near, far))
		}
		if drained && !c.Force {
			if err := serviceOf(devices).checkCut(nil, links); err != nil {
				return err
			}
		}
		if drained { // one end drains both ways
			ends = map[string][]string{near: ends[near]}
		}
		request := new(gnmi.SetRequest)
		for name, peers := range ends {
			for _, peer := range peers {
				d := scenario.LinkDrain(peer)
				text, err := json.Marshal(d)
				if at := fleetapi.IntentPath(name, "rpas", d.Name); err != nil {
					return err
				} else if drained {
					request.Update = append(request.Update, gnmitree.Put(at, text))
				} else {
					request.Delete = append(request.Delete, &gnmi.Path{Elem: at})
				}
			}
		}
		if _, err := s.Set(ctx, request); err != nil {
			return err
		}
		done := map[bool]string{true: "Drained", false: "Undrained"}[drained] + " the link at"
		return s.awaitAll(ctx, slices.Sorted(maps.Keys(ends)), timeout, func(ctx context.Context, s session, name string, deadline time.Time) error {
			return s.AwaitRPAs(ctx, name, deadline)
		}, done)
	})
}

// between returns the links, and for each of their switches in the fleet its peers on them.
func between(devices []fleetapi.Device, near, far string) (links []link, ends map[string][]string) {
	ends = map[string][]string{}
	for _, own := range []bool{true, false} {
		for _, d := range devices {
			for i := 0; (d.Name == near) == own && d.Current.Agent != nil && i < len(d.Current.Agent.Sessions); i++ {
				peer := d.Current.Agent.Sessions[i].Peer
				name, parallel := topology.SwitchOf(peer)
				if l := linkOf(d.Name, peer); own && (far == name || far == fmt.Sprint(name, "#", parallel)) {
					links, ends[d.Name] = append(links, l), append(ends[d.Name], peer)
				} else if !own && slices.Contains(links, l) {
					ends[d.Name] = append(ends[d.Name], peer)
				}
			}
		}
	}
	return links, ends
}
