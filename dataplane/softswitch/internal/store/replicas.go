package store

import (
	"maps"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

// The greatest ids are as on bmv2.
const (
	maxCloneSession   = 1<<15 - 1
	maxMulticastGroup = 1<<16 - 1
)

// writeReplicas follows section 9.5.
func (s *Store) writeReplicas(kind p4rt.Update_Type, entry *p4rt.PacketReplicationEngineEntry) error {
	group, clone := entry.GetMulticastGroupEntry(), entry.GetCloneSessionEntry()
	what, all, id, last, wanted := "multicast group", s.Pipeline.Multicast, group.GetMulticastGroupId(), uint32(maxMulticastGroup), group.GetReplicas()
	if clone != nil {
		what, all, id, last, wanted = "clone session", s.Pipeline.Clones, clone.GetSessionId(), maxCloneSession, clone.GetReplicas()
	}
	if id == 0 || id > last {
		return invalid("%ss are numbered from 1 to %d, not %d", what, last, id)
	}
	_, present := all[id]
	if err := expect(kind, present, what); err != nil {
		return err
	}
	if kind == p4rt.Update_DELETE {
		s.Pipeline.Change(func() { delete(all, id) })
		return nil
	}
	if clone.GetClassOfService() != 0 || clone.GetPacketLengthBytes() != 0 {
		return status.Error(codes.Unimplemented, "clones with a class of service or a length are not supported")
	}
	if len(wanted) > engine.DropPort {
		return exhausted("a %s holds %d replicas at most", what, engine.DropPort)
	}
	var replicas []engine.Replica
	for _, r := range wanted {
		replica := engine.Replica{Port: uint32(r.To()), Instance: r.GetInstance()}
		if r.GetPort() != nil && !p4rt.Fits(r.GetPort(), 32) || replica.Port >= engine.DropPort || slices.Contains(replicas, replica) {
			return invalid("the replica for port %d stands twice, or there is no such port", r.To())
		}
		replicas = append(replicas, replica)
	}
	s.Pipeline.Change(func() { all[id] = replicas })
	return nil
}

func (s *Store) readReplicas(filter *p4rt.PacketReplicationEngineEntry, emit func(*p4rt.Entity)) error {
	all, id := s.Pipeline.Multicast, filter.GetMulticastGroupEntry().GetMulticastGroupId()
	clone := filter.GetCloneSessionEntry()
	if clone != nil {
		all, id = s.Pipeline.Clones, clone.GetSessionId()
	}
	s.mu.RLock()
	found := maps.Clone(only(all, id))
	s.mu.RUnlock()
	for id, replicas := range found {
		var out []*p4rt.Replica
		for _, r := range replicas {
			out = append(out, &p4rt.Replica{PortKind: &p4rt.Replica_Port{Port: p4rt.Bytes(uint64(r.Port))}, Instance: r.Instance})
		}
		if clone != nil {
			emit(p4rt.Replicating(&p4rt.CloneSessionEntry{SessionId: id, Replicas: out}))
		} else {
			emit(p4rt.Replicating(&p4rt.MulticastGroupEntry{MulticastGroupId: id, Replicas: out}))
		}
	}
	return nil
}
