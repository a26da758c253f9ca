// Package exports runs the BMP and sFlow exporters that the settings ask for.
package exports

import (
	"context"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/bmpexport"
	"github.com/headgate/headgate/controlplane/agent/internal/metric"
	"github.com/headgate/headgate/controlplane/agent/internal/router"
	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/agent/internal/sflowexport"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/internal/wait"
)

// Exports is the exporters that run.
type Exports struct {
	router  *router.Router
	version string
	log     *slog.Logger
	now     atomic.Pointer[settings.Settings]
	changed wait.Signal

	mu    sync.Mutex
	bmp   map[agentconf.BMPCollector]running[*bmpexport.Exporter]
	sflow running[*sflowexport.Exporter]
	// sampling is what sflow was started with.
	sampling *agentconf.SFlow
}

type running[T any] struct {
	exporter T
	stop     context.CancelFunc
}

func startExporter[T interface{ Run(context.Context) }](ctx context.Context, tasks *sync.WaitGroup, exporter T) running[T] {
	ctx, stop := context.WithCancel(ctx)
	tasks.Go(func() { exporter.Run(ctx) })
	return running[T]{exporter, stop}
}

// New returns none yet. The version is the agent's.
func New(r *router.Router, version string, log *slog.Logger) *Exports {
	x := &Exports{router: r, version: version, log: log, changed: wait.NewSignal(), bmp: map[agentconf.BMPCollector]running[*bmpexport.Exporter]{}}
	r.Notify(func(s *settings.Settings, _ *routing.Links) {
		x.now.Store(s)
		x.changed.Raise()
	})
	return x
}

// Run restarts only those exporters whose settings a reload has changed.
func (x *Exports) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	for wait.Until(ctx, x.changed, wait.Forever) {
		s := x.now.Load()
		x.mu.Lock()
		x.exportBMP(ctx, &tasks, s)
		x.exportSFlow(ctx, &tasks, s.SFlow)
		x.mu.Unlock()
	}
}

func (x *Exports) exportBMP(ctx context.Context, tasks *sync.WaitGroup, s *settings.Settings) {
	all := x.bmp
	for collector, r := range all {
		if !slices.Contains(s.BMP, collector) {
			r.stop()
			delete(all, collector)
		}
	}
	for _, collector := range s.BMP {
		if _, ok := all[collector]; !ok {
			all[collector] = startExporter(ctx, tasks, &bmpexport.Exporter{
				Speaker: x.router.Speaker, Address: collector.Address, Views: collector.Policy.Views(),
				Name: s.Name, Description: "Headgate " + x.version, Logger: x.log,
			})
		}
	}
}

func (x *Exports) exportSFlow(ctx context.Context, tasks *sync.WaitGroup, c *agentconf.SFlow) {
	if reflect.DeepEqual(c, x.sampling) {
		return
	}
	if x.sampling != nil {
		x.sflow.stop()
	}
	x.sampling = c
	if c == nil {
		return
	}
	e := &sflowexport.Exporter{
		Switch: x.router.Plane, Ports: x.sampledPorts, Agent: c.AgentAddress, Rate: c.Rate, Limit: x.now.Load().PuntRates.Sample,
		CounterInterval: time.Duration(c.CounterInterval), Logger: x.log,
	}
	for _, to := range c.Collectors {
		e.Collectors = append(e.Collectors, netip.AddrPort(to))
	}
	x.sflow = startExporter(ctx, tasks, e)
}

func (x *Exports) sampledPorts() (ports []sflowexport.Port) {
	s, links := x.now.Load(), x.router.Links()
	for _, p := range s.Ports.Front() {
		ports = append(ports, sflowexport.Port{ID: p.ID, Speed: p.BitsPerSecond(), Enabled: s.Enabled(p), Up: links.Up(p.ID)})
	}
	return ports
}

// Collect writes the metrics.
func (x *Exports) Collect(all metric.Samples) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for collector, r := range x.bmp {
		s := all.With("collector", collector.Address)
		s.Flag("bmp_connected", "1 while the BMP collector is connected.", r.exporter.Connected())
		s.Counter("bmp_messages_total", "BMP messages written.", r.exporter.Messages())
	}
	if x.sampling != nil {
		sent, dropped := x.sflow.exporter.Samples()
		all.Counter("sflow_samples_total", "Sampled frames sent on as sFlow.", sent)
		all.Counter("sflow_dropped_samples_total", "Sampled frames that were over punt-rates.sample, by estimate, or that the agent was too slow for.", dropped)
	}
}
