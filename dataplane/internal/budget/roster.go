package budget

import (
	"cmp"
	"slices"
)

// A roster is a set that is walked in a repeatable order, unlike a map, so
// that the same events always give the same writes. Each element knows its
// own place.
type roster[T interface{ place(which list) *int32 }] []T

// list tells apart the rosters that one element can be on.
type list uint8

const (
	inCore list = iota
	inParent
	inGroup
)

// listed is embedded by what stands on rosters.
type listed [3]int32

func (l *listed) place(which list) *int32 { return &l[which] }

func (r *roster[T]) add(x T, which list) {
	*x.place(which) = int32(len(*r))
	*r = push(*r, x)
}

// push is append for a list that may grow to a full table, which append would copy five times over.
func push[S ~[]T, T any](list S, x T) S {
	if len(list) == cap(list) {
		list = slices.Grow(list, len(list)/2)
	}
	return append(list, x)
}

// remove moves the last element into x's place, so walk backward to remove safely.
func (r *roster[T]) remove(x T, which list) {
	s, at := *r, *x.place(which)
	last := len(s) - 1
	s[at] = s[last]
	*s[at].place(which) = at
	clear(s[last:])
	*r = s[:last]
}

// maxID is the greatest id that the pipeline's fields hold.
const maxID = 1<<20 - 1

// An idPool hands out ids in turn, so that one just freed, which a packet in
// the pipeline may still carry, is the last to be used again.
type idPool struct {
	taken map[ID]bool
	last  ID
	// greatest is maxID where it is 0.
	greatest ID
}

func (p *idPool) take() ID {
	// Ids that are pointed at but missing count in no gauge, so a small pool can run out. The target then refuses the id.
	for tried := ID(0); ; tried++ {
		if tried == p.greatest && tried > 0 {
			return p.greatest + 1
		}
		if p.last = p.last%cmp.Or(p.greatest, maxID) + 1; !p.taken[p.last] {
			p.claim(p.last)
			return p.last
		}
	}
}

func (p *idPool) claim(id ID) {
	if p.taken == nil {
		p.taken = map[ID]bool{}
	}
	p.taken[id] = true
}

func (p *idPool) free(id ID) { delete(p.taken, id) }
