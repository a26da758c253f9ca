package routematch

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/internal/pathattr"
	"github.com/headgate/headgate/internal/property"
)

func TestTheAutomatonAgainstPackageRegexp(t *testing.T) {
	piece := rapid.SampledFrom(strings.Split(`_ _ ^ $ 1 1 2 12 . .* [0-9]+ [^1] \d{2} (1|2_) (_1)* 1? | (?s:.) (?m:^) \{ , () [2-9]*?`, " "))
	text := rapid.StringOfN(rapid.RuneFrom([]rune("1112223  ,{}")), 0, 8, -1)
	property.Check(t, func(t *rapid.T) {
		var p PathPattern
		if err := p.UnmarshalText([]byte(strings.Join(rapid.SliceOfN(piece, 1, 6).Draw(t, "pattern"), ""))); err != nil || p.fast == nil {
			t.Skip("it is not one for the automaton")
		}
		for _, s := range rapid.SliceOfN(text, 30, 30).Draw(t, "texts") {
			if got := p.fast.matches(s); got != p.re.MatchString(s) {
				t.Fatalf("%s on %q gives %v", p, s, got)
			}
		}
	})
}

func TestWhatTheAutomatonCannotTakeStillMatches(t *testing.T) {
	for pattern, want := range map[string]bool{`\b650\b`: true, `\b65\b`: false, `5.{9}$`: true, `1.{9}$`: false} {
		var c Conditions
		if err := c.ASPath.UnmarshalText([]byte(pattern)); err != nil || c.ASPath.fast != nil {
			t.Fatalf("%s: %v, with %d states", pattern, err, len(c.ASPath.fast))
		}
		if got := c.Hold(&Route{Path: pathattr.Sequence(65001, 650, 7)}); got != want {
			t.Errorf("%s gives %v", pattern, got)
		}
	}
}
