package agent

import (
	"context"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
)

// links is the live state of the ports and their neighbours. A stored value never changes.
type links struct {
	// down has the names of the interfaces, of those that ports follow, that are down.
	down    map[string]bool
	learned []hostif.Neighbor
}

func (s *settings) up(p agentconf.Port) bool { return !s.links.down[p.Link] }

// usablePorts says of every port whether routes may use it.
func (s *settings) usablePorts() map[fib.Port]bool {
	usable := map[fib.Port]bool{}
	for _, p := range s.Ports {
		usable[p.ID] = s.enabled(p) && s.up(p)
	}
	return usable
}

// neighbors returns the file's and then the learned ones, on usable ports or not.
func (s *settings) neighbors() []hostif.Neighbor {
	all, static := s.StaticNeighbors(), map[netip.Addr]bool{}
	for _, n := range all {
		static[n.Address] = true
	}
	for _, n := range s.links.learned {
		if !static[n.Address] {
			all = append(all, n)
		}
	}
	return all
}

// peerLinks says which peers are cut off, and where the unnumbered ones may be.
func (s *settings) peerLinks() bgp.Links {
	l := bgp.Links{Down: map[netip.Addr]bool{}, Found: map[netip.Addr][]netip.Addr{}}
	for _, port := range s.Ports {
		if s.up(port) {
			continue
		}
		for _, peer := range s.BGP.Peers {
			if port.Carries(peer.Address) {
				l.Down[peer.Address] = true
			}
		}
	}
	for _, n := range s.neighbors() {
		if zone := n.Address.Zone(); zone != "" {
			l.Found[bgp.Unnumbered(zone)] = append(l.Found[bgp.Unnumbered(zone)], n.Address)
		}
	}
	return l
}

// followLinks takes in what the carriers and the kernel report. What changes
// while it is busy is taken in one step.
func (a *Agent) followLinks(ctx context.Context) error {
	var learning <-chan struct{}
	if a.host != nil {
		learning = a.host.Changed()
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-a.carriers.changed:
		case <-learning:
		}
		a.changing.Lock()
		a.moveTo(new(*a.now.Load()))
		a.changing.Unlock()
	}
}

// moveTo is where every change of ports and neighbours takes effect, whether it
// comes from the file, the API, a carrier or the kernel. It fills in next's
// links and stores it. The caller holds a.changing.
func (a *Agent) moveTo(next *settings) {
	old := a.now.Load()
	next.links.learned = a.learned()
	// A port leaves the groups before BGP recomputes a single prefix, and is
	// back before BGP uses it.
	a.setPorts(next)
	if a.host != nil {
		for _, p := range next.Ports {
			a.host.SetCarrier(p.ID, next.up(p))
		}
	}
	a.speaker.SetLinks(next.peerLinks())
	w := newWiring(next)
	a.bridge.rewire(w, a.speaker)
	a.egress.Rewire(next.egressWiring(w))
	a.slices.Rewire(next.sliceWiring())
	a.now.Store(next)
	signal(a.exports.changed)

	if !slices.Equal(old.Links(), next.Links()) {
		signal(a.carriers.renamed)
	}
	if !slices.Equal(old.links.learned, next.links.learned) {
		signal(a.neighborsNew)
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
