package budget

import (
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
