package store

import (
	"maps"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/internal/p4rt"
)

const maxCloneSession = 1<<15 - 1 // as on bmv2

var errMulticast = status.Error(codes.Unimplemented, "multicast groups are not supported")

// writeClone follows section 9.5.2.
func (s *Store) writeClone(kind p4rt.Update_Type, entry *p4rt.PacketReplicationEngineEntry) error {
	in := entry.GetCloneSessionEntry()
	if in == nil {
		return errMulticast
	}
	id := in.GetSessionId()
	if id == 0 || id > maxCloneSession {
		return invalid("clone sessions are numbered from 1 to %d, not %d", maxCloneSession, id)
	}
	_, present := s.Pipeline.Clones[id]
	if err := expect(kind, present, "clone session"); err != nil {
		return err
	}
	if kind == p4rt.Update_DELETE {
		s.Pipeline.Change(func() { delete(s.Pipeline.Clones, id) })
		return nil
	}
	if in.GetClassOfService() != 0 || in.GetPacketLengthBytes() != 0 {
		return status.Error(codes.Unimplemented, "clones with a class of service or a length are not supported")
	}
	if len(in.GetReplicas()) > engine.DropPort {
		return exhausted("a clone session holds %d replicas at most", engine.DropPort)
	}
	var replicas []engine.Replica
	for _, r := range in.GetReplicas() {
		port := r.GetPort()
		if port == nil {
			port = p4rt.Bytes(uint64(r.GetEgressPort()))
		}
		replica := engine.Replica{Port: uint32(p4rt.Uint(port)), Instance: r.GetInstance()}
		if !p4rt.Fits(port, 32) || replica.Port >= engine.DropPort || slices.Contains(replicas, replica) {
			return invalid("the replica for port [%.20x] stands twice, or there is no such port", port)
		}
		replicas = append(replicas, replica)
	}
	s.Pipeline.Change(func() { s.Pipeline.Clones[id] = replicas })
	return nil
}

func (s *Store) readClones(filter *p4rt.PacketReplicationEngineEntry, emit func(*p4rt.Entity)) error {
	if filter.GetCloneSessionEntry() == nil {
		return errMulticast
	}
	s.mu.RLock()
	sessions := maps.Clone(only(s.Pipeline.Clones, filter.GetCloneSessionEntry().GetSessionId()))
	s.mu.RUnlock()
	for id, replicas := range sessions {
		out := &p4rt.CloneSessionEntry{SessionId: id}
		for _, r := range replicas {
			out.Replicas = append(out.Replicas, &p4rt.Replica{PortKind: &p4rt.Replica_Port{Port: p4rt.Bytes(uint64(r.Port))}, Instance: r.Instance})
		}
		emit(&p4rt.Entity{Entity: &p4rt.Entity_PacketReplicationEngineEntry{PacketReplicationEngineEntry: &p4rt.PacketReplicationEngineEntry{
			Type: &p4rt.PacketReplicationEngineEntry_CloneSessionEntry{CloneSessionEntry: out},
		}}})
	}
	return nil
}
