// Package routematch is how policies and RPAs name routes: prefix ranges,
// community patterns and AS-path expressions. It is pure.
package routematch

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/headgate/headgate/internal/pathattr"
)

// PrefixRange is the prefixes inside Prefix whose length is from Min to Max.
// As text it is a prefix-list entry: 10.0.0.0/8, or 10.0.0.0/8 ge 16 le 24.
type PrefixRange struct {
	Prefix   netip.Prefix
	Min, Max int
}

// MarshalText writes the form that UnmarshalText reads.
func (r PrefixRange) MarshalText() ([]byte, error) {
	if r.Min == r.Prefix.Bits() && r.Max == r.Min {
		return r.Prefix.MarshalText()
	}
	return fmt.Appendf(nil, "%s ge %d le %d", r.Prefix, r.Min, r.Max), nil
}

// UnmarshalText reads a prefix, then ge N and le N if wanted.
func (r *PrefixRange) UnmarshalText(text []byte) error {
	malformed := fmt.Errorf("%q is not a prefix range such as 10.0.0.0/8 or 10.0.0.0/8 ge 16 le 24", text)
	words := strings.Fields(string(text))
	if len(words)%2 == 0 {
		return malformed
	}
	p, err := netip.ParsePrefix(words[0])
	if err != nil {
		return malformed
	}
	if p != p.Masked() {
		return fmt.Errorf("%s has host bits set; did you mean %s?", p, p.Masked())
	}
	out := PrefixRange{p, p.Bits(), p.Bits()}
	if len(words) > 1 {
		out.Max = p.Addr().BitLen()
	}
	for words = words[1:]; len(words) > 0; words = words[2:] {
		bound := map[string]*int{"ge": &out.Min, "le": &out.Max}[words[0]]
		n, err := strconv.Atoi(words[1])
		if bound == nil || err != nil {
			return malformed
		}
		*bound = n
	}
	if out.Min < p.Bits() || out.Min > out.Max || out.Max > p.Addr().BitLen() {
		return fmt.Errorf("%q needs %d <= ge <= le <= %d", text, p.Bits(), p.Addr().BitLen())
	}
	*r = out
	return nil
}

// CommunityPattern is a community, in which a field of a standard or large
// one may be *: 65000:*, 65000:*:7.
type CommunityPattern struct {
	value pathattr.Community
	// wild has a bit for each byte of value that matches anything.
	wild uint16
	text string
}

// MarshalText writes the pattern as it was read.
func (p CommunityPattern) MarshalText() ([]byte, error) { return []byte(p.text), nil }

// UnmarshalText reads a pattern.
func (p *CommunityPattern) UnmarshalText(text []byte) error {
	out, fields := CommunityPattern{text: string(text)}, strings.Split(string(text), ":")
	size := 2 * (len(fields) - 1) // bytes in a field
	for i, f := range fields {
		if f == "*" {
			fields[i] = "0"
			out.wild |= (1<<size - 1) << (i * size)
		}
	}
	err := out.value.UnmarshalText([]byte(strings.Join(fields, ":")))
	if err != nil || (out.wild != 0 && out.value.Kind() == pathattr.Extended) {
		return fmt.Errorf("%q is not a community such as 65000:1, 65000:*, 65000:1:*, rt:65000:1 or no-export", text)
	}
	*p = out
	return nil
}

// Matches reports whether c fits the pattern.
func (p *CommunityPattern) Matches(c pathattr.Community) bool {
	if len(c) != len(p.value) {
		return false
	}
	for i := range len(c) {
		if c[i] != p.value[i] && p.wild&(1<<i) == 0 {
			return false
		}
	}
	return true
}

// In reports whether any of cs fits the pattern.
func (p *CommunityPattern) In(cs *pathattr.Communities) bool {
	for c := range cs.All() {
		if p.Matches(c) {
			return true
		}
	}
	return false
}

// Overlaps reports whether one community can fit both patterns.
func (p *CommunityPattern) Overlaps(q *CommunityPattern) bool {
	either := CommunityPattern{value: p.value, wild: p.wild | q.wild}
	return either.Matches(q.value)
}

// PathPattern is a regular expression over the text of an AS path, in which _
// stands for either end of an ASN, as on other routers: ^65001_, _65002$.
type PathPattern struct {
	text string
	re   *regexp.Regexp
	// fast stands in for re, unless it is nil.
	fast automaton
}

// MarshalText writes the pattern as it was read.
func (p PathPattern) MarshalText() ([]byte, error) { return []byte(p.text), nil }

func (p PathPattern) String() string { return p.text }

// UnmarshalText reads a pattern in RE2 syntax.
func (p *PathPattern) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*p = PathPattern{}
		return nil
	}
	re, err := regexp.Compile(strings.ReplaceAll(string(text), "_", `(?:^|$|[ ,{}])`))
	if err != nil {
		return fmt.Errorf("%q is not a regular expression: %w", text, err)
	}
	*p = PathPattern{string(text), re, newAutomaton(re.String())}
	return nil
}
