package store

import (
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

// value reads a byte string for a field of that width (section 8.4).
func value(b []byte, width int32, name string) (engine.Value, error) {
	if !p4rt.Fits(b, int(width)) {
		return engine.Value{}, status.Errorf(codes.OutOfRange, "%s takes a value of %d bits, not [%.20x]", name, width, b)
	}
	return engine.ValueOf(b), nil
}

func canonical(v engine.Value) []byte {
	b := v.Bytes()
	return p4rt.Canonical(b[:])
}

// decodeKey reads the match of an entry (section 9.1.1).
func (t *table) decodeKey(e *p4rt.TableEntry) (engine.Key, error) {
	var key engine.Key
	if e.GetPriority() != 0 {
		return key, invalid("%s takes no priority", t.name)
	}
	used := 0
	for _, f := range t.info.GetMatchFields() {
		var m *p4rt.FieldMatch
		if i := slices.IndexFunc(e.GetMatch(), func(m *p4rt.FieldMatch) bool { return m.GetFieldId() == f.GetId() }); i >= 0 {
			m = e.GetMatch()[i]
			used++
		}
		if err := t.decodeField(&key, f, m); err != nil {
			return key, err
		}
	}
	if used != len(e.GetMatch()) {
		return key, invalid("the match repeats a field, or has one that %s lacks", t.name)
	}
	return key, nil
}

func (t *table) decodeField(key *engine.Key, f *p4rt.MatchField, m *p4rt.FieldMatch) error {
	width := f.GetBitwidth()
	if f.GetMatchType() == p4rt.MatchField_EXACT {
		if m.GetExact() == nil {
			return invalid("%s needs an exact match on %s", t.name, f.GetName())
		}
		v, err := value(m.GetExact().GetValue(), width, f.GetName())
		key.Exact = key.Exact.Append(v, int(width))
		return err
	}
	if m == nil {
		return nil
	}
	bits := m.GetLpm().GetPrefixLen()
	if bits < 1 || bits > width {
		return invalid("%s needs a prefix of 1 to %d bits in %s; for 0 bits, leave the field out", t.name, width, f.GetName())
	}
	v, err := value(m.GetLpm().GetValue(), width, f.GetName())
	if err != nil {
		return err
	}
	if _, host := v.Split(int(width - bits)); host != (engine.Value{}) {
		return invalid("%s has bits set beyond its prefix length of %d", f.GetName(), bits)
	}
	key.Prefix, key.Bits = v, int(bits)
	return nil
}

// encodeKey returns an entry with only its table and match set.
func (t *table) encodeKey(key engine.Key) *p4rt.TableEntry {
	e := &p4rt.TableEntry{TableId: t.info.GetPreamble().GetId()}
	for _, f := range slices.Backward(t.info.GetMatchFields()) {
		m := &p4rt.FieldMatch{FieldId: f.GetId()}
		switch {
		case f.GetMatchType() == p4rt.MatchField_EXACT:
			var v engine.Value
			key.Exact, v = key.Exact.Split(int(f.GetBitwidth()))
			m.FieldMatchType = &p4rt.FieldMatch_Exact_{Exact: &p4rt.FieldMatch_Exact{Value: canonical(v)}}
		case key.Bits > 0:
			m.FieldMatchType = &p4rt.FieldMatch_Lpm{Lpm: &p4rt.FieldMatch_LPM{Value: canonical(key.Prefix), PrefixLen: int32(key.Bits)}}
		default:
			continue
		}
		e.Match = append(e.Match, m)
	}
	slices.Reverse(e.GetMatch())
	return e
}

// decodeCall reads an action with its arguments (section 9.1.2).
func (t *table) decodeCall(in *p4rt.Action) (engine.Call, error) {
	a := t.actions[in.GetActionId()]
	switch {
	case a == nil:
		return engine.Call{}, invalid("%s has no action with the id %d", t.name, in.GetActionId())
	case a.scope == p4rt.ActionRef_DEFAULT_ONLY:
		return engine.Call{}, status.Errorf(codes.PermissionDenied, "%s can only be the default action of %s", a.Name, t.name)
	case len(in.GetParams()) != len(a.Widths):
		return engine.Call{}, invalid("%s takes %d parameters, not %d", a.Name, len(a.Widths), len(in.GetParams()))
	}
	call := engine.Call{Action: a.Action, Args: make([]engine.Value, len(a.Widths))}
	for i, param := range a.info.GetParams() {
		at := slices.IndexFunc(in.GetParams(), func(p *p4rt.Action_Param) bool { return p.GetParamId() == param.GetId() })
		if at < 0 {
			return call, invalid("%s needs the parameter %s", a.Name, param.GetName())
		}
		var err error
		if call.Args[i], err = value(in.GetParams()[at].GetValue(), param.GetBitwidth(), param.GetName()); err != nil {
			return call, err
		}
	}
	return call, nil
}

func (t *table) encodeCall(call engine.Call) *p4rt.Action {
	info := t.actionOf[call.Action].info
	out := &p4rt.Action{ActionId: info.GetPreamble().GetId()}
	for i, param := range info.GetParams() {
		out.Params = append(out.Params, &p4rt.Action_Param{ParamId: param.GetId(), Value: canonical(call.Args[i])})
	}
	return out
}

// PacketIn splits a frame that left by the CPU port into metadata and payload
// (section 16.1). It returns nil for one too short to hold the metadata.
func (s *Store) PacketIn(frame []byte) *p4rt.PacketIn {
	in, offset := &p4rt.PacketIn{}, 0
	for _, f := range s.Catalog.Headers["packet_in"].GetMetadata() {
		width := int(f.GetBitwidth())
		if offset+width > 8*len(frame) {
			return nil
		}
		in.Metadata = append(in.Metadata, &p4rt.PacketMetadata{MetadataId: f.GetId(), Value: canonical(engine.ReadBits(frame, offset, width))})
		offset += width
	}
	in.Payload = frame[(offset+7)/8:]
	return in
}

// PacketOut returns the frame that enters by the CPU port for out.
func (s *Store) PacketOut(out *p4rt.PacketOut) ([]byte, error) {
	fields := s.Catalog.Headers["packet_out"].GetMetadata()
	if len(out.GetMetadata()) != len(fields) {
		return nil, invalid("a packet-out takes %d fields of metadata, not %d", len(fields), len(out.GetMetadata()))
	}
	var w engine.BitWriter
	for _, f := range fields {
		at := slices.IndexFunc(out.GetMetadata(), func(m *p4rt.PacketMetadata) bool { return m.GetMetadataId() == f.GetId() })
		if at < 0 {
			return nil, invalid("a packet-out needs %s", f.GetName())
		}
		v, err := value(out.GetMetadata()[at].GetValue(), f.GetBitwidth(), f.GetName())
		if err != nil {
			return nil, err
		}
		w.Write(v, int(f.GetBitwidth()))
	}
	return append(w.Finish(), out.GetPayload()...), nil
}
