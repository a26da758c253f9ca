package dataplane_test

import (
	"context"
	"net"
	"slices"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/bmv2-tests/testbed/sample"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// tellingSwitch says that it holds some entities, however unsound, and takes every write.
type tellingSwitch struct {
	p4rt.P4RuntimeServer
	pipeline *p4rt.ForwardingPipelineConfig
	entities []*p4rt.Entity
}

func (s *tellingSwitch) StreamChannel(stream p4rt.P4Runtime_StreamChannelServer) error {
	err := stream.Send(&p4rt.StreamMessageResponse{Update: &p4rt.StreamMessageResponse_Arbitration{Arbitration: new(p4rt.MasterArbitrationUpdate)}})
	<-stream.Context().Done()
	return err
}

func (s *tellingSwitch) GetForwardingPipelineConfig(context.Context, *p4rt.GetForwardingPipelineConfigRequest) (*p4rt.GetForwardingPipelineConfigResponse, error) {
	return &p4rt.GetForwardingPipelineConfigResponse{Config: s.pipeline}, nil
}

func (s *tellingSwitch) Write(context.Context, *p4rt.WriteRequest) (*p4rt.WriteResponse, error) {
	return new(p4rt.WriteResponse), nil
}

func (s *tellingSwitch) Read(req *p4rt.ReadRequest, stream p4rt.P4Runtime_ReadServer) error {
	unasked := func(e *p4rt.Entity) bool {
		return !slices.ContainsFunc(req.GetEntities(), func(filter *p4rt.Entity) bool {
			if table := filter.GetTableEntry(); table != nil {
				return e.GetTableEntry() != nil && slices.Contains([]uint32{0, e.GetTableEntry().GetTableId()}, table.GetTableId())
			}
			member, group := filter.GetActionProfileMember().GetActionProfileId(), filter.GetActionProfileGroup().GetActionProfileId()
			return member+group != 0 && member == e.GetActionProfileMember().GetActionProfileId() && group == e.GetActionProfileGroup().GetActionProfileId()
		})
	}
	return stream.Send(&p4rt.ReadResponse{Entities: slices.DeleteFunc(slices.Clone(s.entities), unasked)})
}

func FuzzAdoptWeighted(f *testing.F) { fuzzAdopt(f, "bmv2") }
func FuzzAdoptTofino(f *testing.F)   { fuzzAdopt(f, "tofino") }
func FuzzAdoptPINS(f *testing.F)     { fuzzAdopt(f, "pins") }

// fuzzAdopt changes or adds one entity of a switch that is read at the start. The routes must come to be installed all the same.
func fuzzAdopt(f *testing.F, profileName string) {
	profile, err := fib.ProfileNamed(profileName)
	if err != nil {
		f.Fatal(err)
	}
	sound, client := sample.Entities(f, profile)
	slices.SortFunc(sound, func(a, b *p4rt.Entity) int { return slices.Compare(wireForm(a), wireForm(b)) })
	for i, e := range sound {
		f.Add(uint8(i+i%2), wireForm(e))
	}
	pipeline := &p4rt.ForwardingPipelineConfig{P4Info: client.Catalog.Info}
	f.Fuzz(func(t *testing.T, place uint8, data []byte) {
		target := &tellingSwitch{pipeline: pipeline, entities: append(slices.Clone(sound), new(p4rt.Entity))}
		odd := new(p4rt.Entity)
		if target.entities[min(int(place), len(sound))] = odd; proto.Unmarshal(data, odd) != nil {
			return
		}
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		server := grpc.NewServer()
		p4rt.RegisterP4RuntimeServer(server, target)
		go server.Serve(listener) //nolint:errcheck // it ends with Stop
		defer server.Stop()
		plane, stop := sample.Drive(t, profile, listener.Addr().String())
		defer stop()
		installed := func() bool {
			return !slices.ContainsFunc(sample.Routes(profile), func(r fib.Route) bool {
				s, _ := plane.Route(r.Key)
				return !s.Installed || s.Action != r.Action || len(s.Paths) != len(r.Paths)
			})
		}
		if !testbed.WaitFor(t, "the routes", installed) {
			t.Logf("with %v: %+v", odd, plane.Status())
		}
	})
}

func wireForm(e *p4rt.Entity) []byte {
	data, _ := proto.MarshalOptions{Deterministic: true}.Marshal(e)
	return data
}
