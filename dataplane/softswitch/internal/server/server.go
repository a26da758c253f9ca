// Package server is the embedded switch's P4Runtime service. Section numbers
// are those of the P4Runtime specification.
package server

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/internal/p4rt"
)

// readChunk is the size of a ReadResponse, well under gRPC's default limit of 4 MB.
const readChunk = 1 << 20

// Config describes the device.
type Config struct {
	// DeviceID is 0 in a switch that has not been given one, and so takes no client.
	DeviceID uint64
	// Load makes the empty tables of a pipeline, or says why it cannot.
	Load func(*p4rt.ForwardingPipelineConfig) (Tables, error)
	// SetOnce refuses a second pipeline that would clear the tables, and NoReconcile one that would keep them.
	SetOnce, NoReconcile bool
	// ReadsHoldWrites has a Write wait until every Read has sent its last entity.
	ReadsHoldWrites bool
	// ReorderSeed, unless 0, shuffles each batch.
	ReorderSeed uint64
	// AfterUpdate, if set, is called after each update that was applied.
	AfterUpdate func()
	// PacketOut takes a frame that enters by the CPU port.
	PacketOut func(frame []byte)
}

// Server implements [p4rt.P4RuntimeServer].
type Server struct {
	config Config
	// Updates counts all that were asked for, and Refused those that failed.
	Updates, Refused atomic.Uint64

	// writing is held for a whole Write, and for a change of primary or of
	// pipeline. So no write of a deposed client lands after its successor is told.
	writing sync.Mutex
	shuffle *rand.Rand
	saved   *loaded
	// reading is shared by the Reads that hold writes back.
	reading sync.RWMutex

	// current is what Write and Read see, and forwarding what packets see. They
	// differ between VERIFY_AND_SAVE and COMMIT.
	current, forwarding atomic.Pointer[loaded]

	roles roles
}

// New returns a server with no pipeline.
func New(config Config) *Server {
	s := &Server{config: config}
	if config.ReorderSeed != 0 {
		s.shuffle = rand.New(rand.NewPCG(config.ReorderSeed, 0)) //nolint:gosec // must repeat
	}
	return s
}

// Capabilities follows section 17.
func (*Server) Capabilities(context.Context, *p4rt.CapabilitiesRequest) (*p4rt.CapabilitiesResponse, error) {
	return &p4rt.CapabilitiesResponse{P4RuntimeApiVersion: "1.4.0"}, nil
}

func (s *Server) checkDevice(id uint64) error {
	if s.config.DeviceID == 0 {
		return status.Error(codes.NotFound, "the switch has no device id")
	}
	if id != s.config.DeviceID {
		return status.Errorf(codes.NotFound, "this is device %d, not %d", s.config.DeviceID, id)
	}
	return nil
}

type fromPrimary interface {
	GetDeviceId() uint64
	GetRole() string
	GetElectionId() *p4rt.Uint128
}

func (s *Server) checkPrimary(req fromPrimary) error {
	if err := s.checkDevice(req.GetDeviceId()); err != nil {
		return err
	}
	return s.roles.checkPrimary(req.GetRole(), req.GetElectionId())
}

var errNoPipeline = status.Error(codes.FailedPrecondition, "no pipeline is set")

// Write follows section 12.
func (s *Server) Write(_ context.Context, req *p4rt.WriteRequest) (*p4rt.WriteResponse, error) {
	s.reading.Lock()
	defer s.reading.Unlock()
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.checkPrimary(req); err != nil {
		return nil, err
	}
	current := s.current.Load()
	if current == nil {
		return nil, errNoPipeline
	}
	if req.GetAtomicity() != p4rt.WriteRequest_CONTINUE_ON_ERROR {
		return nil, status.Errorf(codes.Unimplemented, "atomicity %v is not supported", req.GetAtomicity())
	}

	if err := p4rt.PackErrors(s.apply(current.tables, req.GetRole(), req.GetUpdates())); err != nil {
		return nil, err
	}
	return &p4rt.WriteResponse{}, nil
}

var errNotAttempted = status.Error(codes.Aborted, "not attempted, since another update of the batch failed")

func (s *Server) apply(tables Tables, role string, updates []*p4rt.Update) []error {
	outcomes := slices.Repeat([]error{errNotAttempted}, len(updates))
	checker, stops := tables.(stopping)
	if stops {
		if err := checker.CheckBatch(updates); err != nil {
			s.Updates.Add(1)
			s.Refused.Add(1)
			outcomes[0] = err
			return outcomes
		}
	}
	var order []int
	if s.shuffle != nil {
		order = s.shuffle.Perm(len(outcomes))
	}
	for i := range outcomes {
		if order != nil {
			i = order[i]
		}
		outcomes[i] = tables.Apply(role, updates[i])
		s.Updates.Add(1)
		if outcomes[i] != nil {
			if s.Refused.Add(1); stops {
				break
			}
		} else if s.config.AfterUpdate != nil {
			s.config.AfterUpdate()
		}
	}
	return outcomes
}

// Read follows section 13.
func (s *Server) Read(req *p4rt.ReadRequest, stream p4rt.P4Runtime_ReadServer) error {
	if err := s.checkDevice(req.GetDeviceId()); err != nil {
		return err
	}
	current := s.current.Load()
	if current == nil {
		return errNoPipeline
	}
	if s.config.ReadsHoldWrites {
		s.reading.RLock()
		defer s.reading.RUnlock()
	}
	var (
		chunk   []*p4rt.Entity
		size    int
		sendErr error
	)
	flush := func() {
		if sendErr == nil {
			sendErr = stream.Send(&p4rt.ReadResponse{Entities: chunk})
		}
		chunk, size = nil, 0
	}
	outcomes := make([]error, len(req.GetEntities()))
	for i := 0; i < len(outcomes) && sendErr == nil; i++ {
		outcomes[i] = current.tables.Read(req.GetRole(), req.GetEntities()[i], func(e *p4rt.Entity) {
			n := proto.Size(e)
			if size > 0 && size+n > readChunk {
				flush()
			}
			chunk, size = append(chunk, e), size+n
		})
	}
	if flush(); sendErr != nil {
		return sendErr
	}
	return p4rt.PackErrors(outcomes)
}
