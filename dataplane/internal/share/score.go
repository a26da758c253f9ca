package share

import (
	"math"
	"slices"
)

// A score is a plan's faults, gravest first. Demands that are met have none.
type score [faults]float64

const (
	protectedFault = iota
	dominantFault
	shortFault
	heavyFault
	linkFault
	worstFault
	meanFault
	faults
)

var faultOf = [...]int{protected: protectedFault, dominant: dominantFault, heavy: heavyFault, light: worstFault}

// score leaves out the links, which mean nothing until every rank has been planned for.
func (s *solver) score(p plan) (sc score) {
	for _, it := range s.items {
		g := s.grade(it, p[it.index])
		if g.Meets(it.best, it.Tolerance(s.Tolerance)) {
			continue
		}
		fault := max(g.Over-1, 1e-6)
		sc[faultOf[it.rank]] = max(sc[faultOf[it.rank]], fault)
		if g.Short > it.best.Short {
			sc[shortFault] += it.Traffic
		}
		sc[worstFault] = max(sc[worstFault], fault)
		sc[meanFault] += it.Traffic * fault
	}
	return sc
}

func (s *solver) scoreWithLinks(p plan) score {
	sc := s.score(p)
	sc[linkFault] = max(s.loading(p).busiest(), s.linkLimit())
	return sc
}

// choose returns the earliest plan that is near the best in every fault.
func choose(plans []plan, judge func(plan) score) plan {
	type scored struct {
		plan
		score
	}
	var left []scored
	for _, p := range plans {
		left = append(left, scored{p, judge(p)})
	}
	for fault := range faults {
		best, near := math.Inf(1), 1+Hysteresis
		if fault == linkFault {
			near = 1 + linkHysteresis
		}
		for _, c := range left {
			best = min(best, c.score[fault])
		}
		left = slices.DeleteFunc(left, func(c scored) bool { return c.score[fault] > best*near })
	}
	return left[0].plan
}
