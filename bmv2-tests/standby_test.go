package bmv2tests

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

func standsBy(s dataplane.Status) bool { return s.Connected && !s.Primary }

func TestAStandbyTakesOverAndKeepsTheSwitch(t *testing.T) { eachPlatform(t, takeOver) }

func takeOver(t *testing.T, profile fib.Profile) {
	target, cfg := startUnder(t, profile, softswitch.Config{})
	cfg.ElectionID = 5
	old := drive(t, target, cfg)
	old.want([]int{1, 3})
	backup := cfg
	backup.ElectionID, backup.TakeOverAfter = 1, 20*time.Millisecond
	d := drive(t, target, backup)
	d.until("standby", standsBy)
	underTraffic(t, d, 1, func() {
		old.stop()
		d.until("the takeover", func(s dataplane.Status) bool { return s.Primary })
		d.want([]int{1, 3})
		drive(t, target, cfg).until("the old primary to stand by", standsBy)
		d.want([]int{3, 1})
	})
	d.splits(3, 1)
}

func TestAPlaneThatMayTakeOverEndsWhenAnotherDoes(t *testing.T) {
	target, cfg := startUnder(t, platforms()[0], softswitch.Config{})
	cfg.TakeOverAfter = time.Hour
	plane, err := dataplane.New(cfg)
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	ended := make(chan error)
	go func() { ended <- plane.Run(ctx) }()
	<-plane.Adopted()
	cfg.ElectionID = 2
	drive(t, target, cfg)
	if err := <-ended; err == nil || !strings.Contains(err.Error(), "another client has taken over") {
		t.Errorf("Run returns %v", err)
	}
}
