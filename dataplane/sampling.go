package dataplane

import (
	"maps"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
)

// SetSampleRate has one in n of the frames that come to each port copied to the
// CPU, as [fib.PuntSample]. With 0, none is.
func (p *Plane) SetSampleRate(n uint32) error {
	if err := p.cfg.Profile.CheckSampling(); err != nil && n > 0 {
		return err
	}
	p.change(func(budget.Time) {
		p.setup.SampleRate, p.setupNew = n, p.setupNew || n != p.setup.SampleRate
	})
	return nil
}

// SetDSCPTables replaces [Config.DSCPTables].
func (p *Plane) SetDSCPTables(tables map[uint8]fib.Table) error {
	cfg := p.cfg
	cfg.DSCPTables, cfg.Pipeline, cfg.UpdatePipeline = maps.Clone(tables), nil, false
	if err := cfg.validate(); err != nil {
		return err
	}
	p.change(func(budget.Time) {
		p.setup.DSCPTables, p.setupNew = cfg.DSCPTables, p.setupNew || !maps.Equal(tables, p.setup.DSCPTables)
	})
	return nil
}
