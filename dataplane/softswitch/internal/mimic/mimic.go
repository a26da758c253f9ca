// Package mimic gives the embedded switch the manners of another target's
// P4Runtime server. Each goes by the P4Info that the client sets, and forwards
// by translating the client's entries onto the built-in pipeline.
package mimic

import (
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/dataplane/softswitch/internal/store"
	"github.com/headgate/headgate/internal/p4rt"
)

// Plain runs the client's own program, and follows the specification. Every role has access to all of it.
type Plain struct{ *store.Store }

// NewPlain loads a program that was compiled for bmv2.
func NewPlain(config *p4rt.ForwardingPipelineConfig, options store.Options) (Plain, error) {
	s, err := store.New(config.GetP4Info(), config.GetP4DeviceConfig(), options)
	return Plain{s}, err
}

// Apply carries out one update.
func (p Plain) Apply(_ string, u *p4rt.Update) error { return p.Store.Apply(u) }

// Read passes emit each entity that the filter selects.
func (p Plain) Read(_ string, filter *p4rt.Entity, emit func(*p4rt.Entity)) error {
	return p.Store.Read(filter, emit)
}

// Process appends what leaves the switch to out.
func (p Plain) Process(out []engine.Output, port uint32, frame []byte, down *engine.PortSet, traced bool) []engine.Output {
	return p.Pipeline.Process(out, port, frame, down, traced)
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

func unimplemented(what string) error {
	return status.Error(codes.Unimplemented, what+" not supported")
}
