package main

import (
	"context"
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
	under, err := start(ctx, r, f, d)
	if err != nil {
		return used, err
	}
	send, err := r.prepare(ctx, f)
	if err != nil {
		return used, err
	}
	if err := send(); err != nil {
		return used, err
	}
	if err := pause(ctx, linger); err != nil {
		return used, err
	}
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
	const murmur = 20 * time.Millisecond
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
