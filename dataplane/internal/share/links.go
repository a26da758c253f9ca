package share

import "slices"

// negligible is the part of the heaviest link's wanted load that every link is
// taken to want at least. A link that carries next to nothing is never the busiest.
const negligible = 0.01

// LeastWanted is the least load that any of these links is taken to want.
func LeastWanted(wanted []float64) float64 {
	if len(wanted) == 0 {
		return 0
	}
	return negligible * slices.Max(wanted)
}

// Busiest is the greatest ratio of a link's load to its wanted load, or 0 where none is wanted.
func Busiest(load, wanted []float64) (ratio float64) {
	least := LeastWanted(wanted)
	if least <= 0 {
		return 0
	}
	for i, l := range load {
		ratio = max(ratio, l/max(wanted[i], least))
	}
	return ratio
}
