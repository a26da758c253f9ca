package compare

import (
	"net/netip"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
)

func TestHysteresis(t *testing.T) {
	prefix := netip.MustParsePrefix("192.0.2.0/24")
	var table routes.Table
	for i := range 3 {
		table.Put(prefix, routes.Source(i), 0, routes.Route{Exit: routes.Exit{Interface: i}, LocalPref: uint32(9 - i)})
	}
	p := Paths{Rules: Rules{Window: time.Second, Flows: 3, Gain: 20 * time.Millisecond, Keep: 10 * time.Millisecond, Dwell: time.Minute, Loss: 0.01}}
	now := time.Unix(1_700_000_000, 0)
	for _, step := range []struct {
		what        string
		after       time.Duration
		ms          [3]int
		flows, lost int
		want        int
	}{
		{"a small gain", time.Hour, [3]int{50, 31, 60}, 3, 0, 0},
		{"too few flows", time.Hour, [3]int{50, 10, 60}, 2, 0, 0},
		{"a lossy path", time.Hour, [3]int{50, 10, 60}, 3, 15, 0},
		{"a clear gain", time.Hour, [3]int{50, 30, 60}, 3, 0, 1},
		{"too soon to go back", 30 * time.Second, [3]int{50, 90, 60}, 3, 0, 1},
		{"a gain that has shrunk", time.Hour, [3]int{50, 39, 60}, 3, 15, 1},
		{"a third that is a little faster", time.Hour, [3]int{50, 39, 25}, 3, 0, 1},
		{"a third that is much faster", time.Hour, [3]int{50, 39, 15}, 3, 0, 2},
		{"a gain that has gone", time.Hour, [3]int{50, 60, 41}, 3, 0, 0},
		{"too soon to leave again", 30 * time.Second, [3]int{50, 10, 60}, 3, 0, 0},
		{"later", time.Hour, [3]int{50, 10, 60}, 3, 0, 1},
		{"its route has gone", 2 * time.Second, [3]int{50, 10, 60}, 3, 0, 0},
	} {
		if now = now.Add(step.after); step.what == "its route has gone" {
			table.Remove(prefix, 1, 0)
		}
		for i, ms := range step.ms {
			for n := range step.flows {
				m := Measurement{At: now, RTT: time.Duration(ms) * time.Millisecond, Segments: 1000, Retransmits: uint32(min(i, 1) * step.lost)}
				if n == 2 {
					m.RTT *= 50 // an outlier
				}
				p.Add(prefix, routes.Exit{Interface: i}, m)
			}
		}
		got := 0
		if better := p.Judge(now, &table)[0].Better; better != nil {
			got = better.Interface
		}
		if got != step.want {
			t.Fatalf("%s: it takes path %d, want %d", step.what, got, step.want)
		}
	}
	if left := p.Judge(now.Add(time.Hour), &table); len(left) > 0 {
		t.Errorf("with no measurements it keeps %v", left)
	}
}
