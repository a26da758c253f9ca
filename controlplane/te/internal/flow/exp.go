package flow

import "math"

// powers has the bits of 2^(i/256).
var powers = func() (bits [256]uint64) {
	for i := range bits {
		bits[i] = math.Float64bits(math.Exp2(float64(i) / 256))
	}
	return bits
}()

// exponential is e^x to 12 digits, in a fraction of the time of [math.Exp], which was
// a third of all the work. It is flat below -200 and straight above 200, so it cannot overflow.
func exponential(x float64) float64 {
	const limit, atLimit = 200, 7.225973768125749e86
	if x > limit {
		return atLimit * (1 + x - limit)
	} else if x < -limit {
		return 1 / atLimit
	}
	// Adding so large a number rounds to a whole one, and leaves that in the low bits.
	const large, step = 0x1.8p52, math.Ln2 / 256
	steps := x*(1/step) + large
	bits, rest := math.Float64bits(steps), x-(steps-large)*step
	return math.Float64frombits(powers[bits&255]+bits>>8<<52) * (1 + rest*(1+rest*(1.0/2+rest*(1.0/6))))
}
