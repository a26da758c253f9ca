package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

// table joins a table of the P4Info to that of the engine.
type table struct {
	*engine.Table
	info     *p4rt.Table
	name     string
	capacity int
	selector *selector
	actions  map[uint32]*action
	actionOf map[*engine.Action]*action
}

type action struct {
	*engine.Action
	info  *p4rt.ActionInfo
	scope p4rt.ActionRef_Scope
}

func (s *Store) bind(info *p4rt.P4Info) error {
	for _, t := range info.GetTables() {
		bound, err := s.bindTable(t)
		if err != nil {
			return fmt.Errorf("table %q: %w", t.GetPreamble().GetName(), err)
		}
		s.tables[t.GetPreamble().GetId()] = bound
	}
	var err error
	if s.counters, err = bindArrays(info.GetCounters(), s.Pipeline.Counters); err != nil {
		return err
	}
	if s.meters, err = bindArrays(info.GetMeters(), s.Pipeline.Meters); err != nil {
		return err
	}
	for _, header := range info.GetControllerPacketMetadata() {
		for _, f := range header.GetMetadata() {
			if f.GetBitwidth() < 1 || f.GetBitwidth() > engine.MaxWidth {
				return fmt.Errorf("packet metadata %q has %d bits", f.GetName(), f.GetBitwidth())
			}
		}
	}
	return nil
}

func (s *Store) bindTable(info *p4rt.Table) (*table, error) {
	t := &table{
		Table: s.Pipeline.Tables[info.GetPreamble().GetName()],
		info:  info, name: shortName(info.GetPreamble()), capacity: int(info.GetSize()),
		actions: map[uint32]*action{}, actionOf: map[*engine.Action]*action{},
	}
	if t.Table == nil {
		return nil, errors.New("the program lacks it")
	}
	sameField := func(f *p4rt.MatchField, k engine.KeyField) bool {
		kind, known := matchKinds[f.GetMatchType()]
		return known && kind == k.Kind && int(f.GetBitwidth()) == k.Width
	}
	if !slices.EqualFunc(info.GetMatchFields(), t.Key, sameField) {
		return nil, errors.New("its key differs")
	}
	for _, ref := range info.GetActionRefs() {
		a := &action{info: withID(s.Catalog.Info.GetActions(), ref.GetId()), scope: ref.GetScope()}
		a.Action = t.Actions[a.info.GetPreamble().GetName()]
		sameParam := func(p *p4rt.ActionInfo_Param, width int) bool { return int(p.GetBitwidth()) == width }
		if a.Action == nil || !slices.EqualFunc(a.info.GetParams(), a.Widths, sameParam) {
			return nil, fmt.Errorf("its action %d (%q) differs", ref.GetId(), a.info.GetPreamble().GetName())
		}
		t.actions[ref.GetId()], t.actionOf[a.Action] = a, a
	}

	profile := withID(s.Catalog.Info.GetActionProfiles(), info.GetImplementationId())
	switch {
	case profile.GetPreamble().GetName() != t.Selector:
		return nil, errors.New("its selector differs")
	case t.Selector == "":
	case s.selectors[info.GetImplementationId()] != nil:
		return nil, fmt.Errorf("unsupported: selector %q is shared by several tables", t.Selector)
	case profile.GetSumOfMembers() != nil:
		return nil, fmt.Errorf("unsupported: sum_of_members in selector %q", t.Selector)
	default:
		t.selector = newSelector(profile, t, s.options)
		s.selectors[info.GetImplementationId()] = t.selector
	}
	return t, nil
}

var matchKinds = map[p4rt.MatchField_MatchType]engine.MatchKind{
	p4rt.MatchField_EXACT: engine.Exact, p4rt.MatchField_LPM: engine.LPM, p4rt.MatchField_TERNARY: engine.Ternary,
	p4rt.MatchField_OPTIONAL: engine.Ternary, p4rt.MatchField_RANGE: engine.Range,
}

type described interface{ GetPreamble() *p4rt.Preamble }

func withID[T described](objects []T, id uint32) (none T) {
	if i := slices.IndexFunc(objects, func(o T) bool { return o.GetPreamble().GetId() == id }); i >= 0 {
		return objects[i]
	}
	return none
}

func shortName(p *p4rt.Preamble) string {
	if p.GetAlias() != "" {
		return p.GetAlias()
	}
	return p.GetName()
}

func bindArrays[Info described, Cell any](infos []Info, arrays map[string][]Cell) (map[uint32][]Cell, error) {
	bound := map[uint32][]Cell{}
	for _, info := range infos {
		cells, ok := arrays[info.GetPreamble().GetName()]
		if !ok {
			return nil, fmt.Errorf("the program lacks %q", info.GetPreamble().GetName())
		}
		bound[info.GetPreamble().GetId()] = cells
	}
	return bound, nil
}
