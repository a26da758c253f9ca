package bmv2tests

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

// A driven switch is a target under a running data plane.
type driven struct {
	testbed.Target
	*dataplane.Plane
	t    *testing.T
	stop func()
}

func planeConfig(target testbed.Target) dataplane.Config {
	cfg := dataplane.Config{Address: target.Address(), DeviceID: testbed.DeviceID, Profile: fib.Profiles()[0], Budget: fib.DefaultBudget()}
	cfg.Budget.Groups, cfg.Budget.Members, cfg.Budget.Quiet = 8, 128, 100*time.Millisecond
	for port := fib.Port(1); port <= routedPorts; port++ {
		cfg.Interfaces = append(cfg.Interfaces, fib.Interface{Port: port, MAC: fib.MAC(hardwareAddr(switchMAC(port)))})
	}
	return cfg
}

// startUnder returns a target that is like the profile's, and a configuration for it.
func startUnder(t *testing.T, profile fib.Profile, config softswitch.Config) (testbed.Target, dataplane.Config) {
	config.Like = profile.Platform
	target := testbed.Start(t, config)
	cfg := planeConfig(target)
	cfg.DeviceID = testbed.DeviceOf(profile.Platform)
	if cfg.Profile = profile; profile.Platform != fib.V1Model {
		cfg.Pipeline = &dataplane.Pipeline{}
		cfg.Pipeline.P4Info, cfg.Pipeline.DeviceConfig = testbed.Pipeline(t, profile.Platform)
	}
	return target, cfg
}

// platforms lists the profiles bmv2, tofino and pins; on real bmv2, only the first.
func platforms() []fib.Profile {
	return slices.DeleteFunc(testbed.Profiles(), func(p fib.Profile) bool { return p.Platform == fib.V1Model && p.Form != fib.Weighted })
}

func eachPlatform(t *testing.T, test func(*testing.T, fib.Profile), but ...fib.Platform) {
	for _, profile := range platforms() {
		if !slices.Contains(but, profile.Platform) {
			t.Run(profile.Name, func(t *testing.T) { test(t, profile) })
		}
	}
}

func drive(t *testing.T, target testbed.Target, cfg dataplane.Config) driven {
	plane, err := dataplane.New(cfg)
	must(t, err)
	return driven{target, plane, t, background(t, plane.Run)}
}

// want routes prefix n by the n'th weights, and waits for that to be written.
func (d driven) want(weights ...[]int) {
	d.t.Helper()
	var routes []fib.Route
	for n, w := range weights {
		routes = append(routes, fib.Route{Key: fib.Key{Prefix: stormPrefix(n)}, Paths: weighted(w...)})
	}
	if refused := d.Apply("test", routes); refused != nil {
		d.t.Fatal(refused)
	}
	d.Release()
	d.settle()
}

func (d driven) until(what string, condition func(dataplane.Status) bool) {
	d.t.Helper()
	if !testbed.WaitFor(d.t, what, func() bool { return condition(d.Status()) }) {
		d.t.Fatalf("%+v", d.Status())
	}
}

func (d driven) settle() {
	d.t.Helper()
	d.until("the plane to settle", func(s dataplane.Status) bool { return s.Settled })
}

// splits checks the traffic to the first prefix.
func (d driven) splits(weights ...int) {
	d.t.Helper()
	frames := make([]testbed.Frame, 1000)
	for n := range frames {
		frames[n] = flow(n, 1)
	}
	if counts := countByPort(d.Exchange(frames...)); !followsWeights(counts, weights, len(frames)) {
		d.t.Errorf("packets split %v for weights %v", counts, weights)
	}
}

const manyPrefixes = 30

// many is more distinct weights than the budget has groups.
func many() (weights [][]int) {
	for i := range manyPrefixes {
		weights = append(weights, []int{1 + i%3, 3, i / 3 % 4, 2 * (i / 12)})
	}
	return weights
}

func TestEachProfileSplitsTrafficAndSurvivesARestart(t *testing.T) {
	for _, profile := range testbed.Profiles() {
		t.Run(profile.Name, func(t *testing.T) {
			target, cfg := startUnder(t, profile, softswitch.Config{Groups: 8, Members: 128, ReorderSeed: 1, StepwiseGroups: true})
			d := drive(t, target, cfg)
			d.want([]int{1, 3})
			d.splits(1, 3)
			underTraffic(t, d, 1, func() {
				for _, weights := range [][]int{{1, 3, 2}, {3, 1, 2}, {0, 1, 2}, {4}, {0, 0, 0, 1, 1}} {
					d.want(weights)
				}
				d.want(many()...)
			})
			if s := d.Status(); s.Degraded == 0 || s.Refused > 0 {
				t.Errorf("under pressure: %+v", s)
			}
			underTraffic(t, d, manyPrefixes, func() {
				d.stop()
				d = drive(t, target, cfg)
				d.until("the routes to be held", func(s dataplane.Status) bool { return s.Held == manyPrefixes })
				d.want(many()...)
			})
			if s := d.Status(); s.Updates != 0 {
				t.Errorf("the restart wrote %d updates", s.Updates)
			}
		})
	}
}

func TestTheBudgetChangesWithoutLoss(t *testing.T) { eachPlatform(t, changeTheBudget) }

func changeTheBudget(t *testing.T, profile fib.Profile) {
	target, cfg := startUnder(t, profile, softswitch.Config{StepwiseGroups: true, ReorderSeed: 1})
	d := drive(t, target, cfg)
	d.want(many()...)
	underTraffic(t, d, manyPrefixes, func() {
		for _, b := range [][2]int{{40, 512}, {3, 128}, {20, 30}, {1, 2}, {40, 512}} {
			cfg.Budget.Groups, cfg.Budget.Members = b[0], b[1]
			must(t, d.SetBudget(cfg.Budget))
			d.settle()
			s := d.Status()
			if s.Resource(fib.Groups).Used > b[0] || s.Resource(fib.Members).Used > b[1] || (s.Degraded == 0) != (b[0] == 40) || s.Refused > 0 {
				t.Errorf("at %v: %+v", b, s)
			}
		}
	})
}

func TestARebootedSwitchIsRefilled(t *testing.T) { eachPlatform(t, reboot) }

func reboot(t *testing.T, profile fib.Profile) {
	target, cfg := startUnder(t, profile, softswitch.Config{})
	d := drive(t, target, cfg)
	d.want([]int{2, 1, 1})
	written := d.Status().Updates
	d.Stop()
	d.until("the loss of the target", func(s dataplane.Status) bool { return !s.Connected && s.Problem != "" })
	d.Restart()
	d.until("the refill", func(s dataplane.Status) bool { return s.Settled && s.Updates >= 2*written })
	if d.splits(2, 1, 1); d.Status().Refused > 0 {
		t.Error("the refill was out of order")
	}
}

func TestAnAuditRepairsDrift(t *testing.T) { eachPlatform(t, drift) }

func drift(t *testing.T, profile fib.Profile) {
	target, cfg := startUnder(t, profile, softswitch.Config{})
	cfg.AuditInterval = 50 * time.Millisecond
	d := drive(t, target, cfg)
	for range 5 {
		d.want(many()...)
		d.want(slices.Repeat([][]int{{1, 3}}, manyPrefixes)...)
	}
	if repairs := d.Status().Repairs; repairs > 0 {
		t.Errorf("%d audits took our own writes for drift", repairs)
	}
	other := testbed.DialLike(t, target.Address(), profile.Platform)
	other.WriteAs(1)
	dropping := func(prefix string) *p4rt.Entity {
		if profile.Platform == fib.PINS {
			return other.Entry("ipv4_table", other.Do("drop"), testbed.Text("headgate"), testbed.Prefix(prefix))
		}
		return other.Entry("ipv4_routes", other.Do("discard"), testbed.Prefix(prefix))
	}
	entries := len(other.Dump())
	other.Modify(dropping(stormPrefix(0).String()))
	other.Insert(dropping("99.0.0.0/8"))
	d.until("the repair", func(s dataplane.Status) bool { return s.Repairs > 0 })
	testbed.WaitFor(t, "the stray route to go", func() bool { return len(other.Dump()) == entries && d.Exchange(flow(0, 1)) != nil })
	d.settle()
	d.splits(1, 3)
}

func TestADeposedPlaneWritesNothing(t *testing.T) { eachPlatform(t, depose) }

func depose(t *testing.T, profile fib.Profile) {
	target, cfg := startUnder(t, profile, softswitch.Config{})
	old := drive(t, target, cfg)
	old.want([]int{1, 3})
	written := old.Status().Updates
	cfg.ElectionID = 2
	d := drive(t, target, cfg)
	old.until("standby", func(s dataplane.Status) bool { return s.Connected && !s.Primary })
	old.Apply("test", []fib.Route{{Key: fib.Key{Prefix: stormPrefix(0)}, Action: fib.Drop}})
	d.want([]int{3, 1})
	if d.splits(3, 1); old.Status().Updates != written {
		t.Errorf("it sent %d more updates", old.Status().Updates-written)
	}
}

func TestAForeignPipelineIsReplacedOnlyOnRequest(t *testing.T) {
	target := testbed.Start(t, softswitch.Config{})
	other := testbed.Control(t, target.Address())
	pipeline := proto.CloneOf(other.Pipeline())
	pipeline.Cookie.Cookie++
	p4rt.NewCatalog(pipeline.GetP4Info()).Tables["classes"].Preamble.Alias = "something_else"
	must(t, other.SetPipeline(p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, pipeline))

	cfg := planeConfig(target)
	cfg.ElectionID = 2
	plane, err := dataplane.New(cfg)
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := plane.Run(ctx); !errors.Is(err, dataplane.ErrForeignPipeline) || !strings.Contains(err.Error(), "no table classes") {
		t.Fatalf("Run returns %v", err)
	}
	cfg.ElectionID, cfg.ReplacePipeline = 3, true
	d := drive(t, target, cfg)
	d.want([]int{1, 3})
	d.splits(1, 3)
}

func TestAProfileForAnotherPlatformWritesNothing(t *testing.T) {
	target := testbed.StartEmbedded(t, softswitch.Config{Like: fib.Tofino})
	testbed.ControlLike(t, target.Address(), fib.Tofino)
	cfg := planeConfig(target)
	cfg.ElectionID = 2
	plane, err := dataplane.New(cfg)
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := plane.Run(ctx); err == nil || !strings.Contains(err.Error(), "the profile tofino") || target.Switch().Usage().Updates > 0 {
		t.Errorf("Run returns %v after %+v", err, target.Switch().Usage())
	}
}

func TestTheOnlyGroupGoesToTheRouteWithTraffic(t *testing.T) {
	eachPlatform(t, competeForAGroup, fib.PINS)
}

func competeForAGroup(t *testing.T, profile fib.Profile) {
	target, cfg := startUnder(t, profile, softswitch.Config{})
	cfg.Budget.Groups, cfg.TrafficInterval = 1, 100*time.Millisecond
	d := drive(t, target, cfg)
	d.want([]int{1, 1}, []int{0, 0, 1, 1}, []int{0, 0, 1, 1})
	degraded := func() bool {
		s, _ := d.Route(fib.Key{Prefix: stormPrefix(0)})
		return s.Degraded
	}
	if !degraded() {
		t.Fatal("with no traffic, one prefix outranks two")
	}
	underTraffic(t, d, 1, func() {
		testbed.WaitFor(t, "the counters to tell", func() bool { return !degraded() })
	})
}

func TestADSCPTableComesBeforeTheDefaultOne(t *testing.T) { eachPlatform(t, routeByDSCP, fib.PINS) }

func routeByDSCP(t *testing.T, profile fib.Profile) {
	target, cfg := startUnder(t, profile, softswitch.Config{})
	cfg.DSCPTables = map[uint8]fib.Table{46: 7}
	d := drive(t, target, cfg)
	d.Apply("test", []fib.Route{{Key: fib.Key{Table: 7, Prefix: stormPrefix(0)}, Paths: weighted(0, 0, 1)}})
	d.want([]int{1}, []int{0, 1})
	for _, c := range []struct{ prefix, dscp, port int }{{0, 46, 3}, {0, 0, 1}, {1, 46, 2}} {
		in := datagram{src: "192.0.2.1", dst: stormPrefix(c.prefix).Addr().Next().String(), ttl: 64, dscp: uint8(c.dscp)}
		if out := d.Exchange(in.arriving(1)); len(out) != 1 || out[0].Port != fib.Port(c.port) {
			t.Errorf("%+v: got %v", c, out)
		}
	}
}
