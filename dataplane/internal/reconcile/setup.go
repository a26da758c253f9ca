package reconcile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// Setup is the part of the switch that routes do not change.
type Setup struct {
	Interfaces []fib.Interface
	HashSeed   uint32
	DSCPTables map[uint8]fib.Table
	PuntRates  map[fib.PuntReason]int
	BFDRate    int
	SampleRate uint32
	CPUQueue   string
	fib.Switching
	// Settled says that no packet is still on its way to an ACL that has been replaced.
	Settled bool
}

// Entrances are the front ports, tagged or not, that route, each with the MAC that it routes for.
func (s Setup) Entrances() []fib.Interface {
	all := slices.Clone(s.Interfaces)
	for _, v := range s.VLANs {
		for _, l := range v.Links {
			for _, port := range l.Ports {
				all = append(all, fib.Interface{Port: inVLAN(port, v.ID, l.Tagged), MAC: v.MAC})
			}
		}
	}
	return all
}

// FrontPorts are those in use, each once.
func (s Setup) FrontPorts() (ports []fib.Port) {
	var seen [fib.MaxPort + 1]bool
	for _, i := range s.Entrances() {
		if port, _ := i.Port.Split(); port <= fib.MaxPort && !seen[port] {
			seen[port], ports = true, append(ports, port)
		}
	}
	return ports
}

// A punt meter's rate is in packets a second, and its burst is a quarter of a second's.
const (
	defaultPuntRate = 2000
	burstsPerSecond = 4
)

func (s Setup) puntRate(reason fib.PuntReason) int {
	return cmp.Or(s.PuntRates[reason], defaultPuntRate)
}

func meterAt(rate, leastBurst int64) *p4rt.MeterConfig {
	burst := max(leastBurst, rate/burstsPerSecond)
	return &p4rt.MeterConfig{Cir: rate, Cburst: burst, Pir: rate, Pburst: burst}
}

func refusal(what string, err error) error {
	return fmt.Errorf("the target refused %s: %s", what, status.Convert(err).Message())
}

// A dispensableError is the refusal of something that forwarding and BGP can do without.
type dispensableError struct{ error }

func dispensable(then func(error)) func(error) {
	return func(err error) {
		if err != nil {
			then(dispensableError{errors.New(status.Convert(err).Message())})
		}
	}
}

// Fault says which entry, of those for the ports and the CPU, the switch has refused and still lacks.
func (r *Reconciler) Fault() error {
	if r.refusedSetup == nil && r.refusedTrap != nil && r.layout.untidy() {
		return r.refusedTrap
	}
	return r.refusedSetup
}

// SetUp writes what differs from the setup. The first refusal of each kind is
// returned apart from an error, which leaves the outcome unknown.
func (r *Reconciler) SetUp(ctx context.Context, s Setup) (refused, err error) {
	r.refusedSetup = nil
	noted := map[string]bool{}
	note := func(what string) func(error) {
		return func(err error) {
			if err == nil || noted[what] {
				return
			}
			noted[what], refused = true, errors.Join(refused, refusal(what, err))
			if r.refusedSetup == nil && !errors.As(err, new(dispensableError)) {
				r.refusedSetup = refusal(what, err)
			}
		}
	}
	from, err := r.reader(ctx)
	if err != nil {
		return nil, err
	}
	if err = r.layout.setUp(ctx, from, s, note); err == nil {
		err = r.finish(ctx)
	}
	return refused, err
}

// match queues the updates that make a table hold these entries, and no others of ours.
func (r *Reconciler) match(from tableReader, table object, want []*p4rt.TableEntry, ours func(*p4rt.TableEntry) bool, then func(error)) error {
	found := map[string]*p4rt.TableEntry{}
	wanted := map[string]bool{}
	for _, e := range want {
		wanted[spellKey(e)] = true
	}
	err := from(table, func(e *p4rt.TableEntry) {
		if found[spellKey(e)] = e; !wanted[spellKey(e)] && ours(e) {
			r.add(p4rt.Update_DELETE, entity(keyOf(e)), then)
		}
	})
	for _, e := range want {
		switch old := found[spellKey(e)]; {
		case old == nil:
			r.add(p4rt.Update_INSERT, entity(e), then)
		case spellAction(old) == spellAction(e):
		case ours(old):
			r.add(p4rt.Update_MODIFY, entity(e), then)
		default:
			then(errors.New("another controller has an entry with its match and priority"))
		}
	}
	return err
}

func keyOf(e *p4rt.TableEntry) *p4rt.TableEntry {
	return &p4rt.TableEntry{TableId: e.GetTableId(), Match: e.GetMatch(), Priority: e.GetPriority()}
}

// spellKey and spellAction hide the order of fields and any leading zeros.
func spellKey(e *p4rt.TableEntry) string {
	values := map[uint32][3][]byte{}
	for _, m := range e.GetMatch() {
		extent := slices.Concat(m.GetTernary().GetMask(), m.GetRange().GetHigh())
		values[m.GetFieldId()] = [3][]byte{p4rt.Canonical(valueOf(m)), p4rt.Canonical(extent), {byte(m.GetLpm().GetPrefixLen())}}
	}
	return fmt.Sprint(e.GetPriority(), values)
}

func spellAction(e *p4rt.TableEntry) string {
	a, values := e.GetAction().GetAction(), map[uint32][]byte{}
	for _, p := range a.GetParams() {
		values[p.GetParamId()] = p4rt.Canonical(p.GetValue())
	}
	return fmt.Sprint(a.GetActionId(), values, e.GetMeterConfig().GetPir())
}
