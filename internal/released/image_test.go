//go:build linux

package released

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// image is all that a switch holds.
type image struct {
	pipeline *p4rt.ForwardingPipelineConfig
	entities []*p4rt.Entity
}

func (s *site) client(address string, platform fib.Platform) *testbed.Client {
	c := testbed.Dial(s, address)
	if platform == fib.PINS {
		c.Role = "sdn_controller"
	}
	return c
}

func (s *site) readSwitch(address string, platform fib.Platform) image {
	s.Helper()
	c := s.client(address, platform)
	defer c.Close()
	response, err := c.RPC.GetForwardingPipelineConfig(s.Context(), &p4rt.GetForwardingPipelineConfigRequest{DeviceId: testbed.DeviceID})
	s.check(err)
	filters := []*p4rt.Entity{testbed.CloneSession(0, 0)}
	info := response.GetConfig().GetP4Info()
	for _, p := range info.GetActionProfiles() {
		id := p.GetPreamble().GetId()
		filters = append(filters, &p4rt.Entity{Entity: &p4rt.Entity_ActionProfileMember{ActionProfileMember: &p4rt.ActionProfileMember{ActionProfileId: id}}},
			&p4rt.Entity{Entity: &p4rt.Entity_ActionProfileGroup{ActionProfileGroup: &p4rt.ActionProfileGroup{ActionProfileId: id}}})
	}
	for _, m := range info.GetMeters() {
		filters = append(filters, &p4rt.Entity{Entity: &p4rt.Entity_MeterEntry{MeterEntry: &p4rt.MeterEntry{MeterId: m.GetPreamble().GetId()}}})
	}
	entities := c.Read(&p4rt.Entity{Entity: &p4rt.Entity_TableEntry{TableEntry: &p4rt.TableEntry{}}})
	for _, filter := range filters {
		// A switch refuses to list the kinds that it does not have.
		chunks, _ := c.ReadChunks(filter)
		entities = append(entities, slices.Concat(chunks...)...)
	}
	entities = slices.DeleteFunc(entities, func(e *p4rt.Entity) bool { return e.GetMeterEntry() != nil && e.GetMeterEntry().GetConfig() == nil })
	return image{response.GetConfig(), entities}
}

// load gives an empty switch the image, each entity once those that it refers to are in.
func (s *site) load(address string, platform fib.Platform, i image) {
	s.Helper()
	c := s.client(address, platform)
	defer c.Close()
	c.Arbitrate(1)
	c.Next()
	s.check(c.SetPipeline(p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, i.pipeline))
	for left := slices.Clone(i.entities); len(left) > 0; {
		var refusal error
		before := len(left)
		left = slices.DeleteFunc(left, func(e *p4rt.Entity) bool {
			kind := p4rt.Update_INSERT
			if e.GetMeterEntry() != nil {
				kind = p4rt.Update_MODIFY
			}
			refusal = c.Try(kind, e)[0]
			return refusal == nil
		})
		if len(left) == before {
			s.Fatalf("the switch refuses %v: %v", left[before-1], refusal)
		}
	}
}

func (i image) lines() (lines []string) {
	for _, e := range i.entities {
		lines = append(lines, e.String())
	}
	return slices.Sorted(slices.Values(lines))
}

func pipelineFile(platform fib.Platform) string {
	return "images/" + map[fib.Platform]string{fib.V1Model: "v1model", fib.Tofino: "tofino", fib.PINS: "pins"}[platform] + ".pipeline.pb.gz"
}

func entitiesFile(profile string) string { return "images/" + profile + ".entities.pb.gz" }

func (s *site) frozenImage(profile string, platform fib.Platform) image {
	s.Helper()
	pipeline, read := new(p4rt.ForwardingPipelineConfig), new(p4rt.ReadResponse)
	s.check(proto.Unmarshal(s.unzip(pipelineFile(platform)), pipeline))
	s.check(proto.Unmarshal(s.unzip(entitiesFile(profile)), read))
	return image{pipeline, read.GetEntities()}
}

func (s *site) freezeImage(profile string, platform fib.Platform, i image) {
	for name, message := range map[string]proto.Message{pipelineFile(platform): i.pipeline, entitiesFile(profile): &p4rt.ReadResponse{Entities: i.entities}} {
		data, err := proto.Marshal(message)
		s.check(err)
		if toFreeze(name) {
			s.zip(name, data)
		}
	}
}
