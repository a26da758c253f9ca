package p4rt

// Exactly matches a field of the kind exact.
func Exactly(field uint32, value []byte) *FieldMatch {
	return &FieldMatch{FieldId: field, FieldMatchType: &FieldMatch_Exact_{Exact: &FieldMatch_Exact{Value: value}}}
}

// Optionally matches a field of the kind optional.
func Optionally(field uint32, value []byte) *FieldMatch {
	return &FieldMatch{FieldId: field, FieldMatchType: &FieldMatch_Optional_{Optional: &FieldMatch_Optional{Value: value}}}
}

// Prefix matches a field of the kind lpm.
func Prefix(field uint32, value []byte, bits int) *FieldMatch {
	return &FieldMatch{FieldId: field, FieldMatchType: &FieldMatch_Lpm{Lpm: &FieldMatch_LPM{Value: value, PrefixLen: int32(bits)}}}
}

// Masked matches a field of the kind ternary.
func Masked(field uint32, value, mask []byte) *FieldMatch {
	return &FieldMatch{FieldId: field, FieldMatchType: &FieldMatch_Ternary_{Ternary: &FieldMatch_Ternary{Value: value, Mask: mask}}}
}

// Between matches a field of the kind range.
func Between(field uint32, low, high []byte) *FieldMatch {
	return &FieldMatch{FieldId: field, FieldMatchType: &FieldMatch_Range_{Range: &FieldMatch_Range{Low: low, High: high}}}
}

// Replicating wraps a multicast group or a clone session.
func Replicating[T MulticastGroupEntry | CloneSessionEntry](entry *T) *Entity {
	pre := new(PacketReplicationEngineEntry)
	switch entry := any(entry).(type) {
	case *MulticastGroupEntry:
		pre.Type = &PacketReplicationEngineEntry_MulticastGroupEntry{MulticastGroupEntry: entry}
	case *CloneSessionEntry:
		pre.Type = &PacketReplicationEngineEntry_CloneSessionEntry{CloneSessionEntry: entry}
	}
	return &Entity{Entity: &Entity_PacketReplicationEngineEntry{PacketReplicationEngineEntry: pre}}
}

// ReplicaTo uses the only form of a port that a target older than P4Runtime 1.4 knows.
func ReplicaTo(port, instance uint32) *Replica {
	return &Replica{PortKind: &Replica_EgressPort{EgressPort: port}, Instance: instance}
}

// To is the replica's port, in either form.
func (x *Replica) To() uint64 { return max(Uint(x.GetPort()), uint64(x.GetEgressPort())) }
