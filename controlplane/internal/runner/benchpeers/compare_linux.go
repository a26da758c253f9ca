package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// A comparison prints its figures as it gets them.
type comparison struct {
	out            io.Writer
	ours           headgate
	prefixes, runs int
	linger         time.Duration
}

type entrant struct {
	name  string
	start starter
	feed  feed
}

func (c *comparison) rib(ctx context.Context) error {
	f := feed{peers: 4, prefixes: c.prefixes}
	return c.race(ctx, fmt.Sprintf("RIB only, 4 peers x %d prefixes", f.prefixes), ribOnly,
		entrant{"headgate", c.ours.start, f}, entrant{"BIRD", startBIRD, f}, entrant{"FRR bgpd", startFRR, f})
}

func (c *comparison) forwarding(ctx context.Context) error {
	f := feed{peers: 4, prefixes: c.prefixes}
	return c.race(ctx, fmt.Sprintf("Into forwarding tables, 4 peers x %d prefixes", f.prefixes), forwarding,
		entrant{"headgate", c.ours.start, f}, entrant{"FRR bgpd and zebra", startFRR, f})
}

func (c *comparison) scale(ctx context.Context) error {
	tenth := c.prefixes / 10
	for _, s := range []struct {
		what         string
		depth        depth
		large, small feed
	}{
		{"prefixes, into forwarding tables", forwarding, feed{4, c.prefixes, 0}, feed{4, tenth, 0}},
		{"peers, RIB only", ribOnly, feed{40, tenth, 0}, feed{4, tenth, 0}},
		{"groups, into forwarding tables", forwarding, feed{4, tenth, min(4000, tenth/perUpdate)}, feed{4, tenth, min(4000, tenth/perUpdate) / 10}},
	} {
		err := c.race(ctx, "Ten times the "+s.what, s.depth, entrant{s.large.String(), c.ours.start, s.large}, entrant{s.small.String(), c.ours.start, s.small})
		if err != nil {
			return err
		}
	}
	return nil
}

// race takes the entrants in turn, so that a change in the machine's speed meets all of them.
func (c *comparison) race(ctx context.Context, title string, d depth, entrants ...entrant) error {
	cpu, memory := make([][]time.Duration, len(entrants)), make([][]uint64, len(entrants))
	for range c.runs {
		for i, e := range entrants {
			used, err := measure(ctx, e.start, e.feed, d, c.linger)
			if err != nil {
				return fmt.Errorf("%s: %w", e.name, err)
			}
			cpu[i], memory[i] = append(cpu[i], used.CPU), append(memory[i], used.PeakBytes)
		}
	}
	fmt.Fprintf(c.out, "%-52s %7s %9s   first row over this one\n", title, "CPU", "peak RSS")
	first := namespace.Usage{CPU: median(cpu[0]), PeakBytes: median(memory[0])}
	for i, e := range entrants {
		seconds, bytes := median(cpu[i]).Seconds(), float64(median(memory[i]))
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

func median[T cmp.Ordered](values []T) T { return slices.Sorted(slices.Values(values))[len(values)/2] }
