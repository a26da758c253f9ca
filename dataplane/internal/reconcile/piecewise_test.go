package reconcile_test

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/dataplane/internal/session"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

// stratumReads notes the longest Read, for which a real target holds writes back.
// As Stratum does, it fails one that asks for an entry that is not there.
type stratumReads struct {
	reconcile.Target
	longest int
	// before, if set, runs once, ahead of the first Read by key.
	before func()
}

func (s *stratumReads) Read(ctx context.Context, patterns []*p4rt.Entity, visit func(*p4rt.Entity)) error {
	byKey, n := len(patterns[0].GetTableEntry().GetMatch()) > 0, 0
	if before := s.before; byKey && before != nil {
		s.before = nil
		before()
	}
	err := s.Target.Read(ctx, patterns, func(e *p4rt.Entity) {
		n++
		visit(e)
	})
	s.longest = max(s.longest, n)
	if err == nil && byKey && n < len(patterns) {
		return status.Error(codes.Unknown, "one or more read operations failed")
	}
	return err
}

// recordOf is a core that believes the switch to hold this.
func recordOf(s budget.Snapshot) *budget.Core {
	core := budget.New(budget.Config{Profile: fib.Profiles()[0], Budget: fib.DefaultBudget()})
	core.Adopt(0, s)
	return core
}

func TestAnAuditReadsALargeTableInPieces(t *testing.T) {
	const routes, longest = 5000, 256
	address := testbed.Start(t, softswitch.Config{}).Address()
	c := testbed.Control(t, address)
	prefix := func(i int) netip.Prefix {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{20, byte(i >> 8), byte(i), 0}), 24)
	}
	route := func(p netip.Prefix, action string) *p4rt.Entity {
		return c.Entry("ipv4_routes", c.Do(action), testbed.Prefix(p.String()))
	}
	entries := []*p4rt.Entity{route(netip.MustParsePrefix("0.0.0.0/0"), "discard")}
	class := func(i, hop int) *p4rt.Entity {
		return c.Entry("classes", c.Do("to_next_hop", testbed.N(hop)), testbed.N(1+i))
	}
	for i := range routes {
		entries = append(entries, route(prefix(i), "discard"), class(i, 1))
	}
	c.Insert(entries...)
	schema, err := reconcile.NewSchema(c.Catalog.Info, fib.V1Model)
	if err != nil {
		t.Fatal(err)
	}
	err = session.Look(session.Config{Address: address, DeviceID: testbed.DeviceID}, func(s *session.Session) error {
		target := &stratumReads{Target: s}
		rec := reconcile.New(schema, target, fib.Profiles()[0])
		books, err := rec.Read(t.Context())
		if err != nil {
			return err
		}
		expect := func(what, drift string, short bool, meanwhile func(*reconcile.Audit)) {
			audit := rec.NewAudit(books.Snapshot, recordOf(books.Snapshot))
			audit.InPieces([]fib.Resource{{Name: fib.IPv4Routes, Used: len(books.Routes)}, {Name: fib.Classes, Used: len(books.Classes)}})
			target.longest, target.before = 0, func() { meanwhile(audit) }
			if err := audit.Read(t.Context()); err != nil || audit.Drift() != drift || short != (target.longest <= longest) {
				t.Errorf("%s: the drift is %q, want %q; the longest Read had %d entries; %v", what, audit.Drift(), drift, target.longest, err)
			}
		}
		first := books.Routes[0].Key
		if first.Prefix.Bits() == 0 {
			first = books.Routes[1].Key
		}
		expect("all is as wanted", "", true, func(*reconcile.Audit) {})
		expect("another changes a class", "class 8", true, func(*reconcile.Audit) { c.Modify(class(7, 2)) })
		ids := slices.Collect(maps.Keys(books.Classes))
		expect("we delete the class", "", true, func(audit *reconcile.Audit) {
			audit.Exempt([]budget.Op{{Verb: budget.Delete, Object: budget.Class, ID: 8}})
			c.Delete(class(7, 2))
		})
		if counted, err := rec.ClassBytes(t.Context(), ids); err != nil || len(counted) != routes-1 || target.longest > longest {
			t.Errorf("%d classes were counted, in Reads of up to %d; %v", len(counted), target.longest, err)
		}
		c.Insert(class(7, 1))
		expect("another changes a route", "route "+first.String(), true, func(*reconcile.Audit) { c.Modify(route(first.Prefix, "to_cpu")) })
		expect("we delete it", "", true, func(audit *reconcile.Audit) {
			audit.Exempt([]budget.Op{{Verb: budget.Delete, Object: budget.Route, Key: first}})
			c.Delete(route(first.Prefix, "discard"))
		})
		expect("it is missing", "route "+first.String(), false, func(*reconcile.Audit) {})
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}
