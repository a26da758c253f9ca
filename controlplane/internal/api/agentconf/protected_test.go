package agentconf

import (
	"net/netip"
	"testing"

	"github.com/headgate/headgate/internal/routematch"
)

func TestWhatAnEntryProtects(t *testing.T) {
	for _, c := range []struct {
		entry, in, out string
		warnings       int
	}{
		{"10.0.0.0/8", "10.1.2.3/32", "10.0.0.0/7", 0},
		{"10.0.0.0/8 le 8", "10.0.0.0/8", "10.0.0.0/9", 0},
		{"10.0.0.0/8 ge 24", "10.1.2.0/24", "10.0.0.0/8", 0},
		{"0.0.0.0/0", "10.0.0.0/8", "::/0", 1},
		{"::/0", "2001:db8::1/128", "0.0.0.0/0", 1},
		{"0.0.0.0/0 le 0", "0.0.0.0/0", "10.0.0.0/8", 0},
		{"0.0.0.0/0 le 32", "10.0.0.0/8", "::/0", 0},
	} {
		var p, again Protected
		if err := p.UnmarshalText([]byte(c.entry)); err != nil {
			t.Fatal(err)
		}
		config := Config{Budget: Budget{Protected: []Protected{p}}}
		set := routematch.SetOf(config.Budget.ProtectedRanges())
		if !set.Contains(netip.MustParsePrefix(c.in)) || set.Contains(netip.MustParsePrefix(c.out)) || len(config.Warnings()) != c.warnings {
			t.Errorf("%s is read as %+v, with the warnings %q", c.entry, p, config.Warnings())
		}
		if text, err := p.MarshalText(); err != nil || again.UnmarshalText(text) != nil || again != p {
			t.Errorf("%s is written as %s", c.entry, text)
		}
	}
}
