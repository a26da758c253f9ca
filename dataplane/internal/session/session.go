// Package session is a P4Runtime client's connection to a target, for as long
// as the client is the primary.
package session

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/internal/p4rt"
)

// A call that takes longer than this means that the target is hung. Reading a
// full Internet table or loading a pipeline may take the longer time.
const (
	writeTimeout = 30 * time.Second
	longTimeout  = 5 * time.Minute
)

// ErrDeposed ends a session when another client becomes the primary.
var ErrDeposed = errors.New("another client has become the target's primary")

// Config says how to reach a target.
type Config struct {
	Address    string
	DeviceID   uint64
	ElectionID uint64
	Role       string
	TLS        *tls.Config
	// Succession is nil for a client that stays a backup until the target says otherwise.
	Succession *Succession
	// Standby is called when the target says that this client is a backup.
	Standby func()
	// Punted is called with each packet-in.
	Punted func(*p4rt.PacketIn)
	// Refused, if set, is called with each error that comes in the stream (P4Runtime section 16.7).
	Refused func(*p4rt.StreamError)
}

// Session is a connection on which this client is the primary, unless it only looks.
type Session struct {
	cfg        Config
	client     p4rt.P4RuntimeClient
	electionID *p4rt.Uint128

	sending sync.Mutex
	stream  p4rt.P4Runtime_StreamChannelClient
}

// Look connects and calls use, which can only read. The target's primary is not disturbed.
func Look(cfg Config, use func(*Session) error) error {
	creds := insecure.NewCredentials()
	if cfg.TLS != nil {
		creds = credentials.NewTLS(cfg.TLS)
	}
	// bmv2 answers a Read in one message, however large.
	conn, err := grpc.NewClient(cfg.Address, grpc.WithTransportCredentials(creds), grpc.WithNoProxy(), grpc.WithDisableServiceConfig(),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	if err != nil {
		return err
	}
	defer conn.Close()
	return use(&Session{cfg: cfg, client: p4rt.NewP4RuntimeClient(conn)})
}

// Run connects, waits to be the primary, and calls use. The context that use
// gets ends the moment that the client is deposed or the stream breaks.
func Run(ctx context.Context, cfg Config, use func(context.Context, *Session) error) error {
	return Look(cfg, func(s *Session) error { return s.lead(ctx, use) })
}

func (s *Session) lead(ctx context.Context, use func(context.Context, *Session) error) (err error) {
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	s.stream, err = s.client.StreamChannel(ctx)
	if err != nil {
		return err
	}
	if err := s.arbitrate(); err != nil {
		return err
	}
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		end(s.watch())
	}()
	end(use(ctx, s))
	<-watched
	return context.Cause(ctx)
}

func (s *Session) watch() error {
	for {
		if verdict, err := s.nextVerdict(); err != nil {
			return err
		} else if !isPrimary(verdict) {
			return ErrDeposed
		}
	}
}

// nextVerdict passes on the packets and errors that come before it.
func (s *Session) nextVerdict() (*p4rt.MasterArbitrationUpdate, error) {
	for {
		msg, err := s.stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil, errors.New("the target closed the stream")
		} else if err != nil {
			return nil, err
		}
		if a := msg.GetArbitration(); a != nil {
			return a, nil
		}
		if in := msg.GetPacket(); in != nil {
			s.cfg.Punted(in)
		}
		if refusal := msg.GetError(); refusal != nil && s.cfg.Refused != nil {
			s.cfg.Refused(refusal)
		}
	}
}

// Send sends a packet-out.
func (s *Session) Send(out *p4rt.PacketOut) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	return s.stream.Send(&p4rt.StreamMessageRequest{Update: &p4rt.StreamMessageRequest_Packet{Packet: out}})
}

// Write returns the outcome of each update, or an error if those are not known.
func (s *Session) Write(ctx context.Context, updates []*p4rt.Update) ([]error, error) {
	return s.write(ctx, &p4rt.WriteRequest{Updates: updates}, len(updates))
}

// WriteEncoded is Write for updates that are already encoded as the fields of a request.
func (s *Session) WriteEncoded(ctx context.Context, updates []*p4rt.Update, encoded []byte) ([]error, error) {
	request := new(p4rt.WriteRequest)
	request.ProtoReflect().SetUnknown(encoded)
	return s.write(ctx, request, len(updates))
}

func (s *Session) write(ctx context.Context, request *p4rt.WriteRequest, updates int) ([]error, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	request.DeviceId, request.ElectionId, request.Role = s.cfg.DeviceID, s.electionID, s.cfg.Role
	_, err := s.client.Write(ctx, request)
	outcomes, ok := p4rt.UnpackErrors(err, updates)
	if !ok {
		return nil, fmt.Errorf("writing %d updates: %w", updates, err)
	}
	return outcomes, nil
}

// Read visits the entities that match any of the patterns.
func (s *Session) Read(ctx context.Context, patterns []*p4rt.Entity, visit func(*p4rt.Entity)) error {
	return s.read(ctx, &p4rt.ReadRequest{Entities: patterns}, p4rt.Decoding(visit))
}

// ReadEncoded is Read for patterns that are encoded as the fields of a request. It decodes nothing.
func (s *Session) ReadEncoded(ctx context.Context, patterns []byte, visit func([]byte) error) error {
	request := new(p4rt.ReadRequest)
	request.ProtoReflect().SetUnknown(patterns)
	return s.read(ctx, request, visit)
}

func (s *Session) read(ctx context.Context, request *p4rt.ReadRequest, visit func([]byte) error) error {
	request.DeviceId, request.Role = s.cfg.DeviceID, s.cfg.Role
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	stream, err := s.client.Read(ctx, request)
	for err == nil {
		err = p4rt.ReceiveEncoded(stream, visit)
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return fmt.Errorf("reading the tables: %w", err)
}

// Pipeline returns the target's P4Info and cookie. Its P4Info is nil if it has no pipeline.
func (s *Session) Pipeline(ctx context.Context) (*p4rt.ForwardingPipelineConfig, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	got, err := s.client.GetForwardingPipelineConfig(ctx, &p4rt.GetForwardingPipelineConfigRequest{
		DeviceId: s.cfg.DeviceID, ResponseType: p4rt.GetForwardingPipelineConfigRequest_P4INFO_AND_COOKIE,
	})
	if err != nil && status.Code(err) != codes.FailedPrecondition {
		return nil, fmt.Errorf("reading the pipeline: %w", err)
	}
	return got.GetConfig(), nil
}

// SetPipeline loads a pipeline, which empties every table.
func (s *Session) SetPipeline(ctx context.Context, config *p4rt.ForwardingPipelineConfig) error {
	return s.commit(ctx, p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, config)
}

// ReconcilePipeline loads a pipeline with the tables as they are, if the target can (P4Runtime section 14).
func (s *Session) ReconcilePipeline(ctx context.Context, config *p4rt.ForwardingPipelineConfig) error {
	err := s.commit(ctx, p4rt.SetForwardingPipelineConfigRequest_RECONCILE_AND_COMMIT, config)
	// PI, the server of bmv2, puts the tables back, refuses its own INSERT of the meters and counters,
	// and stops short of the swap. Whatever else is missing is found when the switch is next read.
	if cause := status.Convert(errors.Unwrap(err)); cause.Code() != codes.Unknown || cause.Message() != "Error when reconciling config" {
		return err
	}
	return s.commit(ctx, p4rt.SetForwardingPipelineConfigRequest_COMMIT, nil)
}

func (s *Session) commit(ctx context.Context, action p4rt.SetForwardingPipelineConfigRequest_Action, config *p4rt.ForwardingPipelineConfig) error {
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	_, err := s.client.SetForwardingPipelineConfig(ctx, &p4rt.SetForwardingPipelineConfigRequest{
		DeviceId: s.cfg.DeviceID, ElectionId: s.electionID, Role: s.cfg.Role, Config: config, Action: action,
	})
	if err != nil {
		return fmt.Errorf("setting the pipeline: %w", err)
	}
	return nil
}
