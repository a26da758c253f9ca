package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/internal/wait"
)

const (
	patience = 10 * time.Minute
	poll     = 20 * time.Millisecond
	// still is how long a router must do nothing to count as done. It outlasts the budget's calm.
	still = 1500 * time.Millisecond
)

var routerAddress = netip.MustParseAddr("10.0.0.1")

// A rig is a router's namespace, cabled to that of its peers.
type rig struct {
	inside, outside *namespace.Namespace
	dir             string
	undo            []func()
	// target is the switch, if there is one, and tap what stands before it.
	target *namespace.Process
	tap    *tap
	// sessions has the latest of each peer that was prepared.
	sessions map[int]*bgp.Client
}

func newRig(peers int) (_ *rig, err error) {
	r := &rig{sessions: map[int]*bgp.Client{}}
	defer func() {
		if err != nil {
			r.close()
		}
	}()
	if r.dir, err = os.MkdirTemp("", "bench-peers"); err != nil {
		return nil, err
	}
	r.undo = append(r.undo, func() { _ = os.RemoveAll(r.dir) })
	for _, n := range []**namespace.Namespace{&r.inside, &r.outside} {
		if *n, err = namespace.New(); err != nil {
			return nil, fmt.Errorf("making a network namespace, which needs root: %w", err)
		}
		r.undo = append(r.undo, (*n).Close)
	}
	var addresses []netip.Prefix
	for peer := range peers {
		addresses = append(addresses, netip.PrefixFrom(peerAddress(peer), 24))
	}
	return r, errors.Join(
		namespace.Cable(namespace.End{In: r.inside, Name: "feed"}, namespace.End{In: r.outside, Name: "feed"}),
		r.inside.AddAddresses("feed", netip.PrefixFrom(routerAddress, 24)),
		r.outside.AddAddresses("feed", addresses...),
	)
}

func (r *rig) close() {
	for _, undo := range slices.Backward(r.undo) {
		undo()
	}
}

func (r *rig) start(args ...string) (*namespace.Process, error) {
	p, err := r.inside.Start(namespace.Program{Args: args, Dir: r.dir})
	if err == nil {
		r.undo = append(r.undo, p.Kill)
	}
	return p, err
}

// startTarget returns once the switch listens.
func (r *rig) startTarget(ctx context.Context, args ...string) (err error) {
	if r.target, err = r.start(args...); err != nil {
		return err
	}
	return retry(ctx, func() error {
		conn, err := r.inside.Dial(ctx, targetAddress)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

func (r *rig) dialTarget() (*grpc.ClientConn, error) {
	return grpc.NewClient("passthrough:///"+targetAddress, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)), grpc.WithContextDialer(r.inside.Dial))
}

// retry calls try until it succeeds, and returns its last error if time runs out.
func retry(ctx context.Context, try func() error) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for {
		err := try()
		if err == nil || pause(ctx, poll) != nil {
			return err
		}
	}
}

func pause(ctx context.Context, d time.Duration) error {
	wait.For(ctx, d)
	return ctx.Err()
}

func (r *rig) connect(ctx context.Context, peer int, hear func(*bgp.Update)) (c *bgp.Client, err error) {
	err = retry(ctx, func() error {
		return r.outside.Do(func() (err error) {
			c, err = bgp.Dial(ctx, bgp.ClientConfig{
				Remote: netip.AddrPortFrom(routerAddress, 179), Local: peerAddress(peer), ASN: peerASN(peer), RouterID: peerAddress(peer),
				Families: []attr.Family{attr.IPv4}, HoldTime: patience, OnUpdate: hear,
			})
			return err
		})
	})
	if err == nil {
		r.undo = append(r.undo, c.Abort)
	}
	return c, err
}

// prepare opens the feed's sessions, and returns what sends on all of them at once.
func (r *rig) prepare(ctx context.Context, f feed) (send func() error, _ error) {
	return r.prepareFrom(ctx, f, 0)
}

// prepareFrom leaves out the peers before first.
func (r *rig) prepareFrom(ctx context.Context, f feed, first int) (send func() error, _ error) {
	var sends []func() error
	table := f.table()
	for peer := first; peer < f.peers; peer++ {
		c, err := r.connect(ctx, peer, nil)
		if err != nil {
			return nil, err
		}
		r.sessions[peer] = c
		updates := f.updates(table, peer)
		sends = append(sends, func() error {
			for i := range updates {
				if err := c.Announce(&updates[i].set, updates[i].nlri...); err != nil {
					return err
				}
			}
			return errors.Join(c.EndOfRIB(), c.Flush())
		})
	}
	return func() error {
		var all errgroup.Group
		for _, send := range sends {
			all.Go(send)
		}
		return all.Wait()
	}, nil
}
