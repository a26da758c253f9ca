package demo

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestTheBudgetHoldsWhereTheSameStormOverflowsWithoutIt(t *testing.T) {
	var shown strings.Builder
	answer, err := Run(t.Context(), Options{Prefixes: 400, Groups: 8, Storm: 2 * time.Second, Progress: &shown})
	r, _ := answer.(result)
	if err != nil || !strings.Contains(shown.String(), "With a budget of 8 groups:") {
		t.Fatal(err, shown.String())
	}
	if r.Check() != nil || r.PacketsSent <= splitPackets || r.UnbudgetedPacketsSent == 0 ||
		r.PeakGroups < 1 || r.UnbudgetedPeakGroups <= r.BudgetGroups || r.FinalGroups != 1 || r.UnbudgetedFinalGroups != 1 {
		t.Errorf("%v:\n%v", r.Check(), r)
	}
	// The last split differs from the first by a tenth, so that many have to move.
	if r.MovedFlows < 0.05 || r.UnbudgetedMovedFlows < 0.05 || r.BusiestLink <= 1 || r.BusiestLink > 2 {
		t.Errorf("moved flows and links:\n%v", r)
	}
	for i, parts := range []float64{1, 1, 1, 1, 2, 2, 4, 4} {
		// Seven standard deviations, for the largest share.
		if s := r.Split[i]; s.Wanted != parts/16 || math.Abs(s.Measured-s.Wanted) > 0.015 {
			t.Errorf("%+v; want a share of %v/16", s, parts)
		}
	}
}

func TestAnInterruptEndsEveryStage(t *testing.T) {
	for _, stage := range []stage{converging, installing, draining} {
		ctx, cancel := context.WithCancel(t.Context())
		_, err := Run(ctx, Options{Prefixes: 20, Storm: time.Minute, watch: func(p progress) {
			if p.Stage == stage {
				cancel()
			}
		}})
		if cancel(); !errors.Is(err, context.Canceled) {
			t.Errorf("interrupted while %s: %v", stage, err)
		}
	}
}

func TestCheckFailsOnLossAndOnOverflow(t *testing.T) {
	for _, r := range []result{{PacketsLost: 1}, {UnbudgetedPacketsLost: 1}, {PeakGroups: 1}, {PeakMembers: 1}} {
		if r.Check() == nil {
			t.Errorf("%+v passes", r)
		}
	}
}
