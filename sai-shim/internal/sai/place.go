package sai

import "github.com/headgate/headgate/dataplane/fib"

// ends says that the label is popped and what is under it is looked up, which
// is what SAI means by a router interface as an in-segment entry's next hop.
func (r rule) ends() bool {
	return r.pops && actionOf(r.action) == fib.Forward && r.nextHop != nil && r.nextHop.Type == TypeInterface
}

func (k entryKey) key(ends bool) fib.Key {
	switch {
	case k.label == 0:
		return fib.Key{Prefix: k.prefix}
	case ends:
		return fib.Key{Use: fib.End, Label: k.label}
	}
	return fib.Key{Use: fib.Transit, Label: k.label}
}

func (e *entry) place() fib.Key { return e.key(e.ends()) }

func tableOf(k fib.Key) fib.ResourceName {
	switch {
	case k.Prefix.Addr().Is4():
		return fib.IPv4Routes
	case k.Prefix.Addr().Is6():
		return fib.IPv6Routes
	case k.Use == fib.End:
		return fib.LocalLabels
	}
	return fib.Labels
}

// route is what the plane is asked for. A route wins over a neighbour's host route.
func (e *entry) route() fib.Route {
	w := way{action: actionOf(e.action)}
	switch {
	case !e.held():
		w.action = fib.Remove
	case !e.created:
		w = e.hosts[0].way
	case w.action != fib.Forward:
	case e.nextHop == nil:
		w.action = fib.Drop
	default:
		w = e.nextHop.way
	}
	r := fib.Route{Key: e.place(), Action: w.action, Paths: w.paths}
	switch {
	case e.label == 0 || r.Action == fib.Remove:
	case e.ends():
		r.Action = fib.Local
	case r.Action != fib.Forward:
		// The label table cannot punt.
		r.Action = fib.Drop
	case e.pops:
	case len(w.swaps) > 0:
		// The table keeps the label for all of an entry's paths or for none.
		r.Paths = w.swaps
	default:
		r.OutLabel = e.label
	}
	return r
}
