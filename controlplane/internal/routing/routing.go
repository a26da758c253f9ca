// Package routing is the route manager: what stands between the sources of routes
// and the switch's tables. It knows the interfaces and their neighbours, gives each
// table entry to the source of least distance, turns BGP's next hops into ports and
// MACs, and tells BGP what is in the switch. It has no socket, goroutine or clock,
// so the agent, the planner and the tuner all run it.
package routing

import (
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
)

// Owner is the manager's name in the data plane. It is the only owner there, so a
// route that passes from one source to another is changed, and not deleted.
const Owner fib.Owner = "routing"

// Tables is the data plane below the manager. Its methods are those of a dataplane.Plane, for [Owner].
type Tables interface {
	// Apply may keep the routes' paths, but not the slice.
	Apply([]fib.Route)
	SetNextHopUp(hop fib.NextHop, up bool)
	SetPortUp(port fib.Port, up bool)
	TakePresence() []fib.Presence
	Route(fib.Key) (fib.RouteStatus, bool)
}

// restartable is tables that hold what a switch had before a restart.
type restartable interface{ ReleaseNextHop(fib.NextHop) }

// Guard is for a manager that several goroutines share.
type Guard interface {
	// Lock is held through every call. The RIB's own lock, if any, is taken first.
	Lock()
	Unlock()
	// Wake says that [Manager.Inform] has something for BGP. It must not block.
	Wake()
}

type unguarded struct{}

func (unguarded) Lock()   {}
func (unguarded) Unlock() {}
func (unguarded) Wake()   {}

// Manager is the route manager of one switch.
type Manager struct {
	tables Tables
	guard  Guard
	links  *Links
	// unusable has the ports that the tables were told not to use.
	unusable map[fib.Port]bool
	selection
	liveness
	bgp bgpSide
}

// NewManager returns one with no interface. The guard may be nil.
func NewManager(tables Tables, guard Guard) *Manager {
	if guard == nil {
		guard = unguarded{}
	}
	m := &Manager{tables: tables, guard: guard, links: new(Links).with(Config{}, nil), unusable: map[fib.Port]bool{}}
	m.bgp = bgpSide{links: m.links, used: map[netip.Addr]bool{}, leaving: map[netip.Addr]int{}}
	return m
}

// Router is a RIB on a manager, for a caller with one goroutine and a clock of its own.
type Router struct {
	*Manager
	RIB *rib.RIB
}

// NewRouter joins the two.
func NewRouter(c Config, bgp rib.Config, tables Tables) Router {
	m := NewManager(tables, nil)
	r := Router{m, rib.New(bgp, m)}
	m.Configure(c)
	r.inform()
	return r
}

func (r Router) inform() {
	for more := true; more; {
		more = r.Inform(r.RIB)
	}
}

// Commit has BGP decide on all that has happened, above the manager and below it.
func (r Router) Commit(now time.Time) {
	r.inform()
	r.RIB.Commit(now)
}
