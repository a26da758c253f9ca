package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	shortHold = 3 * time.Second
	// failureGroups is how many sets of link bandwidths the prefixes have.
	failureGroups = 100
	noAudit       = time.Hour
)

// A repair is what followed when some peers failed.
type repair struct {
	// took is until the last of their next hops was out of the tables.
	took time.Duration
	// dropped counts the other peers' sessions that ended.
	dropped int
}

type repairs struct {
	one, many repair
	// spoiled says why the trial could not go on.
	spoiled error
}

func (c *comparison) failure(ctx context.Context) error {
	f := feed{peers: c.peers / 2, prefixes: c.prefixes / 5, hold: shortHold}
	f.groups = min(failureGroups, f.prefixes/perUpdate)
	many := f.peers / 4
	entrants := c.field(entrant{"headgate", c.tapped(noAudit), f}, entrant{"BIRD, in the kernel", startBIRD, f}, entrant{"FRR, in the kernel", startFRR, f})
	results, err := inTurn(c.runs, entrants, func(e entrant) (repairs, error) {
		found, err := withTable(ctx, e, forwarding, func(ctx context.Context, r *rig, under router) (repairs, error) {
			return r.failTwice(ctx, under, f, many)
		})
		if early, ok := errors.AsType[*earlyDropError](err); ok {
			return repairs{spoiled: early}, nil
		}
		return found, err
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(c.out, "%-52s %10s %10s %6s   healthy sessions dropped\n", fmt.Sprintf("Next hops out, %d peers x %d prefixes, hold 3 s", f.peers, f.prefixes),
		"1 fails", fmt.Sprint(many, " fail"), "ratio")
	for i, e := range entrants {
		fmt.Fprintf(c.out, "  %-50s %s\n", e.name, describeRepairs(results[i]))
	}
	fmt.Fprintln(c.out)
	return nil
}

// describeRepairs gives the median times, but the most sessions that any run dropped.
func describeRepairs(runs []repairs) string {
	dropped := 0
	for _, r := range runs {
		if r.spoiled != nil {
			return "!!! NO FIGURE: " + r.spoiled.Error()
		}
		dropped = max(dropped, r.many.dropped)
	}
	one := milliseconds(medianOf(runs, func(r repairs) time.Duration { return r.one.took }))
	many := milliseconds(medianOf(runs, func(r repairs) time.Duration { return r.many.took }))
	return fmt.Sprintf("%7.1f ms %7.1f ms %6.2f   %d", one, many, many/one, dropped)
}

// failTwice fails one peer, brings it back, and then fails many.
func (r *rig) failTwice(ctx context.Context, under router, f feed, many int) (found repairs, err error) {
	if found.one, err = r.fail(ctx, under, f, 1); err != nil {
		return found, err
	}
	if found.one.dropped > 0 {
		found.spoiled = fmt.Errorf("%d healthy sessions dropped when one peer failed", found.one.dropped)
		return found, nil
	}
	send, err := r.prepareFrom(ctx, f, f.peers-1)
	if err != nil {
		return found, err
	}
	if err := send(); err != nil {
		return found, err
	}
	if _, err := under.settle(ctx, f, forwarding); err != nil {
		return found, err
	}
	found.many, err = r.fail(ctx, under, f, many)
	return found, err
}

// fail has the last n peers send a Cease at once.
func (r *rig) fail(ctx context.Context, under router, f feed, n int) (repair, error) {
	var failed []int
	for peer := f.peers - n; peer < f.peers; peer++ {
		failed = append(failed, peer)
	}
	awaitOut, err := r.watchNextHops(under, failed)
	if err != nil {
		return repair{}, err
	}
	runtime.GC() // or ours might fall into the time
	var ceases errgroup.Group
	began := time.Now()
	for _, peer := range failed {
		ceases.Go(r.sessions[peer].Close)
	}
	if err := ceases.Wait(); err != nil {
		return repair{}, err
	}
	out, err := awaitOut(ctx, began)
	return repair{out.Sub(began), r.dropped(f.peers - n)}, err
}

// watchNextHops returns what waits for a router to fall still, and tells when the last of the peers left its tables.
func (r *rig) watchNextHops(under router, peers []int) (func(context.Context, time.Time) (time.Time, error), error) {
	all := slices.Concat(under.measured, under.others)
	if r.tap != nil {
		return func(ctx context.Context, failedAt time.Time) (time.Time, error) {
			if err := awaitStill(ctx, all); err != nil {
				return time.Time{}, err
			}
			writes, _ := r.tap.calls()
			return lastOut(writes, failedAt, peers)
		}, nil
	}
	stop, err := r.watchKernel()
	return func(ctx context.Context, _ time.Time) (out time.Time, err error) {
		for left := true; left && err == nil; {
			if err = awaitStill(ctx, all); err == nil {
				left, err = r.kernelLeadsTo(peers)
			}
		}
		out, watchErr := stop()
		if err == nil && out.IsZero() {
			err = errors.New("no failed next hop was in the kernel")
		}
		return out, errors.Join(err, watchErr)
	}, err
}
