package routing

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// Source is one who offers routes. Of the offers for a table entry, that of the
// least distance wins, and among equals the first.
type Source struct {
	Name     fib.Owner
	Distance uint8
}

// The sources.
var (
	// Connected has the interfaces' addresses and subnets, and the neighbours.
	Connected = Source{"connected", 0}
	Egress    = Source{"egress", 15}
	// FPM and Kernel have what another daemon has chosen.
	FPM    = Source{"fpm", 18}
	Kernel = Source{"kernel", 19}
	// BGP offers through [Manager.Apply].
	BGP = Source{"bgp", 20}
)

// Slice is the source of one slice's labels.
func Slice(name string) Source { return Source{fib.Owner("slice " + name), 10} }

// selection keeps every offer but BGP's. Those are too many to copy, so the RIB
// is asked to repeat one when it may have become the winner.
type selection struct {
	offers offers
	// contested has the winner of each prefix that BGP could offer too.
	contested winners
}

func forBGP(k fib.Key) bool { return k.Table == 0 && k.Use == 0 }

// Offer changes a source's routes, and returns those that no switch of this kind
// could take. [fib.Remove] withdraws one. The manager keeps the paths.
func (m *Manager) Offer(from Source, routes []fib.Route) (refused []fib.Refusal) {
	m.guard.Lock()
	defer m.guard.Unlock()
	sound := make([]fib.Route, 0, len(routes))
	for _, r := range routes {
		spread := m.links.spreadRoute(r)
		if err := cmp.Or(spread.Validate(), m.links.Profile.Check(spread)); err != nil {
			refused = append(refused, fib.Refusal{Key: r.Key, Err: err})
		} else {
			sound = append(sound, r)
		}
	}
	m.offer(from, sound)
	return refused
}

// offer reuses the routes' memory.
func (m *Manager) offer(from Source, routes []fib.Route) {
	winners := routes[:0]
	for _, r := range routes {
		best, changed := m.place(offer{from, r})
		if !changed {
			continue
		}
		switch {
		case !forBGP(r.Key):
			winners = append(winners, best.route)
		case best.route.Action != fib.Remove && best.Distance < BGP.Distance:
			m.contested.name(r.Key.Prefix, best.Name)
			winners = append(winners, best.route)
		default:
			// The switch keeps what it has until BGP has answered.
			m.bgp.repeat = append(m.bgp.repeat, r.Key.Prefix)
			m.guard.Wake()
			m.contested.name(r.Key.Prefix, cmp.Or(m.contested.of(r.Key.Prefix), BGP.Name))
		}
	}
	m.apply(winners)
}

func (m *Manager) apply(winners []fib.Route) {
	for i, r := range winners {
		winners[i] = m.links.spreadRoute(r)
	}
	if len(winners) > 0 {
		m.tables.Apply(winners)
	}
}

// repeatOffers gives the tables again all that has won but BGP's.
func (m *Manager) repeatOffers() {
	var winners []fib.Route
	for _, k := range m.offers.keys() {
		if best, _ := m.best(k); !forBGP(k) || m.contested.of(k.Prefix) == best.Name {
			winners = append(winners, best.route)
		}
	}
	m.apply(winners)
}

// Offered lists the prefixes that a source other than BGP has won, in no order.
func (m *Manager) Offered() []netip.Prefix {
	m.guard.Lock()
	defer m.guard.Unlock()
	prefixes := make([]netip.Prefix, 0, m.contested.Len())
	for prefix := range m.contested.All() {
		prefixes = append(prefixes, prefix)
	}
	return prefixes
}

// place puts an offer among the others, or takes it out. It returns the best, and whether that may have changed.
func (s *selection) place(o offer) (best offer, changed bool) {
	var room [2]offer
	k := o.route.Key
	list := s.offers.of(room[:0], k)
	had, at := len(list), slices.IndexFunc(list, func(other offer) bool { return other.Source == o.Source })
	switch {
	case o.route.Action == fib.Remove && at < 0:
		return offer{}, false
	case o.route.Action == fib.Remove:
		list = slices.Delete(list, at, at+1)
	case at >= 0:
		list[at] = o
	default:
		at = len(list)
		for at > 0 && list[at-1].Distance > o.Distance {
			at--
		}
		list = slices.Insert(list, at, o)
	}
	s.offers.set(k, list, had)
	return bestOf(k, list), at == 0
}

func (s *selection) best(k fib.Key) (offer, bool) {
	var room [2]offer
	list := s.offers.of(room[:0], k)
	return bestOf(k, list), len(list) > 0
}

// bestOf is a removal where there is no offer.
func bestOf(k fib.Key, list []offer) offer {
	if len(list) > 0 {
		return list[0]
	}
	return offer{route: fib.Route{Key: k, Action: fib.Remove}}
}

// against returns the winner of a prefix, given what BGP offers.
func (s *selection) against(bgp fib.Route) fib.Route {
	best, ok := s.best(bgp.Key)
	switch {
	case !ok:
		s.contested.Delete(bgp.Key.Prefix)
	case best.Distance < BGP.Distance || bgp.Action == fib.Remove:
		s.contested.name(bgp.Key.Prefix, best.Name)
		return best.route
	default:
		s.contested.name(bgp.Key.Prefix, BGP.Name)
	}
	return bgp
}

// Route describes a table entry, with its source as its owner.
func (m *Manager) Route(k fib.Key) (fib.RouteStatus, bool) {
	s, ok := m.tables.Route(k)
	return m.Attribute(s), ok
}

// Attribute gives the data plane's word on a route its source as its owner.
func (m *Manager) Attribute(s fib.RouteStatus) fib.RouteStatus {
	m.guard.Lock()
	defer m.guard.Unlock()
	switch best, _ := m.best(s.Key); {
	case s.Owner == "":
	case forBGP(s.Key):
		s.Owner = cmp.Or(m.contested.of(s.Key.Prefix), BGP.Name)
	default:
		s.Owner = best.Name
	}
	return s
}
