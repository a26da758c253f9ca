package slicing

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/control/slicectl"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/wait"
)

// A survey is the slices as the switches have them. It takes no controller's word.
type survey struct {
	Report
	// All is in the order of the fabric's file.
	All []*summary
	// Measured says that the counters saw traffic, without which there are no loads.
	Measured bool
}

// survey measures the traffic over some time, and follows it through each slice's programs.
func (f *Fabric) survey(ctx context.Context, over time.Duration) survey {
	meter, places := slicectl.NewMeter(over), f.spec.Places()
	var mu sync.Mutex
	switches, programs := map[string]slicespec.Switch{}, map[string]map[string]slicespec.Program{}
	count := func(i int, c *agentapi.Client) error {
		if places[i].Stage == slicespec.Spine {
			return nil
		}
		t, err := gnmitree.One[slicespec.Traffic](ctx, c, gnmitree.At(slicespec.TrafficPath))
		if err == nil && t.Problem != "" {
			return errors.New(t.Problem)
		} else if err == nil {
			meter.Note(places[i], time.Now(), t)
		}
		return err
	}
	faults := f.onAll(ctx, func(i int, c *agentapi.Client) error {
		err := count(i, c)
		if err == nil && wait.For(ctx, over) {
			err = count(i, c)
		}
		if err != nil {
			return fmt.Errorf("its traffic is not measured: %s", status.Convert(err).Message())
		}
		sw, err := gnmitree.One[slicespec.Switch](ctx, c, gnmitree.At(slicespec.SwitchPath))
		for j := 0; err == nil && j < len(f.spec.Slices); j++ {
			name := f.spec.Slices[j].Name
			var p slicespec.Program
			p, err = gnmitree.One[slicespec.Program](ctx, c, gnmitree.At(slicespec.ProgramPath).Keyed("name", name))
			mu.Lock()
			if programs[name] == nil {
				programs[name] = map[string]slicespec.Program{}
			}
			switches[places[i].Name], programs[name][places[i].Name] = sw, p
			mu.Unlock()
		}
		return err
	})
	s, demands := survey{Report: f.Status(ctx)}, meter.Rates()
	for i := 0; i < len(faults) && len(s.Problems) == 0; i++ {
		if faults[i] != nil {
			s.Problems = append(s.Problems, faults[i].Error())
		}
	}
	s.All, s.Measured = summarize(s.Slices), len(demands) > 0
	for _, sum := range s.All {
		if spec := f.spec.Slice(sum.Name); spec != nil {
			if loads := (slicectl.Routing{Fabric: f.spec, Slice: spec, Switches: switches, Programs: programs[sum.Name]}).Loads(demands); loads != nil {
				sum.Worst = &loads[0]
			}
		}
	}
	return s
}
