package ports

import (
	"context"
	"fmt"
	"hash/fnv"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/agent/internal/router"
	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/agent/internal/statedir"
	"github.com/headgate/headgate/controlplane/agent/internal/wires"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
	"github.com/headgate/headgate/internal/wait"
)

const (
	neighborsFile    = "neighbors.json"
	neighborsVersion = 1
	// seekInterval is how soon the host interfaces hear that a session has come or gone.
	seekInterval = 500 * time.Millisecond
)

type storedNeighbors struct {
	Version   int               `json:"version"`
	Neighbors []hostif.Neighbor `json:"neighbors"`
}

// Host is the host interfaces, with the neighbours that they keep over a restart.
type Host struct {
	*hostif.Host
	plane *dataplane.Plane
	wires *wires.Wires
	dir   *statedir.Dir
	log   *slog.Logger
}

// OpenHost makes the host interfaces, with the neighbours of the last run. The
// switch still has routes to those, which would otherwise go when the restart ends.
func OpenHost(c *agentconf.Config, plane *dataplane.Plane, w *wires.Wires, dir *statedir.Dir, log *slog.Logger) (_ *Host, err error) {
	h := &Host{plane: plane, wires: w, dir: dir, log: log}
	if h.Host, err = hostif.Open(hostif.Options{Switch: w, Route: h.wayTo, Lasting: c.Listen.FPM != "" || c.Kernel != nil, Logger: log}); err != nil {
		return nil, err
	}
	if err := h.Configure(c.HostConfig()); err != nil {
		h.Close()
		return nil, err
	}
	var stored storedNeighbors
	if err := statedir.Read(dir, neighborsFile, neighborsVersion, &stored); err != nil {
		log.Warn("the last run's neighbours are lost, and will be learned afresh", "error", fmt.Errorf("%s: %w", dir.File(neighborsFile), err))
		stored.Neighbors = nil
	}
	h.Restore(stored.Neighbors)
	if host, _, _ := net.SplitHostPort(string(c.Listen.BGP)); net.ParseIP(host).IsLoopback() {
		log.Warn(`peers on the ports cannot connect, and can only be called; set listen.bgp to "[::]:179"`, "bgp", c.Listen.BGP)
	}
	return h, nil
}

// Join tells the router of the neighbours so far, and has each interface follow its port's carrier.
func (h *Host) Join(r *router.Router) {
	h.tell(r)
	r.Notify(func(s *settings.Settings, links *routing.Links) {
		for _, p := range s.Ports {
			h.SetCarrier(p.ID, links.Up(p.ID))
		}
	})
}

func (h *Host) tell(r *router.Router) {
	var learned []routing.Neighbor
	for _, n := range h.Neighbors() {
		learned = append(learned, routing.Neighbor{Address: n.Address, NextHop: n.NextHop()})
	}
	r.SetLearned(learned)
}

// Learn has the next hops and the peers resolved, and passes on what is found.
func (h *Host) Learn(ctx context.Context, r *router.Router) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	unsaved := wait.NewSignal()
	tasks.Go(func() { h.save(ctx, unsaved) })
	tasks.Go(func() {
		for more := true; more; more = wait.Until(ctx, r.Speaker.Asking(), seekInterval) {
			h.Want(r.Needs())
		}
	})
	for wait.Until(ctx, h.Changed(), wait.Forever) {
		h.tell(r)
		unsaved.Raise()
	}
}

// save runs by itself, so that no neighbour waits for a disk.
func (h *Host) save(ctx context.Context, unsaved wait.Signal) {
	for failing := false; wait.Until(ctx, unsaved, wait.Forever); {
		err := statedir.Write(h.dir, neighborsFile, storedNeighbors{neighborsVersion, h.Neighbors()})
		if err != nil && !failing {
			h.log.Warn("cannot keep the neighbours; a restart will learn them afresh", "error", err)
		}
		failing = err != nil
	}
}

// wayTo goes by what the switch holds, which during a restart is more than BGP knows.
func (h *Host) wayTo(to netip.Addr) (fib.NextHop, bool) {
	for bits := to.BitLen(); bits >= 0; bits-- {
		status, _ := h.plane.Route(fib.Key{Prefix: netip.PrefixFrom(to, bits).Masked()})
		if status.Action == fib.Sliced {
			// The switch's own packets do not depend on any slice.
			status.Paths = status.Wanted
		}
		switch {
		case !status.Installed:
		case len(status.Paths) > 0:
			// One address keeps to one path, so that its packets stay in order.
			sum := fnv.New32a()
			_, _ = sum.Write(to.AsSlice()) // a hash takes everything
			hop := status.Paths[sum.Sum32()%uint32(len(status.Paths))].NextHop
			hop.Port = h.wires.InterfaceOf(hop.Port)
			return hop, true
		case status.Action != fib.Forward:
			return fib.NextHop{}, false
		}
	}
	return fib.NextHop{}, false
}
