package scenario

import "slices"

// concerns has, for each built-in check of lost packets, the kinds of a file's checks that say how much may be lost.
var concerns = []struct {
	kind Kind
	said []Kind
}{{NoLoop, []Kind{NoLoop}}, {NoBlackHole, []Kind{NoBlackHole, MaxLoss, Recovers}}}

// BuiltInName keeps clear of the file's own.
func (s *Scenario) BuiltInName(kind Kind) string {
	if slices.ContainsFunc(s.Checks, func(c Check) bool { return c.Name == string(kind) }) {
		return "built-in-" + string(kind)
	}
	return string(kind)
}

// LossChecks are the built-in checks of lost packets. Each holds until one of the file's takes over, if any does.
func (s *Scenario) LossChecks() (checks []Check) {
	for _, concern := range concerns {
		c := Check{Name: s.BuiltInName(concern.kind), Kind: concern.kind, BuiltIn: true, Until: len(s.Steps) + 1}
		for _, own := range s.Checks {
			if slices.Contains(concern.said, own.Kind) {
				c.Until = min(c.Until, own.After)
			}
		}
		if c.Until > 0 {
			checks = append(checks, c)
		}
	}
	return checks
}

// Excuses says why a check does not hold in an observation that it looks at, or is empty.
func (o *Observation) Excuses(c *Check) string {
	switch {
	case !o.Passing:
	case c.SettledOnly || slices.Contains(o.Step.Excused, c.Name):
		return "excused"
	case c.BuiltIn && o.Step.Verb == Fail:
		return "unavoidable, since nobody plans a cut"
	case c.BuiltIn && o.Step.Verb == Halt:
		return "unavoidable, since nobody plans a halt, and the neighbours must first miss the switch"
	}
	return ""
}
