package agent

import (
	"context"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/bmpexport"
	"github.com/headgate/headgate/controlplane/agent/internal/sflowexport"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
)

// exports is the BMP and sFlow exporters that run.
type exports struct {
	// changed is signalled when the settings may have.
	changed chan struct{}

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

// runExports restarts only those exporters whose settings a reload has changed.
func (a *Agent) runExports(ctx context.Context) error {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	for {
		s := a.now.Load()
		a.exports.mu.Lock()
		a.exportBMP(ctx, &tasks, s)
		a.exportSFlow(ctx, &tasks, s.SFlow)
		a.exports.mu.Unlock()
		select {
		case <-ctx.Done():
			return nil
		case <-a.exports.changed:
		}
	}
}

func (a *Agent) exportBMP(ctx context.Context, tasks *sync.WaitGroup, s *settings) {
	all := a.exports.bmp
	for collector, r := range all {
		if !slices.Contains(s.BMP, collector) {
			r.stop()
			delete(all, collector)
		}
	}
	for _, collector := range s.BMP {
		if _, ok := all[collector]; !ok {
			all[collector] = startExporter(ctx, tasks, &bmpexport.Exporter{
				Speaker: a.speaker, Address: collector.Address, Views: collector.Policy.Views(),
				Name: s.Name, Description: "Headgate " + a.version, Logger: a.log,
			})
		}
	}
}

func (a *Agent) exportSFlow(ctx context.Context, tasks *sync.WaitGroup, c *agentconf.SFlow) {
	x := &a.exports
	if reflect.DeepEqual(c, x.sampling) {
		return
	}
	if x.sampling != nil {
		x.sflow.stop()
	}
	if x.sampling = c; c == nil {
		return
	}
	e := &sflowexport.Exporter{
		Switch: a.plane, Ports: a.sampledPorts, Agent: c.AgentAddress, Rate: c.Rate, Limit: a.now.Load().PuntRates.Sample,
		CounterInterval: time.Duration(c.CounterInterval), Logger: a.log,
	}
	for _, to := range c.Collectors {
		e.Collectors = append(e.Collectors, netip.AddrPort(to))
	}
	x.sflow = startExporter(ctx, tasks, e)
}

func (a *Agent) sampledPorts() (ports []sflowexport.Port) {
	s := a.now.Load()
	for _, p := range s.Ports {
		ports = append(ports, sflowexport.Port{ID: p.ID, Speed: p.BitsPerSecond(), Enabled: s.enabled(p), Up: s.up(p)})
	}
	return ports
}

func (x *exports) collect(all samples) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for collector, r := range x.bmp {
		s := all.labelled("collector", collector.Address)
		s.flag("bmp_connected", "1 while the BMP collector is connected.", r.exporter.Connected())
		s.counter("bmp_messages_total", "BMP messages written.", r.exporter.Messages())
	}
	if x.sampling != nil {
		sent, dropped := x.sflow.exporter.Samples()
		all.counter("sflow_samples_total", "Sampled frames sent on as sFlow.", sent)
		all.counter("sflow_dropped_samples_total", "Sampled frames that were over punt-rates.sample, by estimate, or that the agent was too slow for.", dropped)
	}
}
