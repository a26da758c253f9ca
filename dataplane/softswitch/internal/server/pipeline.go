package server

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/dataplane/softswitch/internal/store"
	"github.com/headgate/headgate/internal/p4rt"
)

// Tables is the state of one pipeline. Apply is for one goroutine at a time.
type Tables interface {
	Apply(role string, u *p4rt.Update) error
	Read(role string, filter *p4rt.Entity, emit func(*p4rt.Entity)) error
	// Process appends the frames that one causes to out.
	Process(out []engine.Output, port uint32, frame []byte, down *engine.PortSet, traced bool) []engine.Output
	// PacketIn and PacketOut translate the frames of the CPU port.
	PacketIn(frame []byte) *p4rt.PacketIn
	PacketOut(*p4rt.PacketOut) ([]byte, error)
	Usage(selector string) store.Usage
}

// Tables that are stopping check a batch as a whole, and give up at its first failure.
type stopping interface {
	CheckBatch([]*p4rt.Update) error
}

type loaded struct {
	config *p4rt.ForwardingPipelineConfig
	tables Tables
}

// Forwarding returns the state that packets see, or nil before a pipeline is committed.
func (s *Server) Forwarding() Tables {
	if l := s.forwarding.Load(); l != nil {
		return l.tables
	}
	return nil
}

// SetForwardingPipelineConfig follows section 14.
func (s *Server) SetForwardingPipelineConfig(_ context.Context, req *p4rt.SetForwardingPipelineConfigRequest) (*p4rt.SetForwardingPipelineConfigResponse, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.checkPrimary(req); err != nil {
		return nil, err
	}
	var err error
	switch action := req.GetAction(); action {
	case p4rt.SetForwardingPipelineConfigRequest_VERIFY:
		_, err = s.verify(req.GetConfig())
	case p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_SAVE:
		err = s.save(req.GetConfig())
	case p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT:
		if err = s.save(req.GetConfig()); err == nil {
			err = s.commit(nil)
		}
	case p4rt.SetForwardingPipelineConfigRequest_COMMIT:
		err = s.commit(req.GetConfig())
	case p4rt.SetForwardingPipelineConfigRequest_RECONCILE_AND_COMMIT:
		err = s.reconcile(req.GetConfig())
	default:
		err = status.Errorf(codes.InvalidArgument, "the action is %v", action)
	}
	if err != nil {
		return nil, err
	}
	return &p4rt.SetForwardingPipelineConfigResponse{}, nil
}

func (s *Server) verify(config *p4rt.ForwardingPipelineConfig) (*loaded, error) {
	if config.GetP4Info() == nil {
		return nil, status.Error(codes.InvalidArgument, "the config has no P4Info")
	}
	tables, err := s.config.Load(config)
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	return &loaded{config, tables}, nil
}

func (s *Server) save(config *p4rt.ForwardingPipelineConfig) error {
	if s.config.SetOnce && s.forwarding.Load() != nil {
		return status.Error(codes.Unimplemented, "clearing the forwarding state is not supported; RECONCILE_AND_COMMIT keeps it")
	}
	l, err := s.verify(config)
	if err == nil {
		s.saved = l
		s.current.Store(l)
	}
	return err
}

func (s *Server) commit(config *p4rt.ForwardingPipelineConfig) error {
	if config != nil {
		return status.Error(codes.InvalidArgument, "COMMIT takes no config")
	}
	if s.saved == nil {
		return status.Error(codes.NotFound, "no config is saved")
	}
	s.forwarding.Store(s.saved)
	s.saved = nil
	return nil
}

// GetForwardingPipelineConfig follows section 15. With no pipeline, the config is unset.
func (s *Server) GetForwardingPipelineConfig(_ context.Context, req *p4rt.GetForwardingPipelineConfigRequest) (*p4rt.GetForwardingPipelineConfigResponse, error) {
	if err := s.checkDevice(req.GetDeviceId()); err != nil {
		return nil, err
	}
	current := s.current.Load()
	if current == nil {
		return &p4rt.GetForwardingPipelineConfigResponse{}, nil
	}
	all := current.config
	config := &p4rt.ForwardingPipelineConfig{Cookie: all.GetCookie()}
	switch kind := req.GetResponseType(); kind {
	case p4rt.GetForwardingPipelineConfigRequest_ALL:
		config = all
	case p4rt.GetForwardingPipelineConfigRequest_COOKIE_ONLY:
	case p4rt.GetForwardingPipelineConfigRequest_P4INFO_AND_COOKIE:
		config.P4Info = all.GetP4Info()
	case p4rt.GetForwardingPipelineConfigRequest_DEVICE_CONFIG_AND_COOKIE:
		config.P4DeviceConfig = all.GetP4DeviceConfig()
	default:
		return nil, status.Errorf(codes.InvalidArgument, "the response type is %v", kind)
	}
	return &p4rt.GetForwardingPipelineConfigResponse{Config: config}, nil
}
