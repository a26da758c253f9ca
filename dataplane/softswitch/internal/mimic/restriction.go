package mimic

import (
	"go/ast"
	"go/parser"
	"go/token"
	"regexp"
	"strconv"
	"strings"

	"github.com/headgate/headgate/internal/p4rt"
)

// A restriction is one clause of an annotation in the language of p4-constraints.
type restriction struct {
	text string
	expr ast.Expr
}

var (
	comment = regexp.MustCompile(`//.*`)
	// But for these and implication, the language's expressions are Go's.
	asGo = strings.NewReplacer("::priority", "_priority", "::", ".")
)

// restrictionsOf leaves out a clause that it cannot read.
func restrictionsOf(p *p4rt.Preamble, annotation string) (all []restriction) {
	for _, body := range annotated(p.GetAnnotations(), annotation) {
		for clause := range strings.SplitSeq(comment.ReplaceAllString(body, ""), ";") {
			clause = strings.Join(strings.Fields(clause), " ")
			source := asGo.Replace(clause)
			if given, then, ok := strings.Cut(source, "->"); ok {
				source = "!(" + given + ") || (" + then + ")"
			}
			if expr, err := parser.ParseExpr(source); err == nil {
				all = append(all, restriction{clause, expr})
			}
		}
	}
	return all
}

func check(restrictions []restriction, values operands, priority int32) error {
	for _, r := range restrictions {
		if s := (scope{values: values, priority: priority}); !s.holds(r.expr) && !s.unclear {
			return invalid("the entry breaks the restriction %s", r.text)
		}
	}
	return nil
}

type scope struct {
	values   operands
	priority int32
	// unclear is set on meeting a construct that is not covered here.
	unclear bool
}

func (s *scope) holds(e ast.Expr) bool {
	switch e := e.(type) {
	case *ast.ParenExpr:
		return s.holds(e.X)
	case *ast.UnaryExpr:
		return !s.holds(e.X)
	case *ast.BinaryExpr:
		return s.relates(e)
	}
	s.unclear = true
	return false
}

func (s *scope) relates(e *ast.BinaryExpr) bool {
	switch e.Op {
	case token.LOR:
		return s.holds(e.X) || s.holds(e.Y)
	case token.LAND:
		return s.holds(e.X) && s.holds(e.Y)
	default:
	}
	x, whole := s.number(e.X)
	y, _ := s.number(e.Y)
	result, known := map[token.Token]bool{
		token.EQL: whole && x == y, token.NEQ: !whole || x != y, token.LSS: x < y, token.LEQ: x <= y, token.GTR: x > y, token.GEQ: x >= y,
	}[e.Op]
	s.unclear = s.unclear || !known
	return result
}

// number says too whether the value is all that can match: a field equals nothing unless it is matched in full.
func (s *scope) number(e ast.Expr) (n uint64, whole bool) {
	switch e := e.(type) {
	case *ast.BasicLit:
		if n, err := strconv.ParseUint(e.Value, 0, 64); err == nil {
			return n, true
		}
	case *ast.Ident:
		o := s.values[e.Name]
		if e.Name == "_priority" {
			return uint64(s.priority), true
		} else if o.text {
			return uint64(len(o.value)), true // only the empty string stands for 0
		}
		return p4rt.Uint(o.value), o.whole
	case *ast.SelectorExpr:
		if field, ok := e.X.(*ast.Ident); ok && e.Sel.Name == "mask" {
			o := s.values[field.Name]
			if o.whole && o.mask == nil {
				return ^uint64(0), true
			}
			return p4rt.Uint(o.mask), true
		}
	}
	s.unclear = true
	return 0, false
}
