package mimic

import (
	"slices"

	"github.com/headgate/headgate/internal/p4rt"
)

// StrangeToStratum names a field of the P4Info that Stratum's own schema, of P4Runtime 1.4.0-rc.5, lacks.
// Stratum takes such a P4Info and saves it as text, with that field as a number that it cannot read again.
func StrangeToStratum(info *p4rt.P4Info) string {
	switch {
	case slices.ContainsFunc(info.GetTables(), func(t *p4rt.Table) bool { return t.GetInitialDefaultAction() != nil }):
		return "initial_default_action"
	case slices.ContainsFunc(info.GetTables(), (*p4rt.Table).GetHasInitialEntries):
		return "has_initial_entries"
	case slices.ContainsFunc(info.GetActionProfiles(), func(p *p4rt.ActionProfile) bool { return p.GetSelectorSizeSemantics() != nil }):
		return "selector_size_semantics"
	case slices.ContainsFunc(info.GetMeters(), func(m *p4rt.Meter) bool { return m.GetSpec().GetType() != 0 }),
		slices.ContainsFunc(info.GetDirectMeters(), func(m *p4rt.DirectMeter) bool { return m.GetSpec().GetType() != 0 }):
		return "a meter's type"
	case info.GetPkgInfo().GetPlatformProperties() != nil:
		return "platform_properties"
	}
	return ""
}
