package apitest

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
	"testing"
)

func TestGoNames(t *testing.T) { Hold(t, "testdata/go.txt", goNames(product(t))) }

// api spells what can be reached from exported names. A type that is hidden in an
// internal package goes by its alias, or else by the way to it, so that it may be
// moved and renamed.
type api struct {
	aliases map[*types.TypeName][]*types.TypeName
	from    *types.Package
	inside  []*types.TypeName
	lines   []string
}

func goNames(sources []source) []string {
	a := &api{aliases: map[*types.TypeName][]*types.TypeName{}}
	var exported []types.Object
	for _, s := range sources {
		for _, name := range s.Scope().Names() {
			if object := s.Scope().Lookup(name); object.Exported() && isPublic(s.Package) {
				exported = append(exported, object)
			}
		}
	}
	slices.SortStableFunc(exported, func(a, b types.Object) int { return strings.Compare(a.Pkg().Path(), b.Pkg().Path()) })
	for _, object := range exported {
		name, isType := object.(*types.TypeName)
		if named, ok := types.Unalias(object.Type()).(*types.Named); ok && isType && isHidden(named.Obj()) {
			a.aliases[named.Obj()] = append(a.aliases[named.Obj()], name)
		}
	}
	for _, object := range exported {
		a.from = object.Pkg()
		a.declare(object)
	}
	return a.lines
}

func isHidden(name *types.TypeName) bool {
	return name.Pkg() != nil && strings.HasPrefix(name.Pkg().Path(), module) && (!isPublic(name.Pkg()) || !name.Exported())
}

func (a *api) add(format string, args ...any) {
	a.lines = append(a.lines, strings.TrimPrefix(a.from.Path(), module)+": "+fmt.Sprintf(format, args...))
}

func (a *api) declare(object types.Object) {
	name := object.Name()
	switch object := object.(type) {
	case *types.Const:
		a.add("%s const %s = %s", name, a.spell(name, object.Type()), object.Val().ExactString())
	case *types.Var:
		a.add("%s var %s", name, a.spell(name, object.Type()))
	case *types.Func:
		a.add("%s %s", name, a.spell(name, object.Type()))
	case *types.TypeName:
		named, ok := types.Unalias(object.Type()).(*types.Named)
		switch {
		case !ok, named.Obj() != object && !isHidden(named.Obj()):
			a.add("%s = %s", name, a.spell(name, object.Type()))
		case isHidden(named.Obj()) && a.aliases[named.Obj()][0] != object:
			a.add("%s = %s", name, a.qualified(a.aliases[named.Obj()][0]))
		default:
			a.define(name, named)
		}
	}
}

// define lists a type's form, its methods, and for a hidden one the values that it can have.
func (a *api) define(at string, named *types.Named) {
	a.add("%s %s", at, a.spell(at, named.Underlying()))
	if _, ok := named.Underlying().(*types.Struct); ok && types.Comparable(named) {
		a.add("%s is comparable", at)
	}
	byValue := types.NewMethodSet(named)
	for method := range types.NewMethodSet(types.NewPointer(named)).Methods() {
		name := method.Obj().Name()
		switch {
		case !method.Obj().Exported():
		case byValue.Lookup(nil, name) != nil:
			a.add("%s.%s %s", at, name, a.spell(at+"."+name, method.Type()))
		default:
			a.add("%s.%s by pointer %s", at, name, a.spell(at+"."+name, method.Type()))
		}
	}
	if !isHidden(named.Obj()) {
		return
	}
	scope := named.Obj().Pkg().Scope()
	for _, name := range scope.Names() {
		if c, ok := scope.Lookup(name).(*types.Const); ok && c.Exported() && types.Identical(c.Type(), named) {
			a.add("%s has the value %s = %s", at, name, c.Val().ExactString())
		}
	}
}

func (a *api) qualified(name *types.TypeName) string {
	if name.Pkg() == nil || name.Pkg() == a.from {
		return name.Name()
	}
	return strings.TrimPrefix(name.Pkg().Path(), module) + "." + name.Name()
}

// spell leaves out the names of parameters, which are no part of the promise.
func (a *api) spell(at string, t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		return a.spellNamed(at, t)
	case *types.Pointer:
		return "*" + a.spell(at, t.Elem())
	case *types.Slice:
		return "[]" + a.spell(at+"[]", t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), a.spell(at+"[]", t.Elem()))
	case *types.Map:
		return fmt.Sprintf("map[%s]%s", a.spell(at+"[key]", t.Key()), a.spell(at+"[]", t.Elem()))
	case *types.Chan:
		return map[types.ChanDir]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + a.spell(at+"[]", t.Elem())
	case *types.Signature:
		variadic := map[bool]string{true: "..."}[t.Variadic()]
		return strings.TrimSuffix(fmt.Sprintf("func(%s%s) (%s)", a.spellAll(at+"(in", t.Params()), variadic, a.spellAll(at+"(out", t.Results())), " ()")
	case *types.Interface:
		// On one line, since a new method breaks those who implement it.
		var methods []string
		for m := range t.Methods() {
			methods = append(methods, m.Name()+" "+a.spell(at+"."+m.Name(), m.Type()))
		}
		return "interface{" + strings.Join(methods, "; ") + "}"
	case *types.Struct:
		a.fields(at, t)
		return "struct"
	default:
		return t.String()
	}
}

func (a *api) spellAll(at string, tuple *types.Tuple) string {
	words := make([]string, tuple.Len())
	for i := range words {
		words[i] = a.spell(fmt.Sprintf("%s %d)", at, i+1), tuple.At(i).Type())
	}
	return strings.Join(words, ", ")
}

func (a *api) spellNamed(at string, t *types.Named) string {
	name := t.Obj()
	switch aliases := a.aliases[name]; {
	case len(aliases) > 0:
		return a.qualified(aliases[max(0, slices.IndexFunc(aliases, func(n *types.TypeName) bool { return n.Pkg() == a.from }))])
	case isHidden(name) && slices.Contains(a.inside, name):
		return "hidden"
	case isHidden(name):
		a.inside = append(a.inside, name)
		a.define(at, t)
		a.inside = a.inside[:len(a.inside)-1]
		return "hidden"
	}
	var arguments strings.Builder
	for argument := range t.TypeArgs().Types() {
		arguments.WriteString("[" + a.spell(at+"[]", argument) + "]")
	}
	return a.qualified(name) + arguments.String()
}

func (a *api) fields(at string, t *types.Struct) {
	for field := range t.Fields() {
		inner, isStruct := pointee(field.Type()).Underlying().(*types.Struct)
		switch name := at + "." + field.Name(); {
		case field.Exported() && field.Embedded():
			a.add("%s embedded %s", name, a.spell(name, field.Type()))
		case field.Exported():
			a.add("%s field %s", name, a.spell(name, field.Type()))
		case field.Embedded() && isStruct:
			a.fields(at, inner)
		}
	}
}

func pointee(t types.Type) types.Type {
	if pointer, ok := types.Unalias(t).(*types.Pointer); ok {
		return pointer.Elem()
	}
	return t
}
