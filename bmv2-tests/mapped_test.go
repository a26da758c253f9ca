package bmv2tests

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4check"
	"github.com/headgate/headgate/internal/p4files"
	"github.com/headgate/headgate/internal/p4map/propose"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/publicdata"
)

func exampleProgram(name string) p4files.Files {
	return p4files.Files{P4Info: "../examples/p4/compiled/" + name + ".p4info.txtpb", DeviceConfig: "../examples/p4/compiled/" + name + ".json"}
}

var ownProgram = p4files.Files{P4Info: "../p4src/compiled/headgate.p4info.txtpb", DeviceConfig: "../p4src/compiled/headgate.json"}

// proposed returns a program with the mapping that "p4 map" gives it, after some replacements in that.
func proposed(tb testing.TB, files p4files.Files, edits ...string) *dataplane.Pipeline {
	tb.Helper()
	p, err := files.Read()
	if err != nil {
		tb.Fatal(err)
	}
	info, err := p4rt.ParseP4Info(p.P4Info)
	if err != nil {
		tb.Fatal(err)
	}
	text, err := propose.Mapping(info, p.DeviceConfig)
	if err != nil {
		tb.Fatal(err)
	}
	p.Mapping = []byte(strings.NewReplacer(edits...).Replace(text))
	return p
}

func checked(t *testing.T, p *dataplane.Pipeline) (passed bool, skipped, text string) {
	t.Helper()
	subject, err := p4check.NewSubject(p)
	if err != nil {
		t.Fatal(err)
	}
	result, err := subject.Run(t.Context(), testbed.OnBMv2)
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, c := range result.Checks {
		if c.Skipped {
			names = append(names, c.Name)
		}
	}
	var out strings.Builder
	if err := result.WriteText(&out); err != nil {
		t.Fatal(err)
	}
	return result.Passed, strings.Join(names, ", "), out.String()
}

func wantPass(t *testing.T, p *dataplane.Pipeline, wantSkipped string) {
	t.Helper()
	if passed, skipped, text := checked(t, p); !passed || skipped != wantSkipped || !strings.Contains(text, "with 0 writes") {
		t.Errorf("%s\n%s", p.Mapping, text)
	}
}

func TestEveryShapeOfProgramRoutes(t *testing.T) {
	for _, c := range []struct{ program, form, skipped string }{
		{"direct", "", "ipv4 weights"},
		{"nexthop", "", "ipv4 weights, ipv4 punts"},
		{"selector", "weighted", "ipv6 punts"},
		{"selector", "replicated", "ipv6 punts"},
		{"groups", "weighted", ""},
		{"groups", "replicated", ""},
		{"groups", "one-shot", ""},
	} {
		t.Run(c.program+" "+c.form, func(t *testing.T) {
			wantPass(t, proposed(t, exampleProgram(c.program), "form: weighted", "form: "+c.form), c.skipped)
		})
	}
	t.Run("our own", func(t *testing.T) { wantPass(t, proposed(t, ownProgram), "") })
}

func TestPublicProgramsRoute(t *testing.T) {
	const plainest = "ipv4 weights, ipv4 punts, packet-out"
	for name, skipped := range map[string]string{"fabric": "", "ngsdn": "ipv6 punts", "basic": plainest, "simple_router": plainest, "tunnel": plainest} {
		t.Run(name, func(t *testing.T) {
			dir := publicdata.Path(t, filepath.Join("p4-programs", name))
			wantPass(t, proposed(t, p4files.Files{P4Info: dir + "/p4info.txtpb", DeviceConfig: dir + "/bmv2.json"}), skipped)
		})
	}
}

func TestAFailedCheckShowsThePacketsWay(t *testing.T) {
	passed, _, text := checked(t, proposed(t, exampleProgram("groups"), `dst_mac: "$mac"`, `dst_mac: "$router-mac"`, `src_mac: "$router-mac"`, `src_mac: "$mac"`))
	for _, want := range []string{"was sent to 02:00:00:00:01:01, and not to 02:00:00:00:02:01", "The frame, into port 5: 0200", "ingress.acl: miss", "ingress.routes: hit, ingress.to_group("} {
		if passed || !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

// mappedPlane runs until stop is called.
func mappedPlane(tb testing.TB, target testbed.Target, p *dataplane.Pipeline, audits time.Duration, routes ...fib.Route) (plane *dataplane.Plane, stop func()) {
	tb.Helper()
	config := dataplane.Config{Address: target.Address(), DeviceID: testbed.DeviceID, Pipeline: p, Profile: fib.Profiles()[0], AuditInterval: audits}
	var err error
	if config.Profile.Classes = false; p != nil && p.Mapping != nil {
		config.Profile, err = p.Profile()
	}
	for port := range fib.Port(3) {
		config.Interfaces = append(config.Interfaces, fib.Interface{Port: port + 1, MAC: fib.MAC{2, 0, 0, 0, 1, byte(port + 1)}})
	}
	if err == nil {
		plane, err = dataplane.New(config)
	}
	if err != nil {
		tb.Fatal(err)
	}
	plane.Apply("test", routes)
	plane.Release()
	stop = testbed.Background(tb, plane.Run)
	testbed.WaitFor(tb, "the switch", func() bool { return plane.Status().Settled })
	return plane, stop
}

func mappedRoute(prefix string, ports ...fib.Port) fib.Route {
	r := fib.Route{Key: fib.Key{Prefix: netip.MustParsePrefix(prefix)}}
	for _, port := range ports {
		r.Paths = append(r.Paths, fib.Path{NextHop: fib.NextHop{Port: port, MAC: fib.MAC{2, 0, 0, 0, 2, 2}}, Weight: 1})
	}
	return r
}

func clientOf(t *testing.T, target testbed.Target, p *dataplane.Pipeline) *testbed.Client {
	c := testbed.Dial(t, target.Address())
	var err error
	if c.Catalog, err = p4rt.ParseCatalog(p.P4Info); err != nil {
		t.Fatal(err)
	}
	return c
}

func TestAMappedSwitchIsSharedAndRepaired(t *testing.T) {
	target, p := testbed.Start(t, softswitch.Config{}), proposed(t, exampleProgram("groups"))
	routes := []fib.Route{mappedRoute("20.0.0.0/8", 1, 2), mappedRoute("21.0.0.0/8", 3), {Key: fib.Key{Prefix: netip.MustParsePrefix("20.0.0.1/32")}, Action: fib.Local}}
	plane, stop := mappedPlane(t, target, p, 10*time.Millisecond, routes...)
	c := clientOf(t, target, p)
	c.WriteAs(1)
	theirs := c.Rule("acl", 7, c.Do("drop"), map[string]uint64{"hdr.ipv4.dst": 0x14000063})
	c.Insert(theirs)
	tables := func() string {
		return fmt.Sprint(c.Read(&p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{}}}))
	}
	count := strings.Count(tables(), "table_id")

	for _, e := range []*p4rt.Entity{
		c.Entry("routes", nil, testbed.Prefix("21.0.0.0/8")),
		c.Rule("acl", 1, nil, map[string]uint64{"hdr.ipv4.dst": 0x14000001}),
		c.Rule("acl", 1, nil, map[string]uint64{"hdr.ethernet.ether_type": 0x0806}),
	} {
		c.Delete(e)
		testbed.WaitFor(t, "a repair", func() bool { return strings.Count(tables(), "table_id") == count && plane.Status().Settled })
	}
	stop()
	plane, _ = mappedPlane(t, target, p, 10*time.Millisecond, routes...)
	if n := plane.Status().Updates; n != 0 || len(c.Read(theirs)) != 1 {
		t.Errorf("a restart wrote %d times, and left %s", n, tables())
	}

	// A port's MAC is in every member that leaves by it.
	if err := plane.SetInterfaces([]fib.Interface{{Port: 1, MAC: fib.MAC{2, 9, 9, 9, 9, 9}}, {Port: 2, MAC: fib.MAC{2, 9, 9, 9, 9, 9}}, {Port: 3, MAC: fib.MAC{2, 9, 9, 9, 9, 9}}}); err != nil {
		t.Fatal(err)
	}
	testbed.WaitFor(t, "the new MAC", func() bool {
		members := fmt.Sprint(c.Read(c.Member("ecmp", 0, nil)))
		return strings.Contains(members, `\x02\t\t`) && !strings.Contains(members, `\x02\x00\x00\x00\x01`)
	})
}

func TestANeighbourMovesWhereItsMACGivesThePort(t *testing.T) {
	target, p := testbed.Start(t, softswitch.Config{}), proposed(t, exampleProgram("selector"))
	plane, _ := mappedPlane(t, target, p, time.Millisecond, mappedRoute("2001:db8::/32", 1))
	c := clientOf(t, target, p)
	for _, port := range []fib.Port{2, 3, 1} {
		plane.Apply("test", []fib.Route{mappedRoute("2001:db8::/32", port)})
		testbed.WaitFor(t, "the move", func() bool { return plane.Status().Settled })
		found := c.Read(c.Entry("macs", nil, testbed.N(uint64(0x020000000202))))
		if len(found) != 1 || p4rt.Uint(found[0].GetTableEntry().GetAction().GetAction().GetParams()[0].GetValue()) != uint64(port) {
			t.Errorf("for port %d: %v", port, found)
		}
	}
	if s := plane.Status(); s.Repairs+s.Refused != 0 {
		t.Errorf("%+v", s.Link)
	}
}

// The built-in profile is taken without classes, so that both write the same entries.
func BenchmarkMapped100000Routes(b *testing.B) {
	var routes []fib.Route
	for i := range 100_000 {
		routes = append(routes, mappedRoute(fmt.Sprintf("%d.%d.%d.0/24", 20+i>>16, byte(i>>8), byte(i)), 1, 2))
	}
	for name, p := range map[string]*dataplane.Pipeline{"built-in": nil, "mapped": proposed(b, ownProgram)} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				target := testbed.Start(b, softswitch.Config{})
				plane, stop := mappedPlane(b, target, p, time.Hour)
				b.StartTimer()
				plane.Apply("test", routes)
				testbed.WaitFor(b, "the routes", func() bool { return plane.Link().Updates > uint64(len(routes)) && plane.Status().Settled })
				b.StopTimer()
				stop()
				target.Stop()
				b.StartTimer()
			}
		})
	}
}
