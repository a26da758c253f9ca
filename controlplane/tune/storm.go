package tune

import (
	"cmp"
	"fmt"
	"iter"
	"math/rand/v2"
	"net/netip"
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

// The number of orders that may be asked for, and that are tried of a small input.
const (
	mostOrders  = 1000
	usualOrders = 32
)

// stormOrders has fewer orders of a larger storm, in which chance counts for less.
func stormOrders(o Options) (orders []*trace, _ error) {
	kind, ok := storms[o.Storm]
	if !ok {
		return nil, fmt.Errorf("no storm is named %q; there are weights and withdrawals", o.Storm)
	}
	if most := maxStormPaths / kind.peers / kind.peers * 4; o.Prefixes < 1 || o.Prefixes > most {
		return nil, fmt.Errorf("the storm of %s has from 1 to %d prefixes, not %d", o.Storm, most, o.Prefixes)
	}
	const pathsOfAllOrders = 1_200_000
	changes := (2*kind.peers + 1) * o.Prefixes
	whole := trace{paths: changes * kind.peers, input: input{
		Name:     fmt.Sprintf("the storm of %s (%d peers, seed %d)", o.Storm, kind.peers, o.Seed),
		Prefixes: o.Prefixes, Changes: changes, Seconds: (stormBegins + stormLasts).Seconds(),
	}}
	if o.Traffic != "" {
		routed := func(k fib.Key) bool {
			a := k.Prefix.Addr().As16()
			n := (int(a[12])-10)<<16 | int(a[13])<<8 | int(a[14])
			return n >= 0 && n < o.Prefixes && k == stormKey(n)
		}
		if err := whole.addTraffic(o.Traffic, routed); err != nil {
			return nil, err
		}
	}
	for i := range cmp.Or(o.Orders, min(max(2, pathsOfAllOrders/whole.paths), usualOrders)) {
		order := whole
		order.events = kind.events(o.Prefixes, o.Seed+uint64(i))
		orders = append(orders, &order)
	}
	return orders, nil
}

func stormKey(n int) fib.Key {
	return fib.Key{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(10 + n>>16), byte(n >> 8), byte(n), 0}), 24)}
}

// events makes the storm afresh for each replay, since it is a hundred times as large as what it is made from.
func (k stormKind) events(prefixes int, seed uint64) iter.Seq[recording.Event] {
	return func(yield func(recording.Event) bool) {
		// A path is one peer's of one prefix.
		changed := make([][]int32, stormLasts.Milliseconds())
		rng := rand.New(rand.NewPCG(seed, 0))
		for i := range 2 * k.peers * prefixes {
			at := rng.Int64N(stormLasts.Milliseconds())
			changed[at] = append(changed[at], int32(i%(k.peers*prefixes)))
		}
		weights := make([][3]uint64, k.peers)
		for peer := range weights {
			weights[peer] = k.weights(peer)
		}
		stage := make([]uint8, prefixes*k.peers)
		var routes []fib.Route
		var paths []fib.Path
		add := func(n int) {
			first := len(paths)
			for peer, at := range stage[n*k.peers:][:k.peers] {
				if weight := weights[peer][at]; weight > 0 {
					paths = append(paths, fib.Path{NextHop: fib.NextHop{Port: fib.Port(peer + 1)}, Weight: weight})
				}
			}
			routes = append(routes, fib.Route{Key: stormKey(n), Paths: paths[first:]})
			if len(paths) == first {
				routes[len(routes)-1].Action = fib.Remove
			}
		}
		send := func(at time.Duration) bool {
			more := len(routes) == 0 || yield(recording.Event{At: at, Routes: routes})
			routes, paths = routes[:0], paths[:0]
			return more
		}
		const batch = 1000
		for n := range prefixes {
			add(n)
			if (len(routes) == batch || n == prefixes-1) && !send(0) {
				return
			}
		}
		for at, list := range changed {
			for _, path := range list {
				stage[path]++
				add(int(path) / k.peers)
			}
			if !send(stormBegins + time.Duration(at)*time.Millisecond) {
				return
			}
		}
	}
}
