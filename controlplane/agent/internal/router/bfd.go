package router

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/agent/internal/settings"
	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/hostif"
)

// farewellDelay lets peers begin their graceful restart before BFD says AdminDown.
// FRR 8.4 takes that for a failure, and ends a session that it still has with a NOTIFICATION.
const farewellDelay = 500 * time.Millisecond

func (r *Router) newBFD(s *settings.Settings) *bfd.Service {
	options := bfd.Options{Liveness: r.Manager, Logger: r.log}
	if s.Host != nil {
		options.Interface = r.hostInterfaceOf
	}
	return bfd.New(options)
}

// hostInterfaceOf keeps a host on one port from speaking for a neighbour on another (RFC 5881 section 3).
func (r *Router) hostInterfaceOf(neighbor netip.Addr) string {
	for _, i := range r.Links().Interfaces {
		if slices.ContainsFunc(i.Addresses, func(own netip.Prefix) bool { return own.Contains(neighbor) }) {
			return hostif.Name(i.Port)
		}
	}
	return ""
}

// speakAndWatch returns once both BGP and BFD have said their last words.
func (r *Router) speakAndWatch(ctx context.Context, start bgp.Start) error {
	both, ctx := errgroup.WithContext(ctx)
	farewell := make(chan struct{})
	r.setWatching(true)
	defer r.setWatching(false)
	both.Go(func() error { return r.BFD.Run(ctx, farewell) })
	both.Go(func() error {
		defer close(farewell)
		err := r.Speaker.Run(ctx, start)
		if len(r.BFD.Sessions()) > 0 {
			time.Sleep(farewellDelay)
		}
		return err
	})
	return both.Wait()
}
