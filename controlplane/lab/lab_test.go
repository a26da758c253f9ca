package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/internal/publicdata"
)

const diamond = `
topology:
  nodes:
    - {name: src}
    - {name: mid, count: 2, originate: []}
    - {name: dst, originate: [{prefix: 192.0.2.0/24}, {prefix: "2001:db8:1::/48"}]}
  links:
    - {a: src, b: mid-1, bandwidth: 300G}
    - {a: src, b: mid-2, bandwidth: 100G}
    - {a: mid-*, b: dst}
budget: {quiet: 0}
demands: [{from: src, to: dst}]
` + fewFlows

func TestAFailedLinkLosesPacketsOnlyInPassing(t *testing.T) {
	t.Parallel()
	checks := run(t, diamond+`
jitter: 20ms
steps:
  - {name: cut, fail: {a: mid-1, b: dst}, excuse: excused}
  - {name: mend, restore: {a: dst, b: mid-1}}
  - {name: drain, drain: mid-1}
  - {name: undrain, undrain: mid-1}
checks:
  - {name: always, check: no-black-hole}
  - {name: settled, check: no-black-hole, when: settled}
  - {name: excused, check: no-black-hole}
  - {name: detour, check: max-share, nodes: mid-2, share: 50%, after: mend, when: settled}
  - {name: weighted, check: max-share, links: {a: src, b: mid-*}, share: 90%, after: undrain}
  - {check: peak-groups, groups: 0}
`, Options{}, "always", "detour", "peak-groups")
	expect(t, checks["always"], 0.75, 0.13, `src > mid-1, `, `during "cut"`)
	expect(t, checks["settled"], 0, 0, "excused: ")
	expect(t, checks["detour"], 1, 1e-9, `after "drain"`)
	expect(t, checks["weighted"], 0.75, 0.13, "src > mid-1")
}

// Packets are lost only while the withdrawals are held back on their way.
func TestPassingStatesAreWatched(t *testing.T) {
	t.Parallel()
	checks := run(t, `
topology:
  nodes:
    - {name: src, tier: 1, originate: []}
    - {name: near, tier: 2, originate: [{prefix: 172.16.0.0/24, count: 20}]}
    - {name: far, tier: 2, originate: [{prefix: 172.16.0.0/12}]}
  links: [{a: src, b: [near, far]}]
demands: [{from: src, to: near}]
flows: 20
jitter: 500ms
steps:
  - originate: {prefix: 172.16.0.0/24, count: 20, nodes: far}
  - {name: go, withdraw: {prefix: 172.16.0.0/24, count: 20, nodes: near}}
checks: [{check: no-black-hole}, {name: settled, check: no-black-hole, when: settled}]
`, Options{}, "no-black-hole")
	expect(t, checks["no-black-hole"], 0.5, 0.5, `src > near, `, `during "go"`)
}

func TestADiscardedPrefixIsNullRouted(t *testing.T) {
	t.Parallel()
	checks := run(t, diamond+`
steps: [{originate: {prefix: 192.0.2.0/25, packets: discard, nodes: mid-2}}]
checks: [{check: no-black-hole}]
`, Options{}, "no-black-hole")
	expect(t, checks["no-black-hole"], 0.5, 1e-9, "src > mid-2, null routed")
}

func TestAFabricThatDoesNotSettleIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	s := load(t, diamond+"steps: [{drain: mid-1}]")
	err := withFabric(t.Context(), s.file, Options{}, func(ctx context.Context, f *fabric) error {
		if err := f.settle(ctx); err != nil {
			return err
		}
		f.jitter.Store(int64(time.Hour))
		f.Timeout = 1
		m := moment{step: &f.Steps[0], passing: true, before: f.state.Load()}
		return f.act(ctx, f.Steps[0].Actions[0], m, scenario.NewJudge(s.file))
	})
	if !errors.Is(err, errUnsettled) {
		t.Fatal(err)
	}
}

func TestAnInterruptLeavesNothingBehind(t *testing.T) {
	s, dir := load(t, diamond+"jitter: 50s\nsteps: [{drain: mid-1}]"), t.TempDir()
	t.Setenv("TMPDIR", dir)
	for _, atOnce := range []bool{true, false} {
		ctx, cancel := context.WithCancel(t.Context())
		if atOnce {
			cancel()
		}
		_, err := s.Run(ctx, Options{Progress: onWrite(cancel)})
		if left, _ := os.ReadDir(dir); !errors.Is(err, context.Canceled) || len(left) > 0 {
			t.Errorf("%v, and it left %v", err, left)
		}
	}
}

type onWrite func()

func (f onWrite) Write(b []byte) (int, error) { f(); return len(b), nil }

// up returns a lab that is ready, and the way to stop it.
func up(tb testing.TB, s *Scenario) (Remote, func()) {
	tb.Helper()
	listener, err := net.Listen("tcp", anyPort)
	if err != nil {
		tb.Fatal(err)
	}
	ctx, cancel := context.WithCancel(tb.Context())
	ready, done := make(chan struct{}), make(chan error, 1)
	go func() { done <- s.Up(ctx, Options{}, listener, func(string) { close(ready) }) }()
	select {
	case <-ready:
	case err := <-done:
		tb.Fatal(err)
	}
	return Remote(listener.Addr().String()), func() {
		cancel()
		if err := <-done; err != nil {
			tb.Error(err)
		}
	}
}

func TestAContainerlabFileComesUpAndIsTraced(t *testing.T) {
	t.Parallel()
	s, err := Load(publicdata.Path(t, "clab/clos02.clab.yml"))
	if err != nil {
		t.Fatal(err)
	}
	remote, stop := up(t, s)
	defer stop()
	trace, err := remote.Trace(t.Context(), "client1", "client4")
	if err != nil || trace.Arrived != traceFlows || len(trace.Paths) != 2 ||
		strings.Join(trace.Paths[0].Switches, " ") != "leaf1 spine1 superspine1 spine3 leaf4" {
		t.Errorf("%v\n%v", err, trace)
	}
}

func TestASessionThatEndsIsCabledAgain(t *testing.T) {
	t.Parallel()
	s := load(t, diamond)
	err := withFabric(t.Context(), s.file, Options{}, func(ctx context.Context, f *fabric) error {
		if err := f.settle(ctx); err != nil {
			return err
		}
		e, _ := f.backing.(*embedded)
		old := e.cables[0][0]
		old.Unplug()
		if err := f.settle(ctx); err != nil {
			return err
		}
		if trace, _ := f.trace("src", "dst"); e.cables[0][0] == old || trace.Arrived != traceFlows || len(trace.Paths) != 2 {
			t.Errorf("after mending:\n%v", trace)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

// Between the steps, each flow's remembered hops are compared with a packet that has none.
func TestRememberedHopsAreThoseOfANewPacket(t *testing.T) {
	t.Parallel()
	s := load(t, diamond+"steps: [{drain: mid-1}, {undrain: mid-1}, {fail: {a: mid-2, b: dst}}, {remove: dst}]")
	err := withFabric(t.Context(), s.file, Options{}, func(ctx context.Context, f *fabric) error {
		f.Progress = onWrite(func() {
			for i, old := range f.flows {
				var remembered, fresh scenario.Path
				old.hops = nil
				f.follow(f.state.Load(), &f.flows[i], &remembered)
				if f.follow(f.state.Load(), &old, &fresh); !reflect.DeepEqual(remembered, fresh) {
					t.Errorf("%+v, but a new packet has %+v", remembered, fresh)
				}
			}
		})
		return f.play(ctx, scenario.NewJudge(s.file))
	})
	if err != nil {
		t.Fatal(err)
	}
}

// BenchmarkUp times a fabric from nothing to settled, with every rack's prefix everywhere.
func BenchmarkUp(b *testing.B) {
	for _, fabric := range []string{
		"{pods: 4, racks: 4, planes: 4, spines: 2, grids: 2, uplinks: 2, backbone: 2}",
		"{pods: 8, racks: 16, planes: 4, spines: 4, grids: 4, uplinks: 1, backbone: 4}",
	} {
		s := load(b, "topology: {fabric: "+fabric+"}")
		b.Run(fmt.Sprintf("%d-switches-%d-links", len(s.file.Nodes), len(s.file.Links)), func(b *testing.B) {
			for b.Loop() {
				remote, stop := up(b, s)
				b.StopTimer()
				var memory runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&memory)
				b.ReportMetric(float64(memory.HeapAlloc+memory.StackInuse)/1e6, "live-MB")
				if trace, err := remote.Trace(b.Context(), "rsw-1-1", "rsw-4-4"); err != nil || trace.Arrived != traceFlows {
					b.Fatalf("%v\n%v", err, trace)
				}
				stop()
				b.StartTimer()
			}
		})
	}
}
