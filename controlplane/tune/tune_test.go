package tune

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/internal/publicdata"
)

func run(t *testing.T, o Options) *report {
	t.Helper()
	r, err := runTrace(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Three groups of 2, 4 and 3 slots on distinct ports. The last is wanted from 10 s to 40 s.
const threeGroups = `{"format":"headgate-recording","version":1}
{"t":0,"changes":[{"prefixes":["10.1.0.0/16"],"action":"forward","paths":[{"next_hop":{"port":1},"weight":1},{"next_hop":{"port":2},"weight":1}]}]}
{"t":0,"changes":[{"prefixes":["10.2.0.0/16"],"action":"forward","paths":[{"next_hop":{"port":3},"weight":1},{"next_hop":{"port":4},"weight":3}]}]}
{"t":10,"changes":[{"prefixes":["10.3.0.0/16"],"action":"forward","paths":[{"next_hop":{"port":5},"weight":1},{"next_hop":{"port":6},"weight":2}]}]}
{"t":40,"changes":[{"prefixes":["10.3.0.0/16"],"action":"remove"}]}
`

func near(got, want, within float64) bool { return got >= want-within && got <= want+within }

func TestTheAnswerToACaseWorkedByHand(t *testing.T) {
	r := run(t, Options{File: write(t, "r", threeGroups), MaxError: 0.05})
	if u := r.Unlimited; u.PeakWantedGroups != 3 || u.PeakMembers != 9 || u.WorstError != 0 {
		t.Errorf("the demand is %+v", u)
	}
	if got := r.Recommended; got == nil || got.budget != (budget{3, 9, 64, false}) {
		t.Fatalf("it recommends %+v", got)
	}
	// With two groups, the newcomer has one next hop for a second (50% over),
	// and then 1:3 gives up its group (33% over) until the newcomer has gone.
	if two := r.Budgets[1]; !near(two.WorstError, 0.5, 1e-6) || !near(two.SettledError, 1.0/3, 1e-6) || !near(two.DegradedSeconds, 31, 0.3) || two.Meets {
		t.Errorf("with two groups: %+v", two)
	}
	if settled := run(t, Options{File: write(t, "r", threeGroups), MaxError: 0.34, SettledOnly: true}); settled.Recommended.budget != (budget{2, 5, 64, false}) {
		t.Errorf("for a settled error of a third, it recommends %+v", settled.Recommended)
	}
}

func TestTheRecommendationIsConfigThatTheAgentTakes(t *testing.T) {
	r := run(t, Options{File: write(t, "r", threeGroups), MaxError: 0.01, KeepNextHops: true})
	const rest = "name: a\nasn: 1\nrouter-id: 10.0.0.1\n"
	if _, err := agent.ParseConfig("a.yaml", []byte(rest+r.config())); err != nil || !strings.Contains(r.config(), "tolerance: 0.01, keep-next-hops: true") {
		t.Errorf("%s: %v", r.config(), err)
	}
}

func TestTrafficWeighsTheError(t *testing.T) {
	o := Options{File: write(t, "r", threeGroups), MaxError: 0.05, Groups: []int{2}}
	o.Traffic = write(t, "t.csv", "prefix,mbps\n10.1.0.0/16,1\n10.2.0.0/16,998\n10.3.0.0/16,1\n10.9.0.0/16,5\n")
	r := run(t, o)
	if two := r.Budgets[0]; two.WeightedError == 0 || two.WeightedError > 0.002 || r.Input.Flows != 3 || len(r.Input.Notes) != 1 {
		t.Errorf("%+v for %+v", two, r.Input)
	}
}

func TestAStormIsRepeatableAndLessRoomCostsMore(t *testing.T) {
	for name := range storms {
		o := Options{Storm: name, Prefixes: 40, Orders: 2, Groups: []int{1, 16}, MaxError: 0.5}
		r := run(t, o)
		if again := run(t, o); !reflect.DeepEqual(r, again) {
			t.Errorf("%s: two runs differ", name)
		}
		if r.Unlimited.WorstError > 0.05+1e-9 {
			t.Errorf("%s: with no limit, %+v", name, r.Unlimited.WorstError)
		}
		if one, more := r.Budgets[0], r.Budgets[1]; one.WeightedError <= more.WeightedError || one.PeakGroups != 1 || more.PeakGroups > 16 || one.SettledError > 0.05 {
			t.Errorf("%s: %+v against %+v", name, one, more)
		}
	}
}

func TestAChipBoundsTheRecommendation(t *testing.T) {
	r := run(t, Options{File: write(t, "r", threeGroups), MaxError: 0.05, Chip: "tomahawk4"})
	// Equal weights cost 1 each there, and unequal ones 4.
	if last := r.Budgets[len(r.Budgets)-1]; last.budget != (budget{2048, 56_000, 64, false}) || r.Recommended.Members != 2+8+8 {
		t.Errorf("tried %+v and recommends %+v", last, r.Recommended)
	}
}

func TestNoBudgetMayDo(t *testing.T) {
	r := run(t, Options{File: write(t, "r", threeGroups), MaxError: 0.05, GroupSize: 2})
	if r.Recommended != nil || !strings.Contains(r.WhyNone, "group size of 2") {
		t.Errorf("it recommends %+v: %s", r.Recommended, r.WhyNone)
	}
}

func TestAnMRTFileIsDecidedByTheRealRIB(t *testing.T) {
	r := run(t, Options{File: publicdata.Path(t, "mrt/ris.rrc06.updates.1427846400.gz"), MaxError: 0.05})
	if r.Input.Prefixes < 100 || r.Input.Seconds < 200 || r.Unlimited.Writes < uint64(r.Input.Prefixes) || r.Recommended == nil {
		t.Errorf("%+v gives %+v", r.Input, r.Unlimited)
	}
}

func TestThePageKeepsTextAsText(t *testing.T) {
	var page strings.Builder
	if err := run(t, Options{File: write(t, "<script>", threeGroups), MaxError: 0.05}).WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	html := page.String()
	for _, bad := range []string{"<script", "NaN", "Inf", "ZgotmplZ", "http:", "https:"} {
		if strings.Contains(html, bad) {
			t.Errorf("the page has %q", bad)
		}
	}
	if !strings.Contains(html, "&lt;script&gt;") || strings.Count(html, "<svg") != 9 {
		t.Error("the page lacks the file's name, or a plot")
	}
}

func TestASwitchIsTunedWithItsOwnProfile(t *testing.T) {
	ofPINS := strings.Replace(threeGroups, `"version":1`, `"version":2,"profile":"pins"`, 1)
	for _, c := range []struct{ recording, chip, profile, want string }{
		{threeGroups, "", "", "bmv2"}, {ofPINS, "", "", "pins"}, {threeGroups, "pins-tor", "", "pins"}, {threeGroups, "tofino", "", "tofino"}, {ofPINS, "", "one-shot", "one-shot"},
	} {
		if r := run(t, Options{File: write(t, "r", c.recording), MaxError: 0.05, Chip: c.chip, Profile: c.profile}); r.Profile != c.want {
			t.Errorf("%+v is tuned as %s", c, r.Profile)
		}
	}
}

func TestItRecommendsForTheLinks(t *testing.T) {
	o := Options{Storm: "withdrawals", Prefixes: 40, Orders: 2, Groups: []int{1}, MaxError: anyError, MaxLink: 1.5}
	r := run(t, o)
	if best := r.Recommended; best == nil || best.BusiestLink > 1.5 || r.Budgets[0].BusiestLink <= 1.5 || r.Budgets[0].Meets || best.Groups >= r.Unlimited.PeakGroups {
		t.Errorf("it recommends %+v, where one group gives %+v", best, r.Budgets[0])
	}
}

func TestItTurnsToResilientGroupsWhereFlowsMustStay(t *testing.T) {
	o := Options{Storm: "weights", Prefixes: 40, Orders: 2, Groups: []int{1}, MaxError: anyError, MaxMoved: 0.3}
	r := run(t, o)
	if best := r.Recommended; best == nil || !best.Resilient || best.MovedFlows > 0.3 || r.Unlimited.MovedFlows <= 0.3 || !strings.Contains(r.config(), "resilient: true") {
		t.Errorf("it recommends %+v, where plain groups give %+v", best, r.Unlimited)
	}
}

func TestProgressBreaksASilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		p := startProgress(&out)
		time.Sleep(silence)
		p.working("replaying")
		time.Sleep(silence)
		p.stop()
		time.Sleep(silence)
		if want := "reading the input, at 0 s\nreplaying, at 2 s\n"; out.String() != want {
			t.Errorf("it said %q, want %q", out.String(), want)
		}
	})
}

func TestResilientGroupsThatCannotBeAreRefused(t *testing.T) {
	for _, o := range []Options{{Members: []int{63}}, {GroupSize: 1}, {Profile: "pins"}} {
		o.Storm, o.Prefixes, o.Resilient = "weights", 1, true
		if _, err := Run(t.Context(), o); err == nil || !regexp.MustCompile("resilient|flows in place").MatchString(err.Error()) {
			t.Errorf("%+v: %v", o, err)
		}
	}
}
