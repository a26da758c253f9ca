package budget

import (
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/share"
)

// byPort has an amount of traffic for each port.
type byPort [fib.DropPort + 1]float64

// port bounds the number, since a next hop that was found in the switch can have any.
func (c *Core) port(n share.Hop) fib.Port { return min(c.hops.byNumber[n].value.Port, fib.DropPort) }

// A tally adds up where installed routes want their traffic, and where the switch sends it.
type tally struct {
	wanted, installed byPort
	// kept leaves out lost next hops, which are about to go and have no wanted load to compare with.
	kept  byPort
	total float64
}

// tally goes by the flows, or else by what the core has measured.
func (c *Core) tally(flows []Flow) *tally {
	t := new(tally)
	var wants []*demand
	// Traffic is gathered by want and by class, so that the next hops of each are gone through once.
	want := func(d *demand, traffic float64) bool {
		if d == nil || d.action != fib.Forward || traffic <= 0 {
			return false
		}
		if d.tallied == 0 {
			wants = append(wants, d)
		}
		d.tallied += traffic
		return true
	}
	for _, f := range flows {
		if r := c.route(keyOf(f.Key)); r != nil && r.class != nil && want(r.want, f.Rate) {
			c.countInstalled(t, r.class, r.want, f.Rate)
		}
	}
	measured := c.measured() > 0
	for _, cl := range c.classes {
		if flows != nil || len(cl.routes) == 0 {
			continue
		}
		var staying float64
		perRoute := weight(cl.routes[:1], measured)
		c.eachWant(cl, func(alike []*route) {
			switch r, traffic := alike[0], perRoute*float64(len(alike)); {
			case !want(r.want, traffic):
			case cl.leaving == 0 && len(r.want.Hops) == len(cl.demand.Hops):
				staying += traffic
			default:
				c.countInstalled(t, cl, r.want, traffic)
			}
		})
		if staying > 0 {
			c.countInstalled(t, cl, cl.demand, staying)
		}
	}
	for _, d := range wants {
		for i, n := range d.Hops {
			t.wanted[c.port(n)] += d.tallied * d.Shares[i]
		}
		t.total, d.tallied = t.total+d.tallied, 0
	}
	return t
}

func (c *Core) countInstalled(t *tally, cl *class, want *demand, traffic float64) {
	s := c.acknowledged(cl)
	perSlot := traffic / float64(sizeOf(s))
	c.scale.Load(want.Request)
	for i, n := range s.Hops {
		load := perSlot * float64(s.Weights[i])
		t.installed[c.port(n)] += load
		if c.scale.Share(n) > 0 {
			t.kept[c.port(n)] += load
		}
	}
}

func (t *tally) busiest() float64 { return share.Busiest(t.kept[:], t.wanted[:]) }

// weight is the traffic of some routes of one class, or their number where none is measured.
func weight(alike []*route, measured bool) float64 {
	if cl := alike[0].class; measured {
		return float64(len(alike)) * max(0, cl.rate) / float64(len(cl.routes))
	}
	return float64(len(alike))
}

// Loads lists the ports that have or want traffic, and returns the busiest one's
// ratio of the two. It goes by the flows, or else by what the core has measured.
func (c *Core) Loads(flows []Flow) (loads []fib.PortLoad, busiest float64) {
	t := c.tally(flows)
	for port, wanted := range t.wanted {
		if installed := t.installed[port]; wanted+installed > 0 {
			loads = append(loads, fib.PortLoad{Port: fib.Port(port), Wanted: wanted / t.total, Installed: installed / t.total})
		}
	}
	return loads, t.busiest()
}
