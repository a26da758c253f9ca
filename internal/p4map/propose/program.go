package propose

import (
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4rt"
)

const egressSpec, ingressPort = "standard_metadata.egress_spec", "standard_metadata.ingress_port"

func words(pattern string) *regexp.Regexp { return regexp.MustCompile("(?i)" + pattern) }

// What programs call things.
var (
	source     = words(`src|smac|source`)
	portWord   = words(`port|egress_spec`)
	notAPort   = words(`l4|tcp|udp|[sd]port|type`)
	routing    = words(`rout|lpm|fib|l3`)
	dropping   = words(`drop|discard|deny`)
	punting    = words(`cpu|punt|trap|controller`)
	copying    = words(`clone|copy`)
	admitting  = words(`station|router|classif|admi|term|my_?mac|rmac|l3`)
	permitting = words(`permit|allow|pop|admit|accept`)
	etherType  = words(`eth(er)?_?type`)
	protocol   = words(`proto|next_?hdr`)
	icmpType   = words(`icmp.*type`)
)

// A field is a match field or a parameter. Its target is what it is in the program, where that is known.
type field struct {
	name, target string
	bits         int32
	kind         p4rt.MatchField_MatchType
	// hasNamesake says that some table matches on a field of its name, so that those of other names only share its place.
	hasNamesake bool
}

func (f field) is(w *regexp.Regexp) bool {
	return w.MatchString(last(f.name)) || w.MatchString(last(f.target))
}

func last(name string) string { return name[strings.LastIndexByte(name, '.')+1:] }

func (f field) isPort() bool {
	return f.target == egressSpec || f.is(portWord) && !f.is(notAPort) && (f.bits == 0 || f.bits >= 7 && f.bits <= 32)
}

func (f field) isMAC() bool { return f.bits == 48 }

func (f field) isEtherType() bool { return f.bits == 16 && f.is(etherType) }

// feeds says that a parameter is what a table's field is matched against.
func (f field) feeds(key field) bool {
	if f.target != "" && key.target != "" {
		return f.target == key.target && (!f.hasNamesake || f.isNamedAs(key))
	}
	return f.isNamedAs(key)
}

func (f field) isNamedAs(key field) bool {
	bare := func(name string) string { return strings.TrimSuffix(strings.ToLower(last(name)), "_id") }
	return f.bits == key.bits && bare(f.name) == bare(key.name)
}

type action struct {
	name, fullName string
	params         []field
	drops          bool
}

type table struct {
	name, fullName string
	keys           []field
	actions        []action
	// indirect tables have an action profile, and selects says that it is a selector.
	indirect, selects, deniesByDefault bool
}

func (t table) hasKey(test func(field) bool) bool { return slices.ContainsFunc(t.keys, test) }

func describe(info *p4rt.P4Info, c *compiled) (tables []table) {
	for _, from := range info.GetTables() {
		t := table{name: p4map.ShortName(from.GetPreamble()), fullName: from.GetPreamble().GetName(), indirect: from.GetImplementationId() != 0}
		for _, f := range from.GetMatchFields() {
			t.keys = append(t.keys, field{name: f.GetName(), target: c.keyTarget(t.fullName, f.GetName()), bits: f.GetBitwidth(), kind: f.GetMatchType()})
		}
		for _, a := range p4map.ActionsOf(info, from) {
			t.actions = append(t.actions, describeAction(a, c))
		}
		t.selects = slices.ContainsFunc(info.GetActionProfiles(), func(p *p4rt.ActionProfile) bool {
			return p.GetPreamble().GetId() == from.GetImplementationId() && p.GetWithSelector()
		})
		t.deniesByDefault = dropping.MatchString(last(c.defaultAction(t.fullName))) || slices.ContainsFunc(info.GetActions(), func(a *p4rt.ActionInfo) bool {
			return a.GetPreamble().GetId() == from.GetConstDefaultActionId() && dropping.MatchString(last(a.GetPreamble().GetName()))
		})
		if !from.GetIsConstTable() {
			tables = append(tables, t)
		}
	}
	for _, t := range tables {
		for _, a := range t.actions {
			for i, f := range a.params {
				a.params[i].hasNamesake = slices.ContainsFunc(tables, func(t table) bool { return t.hasKey(f.isNamedAs) })
			}
		}
	}
	return tables
}

func describeAction(from *p4rt.ActionInfo, c *compiled) action {
	a := action{name: p4map.ShortName(from.GetPreamble()), fullName: from.GetPreamble().GetName()}
	for _, p := range from.GetParams() {
		a.params = append(a.params, field{name: p.GetName(), target: c.paramTarget(a.fullName, p.GetName()), bits: p.GetBitwidth()})
	}
	a.drops = len(a.params) == 0 && (c.drops(a.fullName) || dropping.MatchString(last(a.name)))
	return a
}
