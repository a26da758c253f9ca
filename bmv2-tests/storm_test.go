package bmv2tests

import (
	"flag"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/headgate/headgate/bmv2-tests/testbed/mirror"
	"github.com/headgate/headgate/dataplane/fib"
)

const (
	stormLasts = 5 * time.Second
	stormTicks = 500
)

var fullStorms = flag.Bool("full-storms", false, "give the storms and failures their full size under the tofino and pins profiles too")

// sized is the number of prefixes for a test whose full size is given.
func sized(profile fib.Profile, full int) int {
	if profile.Platform == fib.V1Model || *fullStorms {
		return full
	}
	return 300
}

// storm has each peer take each prefix through its three bandwidths, making
// the two changes at random times. It returns the tally of those alone.
func (r *stormRig) storm(gbps func(peer int) [3]int) tally {
	rng := rand.New(rand.NewPCG(1, 1))
	var before, after []int
	scripts := make([][stormTicks][]byte, len(r.peers))
	for i, p := range r.peers {
		steps := gbps(i)
		before, after = append(before, steps[0]), append(after, steps[2])
		p.send(p.updates(0, r.prefixes, steps[0]))
		p.endOfRIB()
		for n := range r.prefixes {
			ticks := []int{rng.IntN(stormTicks), rng.IntN(stormTicks)}
			slices.Sort(ticks)
			for step, tick := range ticks {
				scripts[i][tick] = append(scripts[i][tick], p.updates(n, n+1, steps[step+1])...)
			}
		}
	}
	r.settle(r.prefixes, func(int) []int { return before })
	r.check(r.tap.take())
	underTraffic(r.tb, r, r.prefixes, func() {
		var peers sync.WaitGroup
		start := time.Now()
		for i, p := range r.peers {
			peers.Go(func() {
				for tick, data := range &scripts[i] {
					<-time.After(time.Until(start.Add(stormLasts * time.Duration(tick) / stormTicks)))
					p.send(data)
				}
			})
		}
		peers.Wait()
		r.settle(r.prefixes, func(int) []int { return after })
	})
	got := r.tap.take()
	r.check(got)
	r.tap.look(func(tables *mirror.Tables) bool {
		if use := tables.Use(); use.Groups != 1 {
			r.tb.Errorf("the storm leaves %+v", use)
		}
		return true
	})
	r.tb.Logf("%d prefixes wanted %d groups at once; the switch held up to %d groups and %d slots; %.2f updates for each prefix",
		r.prefixes, r.agent.Summary().PeakWantedGroups, got.peakGroups, got.peakSlots, float64(got.updates)/float64(r.prefixes))
	if wanted := r.agent.Summary().PeakWantedGroups; wanted <= stormGroups {
		r.tb.Errorf("the storm wanted only %d groups, and so tested nothing", wanted)
	}
	return got
}

func (r *stormRig) check(t tally) {
	r.tb.Helper()
	if t.peakGroups > stormGroups || t.peakSlots > stormSlots || t.routeDeletes > 0 || t.refused > 0 {
		r.tb.Errorf("over budget, a route deleted or a write refused: %+v", t)
	}
}

func drain(peer int) [3]int { return [3]int{800, 200 + 100*(peer%4), 400 + 400*(peer%2)} }

func flap(int) [3]int { return [3]int{100, 0, 100} }

// sideBySide is eachPlatform for tests whose small size spends its time waiting.
// t.Parallel would run no more at once than there are cores.
func sideBySide(t *testing.T, test func(*testing.T, fib.Profile)) {
	var running sync.WaitGroup
	for _, profile := range platforms() {
		if running.Go(func() { t.Run(profile.Name, func(t *testing.T) { test(t, profile) }) }); *fullStorms {
			running.Wait()
		}
	}
	running.Wait()
}

func stormUnderEachProfile(t *testing.T, peers int, gbps func(peer int) [3]int) {
	sideBySide(t, func(t *testing.T, profile fib.Profile) { newStormRig(t, profile, peers).storm(gbps) })
}

func TestStormOfEightPeersChangingBandwidth(t *testing.T) { stormUnderEachProfile(t, 8, drain) }

func TestStormOfThirtyTwoPeersWithdrawing(t *testing.T) { stormUnderEachProfile(t, 32, flap) }

// The writes that a storm costs depend on its timing, so they are held to a
// bound on a virtual clock, in the reconciler's tests, and only measured here.
func BenchmarkStormWrites(b *testing.B) {
	for b.Loop() {
		b.ReportMetric(float64(newStormRig(b, fib.Profiles()[0], 8).storm(drain).updates)/stormPrefixes, "updates/prefix")
	}
}

const failureClasses = 10

// Each failure takes away the third of four next hops, and returns how many
// neighbours' host routes go with it.
var failures = map[string]func(*stormRig) int{
	"peer": func(r *stormRig) int {
		must(r.tb, r.peers[2].Close())
		return 0
	},
	"port": func(r *stormRig) int {
		conn, err := grpc.NewClient(r.agent.Addresses().API, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
		must(r.tb, err)
		defer conn.Close()
		_, err = gnmi.NewGNMIClient(conn).Set(r.tb.Context(), &gnmi.SetRequest{Update: []*gnmi.Update{{
			Path: &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "ports"}, {Name: "port", Key: map[string]string{"id": "3"}}, {Name: "enabled"}}},
			Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: []byte("false")}},
		}}})
		must(r.tb, err)
		return 1
	},
}

// fail returns the tally of what follows a failure, and when that began.
func fail(tb testing.TB, profile fib.Profile, prefixes int, failure func(*stormRig) int) (tally, time.Time) {
	r := newStormRig(tb, profile, 4)
	each := prefixes / failureClasses
	weights := func(prefix int) []int { return []int{100 * (1 + prefix/each), 200, 300, 100} }
	for i, p := range r.peers {
		for first := 0; first < prefixes; first += each {
			p.send(p.updates(first, first+each, weights(first)[i]))
		}
		p.endOfRIB()
	}
	r.settle(prefixes, weights)
	r.check(r.tap.take())
	classes := 0
	r.tap.look(func(tables *mirror.Tables) bool {
		classes = tables.Use().Classes - len(r.peers) // less those of the neighbours' own routes
		return true
	})
	began := time.Now()
	hostRoutes := failure(r)
	r.settle(prefixes, func(prefix int) []int { return append(weights(prefix)[:2], 0, 100) })
	got := r.tap.take()
	got.routeDeletes -= hostRoutes
	if r.check(got); got.updates > 10*failureClasses {
		tb.Errorf("%d updates for %d groups in %d classes", got.updates, failureClasses, classes)
	}
	tb.Logf("%d updates for %d prefixes in %d groups", got.updates, prefixes, failureClasses)
	return got, began
}

func TestAFailureCostsFewWrites(t *testing.T) {
	for name, failure := range failures {
		t.Run(name, func(t *testing.T) {
			sideBySide(t, func(t *testing.T, profile fib.Profile) { fail(t, profile, sized(profile, 10_000), failure) })
		})
	}
}

func BenchmarkFailureUnder100000Prefixes(b *testing.B) {
	for name, failure := range failures {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				got, began := fail(b, fib.Profiles()[0], 100_000, failure)
				b.ReportMetric(float64(got.updates)/failureClasses, "updates/class")
				b.ReportMetric(float64(got.firstWrite.Sub(began).Microseconds())/1000, "ms-to-first-write")
			}
		})
	}
}
