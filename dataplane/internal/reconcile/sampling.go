package reconcile

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// copySession is the clone session that the pipeline sends its samples and other copies to.
const copySession = 1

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
		for _, port := range s.FrontPorts() {
			sampled = append(sampled, o.sampler.ports.entry(direct(o.sampler.sample.call(number(threshold))), number(port)))
		}
	}
	return o.match(from, o.sampler.ports, sampled, all, then)
}

// cloneToCPU leaves the session in place when nothing uses it any more.
func (o own) cloneToCPU(ctx context.Context, s Setup, then func(error)) error {
	if s.SampleRate == 0 && (!o.Switches() || len(s.VLANs)+len(s.MTUs) == 0 && !s.Unreachables) {
		return nil
	}
	verb, right := p4rt.Update_INSERT, false
	err := o.target.Read(ctx, []*p4rt.Entity{p4rt.Replicating(new(p4rt.CloneSessionEntry))}, func(e *p4rt.Entity) {
		if found := e.GetPacketReplicationEngineEntry().GetCloneSessionEntry(); found.GetSessionId() == copySession {
			to := found.GetReplicas()
			verb, right = p4rt.Update_MODIFY, len(to) == 1 && to[0].To() == uint64(fib.CPUPort)
		}
	})
	if status.Code(err) == codes.Unimplemented {
		then(err) // routing can do without
		return nil
	}
	if err == nil && !right {
		o.add(verb, p4rt.Replicating(&p4rt.CloneSessionEntry{SessionId: copySession, Replicas: []*p4rt.Replica{p4rt.ReplicaTo(uint32(fib.CPUPort), 1)}}), then)
	}
	return err
}
