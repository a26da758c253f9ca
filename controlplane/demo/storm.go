package demo

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/dataplane/softswitch"
)

// outcome is what one storm did. The usage is the switch's own count.
type outcome struct {
	softswitch.Usage
	sent, lost         uint64
	split              []share
	moved, busiestLink float64
}

// storm is one run.
type storm struct {
	Options
	budgeted bool
	tasks    *errgroup.Group
	du       *downlinkUnit
	fabric   *fabric
	traffic  *traffic
	// busiestLink is the peak of the agent's own figure, in the maintenance.
	busiestLink float64
}

func runStorm(parent context.Context, o Options, budgeted bool) (result outcome, err error) {
	running, stop := context.WithCancel(parent)
	defer stop()
	tasks, ctx := errgroup.WithContext(running)
	s := &storm{Options: o, budgeted: budgeted, tasks: tasks}
	tasks.Go(func() error {
		result, err = s.run(ctx)
		if err == nil {
			stop()
		}
		return err
	})
	// Once the run is over, errors are only those of tearing it down.
	if first := tasks.Wait(); err != nil {
		return result, cmp.Or(parent.Err(), first)
	}
	return result, nil
}

func (s *storm) run(ctx context.Context) (result outcome, err error) {
	if s.du, err = startDownlinkUnit(ctx, s.tasks, s.Options, s.budgeted); err != nil {
		return result, err
	}
	defer s.du.api.Close()
	s.traffic = newTraffic(s.du.target, s.Options)
	if err := s.converge(ctx); err != nil {
		return result, err
	}
	before := s.du.target.Usage()
	if err := s.drain(ctx); err != nil {
		return result, err
	}
	if s.budgeted {
		if result.split, err = s.measureSplit(ctx); err != nil {
			return result, err
		}
	}
	result.Usage = s.du.target.Usage()
	result.Updates -= before.Updates
	result.sent, result.lost = s.traffic.sent.Load(), s.traffic.lost.Load()
	result.moved, result.busiestLink = s.traffic.moved(), s.busiestLink
	s.report(finished, 1)
	return result, nil
}

// converge brings the fabric up. The DU hears of it only once the UUs have
// settled, so that its peak belongs to the maintenance and not to the start.
func (s *storm) converge(ctx context.Context) (err error) {
	s.report(converging, 0)
	if s.fabric, err = startFabric(ctx, s.tasks, s.Options, s.du.panel); err != nil {
		return err
	}
	if err := s.await(ctx, converging, s.fabric.heard); err != nil {
		return err
	}
	for _, q := range s.fabric.queues {
		if err := q.open(); err != nil {
			return err
		}
		s.tasks.Go(func() error { return q.run(ctx) })
	}
	return s.await(ctx, installing, func() float64 { return s.du.settled(ctx) })
}

func (s *storm) drain(ctx context.Context) error {
	if err := s.traffic.startLongFlows(); err != nil {
		return err
	}
	flowing, stopFlow := context.WithCancel(ctx)
	flowEnded := make(chan error, 1)
	go func() { flowEnded <- s.traffic.run(flowing) }()

	s.fabric.drain(ctx, s.tasks)
	err := s.await(ctx, draining, s.fabric.delivered)
	if err == nil {
		err = s.await(ctx, settling, func() float64 { return s.du.settled(ctx) })
	}
	stopFlow()
	if flowErr := <-flowEnded; err == nil {
		err = flowErr
	}
	return err
}

// measureSplit compares where new flows go with the capacity that is left
// behind each session. That comes from the topology, not from the agent.
func (s *storm) measureSplit(ctx context.Context) ([]share, error) {
	const steps = 10
	s.traffic.byLink = [links]int{}
	for step := range steps {
		s.report(measuring, float64(step)/steps)
		if err := s.traffic.send(splitPackets / steps); err != nil {
			return nil, err
		}
	}
	var total int
	for link := range links {
		total += gbpsBehind(link, true)
	}
	var split []share
	for link, packets := range s.traffic.byLink {
		gbps := gbpsBehind(link, true)
		split = append(split, share{
			Session: linkName(link), Gbps: gbps,
			Wanted: float64(gbps) / float64(total), Measured: float64(packets) / splitPackets,
		})
	}
	return split, ctx.Err()
}

// await reports progress until it reaches 1.
func (s *storm) await(ctx context.Context, stage stage, progress func() float64) error {
	timeout := time.After(s.Storm + stageTimeout)
	for {
		done := progress()
		if s.report(stage, done); done >= 1 {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-timeout:
			return fmt.Errorf("%s: stuck at %.0f%%", stage, 100*done)
		case <-time.After(pollInterval):
		}
	}
}

func (s *storm) report(stage stage, done float64) {
	usage := s.du.target.Usage()
	if stage == draining || stage == settling {
		s.busiestLink = max(s.busiestLink, s.du.agent.Summary().BusiestLink)
	}
	s.watch(progress{
		Budgeted: s.budgeted, Stage: stage, Done: done,
		Groups: usage.Groups, PeakGroups: usage.PeakGroups,
		PacketsSent: s.traffic.sent.Load(), PacketsLost: s.traffic.lost.Load(),
	})
}
