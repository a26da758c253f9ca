package rpa

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/headgate/headgate/internal/routematch"
	"github.com/headgate/headgate/rpa/internal/destination"
	"github.com/headgate/headgate/rpa/internal/signature"
)

// Statement identifies a statement of a program.
type Statement struct {
	Document string `json:"document"`
	Name     string `json:"name"`
	Kind     Kind   `json:"kind"`
	// Expires is zero for a statement that does not, and LogOnly is a route filter's setting.
	Expires time.Time `json:"expires,omitzero"`
	LogOnly bool      `json:"log_only,omitempty"`
	// Index is its place in [Program.Statements].
	Index int `json:"-"`
}

// String returns document/name.
func (s Statement) String() string { return s.Document + "/" + s.Name }

// Program is all the documents of a switch, ready to run. It never changes, so
// many switches can share one.
type Program struct {
	statements []Statement
	conditions *signature.Table
	selectors  []Selector
	weighers   []Weigher
	filters    []Filter
	// selected and weighed index the destinations of selectors and of weighers.
	selected, weighed *destination.Index
	// peerSets is the peer signatures, of which an Evaluator knows the members. The first matches all.
	peerSets []Peers
	peerKeys map[string]int
}

// test is a compiled signature.
type test struct {
	bit   signature.Bit
	peers int
}

// Compile joins documents, which must not change afterwards. Its error has a
// line for each fault, and for each pair of statements that overlap. An
// ExpiresAfter is a fault here: see [Document.AppliedAt].
func Compile(documents ...Document) (*Program, error) {
	documents = slices.SortedStableFunc(slices.Values(documents), func(a, b Document) int { return cmp.Compare(a.Name, b.Name) })
	if err := checkTogether(documents); err != nil {
		return nil, err
	}
	p := &Program{conditions: signature.NewTable(), peerKeys: map[string]int{}}
	p.peerSet(Peers{})
	var selected, weighed []destination.Set
	for _, d := range documents {
		add := func(s Statement) Statement {
			s.Document, s.Index = d.Name, len(p.statements)
			p.statements = append(p.statements, s)
			return s
		}
		for i := range d.PathSelection {
			s := &d.PathSelection[i]
			p.selectors = append(p.selectors, p.selector(add(Statement{Name: s.Name, Kind: KindPathSelection}), s))
			selected = append(selected, destination.Set(s.Destination))
		}
		for i := range d.RouteAttribute {
			s := &d.RouteAttribute[i]
			p.weighers = append(p.weighers, p.weigher(add(Statement{Name: s.Name, Kind: KindRouteAttribute, Expires: s.Expires.Time}), s))
			weighed = append(weighed, destination.Set(s.Destination))
		}
		for i := range d.RouteFilter {
			s := &d.RouteFilter[i]
			p.filters = append(p.filters, p.filter(add(Statement{Name: s.Name, Kind: KindRouteFilter, LogOnly: s.LogOnly}), s))
		}
	}
	p.selected, p.weighed = destination.NewIndex(selected), destination.NewIndex(weighed)
	return p, nil
}

func checkTogether(sorted []Document) error {
	var errs []error
	for i, d := range sorted {
		if i > 0 && sorted[i-1].Name == d.Name {
			errs = append(errs, fmt.Errorf("two documents are named %q", d.Name))
		}
		ps := d.check()
		for i, s := range d.RouteAttribute {
			if s.ExpiresAfter > 0 {
				ps.Addf(KindRouteAttribute.at(i)+".expires-after", "has not been turned into a time")
			}
		}
		for _, p := range ps {
			errs = append(errs, fmt.Errorf("%q: %s: %s", d.Name, p.Path, p.Message))
		}
	}
	if errs != nil {
		return errors.Join(errs...)
	}
	for _, o := range overlaps(sorted) {
		errs = append(errs, errors.New(o.message))
	}
	return errors.Join(errs...)
}

// Statements lists the statements, by the name of their document and then in its order.
func (p *Program) Statements() []Statement { return slices.Clone(p.statements) }

func (p *Program) peerSet(s Peers) int {
	key := s.key()
	i, ok := p.peerKeys[key]
	if !ok {
		i = len(p.peerSets)
		p.peerSets, p.peerKeys[key] = append(p.peerSets, s), i
	}
	return i
}

func (p *Program) tests(signatures []Signature) (tests []test) {
	for _, s := range signatures {
		c := signature.Condition{Conditions: s.conditions(), OriginAS: s.OriginAS, MinBandwidth: s.MinLinkBandwidth}
		tests = append(tests, test{p.conditions.Add(c), p.peerSet(s.Peers)})
	}
	return tests
}

// tagged returns the bit of the paths that carry one of a destination's communities.
func (p *Program) tagged(d Destination) signature.Bit {
	return p.conditions.Add(signature.Condition{Conditions: routematch.Conditions{AnyCommunity: d.Communities}})
}

// NextExpiry returns the first time after now at which a statement expires, or the zero time.
func (p *Program) NextExpiry(now time.Time) (next time.Time) {
	for i := range p.weighers {
		if t := p.weighers[i].Expires; t.After(now) && (next.IsZero() || t.Before(next)) {
			next = t
		}
	}
	return next
}
