package bmv2tests

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

const followedFlows = 1000

// ports is where each flow to the first prefix leaves.
func (d driven) ports() []fib.Port {
	d.t.Helper()
	const sourcePortAt = 14 + 20
	frames, ports := make([]testbed.Frame, followedFlows), make([]fib.Port, followedFlows)
	for n := range frames {
		frames[n] = flow(n, 1)
	}
	for _, f := range d.Exchange(frames...) {
		ports[binary.BigEndian.Uint16(f.Data[sourcePortAt:])] = f.Port
	}
	if n := slices.Index(ports, 0); n >= 0 {
		d.t.Fatalf("flow %d was lost", n)
	}
	return ports
}

// needlessMoves counts the flows that moved, and those of them that left a port which did not lose share, or went to one which did not gain.
func needlessMoves(before, after []fib.Port, was, is []fib.Path) (moved, needless int) {
	gain := map[fib.Port]float64{}
	for sign, paths := range map[float64][]fib.Path{-1: was, 1: is} {
		var sum uint64
		for _, p := range paths {
			sum += p.Weight
		}
		for _, p := range paths {
			gain[p.NextHop.Port] += sign * float64(p.Weight) / float64(sum)
		}
	}
	for n := range before {
		if before[n] == after[n] {
			continue
		}
		moved++
		if gain[before[n]] >= 0 || gain[after[n]] <= 0 {
			needless++
		}
	}
	return moved, needless
}

func TestResilientGroupsMoveOnlyTheFlowsThatMust(t *testing.T) {
	eachPlatform(t, func(t *testing.T, profile fib.Profile) {
		target, cfg := startUnder(t, profile, softswitch.Config{StepwiseGroups: true, ReorderSeed: 1})
		cfg.Budget.Members, cfg.Budget.Resilient = 8*cfg.Budget.GroupSize, true
		d, even := drive(t, target, cfg), slices.Repeat([]int{100}, routedPorts)
		// Groups that come and go leave gaps among the switch's own numbers for members.
		d.want(even, even, []int{1, 2}, []int{2, 1}, []int{1, 1, 2})
		d.want(even, even, []int{1}, []int{2, 1}, []int{1})
		installed := func() []fib.Path {
			status, _ := d.Route(fib.Key{Prefix: stormPrefix(0)})
			return status.Paths
		}
		ports, paths := d.ports(), installed()
		step := func(what string, mustMove bool, change func()) {
			t.Helper()
			underTraffic(t, d, 1, change)
			nowPorts, nowPaths := d.ports(), installed()
			moved, needless := needlessMoves(ports, nowPorts, paths, nowPaths)
			t.Logf("%s: %d of %d flows moved", what, moved, followedFlows)
			if needless > 0 || mustMove != (moved > 0) {
				t.Errorf("%s: %d flows moved, %d of them needlessly, from %v to %v", what, moved, needless, paths, nowPaths)
			}
			ports, paths = nowPorts, nowPaths
		}
		with := func(weight int) []int { return slices.Concat(even[:2], []int{weight}, even[3:]) }
		step("a port fails", true, func() { d.SetPortUp(3, false); d.settle() })
		step("it returns", true, func() { d.SetPortUp(3, true); d.settle() })
		step("a weight drifts", true, func() {
			for weight := 98; weight >= 80; weight -= 2 {
				d.want(with(weight), with(weight))
			}
		})
		step("the prefix leaves its group for a new one", true, func() { d.want(with(0), with(80)) })
		step("the agent restarts", false, func() {
			d.stop()
			d = drive(t, target, cfg)
			d.until("the routes to be held", func(s dataplane.Status) bool { return s.Held == 5 })
			d.want(with(0), with(80), []int{1}, []int{2, 1}, []int{1})
		})
		step("it goes back", true, func() { d.want(with(80), with(80)) })
	}, fib.PINS)
}

func TestResilienceIsTurnedOnAndOffWithoutLoss(t *testing.T) {
	eachPlatform(t, func(t *testing.T, profile fib.Profile) {
		target, cfg := startUnder(t, profile, softswitch.Config{StepwiseGroups: true, ReorderSeed: 1})
		d := drive(t, target, cfg)
		d.want([]int{1, 3})
		for _, slots := range []int{cfg.Budget.GroupSize, 4} {
			cfg.Budget.Resilient = !cfg.Budget.Resilient
			underTraffic(t, d, 1, func() {
				must(t, d.SetBudget(cfg.Budget))
				d.settle()
			})
			d.splits(1, 3)
			if used := d.Status().Resource(fib.Members).Used; used != slots {
				t.Errorf("with resilient %t the group takes %d slots", cfg.Budget.Resilient, used)
			}
		}
	}, fib.PINS)
}
