// Package slicing runs and watches the virtual slices of a fabric whose blocks
// are cabled straight to each other. Each slice has a controller, and a share of
// every switch's flows and tables.
package slicing

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/slicespec"
	"github.com/headgate/headgate/controlplane/internal/control/slicectl"
	"github.com/headgate/headgate/controlplane/te"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Fabric is a fabric file that has been checked, and the way to its agents.
type Fabric struct {
	spec *slicespec.Fabric
	path string
	tls  *tls.Config
}

// Load reads a fabric file. security is nil for agents without api.tls.
func Load(path string, security *tls.Config) (*Fabric, error) {
	spec, err := slicespec.Load(path, slicespec.NeedAPIs)
	if err != nil {
		return nil, err
	}
	return &Fabric{spec, path, security}, nil
}

func (f *Fabric) dial(ctx context.Context, p slicespec.Place) (*agentapi.Client, error) {
	return agentapi.Dial(ctx, p.API, f.tls)
}

// Slice is one slice of a fabric.
type Slice struct {
	fabric *Fabric
	spec   *slicespec.Slice
}

// Slice finds a slice by name.
func (f *Fabric) Slice(name string) (Slice, error) {
	spec := f.spec.Slice(name)
	if spec == nil {
		return Slice{}, fmt.Errorf("%s has no slice named %q; %s", f.path, name, yamlfile.Suggest(name, f.spec.SliceNames()))
	}
	return Slice{f, spec}, nil
}

// DefaultWindow is that of Chang et al.
const DefaultWindow = 5 * time.Minute

// RunOptions are for [Slice.Run].
type RunOptions struct {
	// Demands names a CSV file of the whole fabric's traffic. It is read again when it changes.
	// Without one, the switches' counters say what the traffic is.
	Demands string
	// Window is the past time whose measured traffic is planned for. 0 means [DefaultWindow].
	Window time.Duration
	// Hedge is as in [te.Options].
	Hedge float64
	// Logger is nil for silence.
	Logger *slog.Logger
}

// Run is the slice's controller. It waits for the agents and returns when ctx
// ends, leaving the labels in place. Its only error is a fault in the first demands.
func (s Slice) Run(ctx context.Context, o RunOptions) error {
	log := slog.New(slog.DiscardHandler)
	if o.Logger != nil {
		log = o.Logger.With("slice", s.spec.Name)
	}
	cfg := slicectl.Config{Fabric: s.fabric.spec, Slice: s.spec, Dial: s.fabric.dial, Logger: log}
	if o.Demands == "" {
		cfg.Meter = slicectl.NewMeter(cmp.Or(o.Window, DefaultWindow))
		cfg.Planner = NewMeasuredPlanner(cfg.Meter, o.Hedge, log)
	} else {
		demands := demandsFile{path: o.Demands, fabric: s.fabric}
		if _, err := demands.read(); err != nil {
			return err
		}
		cfg.Planner = NewPlanner(demands.read, o.Hedge, log)
	}
	slicectl.New(cfg).Run(ctx)
	return nil
}

type demandsFile struct {
	path   string
	fabric *Fabric

	seen    os.FileInfo
	demands []te.Demand
	err     error
}

func (d *demandsFile) read() ([]te.Demand, error) {
	info, err := os.Stat(d.path)
	if err != nil {
		return nil, err
	}
	if d.seen != nil && os.SameFile(info, d.seen) && info.ModTime().Equal(d.seen.ModTime()) && info.Size() == d.seen.Size() {
		return d.demands, d.err
	}
	d.seen = info
	d.demands, d.err = te.ReadDemands(d.path)
	for _, demand := range d.demands {
		for _, name := range []string{demand.From, demand.To} {
			if d.err == nil && d.fabric.spec.Block(name) == nil {
				d.err = fmt.Errorf("%s: the demand from %q to %q: %s has no block named %q", d.path, demand.From, demand.To, d.fabric.path, name)
			}
		}
	}
	return d.demands, d.err
}
