package server

import (
	"errors"
	"io"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/internal/p4rt"
)

const (
	queuedPackets = 4096
	queuedNotices = 16
	// largestPacket is far above any jumbo frame. It bounds the refusals in a queue, since each holds its packet.
	largestPacket = 64 << 10
)

// client is the far end of a stream. A slow one loses packets and old notices,
// and holds up nobody.
type client struct {
	deviceID uint64
	notices  chan *p4rt.MasterArbitrationUpdate
	packets  chan *p4rt.StreamMessageResponse

	// Guarded by roles.mu.
	role *role
	left bool
}

// notify is called with roles.mu held, so nobody else can fill the room that it makes.
func (c *client) notify(update *p4rt.MasterArbitrationUpdate) {
	if len(c.notices) == cap(c.notices) {
		select {
		case <-c.notices:
		default:
		}
	}
	c.notices <- update
}

func (c *client) offer(message *p4rt.StreamMessageResponse) {
	select {
	case c.packets <- message:
	default:
	}
}

// StreamChannel follows section 16.
func (s *Server) StreamChannel(stream p4rt.P4Runtime_StreamChannelServer) error {
	c := &client{
		deviceID: s.config.DeviceID,
		notices:  make(chan *p4rt.MasterArbitrationUpdate, queuedNotices),
		packets:  make(chan *p4rt.StreamMessageResponse, queuedPackets),
	}
	defer s.roles.leave(c)
	ended := make(chan error, 1)
	go func() { ended <- s.receive(c, stream) }()
	for {
		var message *p4rt.StreamMessageResponse
		select {
		case err := <-ended:
			return err
		case message = <-c.packets:
		case update := <-c.notices:
			message = &p4rt.StreamMessageResponse{Update: &p4rt.StreamMessageResponse_Arbitration{Arbitration: update}}
		}
		if err := stream.Send(message); err != nil {
			return err
		}
	}
}

func (s *Server) receive(c *client, stream p4rt.P4Runtime_StreamChannelServer) error {
	for arbitrated := false; ; {
		req, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch update := req.GetUpdate().(type) {
		case *p4rt.StreamMessageRequest_Arbitration:
			if err := s.arbitrate(c, update.Arbitration, arbitrated); err != nil {
				return err
			}
			arbitrated = true
		case *p4rt.StreamMessageRequest_Packet:
			if size := proto.Size(update.Packet); size > largestPacket {
				err := status.Errorf(codes.InvalidArgument, "a packet-out has %d bytes, and may have %d", size, largestPacket)
				report(c, err, &p4rt.StreamError{Details: &p4rt.StreamError_PacketOut{PacketOut: &p4rt.PacketOutError{}}})
			} else if err := s.packetOut(c, update.Packet); err != nil {
				report(c, err, &p4rt.StreamError{Details: &p4rt.StreamError_PacketOut{PacketOut: &p4rt.PacketOutError{PacketOut: update.Packet}}})
			}
		default:
			err := status.Error(codes.Unimplemented, "the stream takes only arbitration and packets")
			report(c, err, &p4rt.StreamError{Details: &p4rt.StreamError_Other{Other: &p4rt.StreamOtherError{}}})
		}
	}
}

func report(c *client, err error, about *p4rt.StreamError) {
	s := status.Convert(err)
	about.CanonicalCode, about.Message = int32(s.Code()), s.Message()
	c.offer(&p4rt.StreamMessageResponse{Update: &p4rt.StreamMessageResponse_Error{Error: about}})
}

func (s *Server) arbitrate(c *client, update *p4rt.MasterArbitrationUpdate, again bool) error {
	if err := s.checkDevice(update.GetDeviceId()); err != nil {
		if again {
			return status.Error(codes.FailedPrecondition, "a stream cannot change its device")
		}
		return err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.roles.arbitrate(c, update)
}

func (s *Server) packetOut(c *client, out *p4rt.PacketOut) error {
	if !s.roles.isPrimary(c) {
		return errNotPrimary
	}
	forwarding := s.Forwarding()
	if forwarding == nil {
		return errNoPipeline
	}
	frame, err := forwarding.PacketOut(out)
	if err == nil {
		s.config.PacketOut(frame)
	}
	return err
}

// PacketIn passes a packet to the primary client of each role. It never waits.
func (s *Server) PacketIn(in *p4rt.PacketIn) {
	s.roles.toPrimaries(&p4rt.StreamMessageResponse{Update: &p4rt.StreamMessageResponse_Packet{Packet: in}})
}
