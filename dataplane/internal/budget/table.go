package budget

import (
	"math"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/hashindex"
)

// routeTable is every route that is wanted or in the switch.
type routeTable struct {
	all roster[*route]
	// byKey holds one more than each route's place in all.
	byKey hashindex.Index
	seed  hashindex.Seed
}

func (t *routeTable) hashOf(k *key) uint32 {
	return t.seed.Hash(&k.addr, uint32(k.bits)|uint32(k.table)<<8|uint32(k.use)<<16)
}

// route returns the route with this key, or nil.
func (t *routeTable) route(k key) *route { return t.find(&k, t.hashOf(&k)) }

func (t *routeTable) find(k *key, hash uint32) *route {
	if id := t.byKey.Find(hash, func(id uint32) bool { return t.all[id-1].key == *k }); id != 0 {
		return t.all[id-1]
	}
	return nil
}

func (t *routeTable) newRoute(k *key, hash uint32) *route {
	r := &route{key: *k}
	t.all.add(r, inCore)
	t.byKey.Insert(hash, uint32(len(t.all)))
	return r
}

// forgetRoute may be called again for a route that a queue still held.
func (t *routeTable) forgetRoute(r *route) {
	at, last := int(*r.place(inCore)), len(t.all)-1
	if at > last || t.all[at] != r {
		return
	}
	t.byKey.Remove(t.hashOf(&r.key), uint32(at+1))
	if at != last {
		t.byKey.Renumber(t.hashOf(&t.all[last].key), uint32(last+1), uint32(at+1))
	}
	t.all.remove(r, inCore)
}

const lookAhead = 8

// A finder looks a list of routes up in its order, with few cache misses. Routes
// that change together mostly came together, and so stand in a row. The rest are
// looked for a few at a time, so that their misses overlap.
type finder struct {
	*routeTable
	routes []fib.Route
	// next is the place after that of the last route found.
	next int
	// apart counts the latest routes, none of which stood after the one before it.
	apart int
	// hashes are those of routes[from:to].
	hashes   [lookAhead]uint32
	from, to int
	warmed   uint8
}

func (f *finder) at(i int) *route {
	k := keyOf(f.routes[i].Key)
	// After one that was found, the next is likely to stand in its row or to start another.
	rows := f.next < len(f.all) && f.apart < 2
	if rows && f.all[f.next].key == k {
		f.next, f.apart = f.next+1, 0
		return f.all[f.next-1]
	}
	if i >= f.to {
		f.from, f.to = i, i+1
		if !rows {
			f.to = min(i+lookAhead, len(f.routes))
		}
		f.warm()
	}
	r, expected := f.find(&k, f.hashes[i-f.from]), f.next
	f.next = math.MaxInt
	f.apart++
	if r != nil {
		f.next = int(*r.place(inCore)) + 1
	}
	if f.next-1 == expected {
		f.apart = 0
	}
	return r
}

// warm hashes routes[from:to], and reads what they lead to.
func (f *finder) warm() {
	hashes := f.hashes[:f.to-f.from]
	for j := range hashes {
		k := keyOf(f.routes[f.from+j].Key)
		hashes[j] = f.hashOf(&k)
	}
	f.byKey.Warm(hashes)
	var likely [lookAhead]*route
	for j, hash := range hashes {
		if id := f.byKey.Find(hash, func(uint32) bool { return true }); id != 0 {
			likely[j] = f.all[id-1]
		}
	}
	for _, r := range likely {
		if r != nil {
			f.warmed += r.waits
			if r.delay != nil && r.delay.stayed {
				f.warmed++
			}
		}
	}
}

// add makes the route that at has just not found.
func (f *finder) add(i int) *route {
	k := keyOf(f.routes[i].Key)
	return f.newRoute(&k, f.hashes[i-f.from])
}
