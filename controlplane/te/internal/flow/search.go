package flow

import (
	"cmp"
	"math"
	"slices"
)

const (
	// searches is the most passes of local search, over which the prices grow sharper.
	searches                   = 20
	bluntest, sharpest float64 = 150, 1500
	// leastRent only settles ties, in favour of small groups.
	leastRent = 1e-9
)

// search lets each pair find its best split afresh, given all the others, and round that.
func (z *rounder) search(pass int, excess float64, stop func() bool) {
	sharpness := bluntest * math.Pow(sharpest/bluntest, float64(pass)/(searches-1))
	// Where rounding has cost much, sharp prices would see only the one worst edge.
	z.sharpen(sharpness / max(1, excess/0.02))
	z.adjustRents()
	z.sweep(pass, stop, func(p *Pair) { z.revise(p, math.MaxInt, 0) })
	z.trade(0)
}

// adjustRents raises a switch's rent until a few of its slots are free for the pairs that need them most.
func (z *rounder) adjustRents() {
	for block, left := range z.slots {
		room := float64(z.room(block))
		if used := (room - float64(left)) / room; used > 0.98 {
			z.rent[block] *= 2
		} else if room > 0 {
			// The slots in use go as about the inverse cube root of the rent.
			over := used / 0.93
			z.rent[block] = max(leastRent, z.rent[block]*max(0.25, over*over*over))
		}
	}
}

// revise gives a rounded pair other weights, of at most so many slots, if that saves more than the fee.
func (z *rounder) revise(p *Pair, most int, fee float64) {
	z.held = append(z.held[:0], p.Paths...)
	z.book(p, +1)
	z.balance(p, z.tolerance)
	z.choose(p, min(most, z.slots[p.From]), z.held, fee)
}

// trade takes groups from the pairs that gain least from them, where their switch has none left for pairs that would gain more.
func (z *rounder) trade(fee float64) {
	holders, waiting := make([][]*Pair, z.N), make([][]*Pair, z.N)
	for i := range z.pairs {
		if p := &z.pairs[i]; len(p.Paths) > 1 {
			holders[p.From] = append(holders[p.From], p)
		} else if *z.gainOf(p) > 0 {
			waiting[p.From] = append(waiting[p.From], p)
		}
	}
	byGain := func(a, b *Pair) int { return cmp.Compare(*z.gainOf(a), *z.gainOf(b)) }
	for block := range z.N {
		if len(waiting[block]) == 0 {
			continue
		}
		slices.SortStableFunc(holders[block], byGain)
		slices.SortStableFunc(waiting[block], func(a, b *Pair) int { return byGain(b, a) })
		for i, p := range waiting[block][:min(len(waiting[block]), len(holders[block]))] {
			// Whole weights get only a part of what a pair waits for.
			if *z.gainOf(p) < 1.5**z.gainOf(holders[block][i])+2*fee {
				break
			}
			if z.groups[block] < 1 {
				z.revise(holders[block][i], 0, 0)
			}
			z.revise(p, math.MaxInt, 0)
		}
	}
}

func (z *rounder) gainOf(p *Pair) *float64 { return &z.gain[p.From*z.N+p.To] }
