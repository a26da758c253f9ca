package agentconf

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/routematch"
)

// Protected is an entry of budget.protected. With ge or le it is a range, as in
// a policy. Unlike there, a bare prefix stands for all the routes inside it.
type Protected struct {
	ranged routematch.PrefixRange
	bare   bool
}

// UnmarshalText reads a prefix, then ge N and le N if wanted.
func (p *Protected) UnmarshalText(text []byte) error {
	prefix, err := netip.ParsePrefix(strings.TrimSpace(string(text)))
	if err != nil {
		return p.ranged.UnmarshalText(text)
	}
	*p = Protected{routematch.PrefixRange{Prefix: prefix, Min: prefix.Bits(), Max: prefix.Addr().BitLen()}, true}
	return nil
}

func (c *Config) checkProtected() {
	for i, p := range c.Budget.Protected {
		if prefix := p.ranged.Prefix; prefix != prefix.Masked() {
			c.file.Faultf(problem.Item("budget.protected", i), "%s has host bits set; did you mean %s?", prefix, prefix.Masked())
		}
	}
}

// MarshalText writes a form that UnmarshalText reads as the same.
func (p Protected) MarshalText() ([]byte, error) {
	if p.bare {
		return p.ranged.Prefix.MarshalText()
	}
	return fmt.Appendf(nil, "%s ge %d le %d", p.ranged.Prefix, p.ranged.Min, p.ranged.Max), nil
}

// ProtectedRanges is the routes that are the last to be degraded.
func (b Budget) ProtectedRanges() (ranges []routematch.PrefixRange) {
	for _, p := range b.Protected {
		ranges = append(ranges, p.ranged)
	}
	return ranges
}

// Warnings lists what the file may say, but is unlikely to mean.
func (c *Config) Warnings() (warnings []string) {
	for i, p := range c.Budget.Protected {
		if all := p.ranged.Prefix; p.bare && all.Bits() == 0 {
			warnings = append(warnings, fmt.Sprintf(`budget.protected[%d]: %s protects every route inside it, so none comes before another; write "%[2]s le 0" for the default route alone, or "%[2]s le %d" for all`,
				i, all, p.ranged.Max))
		}
	}
	for _, what := range c.Profile.Cannot() {
		warnings = append(warnings, "the program has no "+what)
	}
	return slices.Concat(warnings, c.warnOfDisabled(), c.warnOfStatic(), c.warnOfMTUs())
}
