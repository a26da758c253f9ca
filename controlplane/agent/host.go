package agent

import (
	"context"
	"fmt"
	"hash/fnv"
	"net"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
	"github.com/headgate/headgate/internal/statefile"
)

const (
	neighborsFile    = "neighbors.json"
	neighborsVersion = 1
	// seekInterval is how soon the host interfaces hear that a session has come or gone.
	seekInterval = 500 * time.Millisecond
	// lingerTime lets a closed session's last segments leave.
	lingerTime = 100 * time.Millisecond
)

type storedNeighbors struct {
	Version   int               `json:"version"`
	Neighbors []hostif.Neighbor `json:"neighbors"`
}

// openHost makes the host interfaces, with the neighbours of the last run. The
// switch still has routes to those, which would otherwise go when the restart ends.
func (a *Agent) openHost(c *agentconf.Config) (err error) {
	if c.Host == nil {
		return nil
	}
	if a.host, err = hostif.Open(hostif.Options{Switch: a.plane, Route: a.wayTo, Logger: a.log}); err != nil {
		return err
	}
	if err := a.host.Configure(c.HostConfig()); err != nil {
		return err
	}
	neighbors, err := a.state.loadNeighbors()
	if err != nil {
		a.log.Warn("the last run's neighbours are lost, and will be learned afresh", "error", err)
	}
	a.host.Restore(neighbors)
	if host, _, _ := net.SplitHostPort(string(c.Listen.BGP)); net.ParseIP(host).IsLoopback() {
		a.log.Warn(`peers on the ports cannot connect, and can only be called; set listen.bgp to "[::]:179"`, "bgp", c.Listen.BGP)
	}
	return nil
}

func (a *Agent) runHost(ctx context.Context) error {
	defer a.plane.ReceivePackets(a.metrics.observePunt)()
	if a.host != nil {
		a.host.Run(ctx)
	}
	<-ctx.Done()
	return nil
}

func (a *Agent) linger() {
	if a.host != nil {
		time.Sleep(lingerTime)
	}
}

func (a *Agent) learned() []hostif.Neighbor {
	if a.host == nil {
		return nil
	}
	return a.host.Neighbors()
}

// seekNeighbors has BGP's next hops and peers resolved.
func (a *Agent) seekNeighbors(ctx context.Context) error {
	for a.host != nil && ctx.Err() == nil {
		a.host.Want(a.speaker.Needs())
		select {
		case <-ctx.Done():
		case <-a.speaker.Asking():
		case <-time.After(seekInterval):
		}
	}
	return nil
}

// wayTo goes by what the switch holds, which during a restart is more than BGP knows.
func (a *Agent) wayTo(to netip.Addr) (fib.NextHop, bool) {
	for bits := to.BitLen(); bits >= 0; bits-- {
		status, _ := a.plane.Route(fib.Key{Prefix: netip.PrefixFrom(to, bits).Masked()})
		if status.Action == fib.Sliced {
			// The switch's own packets do not depend on any slice.
			status.Paths = status.Wanted
		}
		switch {
		case !status.Installed:
		case len(status.Paths) > 0:
			// One address keeps to one path, so that its packets stay in order.
			h := fnv.New32a()
			_, _ = h.Write(to.AsSlice()) // a hash takes everything
			return status.Paths[h.Sum32()%uint32(len(status.Paths))].NextHop, true
		case status.Action != fib.Forward:
			return fib.NextHop{}, false
		}
	}
	return fib.NextHop{}, false
}

// keepNeighbors writes beside moveTo, which must not wait for a disk.
func (a *Agent) keepNeighbors(ctx context.Context) error {
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-a.neighborsNew:
		}
		err := statefile.Write(filepath.Join(a.state.path, neighborsFile), storedNeighbors{neighborsVersion, a.learned()})
		if err != nil && !failing {
			a.log.Warn("cannot keep the neighbours; a restart will learn them afresh", "error", err)
		}
		failing = err != nil
	}
}

func (d *stateDir) loadNeighbors() ([]hostif.Neighbor, error) {
	path := filepath.Join(d.path, neighborsFile)
	var stored storedNeighbors
	if err := statefile.Read(path, neighborsVersion, &stored); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return stored.Neighbors, nil
}
