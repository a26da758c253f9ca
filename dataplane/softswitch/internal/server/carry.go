package server

import (
	"cmp"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/internal/p4rt"
)

// reconcile commits a pipeline with the state of the one before, or changes nothing.
func (s *Server) reconcile(config *p4rt.ForwardingPipelineConfig) error {
	if s.config.NoReconcile {
		return status.Error(codes.Unimplemented, "RECONCILE_AND_COMMIT is not supported")
	}
	next, err := s.verify(config)
	if err != nil {
		return err
	}
	if old := s.Forwarding(); old != nil {
		if err := carry(old, next.tables); err != nil {
			return status.Errorf(codes.InvalidArgument, "the new pipeline cannot keep the forwarding state: %s", status.Convert(err).Message())
		}
	}
	s.saved = nil
	s.current.Store(next)
	s.forwarding.Store(next)
	return nil
}

// carry writes all that a client has written into new tables. Counters start again.
func carry(from, to Tables) error {
	updates, err := written(from)
	// An entry may refer to one that comes after it, so what is refused gets another turn.
	for err == nil && len(updates) > 0 {
		var refused []*p4rt.Update
		var first error
		for _, u := range updates {
			if err := to.Apply("", u); err != nil {
				refused = append(refused, u)
				first = cmp.Or(first, err)
			}
		}
		if len(refused) == len(updates) {
			return first
		}
		updates = refused
	}
	return err
}

func written(tables Tables) (updates []*p4rt.Update, _ error) {
	for _, filter := range []*p4rt.Entity{
		{Entity: &p4rt.Entity_ActionProfileMember{ActionProfileMember: &p4rt.ActionProfileMember{}}},
		{Entity: &p4rt.Entity_ActionProfileGroup{ActionProfileGroup: &p4rt.ActionProfileGroup{}}},
		{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{}}},
		p4rt.Replicating(&p4rt.CloneSessionEntry{}),
		p4rt.Replicating(&p4rt.MulticastGroupEntry{}),
		{Entity: &p4rt.Entity_MeterEntry{MeterEntry: &p4rt.MeterEntry{}}},
	} {
		err := tables.Read("", filter, func(e *p4rt.Entity) {
			switch meter := e.GetMeterEntry(); {
			case e.GetTableEntry().GetIsConst():
			case meter == nil:
				updates = append(updates, &p4rt.Update{Type: p4rt.Update_INSERT, Entity: e})
			case meter.GetConfig() != nil:
				updates = append(updates, &p4rt.Update{Type: p4rt.Update_MODIFY, Entity: e})
			}
		})
		// Tables that cannot list a kind of entity hold none.
		if err != nil && status.Code(err) != codes.Unimplemented {
			return nil, err
		}
	}
	return updates, nil
}
