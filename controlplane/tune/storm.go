package tune

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/recording"
	"github.com/headgate/headgate/dataplane/fib"
)

// In a storm, each peer changes each prefix twice, at random times within stormLasts.
const (
	stormBegins   = 3 * time.Second
	stormLasts    = 5 * time.Second
	maxStormPaths = 4_000_000
)

// A stormKind gives a peer's weight before the storm, and after each change. 0 withdraws.
type stormKind struct {
	peers   int
	weights func(peer int) [3]uint64
}

var storms = map[string]stormKind{
	// Two routers of different capacities are drained upstream, one after the other.
	"weights": {8, func(peer int) [3]uint64 { return [3]uint64{1200, 1100 - 100*uint64(peer%2), 900} }},
	// Every peer withdraws and returns.
	"withdrawals": {32, func(int) [3]uint64 { return [3]uint64{1, 0, 1} }},
}

func storm(o Options) (*trace, error) {
	kind, ok := storms[o.Storm]
	if !ok {
		return nil, fmt.Errorf("no storm is named %q; there are weights and withdrawals", o.Storm)
	}
	if most := maxStormPaths / kind.peers / kind.peers * 4; o.Prefixes < 1 || o.Prefixes > most {
		return nil, fmt.Errorf("the storm of %s has from 1 to %d prefixes, not %d", o.Storm, most, o.Prefixes)
	}
	type change struct {
		at           time.Duration
		prefix, peer int
	}
	rng := rand.New(rand.NewPCG(o.Seed, 0))
	var changes []change
	for i := range 2 * kind.peers * o.Prefixes {
		at := stormBegins + time.Duration(rng.Int64N(stormLasts.Milliseconds()))*time.Millisecond
		changes = append(changes, change{at, i / kind.peers % o.Prefixes, i % kind.peers})
	}
	slices.SortStableFunc(changes, func(a, b change) int { return cmp.Compare(a.at, b.at) })

	stage := make([]uint8, o.Prefixes*kind.peers)
	route := func(n int) fib.Route {
		r := fib.Route{Key: fib.Key{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(10 + n>>16), byte(n >> 8), byte(n), 0}), 24)}}
		for peer := range kind.peers {
			if weight := kind.weights(peer)[stage[n*kind.peers+peer]]; weight > 0 {
				r.Paths = append(r.Paths, fib.Path{NextHop: fib.NextHop{Port: fib.Port(peer + 1)}, Weight: weight})
			}
		}
		if r.Paths == nil {
			r.Action = fib.Remove
		}
		return r
	}
	events := []recording.Event{{}}
	for n := range o.Prefixes {
		events[0].Routes = append(events[0].Routes, route(n))
	}
	for _, c := range changes {
		if c.at != events[len(events)-1].At {
			events = append(events, recording.Event{At: c.at})
		}
		stage[c.prefix*kind.peers+c.peer]++
		events[len(events)-1].Routes = append(events[len(events)-1].Routes, route(c.prefix))
	}
	return &trace{input: input{Name: fmt.Sprintf("the storm of %s (%d peers, seed %d)", o.Storm, kind.peers, o.Seed)}, events: events}, nil
}
