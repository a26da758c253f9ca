// Package hashindex finds the values of a large table by hash, in about a third
// of the memory of a map, and with nothing for the garbage collector to follow.
package hashindex

// Index maps hashes to ids, which are never 0. It is open addressing with linear
// probing. A slot holds the hash too, so probing and growing read no values.
type Index struct {
	slots []slot
	used  int
	// warmed keeps the compiler from dropping reads that only fill the cache.
	warmed uint32
}

type slot struct{ hash, id uint32 }

// Len counts the ids.
func (x *Index) Len() int { return x.used }

// home maps a hash to a slot by its high bits, so the size need be no power of two.
func (x *Index) home(hash uint32) int { return int(uint64(hash) * uint64(len(x.slots)) >> 32) }

func (x *Index) after(i int) int {
	if i++; i == len(x.slots) {
		return 0
	}
	return i
}

// Warm reads the slots of hashes that are about to be looked up. In a large
// table each is a cache miss, and this way the processor waits for them together.
func (x *Index) Warm(hashes []uint32) {
	if x.used == 0 {
		return
	}
	var sum uint32
	for _, hash := range hashes {
		sum += x.slots[x.home(hash)].id
	}
	x.warmed = sum
}

// Find returns the id with this hash for which same is true, or 0.
func (x *Index) Find(hash uint32, same func(id uint32) bool) uint32 {
	if x.used == 0 {
		return 0
	}
	for i := x.home(hash); x.slots[i].id != 0; i = x.after(i) {
		if s := x.slots[i]; s.hash == hash && same(s.id) {
			return s.id
		}
	}
	return 0
}

// Insert adds an id that is not there.
func (x *Index) Insert(hash, id uint32) {
	if x.used++; x.used*4 > len(x.slots)*3 {
		old := x.slots
		x.slots = make([]slot, len(old)*7/4+16)
		for _, s := range old {
			if s.id != 0 {
				x.place(s)
			}
		}
	}
	x.place(slot{hash, id})
}

func (x *Index) place(s slot) {
	i := x.home(s.hash)
	for x.slots[i].id != 0 {
		i = x.after(i)
	}
	x.slots[i] = s
}

func (x *Index) slotOf(hash, id uint32) int {
	i := x.home(hash)
	for x.slots[i].id != id {
		i = x.after(i)
	}
	return i
}

// Renumber changes an id that is there to one that is not.
func (x *Index) Renumber(hash, from, to uint32) { x.slots[x.slotOf(hash, from)].id = to }

// Remove takes out an id that is there, and moves up the slots that probed past it.
func (x *Index) Remove(hash, id uint32) {
	x.used--
	gap, n := x.slotOf(hash, id), len(x.slots)
	for i := x.after(gap); x.slots[i].id != 0; i = x.after(i) {
		if home := x.home(x.slots[i].hash); (i-home+n)%n >= (i-gap+n)%n {
			x.slots[gap], gap = x.slots[i], i
		}
	}
	x.slots[gap] = slot{}
}
