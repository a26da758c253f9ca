package reconcile

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// sampleSession is the clone session that the pipeline sends its samples to.
const sampleSession = 1

// sampler is the part of a pipeline that samples. Its ids are 0 in one that cannot.
type sampler struct{ ports, sample object }

func findSampler(c *p4rt.Catalog) sampler {
	f := &finder{Catalog: c}
	s := sampler{f.table("sampled_ports", part{"port", 9}), f.action("sample", part{"threshold", 32})}
	if f.err() != nil {
		return sampler{}
	}
	return s
}

func (o own) setSampling(from tableReader, s Setup, then func(error)) error {
	if o.sampler.ports.id == 0 {
		if s.SampleRate > 0 {
			then(errors.New("its pipeline has no table sampled_ports"))
		}
		return nil
	}
	var sampled []*p4rt.TableEntry
	if s.SampleRate > 0 {
		threshold := uint32(1<<32/uint64(s.SampleRate) - 1)
		for _, i := range s.Interfaces {
			sampled = append(sampled, o.sampler.ports.entry(direct(o.sampler.sample.call(number(threshold))), number(i.Port)))
		}
	}
	return o.match(from, o.sampler.ports, sampled, func(*p4rt.TableEntry) bool { return true }, then)
}

// cloneSamples leaves the session in place when sampling ends, since nothing then uses it.
func (o own) cloneSamples(ctx context.Context, s Setup, then func(error)) error {
	if s.SampleRate == 0 {
		return nil
	}
	session := func(e *p4rt.CloneSessionEntry) *p4rt.Entity {
		return &p4rt.Entity{Entity: &p4rt.Entity_PacketReplicationEngineEntry{PacketReplicationEngineEntry: &p4rt.PacketReplicationEngineEntry{
			Type: &p4rt.PacketReplicationEngineEntry_CloneSessionEntry{CloneSessionEntry: e},
		}}}
	}
	verb, right := p4rt.Update_INSERT, false
	err := o.target.Read(ctx, []*p4rt.Entity{session(new(p4rt.CloneSessionEntry))}, func(e *p4rt.Entity) {
		if found := e.GetPacketReplicationEngineEntry().GetCloneSessionEntry(); found.GetSessionId() == sampleSession {
			to := found.GetReplicas()
			verb, right = p4rt.Update_MODIFY, len(to) == 1 && fib.Port(max(p4rt.Uint(to[0].GetPort()), uint64(to[0].GetEgressPort()))) == fib.CPUPort
		}
	})
	if status.Code(err) == codes.Unimplemented {
		then(err) // routing can do without
		return nil
	}
	if err == nil && !right {
		// A target older than P4Runtime 1.4 knows only this form of the port.
		cpu := &p4rt.Replica{PortKind: &p4rt.Replica_EgressPort{EgressPort: uint32(fib.CPUPort)}, Instance: 1}
		o.add(verb, session(&p4rt.CloneSessionEntry{SessionId: sampleSession, Replicas: []*p4rt.Replica{cpu}}), then)
	}
	return err
}
