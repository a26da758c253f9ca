package reconcile

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// A Finding is what is known of something that PINS needs of its operator.
type Finding struct {
	Known, Met bool
	Evidence   string
}

// CheckRoom says why a pipeline cannot hold the entries for these ports and for so many IPv4 addresses of the switch.
func (s *Schema) CheckRoom(interfaces []fib.Interface, addresses int) error {
	t := s.pins
	if t == nil {
		return nil
	}
	setup := Setup{Interfaces: interfaces}
	for _, need := range []struct {
		table object
		n     int
		what  string
	}{
		{t.interfaces, len(interfaces), "one for each port"},
		{t.admission, len(t.admitted(setup)), "one for each MAC; give the ports one MAC"},
		{t.acl, len(t.fixedTraps(setup)) + addresses, "one for each IPv4 address, and those for ARP and IPv6"},
	} {
		if table := s.tables[need.table.id]; int64(need.n) > table.GetSize() {
			return fmt.Errorf("its %s holds %d entries, and the switch needs %d: %s", table.GetPreamble().GetAlias(), table.GetSize(), need.n, need.what)
		}
	}
	return nil
}

// Unmetered says that the traps of PINS can have no rate.
func (s *Schema) Unmetered() bool { return s.pins != nil && s.pins.meterUnit == 0 }

// Examine finds whether PINS knows the ports by id, and has the CPU queue. It
// goes by what an agent has left in the switch, and with probe by trial entries.
func (r *Reconciler) Examine(ctx context.Context, s Setup, probe bool) (ports, traps Finding, _ error) {
	t := r.pins
	from, err := r.reader(ctx)
	if err != nil {
		return ports, traps, err
	}
	found := &Contents{Snapshot: budget.NewSnapshot(), found: func(budget.RouteState) {}}
	if err := r.layout.read(ctx, from, found); err != nil {
		return ports, traps, err
	}
	visited := len(absentOf(from, t.vrfs, []*p4rt.TableEntry{t.vrf()})) == 0
	interfaces, fixed := absentOf(from, t.interfaces, t.routerInterfaces(s)), absentOf(from, t.acl, t.fixedTraps(s))

	switch {
	case len(s.Interfaces) == 0:
		ports.Evidence = "no port is named"
	case len(interfaces) == 0:
		ports = Finding{true, true, "each port has its router interface"}
	case probe:
		ports, err = r.trial(ctx, interfaces, "router interface", portAdvice)
	case visited && len(interfaces) == len(s.Interfaces):
		ports = Finding{true, false, "an agent has set the switch up, and no port has its router interface; " + portAdvice}
	default:
		ports.Evidence = fmt.Sprintf("%d of %d ports have no router interface yet, which a probe would try", len(interfaces), len(s.Interfaces))
	}
	if err != nil {
		return ports, traps, err
	}
	switch {
	case visited && (len(fixed) > 0 && !probe || !maps.Equal(found.pins.local, found.pins.trapped)):
		traps = Finding{true, false, "an agent has set the switch up, and traps to the CPU are missing; acl_ingress_table needs room for them, and " + queueAdvice(s)}
	case probe:
		// IEEE 802's EtherType for local experiments takes nobody's packets.
		rule := t.acl.rule(setupPriority, ternary(t.acl.parts[aclEtherType], []byte{0x88, 0xb5}, ones(2)))
		traps, err = r.trial(ctx, []*p4rt.TableEntry{t.trapping(rule, s, fib.PuntLocal)}, "trap", queueAdvice(s))
	case len(fixed) == 0:
		traps = Finding{true, true, "the traps to the CPU are in the switch"}
	default:
		traps.Evidence = "the switch has no trap of ours yet, which a probe would try"
	}
	return ports, traps, err
}

// absentOf returns the entries whose keys the table lacks. The reader of PINS cannot fail.
func absentOf(from tableReader, table object, want []*p4rt.TableEntry) []*p4rt.TableEntry {
	_ = from(table, func(e *p4rt.TableEntry) {
		want = slices.DeleteFunc(want, func(w *p4rt.TableEntry) bool { return spellKey(w) == spellKey(e) })
	})
	return want
}

// trial inserts the entries, and deletes those that were taken.
func (r *Reconciler) trial(ctx context.Context, entries []*p4rt.TableEntry, what, advice string) (Finding, error) {
	finding := Finding{true, true, "a trial " + what + " was taken"}
	var stuck error
	for _, e := range entries {
		r.add(p4rt.Update_INSERT, entity(e), func(err error) {
			if err != nil {
				finding = Finding{true, false, fmt.Sprintf("a trial %s was refused: %s; %s", what, status.Convert(err).Message(), advice)}
				return
			}
			r.add(p4rt.Update_DELETE, entity(keyOf(e)), func(err error) {
				if err != nil {
					stuck = fmt.Errorf("a trial %s could not be deleted: %s", what, status.Convert(err).Message())
				}
			})
		})
	}
	if err := r.finish(ctx); err != nil {
		return Finding{}, err
	}
	return finding, stuck
}

// TrapHits reads how many traps of ours PINS has, and how many packets they have counted.
func (r *Reconciler) TrapHits(ctx context.Context) (traps int, packets int64, _ error) {
	err := r.readEntries(ctx, &p4rt.TableEntry{}, func(e *p4rt.TableEntry) {
		if e.GetTableId() == r.pins.acl.id && marked(e) {
			traps, packets = traps+1, packets+e.GetCounterData().GetPacketCount()
		}
	})
	return traps, packets, err
}
