package store

import (
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

// writeEntry follows section 9.1.
func (s *Store) writeEntry(kind p4rt.Update_Type, in *p4rt.TableEntry) error {
	t, err := byID(s.tables, in.GetTableId(), "table")
	if err != nil {
		return err
	}
	if in.GetIsDefaultAction() {
		return s.writeDefault(t, kind, in)
	}
	if t.info.GetIsConstTable() {
		return status.Errorf(codes.PermissionDenied, "the entries of %s are constant", t.name)
	}
	key, err := t.decodeKey(in)
	if err != nil {
		return err
	}
	old := t.Get(key)
	if err := expect(kind, old != nil, "entry"); err != nil {
		return err
	}
	if kind == p4rt.Update_DELETE {
		s.Pipeline.Change(func() { t.Delete(key) })
		t.selector.replaceEntry(old, nil)
		return nil
	}

	entry, err := t.decodeEntry(in, old)
	if err != nil {
		return err
	}
	if old == nil && t.capacity > 0 && t.Len() >= t.capacity {
		return exhausted("%s is full, with %d entries", t.name, t.capacity)
	}
	if err := t.selector.admitEntry(old, entry); err != nil {
		return err
	}
	if data := in.GetCounterData(); data != nil {
		setCounter(entry.Counter, data)
	}
	s.Pipeline.Change(func() { t.Put(key, entry) })
	t.selector.replaceEntry(old, entry)
	return nil
}

// writeDefault follows section 9.1.3.
func (s *Store) writeDefault(t *table, kind p4rt.Update_Type, in *p4rt.TableEntry) (err error) {
	switch {
	case kind != p4rt.Update_MODIFY || len(in.GetMatch()) > 0:
		return invalid("a default entry has no match, and can only be modified")
	case t.info.GetConstDefaultActionId() != 0 || t.selector != nil:
		return status.Errorf(codes.PermissionDenied, "the default action of %s is constant", t.name)
	}
	call := t.Initial
	if in.GetAction() != nil {
		call, err = t.decodeScoped(in.GetAction().GetAction(), p4rt.ActionRef_TABLE_ONLY)
	}
	if err == nil {
		s.Pipeline.Change(func() { t.Default = call })
	}
	return err
}

func (t *table) decodeEntry(in *p4rt.TableEntry, old *engine.Entry) (*engine.Entry, error) {
	switch {
	case len(t.Key) == 0:
		return nil, invalid("%s has no key, and so no entries", t.name)
	case in.GetIsConst():
		return nil, invalid("is_const is only for reads")
	case in.GetIdleTimeoutNs() != 0 && t.info.GetIdleTimeoutBehavior() != p4rt.Table_NO_TIMEOUT:
		return nil, status.Error(codes.Unimplemented, "idle timeouts are not supported")
	case in.GetIdleTimeoutNs() != 0:
		return nil, invalid("%s has no idle timeout", t.name)
	case in.GetMeterConfig() != nil && !t.Metered:
		return nil, invalid("%s has no direct meter", t.name)
	case in.GetCounterData() != nil && !t.Counted:
		return nil, invalid("%s has no direct counter", t.name)
	}
	e := t.NewEntry()
	e.Metadata = string(in.GetMetadata())
	if old != nil {
		e.Counter = old.Counter
	}
	rates, err := decodeRates(in.GetMeterConfig())
	if err != nil {
		return nil, err
	} else if rates != nil {
		e.Meter.Set(rates)
	}
	switch action := in.GetAction(); {
	case action.GetType() == nil && old != nil:
		e.Call, e.Member, e.Group = old.Call, old.Member, old.Group
	case action.GetType() == nil:
		err = invalid("a new entry needs an action")
	case t.selector != nil:
		e.Member, e.Group, err = t.selector.decodeAction(action)
	case action.GetAction() == nil:
		err = invalid("%s has no selector, so it takes a plain action", t.name)
	default:
		e.Call, err = t.decodeCall(action.GetAction())
	}
	return e, err
}

func (t *table) encodeAction(e *engine.Entry) *p4rt.TableAction {
	switch {
	case e.Member != nil:
		return &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileMemberId{ActionProfileMemberId: e.Member.ID}}
	case e.Group == nil:
		return &p4rt.TableAction{Type: &p4rt.TableAction_Action{Action: t.encodeCall(e.Call)}}
	case e.Group.ID != 0:
		return &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileGroupId{ActionProfileGroupId: e.Group.ID}}
	}
	set := &p4rt.ActionProfileActionSet{}
	for _, c := range e.Group.Choices() {
		a := &p4rt.ActionProfileAction{Action: t.encodeCall(c.Member.Call), Weight: int32(c.Weight)}
		if c.Watches {
			a.WatchKind = &p4rt.ActionProfileAction_WatchPort{WatchPort: p4rt.Bytes(uint64(c.Port))}
		}
		set.ActionProfileActions = append(set.ActionProfileActions, a)
	}
	return &p4rt.TableAction{Type: &p4rt.TableAction_ActionProfileActionSet{ActionProfileActionSet: set}}
}

type found struct {
	table *table
	key   engine.Key
	entry *engine.Entry
}

// find returns the entries that a filter's table and match select (section 9.1.5).
func (s *Store) find(filter *p4rt.TableEntry) ([]found, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if len(filter.GetMatch()) > 0 {
		t, err := byID(s.tables, filter.GetTableId(), "table")
		if err != nil {
			return nil, err
		}
		key, err := t.decodeKey(filter)
		if err != nil || t.Get(key) == nil {
			return nil, err
		}
		return []found{{t, key, t.Get(key)}}, nil
	}
	tables, err := wildcard(s.tables, filter.GetTableId(), "table")
	size := 0
	for _, t := range tables {
		size += t.Len()
	}
	all := make([]found, 0, size)
	for _, t := range tables {
		for key, entry := range t.All() {
			all = append(all, found{t, key, entry})
		}
	}
	return all, err
}

func (s *Store) readEntries(filter *p4rt.TableEntry, emit func(*p4rt.Entity)) error {
	send := func(e *p4rt.TableEntry) { emit(&p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: e}}) }
	if filter.GetIsDefaultAction() {
		tables, err := wildcard(s.tables, filter.GetTableId(), "table")
		for id, t := range tables {
			e := &p4rt.TableEntry{TableId: id, IsDefaultAction: true}
			s.mu.RLock()
			call := t.Default
			s.mu.RUnlock()
			if t.actionOf[call.Action] != nil {
				e.Action = t.encodeAction(&engine.Entry{Call: call})
			}
			send(e)
		}
		return err
	}
	entries, err := s.find(filter)
	action, metadata := filter.GetAction().GetAction().GetActionId(), string(filter.GetMetadata())
	for _, f := range entries {
		e := f.table.encodeKey(f.key)
		e.Action, e.Metadata = f.table.encodeAction(f.entry), []byte(f.entry.Metadata)
		if filter.GetCounterData() != nil && f.entry.Counter != nil {
			e.CounterData = counterData(f.entry.Counter)
		}
		if filter.GetMeterConfig() != nil && f.entry.Meter != nil {
			e.MeterConfig = encodeRates(f.entry.Meter.Rates())
		}
		e.IsConst = f.table.info.GetIsConstTable()
		if (filter.GetPriority() == 0 || filter.GetPriority() == e.GetPriority()) && (action == 0 || action == e.GetAction().GetAction().GetActionId()) &&
			(metadata == "" || metadata == f.entry.Metadata) {
			send(e)
		}
	}
	return err
}
