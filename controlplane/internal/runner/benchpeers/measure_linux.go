package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// depth is how far a router takes its routes.
type depth bool

const (
	ribOnly    depth = false
	forwarding depth = true
)

// A router is one of the programs that are compared, once it runs.
type router struct {
	// measured is the router's own processes, and others those that it waits for.
	measured, others []*namespace.Process
	// count asks how many paths it has accepted, and how many routes it has installed.
	count func(context.Context) (paths, routes int, err error)
	// list has it print all its routes, and returns how many bytes that was.
	list func(context.Context, format) (int, error)
}

type starter func(context.Context, *rig, feed, depth) (router, error)

// measure returns what a router has used from its start until it has taken in a feed, lingered and fallen still.
func measure(ctx context.Context, start starter, f feed, d depth, linger time.Duration) (used namespace.Usage, _ error) {
	ctx, cancel := context.WithTimeout(ctx, patience+linger)
	defer cancel()
	r, err := newRig(f.peers)
	if err != nil {
		return used, err
	}
	defer r.close()
	under, err := r.feed(ctx, start, f, d)
	if err != nil {
		return used, err
	}
	if err := pause(ctx, linger); err != nil {
		return used, err
	}
	return under.settle(ctx, f, d)
}

// feed starts a router and sends it a feed.
func (r *rig) feed(ctx context.Context, start starter, f feed, d depth) (router, error) {
	under, err := start(ctx, r, f, d)
	if err != nil {
		return under, err
	}
	send, err := r.prepare(ctx, f)
	if err != nil {
		return under, err
	}
	return under, send()
}

// withTable runs a trial on a router that has taken in a feed and fallen still.
func withTable[T any](ctx context.Context, e entrant, d depth, trial func(context.Context, *rig, router) (T, error)) (none T, _ error) {
	ctx, cancel := context.WithTimeout(ctx, 3*patience)
	defer cancel()
	r, err := newRig(e.feed.peers + e.feed.listeners)
	if err != nil {
		return none, err
	}
	defer r.close()
	under, err := r.feed(ctx, e.start, e.feed, d)
	if err == nil {
		_, err = under.settle(ctx, e.feed, d)
	}
	if dropped := r.dropped(e.feed.peers); dropped > 0 && ctx.Err() == nil {
		return none, errors.Join(&earlyDropError{dropped}, err)
	}
	if err != nil {
		return none, err
	}
	return trial(ctx, r, under)
}

type earlyDropError struct{ sessions int }

func (e *earlyDropError) Error() string {
	return fmt.Sprintf("%d sessions dropped while it took the table in", e.sessions)
}

// dropped counts the ended sessions among those of the first peers.
func (r *rig) dropped(peers int) (n int) {
	for peer, c := range r.sessions {
		if peer < peers && c.Err() != nil {
			n++
		}
	}
	return n
}

// settle returns what a router has used once it has all of a feed, and is still.
func (under router) settle(ctx context.Context, f feed, d depth) (used namespace.Usage, err error) {
	for lastPaths, lastRoutes := -1, -1; ; {
		if err := awaitStill(ctx, slices.Concat(under.measured, under.others)); err != nil {
			return used, err
		}
		// Before the question, which costs something too.
		if used, err = usage(under.measured); err != nil {
			return used, err
		}
		paths, routes, err := under.count(ctx)
		switch {
		case err != nil, paths == f.peers*f.prefixes && (d == ribOnly || routes >= f.prefixes):
			return used, err
		case paths == lastPaths && routes == lastRoutes:
			return used, fmt.Errorf("it has stopped at %d paths of %d, and %d routes", paths, f.peers*f.prefixes, routes)
		}
		lastPaths, lastRoutes = paths, routes
	}
}

func usage(processes []*namespace.Process) (sum namespace.Usage, _ error) {
	for _, p := range processes {
		u, err := p.Usage()
		if err != nil {
			return sum, err
		}
		sum.CPU, sum.PeakBytes = sum.CPU+u.CPU, sum.PeakBytes+u.PeakBytes
	}
	return sum, nil
}

func awaitStill(ctx context.Context, processes []*namespace.Process) error {
	// The keepalives of many short hold times are no work.
	const murmur = still / 12
	for last := -time.Hour; ; {
		now, err := usage(processes)
		if err != nil || now.CPU-last <= murmur {
			return err
		}
		if err := pause(ctx, still); err != nil {
			return err
		}
		last = now.CPU
	}
}
