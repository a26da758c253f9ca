package lab

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
)

const (
	// packetsPerCycle is what the heaviest step sends.
	packetsPerCycle = 2000
	// frameBytes is the length that every frame is padded to, so that each counts alike.
	frameBytes = 100
)

// traffic sends the demands' flows in proportion, for a controller to sample.
type traffic struct {
	*embedded
	// upTo is the running sum of the flows' rates.
	upTo []float64
	// perSecond is the packets at a scale of 1, and shrink the demands' bits over theirs.
	perSecond, shrink float64
	// owed is the part of a packet that is left over, and turn picks the next flow.
	owed, turn float64

	mu sync.Mutex
	// left counts those of the packets sent that took an exit.
	sent, left float64
}

func newTraffic(e *embedded) *traffic {
	t, sum, peak := &traffic{embedded: e}, 0.0, 1.0
	for i := range e.flows {
		sum += e.flows[i].weight
		t.upTo = append(t.upTo, sum)
	}
	for _, step := range e.Steps {
		peak = max(peak, step.Actions[0].Scale)
	}
	t.perSecond = packetsPerCycle / peak / e.Egress.Cycle.Seconds()
	t.shrink = max(1, sum) / (t.perSecond * wireBits)
	return t
}

const wireBits = 8 * (frameBytes + egressspec.CheckSequence)

// sendFor sends the packets of a span of time at once, and returns how many came to the router.
func (t *traffic) sendFor(span time.Duration) (sampled uint64) {
	state := t.state.Load()
	for t.owed += span.Seconds() * t.perSecond * state.Egress.Scale; t.owed >= 1 && len(t.upTo) > 0; t.owed-- {
		// Steps of the golden ratio give each flow its share over any stretch of time.
		_, t.turn = math.Modf(t.turn + math.Phi)
		at, _ := slices.BinarySearch(t.upTo, t.turn*t.upTo[len(t.upTo)-1])
		visits, left := t.send(state, &t.flows[at])
		sampled += visits
		t.mu.Lock()
		t.sent++
		if left {
			t.left++
		}
		t.mu.Unlock()
	}
	return sampled
}

// send follows a packet until it takes an exit, if it does, and counts its visits to the router.
func (t *traffic) send(state *scenario.State, fl *flow) (visits uint64, left bool) {
	at, port, frame := fl.from, t.Nodes[fl.from].Access.Port, slices.Concat(fl.frame, make([]byte, frameBytes-len(fl.frame)))
	for !state.Nodes[at].Absent {
		if at == t.Egress.Router {
			visits++
		}
		out := t.switches[at].target.Inject(port, frame)
		if len(out) == 0 {
			break
		}
		link, cabled := t.LinkAt(at, out[0].Port)
		if !cabled {
			break
		}
		if at == t.Egress.Router && slices.ContainsFunc(t.Egress.Exits, func(e scenario.Exit) bool { return e.Link == link }) {
			return visits, true
		}
		if !state.Up(link) {
			break
		}
		far := t.Links[link].Far(at)
		at, port, frame = far.Node, far.Port, out[0].Data
	}
	return visits, false
}

func (t *traffic) forget() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sent, t.left = 0, 0
}

// leaving returns the bits a second that should be leaving by the exits, and by how much a sound measurement may differ.
func (t *traffic) leaving() (bits, slack float64) {
	const fewPackets = 20
	t.mu.Lock()
	defer t.mu.Unlock()
	bits = t.left / max(1, t.sent) * t.perSecond * t.state.Load().Egress.Scale * wireBits
	return bits, max(bits*nodeconf.EgressMargin/2, fewPackets*wireBits/t.Egress.Cycle.Seconds())
}
