package session

import (
	"cmp"
	"errors"
	"io"
	"math/bits"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/headgate/headgate/internal/p4rt"
)

// Succession lets a backup become the primary, which P4Runtime leaves to its clients
// (section 5.3). One serves all the sessions of a client, in turn.
type Succession struct {
	// After is how long the target must have had no primary.
	After time.Duration
	// won is the election id that it last took over with. It keeps that when it connects again.
	won *p4rt.Uint128
}

// arbitrate returns once this client is the primary (P4Runtime section 5.3).
func (s *Session) arbitrate() error {
	succession := s.cfg.Succession
	s.electionID = &p4rt.Uint128{Low: s.cfg.ElectionID}
	if succession != nil {
		s.electionID = cmp.Or(succession.won, s.electionID)
	}
	if err := s.bid(s.electionID); err != nil {
		return err
	}
	// highest is the id to beat, once this client has been a backup.
	var highest *p4rt.Uint128
	for vacant := false; ; {
		verdict, err := s.awaitVerdict(vacant, highest)
		switch {
		case err != nil:
			return err
		case !isPrimary(verdict):
			s.cfg.Standby()
			if succession != nil {
				highest, vacant = verdict.GetElectionId(), verdict.GetStatus().GetCode() == int32(codes.NotFound)
			}
		case below(s.electionID, highest):
			// bmv2 promotes a backup by itself, and would hand the switch back when the old primary returns.
			vacant = false
			if err := s.bid(above(highest)); err != nil {
				return err
			}
		default:
			if highest != nil {
				succession.won = s.electionID
			}
			return nil
		}
	}
}

// awaitVerdict bids above the highest id if the primary's place stays vacant for long enough.
// Of two backups that do, the target refuses the second, since their ids are the same.
func (s *Session) awaitVerdict(vacant bool, highest *p4rt.Uint128) (*p4rt.MasterArbitrationUpdate, error) {
	if !vacant {
		return s.nextVerdict()
	}
	sent := make(chan error, 1)
	timer := time.AfterFunc(s.cfg.Succession.After, func() { sent <- s.bid(above(highest)) })
	verdict, err := s.nextVerdict()
	if !timer.Stop() {
		err = cmp.Or(<-sent, err)
	}
	return verdict, err
}

func (s *Session) bid(id *p4rt.Uint128) error {
	s.electionID = id
	bid := &p4rt.MasterArbitrationUpdate{DeviceId: s.cfg.DeviceID, ElectionId: id}
	if s.cfg.Role != "" {
		bid.Role = &p4rt.Role{Name: s.cfg.Role}
	}
	err := s.stream.Send(&p4rt.StreamMessageRequest{Update: &p4rt.StreamMessageRequest_Arbitration{Arbitration: bid}})
	if errors.Is(err, io.EOF) {
		return nil // the stream is broken, and Recv says why
	}
	return err
}

func isPrimary(verdict *p4rt.MasterArbitrationUpdate) bool {
	return verdict.GetStatus().GetCode() == int32(codes.OK)
}

func below(a, b *p4rt.Uint128) bool {
	return cmp.Or(cmp.Compare(a.GetHigh(), b.GetHigh()), cmp.Compare(a.GetLow(), b.GetLow())) < 0
}

func above(id *p4rt.Uint128) *p4rt.Uint128 {
	low, carry := bits.Add64(id.GetLow(), 1, 0)
	return &p4rt.Uint128{High: id.GetHigh() + carry, Low: low}
}
