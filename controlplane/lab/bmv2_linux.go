package lab

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
	"github.com/headgate/headgate/controlplane/internal/runner/linuxnet"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/controlplane/internal/runner/patchpanel"
)

const (
	bmv2Program = "simple_switch_grpc"
	tunDevice   = "/dev/net/tun"
	rootHint    = "run it with sudo, or in a container with --privileged"
)

// bmv2 is a fabric of processes in network namespaces, with BGP through the pipelines.
type bmv2 struct {
	*fabric
	// ctx is the fabric's.
	ctx      context.Context
	network  *linuxnet.Network
	switches []bmv2Switch
	relays   patchpanel.Relays
	// hasIPC says that this build of bmv2 opens a socket for notifications.
	hasIPC bool
	always chan struct{}

	// lastCount is the activity at the last look, which it has been since calmSince.
	lastCount uint64
	calmSince atomic.Pointer[time.Time]
}

// bmv2Switch has a target and an agent, or else a router.
type bmv2Switch struct {
	target *namespace.Process
	agent  atomic.Pointer[agentProcess]
	relay  string

	router *daemon.Daemon
	// routing is what the router was last told.
	routing scenario.NodeState
	halted  atomic.Bool
}

// newBMv2 names all that is missing at once.
func newBMv2(f *fabric) (_ backing, err error) {
	var missing []error
	if probe, err := namespace.New(); errors.Is(err, fs.ErrPermission) {
		missing = append(missing, fmt.Errorf("--target bmv2 needs root, to make network namespaces; %s", rootHint))
	} else if err != nil {
		return nil, err
	} else {
		probe.Close()
	}
	runs := func(kind topology.Kind) bool {
		return slices.ContainsFunc(f.Nodes, func(n topology.Node) bool { return n.Kind == kind })
	}
	pipelines := slices.ContainsFunc(f.Nodes, func(n topology.Node) bool { return n.HasPipeline() })
	if _, err := exec.LookPath(bmv2Program); err != nil && pipelines {
		missing = append(missing, fmt.Errorf("--target bmv2 needs %s on PATH; install the p4lang-bmv2 package, or run in the p4lang/behavioral-model image", bmv2Program))
	}
	if _, err := os.Stat(tunDevice); err != nil && pipelines {
		missing = append(missing, fmt.Errorf("--target bmv2 needs %s; load the module tun, and give a container --privileged", tunDevice))
	}
	for _, need := range []struct {
		kind             topology.Kind
		program, install string
	}{{topology.FRR, "bgpd", "frr"}, {topology.BIRD, "bird", "bird2"}} {
		if _, err := daemon.Find(need.program); err != nil && runs(need.kind) {
			missing = append(missing, fmt.Errorf("a switch runs %s, and %w; install the package %s", need.kind, err, need.install))
		}
	}
	if len(missing) > 0 {
		return nil, errors.Join(missing...)
	}
	if f.Program == "" {
		if f.Program, err = os.Executable(); err != nil {
			return nil, err
		}
	}
	f.files.InBand = true
	b := &bmv2{fabric: f, switches: make([]bmv2Switch, len(f.Nodes)), hasIPC: bmv2HasIPC(), always: make(chan struct{})}
	close(b.always)
	b.noteActivity()
	return b, nil
}

func (b *bmv2) start(ctx context.Context) (err error) {
	b.ctx = ctx
	if b.network, err = linuxnet.New(b.Topology, b.cuttable()); errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) {
		return fmt.Errorf("%w; %s", err, rootHint)
	} else if err != nil {
		return err
	}
	if err := b.writePipeline(); err != nil {
		return err
	}
	if err := b.recable(ctx); err != nil {
		return err
	}
	return b.each(b.all(), func(id topology.NodeID) error {
		var err error
		if b.Nodes[id].HasPipeline() {
			err = b.startAgent(ctx, id)
		}
		if err == nil && !b.hasAgent(id) {
			err = b.startRouter(ctx, id)
		}
		if err != nil {
			return err
		}
		return b.prepare(ctx, id, b.state.Load())
	})
}

// cuttable returns the links that are ever down.
func (b *bmv2) cuttable() map[topology.LinkID]bool {
	links, state := map[topology.LinkID]bool{}, b.Start()
	note := func() {
		for id := range topology.LinkID(len(b.Links)) {
			links[id] = links[id] || !state.Up(id)
		}
	}
	note()
	for _, step := range b.Steps {
		for _, a := range step.Actions {
			_ = state.Do(a) // the file's reader has done them all once
			note()
		}
	}
	return links
}

func (b *bmv2) startRouter(ctx context.Context, id topology.NodeID) (err error) {
	s, in, dir := &b.switches[id], b.network.Sites[id].Switch, filepath.Join(b.dir, fmt.Sprint("router-", id))
	switch {
	case b.Own(id) != nil:
		err = b.startOwnFRR(ctx, id, dir)
	case b.Nodes[id].FPM:
		if s.router, err = daemon.StartFRR(ctx, in, dir, b.files.FRR(id), b.output(id, nil), daemon.FPM); err == nil {
			err = s.router.ConnectFPM(ctx)
		}
	case b.Nodes[id].Kind == topology.FRR:
		s.router, err = daemon.StartFRR(ctx, in, dir, b.files.FRR(id), b.output(id, nil))
	default:
		s.router, err = daemon.StartBIRD(ctx, in, dir, b.files.BIRD(id, &s.routing), b.output(id, nil))
	}
	if err != nil {
		return err
	}
	for _, p := range s.router.Processes() {
		b.supervise(ctx, id, p, &s.halted)
	}
	return nil
}

func (b *bmv2) startOwnFRR(ctx context.Context, id topology.NodeID, dir string) (err error) {
	s, own := &b.switches[id], b.Own(id)
	if len(own.Config.Ports) > len(own.Config.Ports.Front()) {
		return fmt.Errorf("%w: %s has bundles or VLANs, which the lab does not make for FRR", errRefused, own.Path)
	}
	if s.router, err = daemon.StartFRR(ctx, b.network.Sites[id].Switch, dir, "", b.output(id, nil)); err != nil {
		return err
	}
	s.routing.Drained = own.Config.BGP.Drained
	s.routing.Origins = slices.DeleteFunc(slices.Clone(b.Nodes[id].Origins), func(o topology.Origin) bool { return o.Source == topology.Originated })
	if err := s.router.StartMore(ctx, "staticd"); err != nil {
		return err
	}
	if err := s.router.Configure(b.files.OwnFRR(id)); err != nil {
		return fmt.Errorf("FRR does not take %s: %w", own.Path, err)
	}
	return nil
}

// supervise ends the fabric if a program ends before killed is set.
func (b *bmv2) supervise(ctx context.Context, id topology.NodeID, p *namespace.Process, killed *atomic.Bool) {
	b.tasks.Go(func() error {
		select {
		case <-ctx.Done():
		case <-p.Ended():
			if !killed.Load() {
				return fmt.Errorf("%s: %w", b.Nodes[id].Name, p.Err())
			}
		}
		return nil
	})
}

func (b *bmv2) stop() {
	_ = b.each(b.all(), func(id topology.NodeID) error {
		s := &b.switches[id]
		if s.agent.Load() != nil {
			b.kill(id)
		}
		if s.target != nil {
			s.target.Kill()
		}
		if s.router != nil {
			s.router.Stop()
		}
		return nil
	})
	b.servers.Wait() // they use the namespaces
	b.network.Close()
}

func (b *bmv2) recable(context.Context) error {
	state := b.state.Load()
	for i := range b.Links {
		if err := b.network.SetLink(topology.LinkID(i), state.Up(topology.LinkID(i))); err != nil {
			return err
		}
	}
	return nil
}

func (b *bmv2) prepare(ctx context.Context, id topology.NodeID, routing *scenario.State) (err error) {
	s, site, now := &b.switches[id], &b.network.Sites[id], routing.Nodes[id]
	if err := site.SetHosts(b.files.Hosts(&b.state.Load().Nodes[id])); err != nil || b.hasAgent(id) {
		return err
	}
	var dropped []netip.Prefix
	for _, o := range now.Origins {
		if o.Packets != topology.Forward && o.Source == topology.Originated {
			dropped = append(dropped, o.Prefix)
		}
	}
	if !b.Nodes[id].FPM {
		err = site.SetRoutes(dropped)
	}
	if err != nil {
		return err
	}
	switch commands := b.files.FRRCommands(id, &s.routing, &now); {
	case len(commands) == 0: // nothing has changed
	case b.Nodes[id].Kind == topology.FRR:
		_, err = s.router.Ask(ctx, commands...)
	default:
		err = s.router.Reload(ctx, b.files.BIRD(id, &now))
	}
	s.routing = now
	b.noteActivity()
	return err
}

func (b *bmv2) places(id topology.NodeID) []string {
	site := &b.network.Sites[id]
	return []string{site.Switch.Path(), site.Hosts.Path()}
}

func (b *bmv2) routes(ctx context.Context, id topology.NodeID) (string, error) {
	return b.switches[id].router.Ask(ctx, map[topology.Kind]string{topology.FRR: "show bgp all", topology.BIRD: "show route all"}[b.Nodes[id].Kind])
}
