package routing

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/prefixmap"
)

type offer struct {
	Source
	route fib.Route
}

// offers has those of each table entry, the best first. Another daemon's
// table is a million prefixes with one offer each, of which few differ, so those are shared.
type offers struct {
	lists map[fib.Key][]offer
	// single has places in shared.
	single prefixmap.Map[uint32]
	shared []sharedOffer
	places map[likeness]uint32
	free   []uint32
}

type sharedOffer struct {
	offer
	users int
}

// likeness is all of an offer but its key. Paths are alike where they are the same memory.
type likeness struct {
	Source
	first                            *fib.Path
	paths, minNextHops               int
	action                           fib.Action
	exact, protected, confirm, final bool
}

func (o offer) likeness() likeness {
	r := o.route
	l := likeness{o.Source, nil, len(r.Paths), r.MinNextHops, r.Action, r.Exact, r.Protected, r.Confirm, r.Final}
	if len(r.Paths) > 0 {
		l.first = &r.Paths[0]
	}
	return l
}

// of appends an entry's offers.
func (all *offers) of(list []offer, k fib.Key) []offer {
	if at, ok := all.single.Get(k.Prefix); ok && forBGP(k) {
		o := all.shared[at].offer
		o.route.Key = k
		return append(list, o)
	}
	return append(list, all.lists[k]...)
}

// set does not keep the list. had is how many the entry had.
func (all *offers) set(k fib.Key, list []offer, had int) {
	if all.lists == nil {
		all.lists, all.places = map[fib.Key][]offer{}, map[likeness]uint32{}
	}
	if had == 1 && forBGP(k) {
		all.release(k.Prefix)
	} else if had > 0 {
		delete(all.lists, k)
	}
	if len(list) == 1 && forBGP(k) {
		all.single.Set(k.Prefix, all.share(list[0]))
	} else if len(list) > 0 {
		all.lists[k] = slices.Clone(list)
	}
}

func (all *offers) share(o offer) uint32 {
	like := o.likeness()
	at, known := all.places[like]
	if !known {
		if len(all.free) == 0 {
			all.free, all.shared = append(all.free, uint32(len(all.shared))), append(all.shared, sharedOffer{})
		}
		at, all.free = all.free[len(all.free)-1], all.free[:len(all.free)-1]
		all.shared[at].offer, all.places[like] = o, at
	}
	all.shared[at].users++
	return at
}

func (all *offers) release(prefix netip.Prefix) {
	at, _ := all.single.Get(prefix)
	all.single.Delete(prefix)
	all.shared[at].users--
	if all.shared[at].users == 0 {
		delete(all.places, all.shared[at].likeness())
		all.shared[at], all.free = sharedOffer{}, append(all.free, at)
	}
}

// keys are in order.
func (all *offers) keys() []fib.Key {
	keys := slices.Collect(maps.Keys(all.lists))
	for prefix := range all.single.All() {
		keys = append(keys, fib.Key{Prefix: prefix})
	}
	slices.SortFunc(keys, fib.Key.Compare)
	return keys
}

// winners has the name of each prefix's source.
type winners struct {
	prefixmap.Map[uint8]
	// names are few: those of the sources that offer prefixes.
	names []fib.Owner
}

// of is empty for a prefix that is absent.
func (w *winners) of(prefix netip.Prefix) fib.Owner {
	if at, ok := w.Get(prefix); ok {
		return w.names[at]
	}
	return ""
}

func (w *winners) name(prefix netip.Prefix, name fib.Owner) {
	if !slices.Contains(w.names, name) {
		w.names = append(w.names, name)
	}
	w.Set(prefix, uint8(slices.Index(w.names, name)))
}
