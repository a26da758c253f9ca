package rpa

import (
	"slices"

	"github.com/headgate/headgate/rpa/internal/signature"
)

// maxScale keeps a scaled weight within 48 bits.
const maxScale = 1 << 16

// Weigher is a compiled route-attribute statement.
type Weigher struct {
	Statement
	Spec    *RouteAttribute
	tagged  signature.Bit
	rules   [][]test
	divides bool
}

func (p *Program) weigher(id Statement, spec *RouteAttribute) Weigher {
	w := Weigher{Statement: id, Spec: spec, tagged: p.tagged(spec.Destination)}
	for _, rule := range spec.Weights {
		w.rules, w.divides = append(w.rules, p.tests(rule.Signatures)), w.divides || rule.Divide
	}
	return w
}

// Weigh gives each selected path its weight. It returns false where BGP's own
// weights are to stand: a path matches nothing under the rule [Native], or
// every path would have weight 0.
func (e *Evaluator) Weigh(w *Weigher, selected []Path) bool {
	someWeight, allMatch := false, true
	for i := range selected {
		p := &selected[i]
		p.Weight, p.Rule = 0, slices.IndexFunc(w.rules, func(tests []test) bool { return e.passes(p, tests) })
		if p.Rule >= 0 {
			p.Weight = uint64(w.Spec.Weights[p.Rule].Weight)
		}
		someWeight, allMatch = someWeight || p.Weight > 0, allMatch && p.Rule >= 0
	}
	if !someWeight || (!allMatch && w.Spec.Unmatched != Unused) {
		return false
	}
	if w.divides {
		w.divide(selected)
	}
	return true
}

// divide scales all weights so that each divided one comes out whole, or as nearly as maxScale allows.
func (w *Weigher) divide(selected []Path) {
	ways := append(make([]uint64, 0, 32), make([]uint64, len(w.rules))...)
	for i := range selected {
		if p := &selected[i]; p.Weight > 0 && w.Spec.Weights[p.Rule].Divide {
			ways[p.Rule]++
		}
	}
	scale := uint64(1)
	for _, n := range ways {
		for step := scale; n > 1 && scale%n != 0 && scale < maxScale; {
			scale = min(scale+step, maxScale)
		}
	}
	for i := range selected {
		if p := &selected[i]; p.Weight > 0 {
			n := max(1, ways[p.Rule])
			p.Weight = max(1, (p.Weight*scale+n/2)/n)
		}
	}
}
