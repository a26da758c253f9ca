package reconcile

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// Our ACL entries have the lowest priorities, so that an operator's own win.
const (
	setupPriority   = 1
	addressPriority = 2
)

func (o object) rule(priority int32, match ...*p4rt.FieldMatch) *p4rt.TableEntry {
	return &p4rt.TableEntry{TableId: o.id, Priority: priority, Match: match}
}

func ternary(field uint32, value, mask []byte) *p4rt.FieldMatch {
	return &p4rt.FieldMatch{FieldId: field, FieldMatchType: &p4rt.FieldMatch_Ternary_{Ternary: &p4rt.FieldMatch_Ternary{Value: p4rt.Canonical(value), Mask: mask}}}
}

func isSet(field uint32) *p4rt.FieldMatch {
	return &p4rt.FieldMatch{FieldId: field, FieldMatchType: &p4rt.FieldMatch_Optional_{Optional: &p4rt.FieldMatch_Optional{Value: []byte{1}}}}
}

func ones(bytes int) []byte { return slices.Repeat([]byte{0xff}, bytes) }

func (t *pinsTables) addressTrap(a netip.Addr) *p4rt.TableEntry {
	return t.acl.rule(addressPriority, isSet(t.acl.parts[aclIsIPv4]), ternary(t.acl.parts[aclIPv4], a.AsSlice(), ones(4)))
}

const (
	defaultCPUQueue = "0x1"
	// Where the ACL's meters count bytes, a rate in packets is taken at this size.
	puntBytes = 256
	// A burst must hold a jumbo frame.
	leastBurst = 10_000
)

func (s Setup) cpuQueue() string { return cmp.Or(s.CPUQueue, defaultCPUQueue) }

// trapping gives a rule its own meter where the table has any, so that a flood of one kind starves no other.
func (t *pinsTables) trapping(e *p4rt.TableEntry, s Setup, reason fib.PuntReason) *p4rt.TableEntry {
	switch rate := int64(s.puntRate(reason)); t.meterUnit {
	case p4rt.MeterSpec_BYTES:
		e.MeterConfig = meterAt(rate*puntBytes, leastBurst)
	case p4rt.MeterSpec_PACKETS:
		e.MeterConfig = meterAt(rate, 1)
	default:
	}
	return doing(e, t.trap.call([]byte(s.cpuQueue())))
}

func doing(e *p4rt.TableEntry, action *p4rt.Action) *p4rt.TableEntry {
	e.Action, e.Metadata = direct(action), []byte(ownName)
	return e
}

func marked(e *p4rt.TableEntry) bool { return string(e.GetMetadata()) == ownName }

func (t *pinsTables) vrf() *p4rt.TableEntry {
	return t.vrfs.entry(direct(t.noAction.call()), []byte(ownName))
}

func (t *pinsTables) routerInterfaces(s Setup) (entries []*p4rt.TableEntry) {
	for _, i := range s.Interfaces {
		entries = append(entries, t.interfaces.entry(direct(t.setPort.call(t.ports.spell(i.Port), macBytes(i.MAC))), t.interfaceID(i.Port)))
	}
	return entries
}

// admitted has one entry for the ports that share a MAC, since its table is small.
func (t *pinsTables) admitted(s Setup) (entries []*p4rt.TableEntry) {
	seen := map[fib.MAC]bool{}
	for _, i := range s.Interfaces {
		if !seen[i.MAC] {
			seen[i.MAC] = true
			entries = append(entries, doing(t.admission.rule(setupPriority, ternary(t.admission.parts[0], i.MAC[:], ones(6))), t.admit.call()))
		}
	}
	return entries
}

// fixedTraps are those for ARP, and for IPv6 to ff02::/16 and fe80::/10.
func (t *pinsTables) fixedTraps(s Setup) []*p4rt.TableEntry {
	field, top := t.acl.parts, func(first, second byte) []byte { return []byte{first, second, 0, 0, 0, 0, 0, 0} }
	return []*p4rt.TableEntry{
		t.trapping(t.acl.rule(setupPriority, ternary(field[aclEtherType], []byte{0x08, 0x06}, ones(2))), s, fib.PuntARP),
		t.trapping(t.acl.rule(setupPriority, isSet(field[aclIsIPv6]), ternary(field[aclIPv6], top(0xff, 0x02), top(0xff, 0xff))), s, fib.PuntND),
		t.trapping(t.acl.rule(setupPriority, isSet(field[aclIsIPv6]), ternary(field[aclIPv6], top(0xfe, 0x80), top(0xff, 0xc0))), s, fib.PuntBGP),
	}
}

// traps leaves out those for which another controller's rule brings the same packets to the CPU.
func (t *pinsTables) traps(from tableReader, s Setup) ([]*p4rt.TableEntry, error) {
	traps := t.fixedTraps(s)
	err := from(t.acl, func(e *p4rt.TableEntry) {
		action := e.GetAction().GetAction().GetActionId()
		// The traps for addresses come and go with their routes, but their rate and queue are set here.
		if address, ours := t.trappedBy(e); ours {
			traps = append(traps, t.trapping(t.addressTrap(address), s, fib.PuntBGP))
		} else if !marked(e) && (action == t.trap.id || action == t.copyID) {
			traps = slices.DeleteFunc(traps, func(w *p4rt.TableEntry) bool { return spellKey(w) == spellKey(e) })
		}
	})
	return traps, err
}

const portAdvice = "PINS needs use_port_ids, and each port's id in SONiC's PORT table"

func queueAdvice(s Setup) string { return "CoPP needs a trap group for the CPU queue " + s.cpuQueue() }

// advised adds the usual cause to what the switch has answered, unless that is a full table.
func advised(err error, advice string) error {
	if s, answer := status.FromError(err); answer && err != nil && advice != "" && s.Code() != codes.ResourceExhausted {
		return fmt.Errorf("%s; %s", s.Message(), advice)
	}
	return err
}

func (p *pins) setUp(ctx context.Context, from tableReader, s Setup, note func(string) func(error)) error {
	p.setup = s
	traps, err := p.traps(from, s)
	if err != nil {
		return err
	}
	pickVRF := doing(p.preIngress.rule(setupPriority, isSet(p.preIngress.parts[0])), p.setVRF.call([]byte(ownName)))
	// Each table may refer to those before it, so each has a Write of its own.
	for _, step := range []struct {
		what, advice string
		table        object
		want         []*p4rt.TableEntry
		ours         func(*p4rt.TableEntry) bool
	}{
		{"our VRF", "", p.vrfs, []*p4rt.TableEntry{p.vrf()}, func(*p4rt.TableEntry) bool { return false }},
		{"the rule that picks our VRF", "", p.preIngress, []*p4rt.TableEntry{pickVRF}, marked},
		{"a port's router address", "", p.admission, p.admitted(s), marked},
		{"a router interface", portAdvice, p.interfaces, p.routerInterfaces(s), func(e *p4rt.TableEntry) bool { return p.interfaces.idOf(e) != 0 }},
		{"a trap to the CPU", queueAdvice(s), p.acl, traps, marked},
	} {
		if err := p.match(from, step.table, step.want, step.ours, func(err error) { note(step.what)(advised(err, step.advice)) }); err != nil {
			return err
		}
		if err := p.finish(ctx); err != nil {
			return err
		}
	}
	return nil
}
