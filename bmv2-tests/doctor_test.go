package bmv2tests

import (
	"slices"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/doctor"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// verdicts spells what is known of weighted, replicated and one-shot groups.
func verdicts(forms []dataplane.FormSupport) (text string) {
	for _, f := range forms {
		switch {
		case f.Supported == nil:
			text += "?"
		case *f.Supported:
			text += "y"
		default:
			text += "n"
		}
	}
	return text
}

func TestTheDoctorLeavesTheTablesAsTheyWere(t *testing.T) {
	// The verdicts from a look and from a probe, with no group in the switch and then with some.
	wanted := map[string][2][2]string{
		"bmv2":       {{"???", "yyy"}, {"y??", "yy?"}},
		"replicated": {{"???", "yyy"}, {"?y?", "yy?"}},
		"one-shot":   {{"???", "yyy"}, {"??y", "??y"}},
		"tofino":     {{"nyn", "nyn"}, {"nyn", "nyn"}},
		"pins":       {{"nny", "nny"}, {"nny", "nny"}},
	}
	for _, profile := range testbed.Profiles() {
		t.Run(profile.Name, func(t *testing.T) {
			target, cfg := startUnder(t, profile, softswitch.Config{})
			reader := testbed.DialLike(t, target.Address(), profile.Platform)
			examine := func(probe bool, want string, groups int) {
				t.Helper()
				before := reader.Dump()
				var report *doctor.Report
				// The target may not have noticed yet that the last primary is gone.
				if !testbed.WaitFor(t, "the doctor's turn", func() bool {
					report, _ = doctor.AtAddress(target.Address(), testbed.DeviceID, nil).Examine(t.Context(), probe)
					return report != nil
				}) {
					t.FailNow()
				}
				used := fib.Summary{Resources: report.Tables}.Resource(fib.Groups).Used
				if !report.Passed || !slices.Contains(report.Profiles, profile.Name) || verdicts(report.Forms) != want || used != groups {
					t.Errorf("probe %v: the forms are %s, want %s: %+v", probe, verdicts(report.Forms), want, report)
				}
				if f := report.Forms[profile.Form]; probe && f.Evidence != "a trial group was taken and read back" {
					t.Errorf("of its own form: %s", f.Evidence)
				}
				if after := reader.Dump(); !slices.Equal(before, after) {
					t.Errorf("probe %v: the tables went from %v to %v", probe, before, after)
				}
			}
			for groups, weights := range [][]int{{1}, {1, 3}} {
				d := drive(t, target, cfg)
				d.want(weights)
				examine(false, wanted[profile.Name][groups][0], groups)
				if !d.Link().Primary {
					t.Error("a look deposed the agent")
				}
				d.stop()
				underTraffic(t, d, 1, func() { examine(true, wanted[profile.Name][groups][1], groups) })
				d.splits(weights...)
			}
		})
	}
}
