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

// decodeCall reads an action with its arguments (section 9.1.2).
func (t *table) decodeCall(in *p4rt.Action) (engine.Call, error) {
	return t.decodeScoped(in, p4rt.ActionRef_DEFAULT_ONLY)
}

func (t *table) decodeScoped(in *p4rt.Action, refused p4rt.ActionRef_Scope) (engine.Call, error) {
	a := t.actions[in.GetActionId()]
	switch {
	case a == nil:
		return engine.Call{}, invalid("%s has no action with the id %d", t.name, in.GetActionId())
	case a.scope == refused:
		return engine.Call{}, status.Errorf(codes.PermissionDenied, "%s has the scope %v in %s", a.Name, a.scope, t.name)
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
