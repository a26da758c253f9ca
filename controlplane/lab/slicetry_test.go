package lab

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/slicing"
	"github.com/headgate/headgate/internal/wait"
)

// withBusySlices runs a fabric whose traffic never stops, and opens its file as an operator would.
func withBusySlices(t *testing.T, firstSlice string, use func(context.Context, *fabric, *slicing.Fabric)) {
	s := load(t, `topology: {mesh: {blocks: 4, bandwidth: 100G}}
budget: {quiet: 10ms}
slicing: {demands: measured, window: 300ms, heartbeat-timeout: 3s, quota: {groups: 8, members: 256}, slices: [{name: '`+firstSlice+`'}, {name: green}, {name: blue}]}
flows: 200
demands: [{from: block-1, to: block-2, rate: 250G}]`).file
	err := withFabric(t.Context(), s, Options{}, func(ctx context.Context, f *fabric) error {
		operated, err := slicing.Load(filepath.Join(f.dir, nodeconf.FabricFile), nil)
		if err := errors.Join(err, f.settle(ctx)); err != nil {
			return err
		}
		defer f.spawn(ctx, func(ctx context.Context) {
			for wait.For(ctx, 20*time.Millisecond) {
				f.offerTraffic(f.state.Load())
			}
		})()
		use(ctx, f, operated)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestAChangeIsWidenedOrEvicted(t *testing.T) {
	// A controller that is told of no demand sends all straight, which fills that link three times as much.
	blind := filepath.Join(t.TempDir(), "demands.csv")
	if err := os.WriteFile(blind, []byte("from,to,gbps\nblock-3,block-4,1\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		options *slicing.RunOptions
		fault   scenario.Verb
		cause   string
	}{
		"sound":     {options: &slicing.RunOptions{Window: time.Second}},
		"overloads": {options: &slicing.RunOptions{Demands: blind}, cause: "red loads the link from block-1 to block-2"},
		"misroutes": {fault: scenario.Misroute, cause: "red: probes-failed"},
		"dies":      {fault: scenario.StopSlice, cause: "red: no-heartbeat"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			withBusySlices(t, "red", func(ctx context.Context, f *fabric, operated *slicing.Fabric) {
				red, _ := operated.Slice("red")
				trial, err := red.Try(ctx, slicing.TryOptions{Soak: 4 * time.Second, Tolerance: 0.2, Deploy: func(ctx context.Context, name string) error {
					if c.options == nil {
						return f.tellSlice(ctx, scenario.Action{Verb: c.fault, Slice: name})
					}
					f.controllers[name].stop()
					s, err := operated.Slice(name)
					f.tasks.Go(func() error { return s.Run(ctx, *c.options) })
					return err
				}})
				changed, evicted := []string{"red"}, []string{"red"}
				if c.cause == "" {
					changed, evicted = []string{"red", "green", "blue"}, nil
				}
				if err != nil || trial.Passed != (c.cause == "") || !strings.Contains(trial.Cause, c.cause) || !slices.Equal(trial.Changed, changed) || !slices.Equal(trial.Evicted, evicted) {
					t.Errorf("%+v, %v", trial, err)
				}
				for _, s := range operated.Status(ctx).Slices {
					if s.Evicted != slices.Contains(evicted, s.Name) {
						t.Errorf("%+v", s)
					}
				}
			})
		})
	}
}

func TestARestartedControllerMeasuresBeforeItPlans(t *testing.T) {
	t.Parallel()
	withBusySlices(t, "red", func(ctx context.Context, f *fabric, _ *slicing.Fabric) {
		f.controllers["red"].stop()
		f.startController(ctx, "red")
		for f.controllers["red"].State().Plan == nil {
			if !wait.For(ctx, time.Millisecond) {
				return
			}
		}
		if plan := f.controllers["red"].State().Plan; len(plan.Demands) == 0 {
			t.Errorf("its first plan is for no traffic: %+v", plan)
		}
	})
}
