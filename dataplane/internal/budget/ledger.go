package budget

import (
	"math"

	"github.com/headgate/headgate/dataplane/internal/share"
)

// A ledger is the traffic that each port wants, and would get under the plan as
// it stands. It is kept in step as demands come and go, so that a new one can
// be placed with regard to the links and with no walk over the others.
type ledger struct {
	wanted, planned byPort
	total           float64
	leastWanted     float64
	// perRate and perRoute turn a demand's rate and its routes into its traffic.
	perRate, perRoute float64
	// reweighed holds the demands whose routes have changed since they were booked.
	reweighed []*demand
}

// An account is a demand's place in the ledger.
type account struct {
	rate      float64 // of its routes, in bytes a second
	booked    float64 // the traffic that the ledger has for it
	counted   bool    // it is in the planned load, as well as in the wanted
	reweighed bool
}

// traffic is the demand's part of all, as of the last weighing.
func (c *Core) traffic(d *demand) float64 {
	if d.routes == 0 {
		return 0
	}
	return d.rate*c.ledger.perRate + float64(d.routes)*c.ledger.perRoute
}

// carry takes a route's traffic from its old goal to its new one, before either counts the change.
func (c *Core) carry(r *route, from, to *demand) {
	var rate float64
	if cl := r.class; cl != nil {
		rate = max(0, cl.rate) / float64(len(cl.routes))
	}
	if from != nil {
		from.rate = max(0, from.rate-rate)
		c.reweigh(from)
	}
	if to == nil {
		return
	}
	if to.routes == 0 {
		to.rate, to.first = 0, r
	}
	to.rate += rate
	c.reweigh(to)
}

func (c *Core) reweigh(d *demand) {
	if d.placed && !d.reweighed {
		d.reweighed, c.ledger.reweighed = true, append(c.ledger.reweighed, d)
	}
}

// rebook brings the ledger up to date, and returns the demands that it looked at.
func (c *Core) rebook() []*demand {
	// A demand's traffic is only an estimate, so a small change is not worth the work.
	const slack = 0.05
	demands := c.ledger.reweighed
	c.ledger.reweighed = nil
	for _, d := range demands {
		if d.reweighed = false; d.counted && math.Abs(c.traffic(d)-d.booked) > slack*d.booked {
			c.unbook(d)
			c.book(d)
		}
	}
	c.ledger.leastWanted = share.LeastWanted(c.ledger.wanted[:])
	return demands
}

// unbook takes the demand out of the planned load, while its place is chosen.
func (c *Core) unbook(d *demand) {
	if d.counted {
		c.bookPlanned(d, -d.booked)
		d.counted = false
	}
	more := c.traffic(d) - d.booked
	if more == 0 {
		return
	}
	for i, n := range d.Hops {
		c.ledger.wanted[c.port(n)] += more * d.Shares[i]
	}
	c.ledger.total += more
	d.booked = c.traffic(d)
}

func (c *Core) book(d *demand) {
	d.counted = true
	c.bookPlanned(d, d.booked)
}

func (c *Core) bookPlanned(d *demand, traffic float64) {
	switch s := d.shape; {
	case traffic == 0:
	case s != nil:
		s.weigh(d, traffic)
		c.load(&c.ledger.planned, s.Shape, traffic)
	case d.pin != nil:
		c.ledger.planned[c.port(d.pin.number)] += traffic
	default:
		// Routes are spread over their lone next hops about as they want.
		for i, n := range d.Hops {
			c.ledger.planned[c.port(n)] += traffic * d.Shares[i]
		}
	}
}

// ratio is a next hop's port's load, with some more, over its wanted load.
func (c *Core) ratio(load *byPort, n share.Hop, more float64) float64 {
	port := c.port(n)
	return (load[port] + more) / max(c.ledger.wanted[port], c.ledger.leastWanted, math.SmallestNonzeroFloat32)
}

// heat is 1 where the traffic would overload no link of the shape, and rises steeply where it would.
func (c *Core) heat(load *byPort, s share.Shape, traffic float64) (heat float64) {
	const warm = 1.03
	if s.Pinned {
		s.Hops, s.Weights = []share.Hop{s.Pin}, []uint32{1}
	}
	if s.Lone() {
		return 1
	}
	size := float64(sizeOf(s))
	for i, n := range s.Hops {
		part := float64(s.Weights[i]) / size
		x := max(1, c.ratio(load, n, traffic*part)/warm)
		x *= x
		x *= x
		x *= x
		heat += part * x
	}
	return heat
}
