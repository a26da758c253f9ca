package bmv2tests

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

func TestALargeTableIsRepairedThoughItIsReadByKey(t *testing.T) {
	eachPlatform(t, largeDrift, fib.PINS)
}

func largeDrift(t *testing.T, profile fib.Profile) {
	const routes, defaultRoute, stray = 5000, "0.0.0.0/0", "99.0.0.0/8"
	target, cfg := startUnder(t, profile, softswitch.Config{})
	cfg.AuditInterval = 20 * time.Millisecond
	d := drive(t, target, cfg)
	drop := func(prefix string) {
		if refused := d.Apply("test", []fib.Route{{Key: fib.Key{Prefix: netip.MustParsePrefix(prefix)}, Action: fib.Drop}}); refused != nil {
			t.Fatal(refused)
		}
	}
	drop(defaultRoute)
	d.want(slices.Repeat([][]int{{1, 3}}, routes)...)
	d.want(slices.Repeat([][]int{{1, 3}, {3, 1}}, routes/2)...)
	other := testbed.DialLike(t, target.Address(), profile.Platform)
	other.WriteAs(1)
	route := func(prefix, action string) *p4rt.Entity {
		return other.Entry("ipv4_routes", other.Do(action), testbed.Prefix(prefix))
	}
	holds := func(want *p4rt.Entity) bool {
		all := other.Read(&p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{TableId: want.GetTableEntry().GetTableId()}}})
		return slices.ContainsFunc(all, func(e *p4rt.Entity) bool { return proto.Equal(e, want) })
	}

	other.Modify(route(defaultRoute, "to_cpu"))
	testbed.WaitFor(t, "the default route to be put right", func() bool { return holds(route(defaultRoute, "discard")) })
	if repairs := d.Status().Repairs; repairs > 0 {
		t.Errorf("%d audits took our own writes for drift", repairs)
	}
	for _, sign := range []struct {
		what string
		give func()
	}{
		{"a changed route", func() { other.Modify(route(stormPrefix(0).String(), "discard")) }},
		{"a missing default route", func() { other.Delete(route(defaultRoute, "discard")) }},
		{"a duplicate", func() {
			other.Insert(route("98.0.0.0/8", "to_cpu"))
			drop("98.0.0.0/8")
		}},
	} {
		before := d.Status().Repairs
		other.Insert(route(stray, "discard"))
		sign.give()
		d.until("a repair after "+sign.what, func(s dataplane.Status) bool { return s.Repairs > before && s.Settled })
		testbed.WaitFor(t, "the stray route to go after "+sign.what, func() bool {
			return !holds(route(stray, "discard")) && holds(route(defaultRoute, "discard"))
		})
	}
	d.splits(1, 3)
}
