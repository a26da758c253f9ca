package simnet

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

// Order decides all that a real network leaves to chance.
type Order struct {
	// Seed 0 is lockstep: every message and write takes the same time, so updates
	// always cross. Other seeds take turns at the styles, and at the switch that is singled out.
	Seed uint64
	// Choose, unless nil, picks each event of a step from all that can come next,
	// or returns -1 to give up. The start is then in lockstep.
	Choose func(next []Choice) int
}

type style uint8

const (
	slowTables style = iota
	oneBehind
	oneAhead
	scattered
	lockstep
)

func (o Order) style() style {
	if o.Seed == 0 || o.Choose != nil {
		return lockstep
	}
	return style(o.Seed % uint64(lockstep))
}

// tick is the grain of the clock. What reaches a switch within one is decided together.
const tick = time.Millisecond

// With more links than mostSplit, only jitter splits updates, since that multiplies the events.
const mostSplit = 1000

// pace draws the delays of one order.
type pace struct {
	style  style
	seed   uint64
	random *rand.Rand
	// spread is the longest that a message takes, and long more than the others need to settle.
	spread, long time.Duration
	// split sends the prefixes of an update apart, and eager does not wait for the last update to arrive.
	split, eager bool
	// special is the switch that is ahead or behind, or -1.
	special            topology.NodeID
	deaf, slowlyWrites bool
}

func newPace(o Order) pace {
	return pace{style: o.style(), seed: o.Seed, random: rand.New(rand.NewPCG(o.Seed, 0)), special: -1}
}

// begin sets the pace of an action that is done to some switches.
func (p *pace) begin(s *Fabric, targets []topology.NodeID) {
	jitter := time.Duration(s.Jitter)
	p.long = 4*(s.quiet+jitter) + time.Second
	if p.style == lockstep {
		return
	}
	p.spread, p.split, p.eager = max(jitter, 20*tick), jitter > 0 || len(s.Links) <= mostSplit && p.coin(), p.coin()
	if p.style != oneBehind && p.style != oneAhead || len(targets) == 0 {
		return
	}
	// The targets come first. Only a neighbour that is behind makes a difference.
	among, turn := targets, p.seed/uint64(lockstep)
	if p.style == oneBehind {
		among = withNeighbors(s.Topology, targets)
	}
	at := int(turn % uint64(len(among)))
	if len(among) > 4 && turn%2 == 1 {
		at = p.random.IntN(len(among))
	}
	// A target that is only late to be told leaves the others to settle without it.
	slow := at >= len(targets) || turn >= uint64(len(among))
	p.special, p.deaf = among[at], slow && p.coin()
	p.slowlyWrites = slow && p.coin() || !p.deaf && at >= len(targets)
}

func withNeighbors(t *topology.Topology, ids []topology.NodeID) []topology.NodeID {
	all, seen := slices.Clone(ids), make([]bool, len(t.Nodes))
	for _, id := range ids {
		seen[id] = true
	}
	for _, id := range ids {
		for _, link := range t.Nodes[id].Links {
			if far := t.Links[link].Far(id).Node; !seen[far] {
				seen[far], all = true, append(all, far)
			}
		}
	}
	return all
}

func (p *pace) coin() bool { return p.random.IntN(2) == 0 }

func (p *pace) upTo(most time.Duration) time.Duration {
	if p.style == lockstep {
		return tick
	}
	return tick * time.Duration(1+p.random.Int64N(int64(max(most/tick, 1))))
}

func (p *pace) lag(id topology.NodeID, lags bool) time.Duration {
	if p.style == oneBehind && id == p.special && lags {
		return p.long
	}
	return 0
}

// rollout is how long a switch takes to learn of an action.
func (p *pace) rollout(id topology.NodeID) time.Duration {
	switch {
	case p.style == oneAhead && id != p.special:
		return p.long + p.upTo(p.spread)
	case p.style == scattered:
		return p.upTo(p.long)
	}
	return p.lag(id, true) + p.upTo(p.spread)
}

func (p *pace) message(to topology.NodeID) time.Duration { return p.lag(to, p.deaf) + p.upTo(p.spread) }

func (p *pace) write(id topology.NodeID) time.Duration {
	if p.style == slowTables && p.long > 0 {
		return p.upTo(3 * p.spread)
	}
	return p.lag(id, p.slowlyWrites) + p.upTo(2*tick)
}

// Style says how the action in hand is paced.
func (n *Network) Style() string {
	switch p := &n.pace; {
	case n.order.Choose != nil:
		return "an order from the search"
	case p.style == lockstep:
		return "all switches in lockstep"
	case p.style == slowTables:
		return "tables written slowly"
	case p.special < 0:
		return "random delays"
	case p.style == oneAhead:
		return fmt.Sprintf("%s far ahead", n.Nodes[p.special].Name)
	default:
		return fmt.Sprintf("%s far behind", n.Nodes[p.special].Name)
	}
}
