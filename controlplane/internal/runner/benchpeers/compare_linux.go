package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// A comparison prints its figures as it gets them.
type comparison struct {
	out            io.Writer
	ours           headgate
	prefixes, runs int
	peers          int
	rivals         string
	// realSwitch puts bmv2 behind the tap.
	realSwitch bool
	linger     time.Duration
}

type entrant struct {
	name  string
	start starter
	feed  feed
}

// field is our entrant, and then the rivals that are wanted. A rival's name starts with its program's.
func (c *comparison) field(ours entrant, rivals ...entrant) []entrant {
	rivals = slices.DeleteFunc(rivals, func(e entrant) bool { return !strings.Contains(c.rivals, e.name[:len("FRR")]) })
	return append([]entrant{ours}, rivals...)
}

func (c *comparison) rib(ctx context.Context) error {
	return c.raceRIBs(ctx, feed{peers: 4, prefixes: c.prefixes})
}

func (c *comparison) spine(ctx context.Context) error {
	return c.raceRIBs(ctx, feed{peers: c.peers, prefixes: c.prefixes / 5})
}

func (c *comparison) raceRIBs(ctx context.Context, f feed) error {
	return c.race(ctx, "RIB only, "+f.String(), ribOnly,
		c.field(entrant{"headgate", c.ours.start, f}, entrant{"BIRD", startBIRD, f}, entrant{"FRR bgpd", startFRR, f})...)
}

func (c *comparison) forwarding(ctx context.Context) error {
	f := feed{peers: 4, prefixes: c.prefixes}
	return c.race(ctx, fmt.Sprintf("Into forwarding tables, 4 peers x %d prefixes", f.prefixes), forwarding,
		c.field(entrant{"headgate", c.ours.start, f}, entrant{"FRR bgpd and zebra", startFRR, f})...)
}

func (c *comparison) scale(ctx context.Context) error {
	tenth := c.prefixes / 10
	small, groups := feed{peers: 4, prefixes: tenth}, min(4000, tenth/perUpdate)
	for _, s := range []struct {
		what         string
		depth        depth
		large, small feed
	}{
		{"prefixes, into forwarding tables", forwarding, feed{peers: 4, prefixes: c.prefixes}, small},
		{"peers, RIB only", ribOnly, feed{peers: 40, prefixes: tenth}, small},
		{"groups, into forwarding tables", forwarding, feed{peers: 4, prefixes: tenth, groups: groups}, feed{peers: 4, prefixes: tenth, groups: groups / 10}},
	} {
		err := c.race(ctx, "Ten times the "+s.what, s.depth, entrant{s.large.String(), c.ours.start, s.large}, entrant{s.small.String(), c.ours.start, s.small})
		if err != nil {
			return err
		}
	}
	return nil
}

// inTurn returns each entrant's results. They take turns, so that a change in the machine's speed meets all of them.
func inTurn[T any](runs int, entrants []entrant, trial func(entrant) (T, error)) ([][]T, error) {
	results := make([][]T, len(entrants))
	for range runs {
		for i, e := range entrants {
			result, err := trial(e)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", e.name, err)
			}
			results[i] = append(results[i], result)
		}
	}
	return results, nil
}

func (c *comparison) race(ctx context.Context, title string, d depth, entrants ...entrant) error {
	results, err := inTurn(c.runs, entrants, func(e entrant) (namespace.Usage, error) { return measure(ctx, e.start, e.feed, d, c.linger) })
	if err != nil {
		return err
	}
	cpu := func(u namespace.Usage) time.Duration { return u.CPU }
	memory := func(u namespace.Usage) uint64 { return u.PeakBytes }
	fmt.Fprintf(c.out, "%-52s %7s %9s   first row over this one\n", title, "CPU", "peak RSS")
	first := namespace.Usage{CPU: medianOf(results[0], cpu), PeakBytes: medianOf(results[0], memory)}
	for i, e := range entrants {
		seconds, bytes := medianOf(results[i], cpu).Seconds(), float64(medianOf(results[i], memory))
		fmt.Fprintf(c.out, "  %-50s %5.2f s %6.0f MB", e.name, seconds, bytes/1e6)
		if i > 0 {
			fmt.Fprintf(c.out, "   CPU %.2f, memory %.2f", first.CPU.Seconds()/seconds, float64(first.PeakBytes)/bytes)
		}
		fmt.Fprintln(c.out)
	}
	fmt.Fprintln(c.out)
	return nil
}

func (c *comparison) bmv2(ctx context.Context) error {
	if _, missing := exec.LookPath(bmv2Program); missing != nil {
		_, err := fmt.Fprintf(c.out, "!!! NOT RUN: routes into bmv2, since %s is not on PATH\n\n", bmv2Program)
		return err
	}
	f := feed{peers: 1, prefixes: c.prefixes / 10}
	var ours, bare []time.Duration
	for range c.runs {
		through, err := c.ours.throughAgent(ctx, f)
		if err != nil {
			return err
		}
		alone, err := bareWrites(ctx, f)
		if err != nil {
			return err
		}
		ours, bare = append(ours, through), append(bare, alone)
	}
	const row = "  %-50s %5.2f s"
	_, err := fmt.Fprintf(c.out, "%-52s %7s\n"+row+"\n"+row+"%13stime %.2f\n\n", fmt.Sprintf("%d routes into bmv2", f.prefixes), "time",
		"headgate, from the first UPDATE", median(ours).Seconds(), "bare writes", median(bare).Seconds(), "", median(ours).Seconds()/median(bare).Seconds())
	return err
}

func medianOf[R any, T cmp.Ordered](results []R, figure func(R) T) T {
	var values []T
	for _, r := range results {
		values = append(values, figure(r))
	}
	return median(values)
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

func median[T cmp.Ordered](values []T) T { return slices.Sorted(slices.Values(values))[len(values)/2] }
