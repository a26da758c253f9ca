package injector

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Routes gives the paths of each prefix, the most important first. The injector
// keeps the slices, so prefixes may share one and nobody may change it.
//
// iBGP requires a local preference: a path without one goes with 100.
type Routes = map[netip.Prefix][]attr.Set

// Set replaces the paths of one prefix. With none, it withdraws the prefix.
// Like Update and Replace it does not block, and what is wanted outlives a session.
func (in *Injector) Set(prefix netip.Prefix, paths ...attr.Set) { in.Update(Routes{prefix: paths}) }

// Update is Set for several prefixes. Others stay as they are.
func (in *Injector) Update(routes Routes) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for prefix, paths := range routes {
		in.want(prefix, paths)
	}
}

// Replace wants these routes and no others.
func (in *Injector) Replace(routes Routes) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for prefix := range in.wanted {
		if _, ok := routes[prefix]; !ok {
			in.want(prefix, nil)
		}
	}
	for prefix, paths := range routes {
		in.want(prefix, paths)
	}
}

func (in *Injector) want(prefix netip.Prefix, paths []attr.Set) {
	prefix = prefix.Masked()
	if slices.Equal(in.wanted[prefix], paths) {
		return
	}
	in.wanted[prefix] = paths
	if len(paths) == 0 {
		delete(in.wanted, prefix)
	}
	if !in.status.Up {
		return
	}
	in.dirty[prefix] = struct{}{}
	in.changes++
	in.wake.Raise()
}

// Written returns once all that was wanted before the call is on the session's
// socket. BGP has no word for when the router has acted on it.
//
// It returns ErrDown at once where there is no session. While the session cannot
// carry some wanted prefix, the error wraps bgp.ErrAttributes; the others are written.
func (in *Injector) Written(ctx context.Context) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	for changes := in.changes; in.status.Up && in.written < changes; {
		progress := in.progress
		in.mu.Unlock()
		select {
		case <-progress:
		case <-ctx.Done():
		}
		in.mu.Lock()
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
	}
	switch {
	case !in.status.Up:
		return ErrDown
	case len(in.refused) > 0:
		first := slices.MinFunc(slices.Collect(maps.Keys(in.refused)), netip.Prefix.Compare)
		return fmt.Errorf("%s: %w", first, in.refused[first])
	}
	return nil
}
