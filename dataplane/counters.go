package dataplane

import (
	"context"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
)

// PortCounters reads those of the routed ports. It waits for the switch, and
// fails while this client is not the primary.
func (p *Plane) PortCounters(ctx context.Context) (map[fib.Port]fib.PortCounters, error) {
	s, schema, err := p.cpu.attached()
	if err != nil {
		return nil, err
	}
	var ports []fib.Port
	p.locked(func(budget.Time) { ports = p.setup.FrontPorts() })
	return schema.PortCounters(ctx, s, ports)
}

// ACLHits reads those of each ACL's rules, by its name, as [Plane.PortCounters] does its own.
func (p *Plane) ACLHits(ctx context.Context) (map[string][]fib.Hits, error) {
	s, schema, err := p.cpu.attached()
	if err != nil {
		return nil, err
	}
	var acls []fib.ACL
	p.locked(func(budget.Time) { acls = p.setup.ACLs })
	return schema.ACLHits(ctx, s, acls)
}

// Drops reads the counts of dropped packets, as [Plane.PortCounters] does its own.
func (p *Plane) Drops(ctx context.Context) ([]fib.Drops, error) {
	s, schema, err := p.cpu.attached()
	if err != nil {
		return nil, err
	}
	return schema.Drops(ctx, s)
}

// SliceBytes reads what has been sent to each of some slice sets, as [Plane.PortCounters] does its own.
func (p *Plane) SliceBytes(ctx context.Context, sets []fib.SliceSetID) (map[fib.SliceSetID]uint64, error) {
	s, schema, err := p.cpu.attached()
	if err != nil {
		return nil, err
	}
	return schema.SliceBytes(ctx, s, sets)
}
