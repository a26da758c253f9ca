package reconcile

import (
	"errors"
	"fmt"

	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
)

// A table or action is found by name. parts are the ids of its fields or parameters.
type object struct {
	id    uint32
	parts []uint32
	// named objects take ids as strings.
	named bool
}

// routeTable is a table of routes.
type routeTable struct {
	object
	v6, dscp bool
}

// viaActions has a table's action for each kind of thing that it can point at.
type viaActions [budget.ViaSlices + 1]object

// A part of 0 bits is a string. The program of PINS, built for bmv2, has a number of nameBits or more in its place.
type part struct {
	name string
	bits int32
}

// nameBits holds the longest of our names.
const nameBits = 128

type finder struct {
	*p4rt.Catalog
	missing []error
}

func (f *finder) err() error {
	const most = 3
	if n := len(f.missing); n > most {
		return errors.Join(append(f.missing[:most:most], fmt.Errorf("and %d more", n-most))...)
	}
	return errors.Join(f.missing...)
}

type described interface {
	GetId() uint32
	GetBitwidth() int32
}

func (f *finder) table(name string, fields ...part) object {
	t := f.Tables[name]
	return f.find("table "+name, t.GetPreamble(), len(t.GetMatchFields()), fields, func(n string) described { return t.Field(n) })
}

// acl is a table whose other fields can be left out.
func (f *finder) acl(name string, fields ...part) object {
	t := f.Tables[name]
	return f.find("table "+name, t.GetPreamble(), len(fields), fields, func(n string) described { return t.Field(n) })
}

func (f *finder) action(name string, params ...part) object {
	a := f.Actions[name]
	return f.find("action "+name, a.GetPreamble(), len(a.GetParams()), params, func(n string) described { return a.Param(n) })
}

func (f *finder) selector(name string, table, action object) selectorSchema {
	id := f.Profiles[name].GetPreamble().GetId()
	if id == 0 {
		f.missing = append(f.missing, fmt.Errorf("it has no action selector %s", name))
	}
	return selectorSchema{table: table, action: action, profile: id}
}

func (f *finder) find(what string, found *p4rt.Preamble, count int, parts []part, lookup func(string) described) object {
	o := object{id: found.GetId()}
	if o.id == 0 {
		f.missing = append(f.missing, fmt.Errorf("it has no %s", what))
		return o
	}
	if count > len(parts) {
		f.missing = append(f.missing, fmt.Errorf("its %s has %d fields where %d are known", what, count, len(parts)))
	}
	for _, p := range parts {
		d := lookup(p.name)
		if o.parts = append(o.parts, d.GetId()); p.bits == 0 && (d.GetId() == 0 || d.GetBitwidth() != 0 && d.GetBitwidth() < nameBits) {
			f.missing = append(f.missing, fmt.Errorf("its %s has no %s that is a string", what, p.name))
		} else if d.GetBitwidth() < p.bits {
			f.missing = append(f.missing, fmt.Errorf("its %s has no %s of %d bits", what, p.name, p.bits))
		}
	}
	return o
}
