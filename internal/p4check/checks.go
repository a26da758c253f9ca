package p4check

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/wait"
)

func by(port fib.Port, weight uint64) fib.Path {
	return fib.Path{NextHop: neighbor(port), Weight: weight}
}

func route(k fib.Key, paths ...fib.Path) fib.Route { return fib.Route{Key: k, Paths: paths} }

func (f family) everything() fib.Key { return fib.Key{Prefix: netip.PrefixFrom(f.base, 0).Masked()} }

// reaches installs routes, and then requires the host in each subnet to be reached by its port, or at 0 by none.
func (r *rig) reaches(f family, routes []fib.Route, ports ...fib.Port) error {
	err := r.install(routes...)
	for subnet := 0; subnet < len(ports) && err == nil; subnet++ {
		_, err = r.sendTo(f.address(byte(subnet), 9), 4, slices.Repeat([]fib.Path{by(ports[subnet], 1)}, min(1, int(ports[subnet])))...)
	}
	return err
}

func (r *rig) forwarding(f family) (string, error) {
	return "packets leave by their route's port, with its neighbour's MAC", r.reaches(f, []fib.Route{route(f.subnet(0), by(1, 1)), route(f.subnet(1), by(2, 1))}, 1, 2)
}

func (r *rig) longestMatch(f family) (string, error) {
	host := fib.Key{Prefix: netip.PrefixFrom(f.address(2, 9), f.base.BitLen())}
	if err := r.reaches(f, []fib.Route{route(f.everything(), by(1, 1)), route(f.subnet(1), by(2, 1)), route(f.subnet(2), by(3, 1)), route(host, by(4, 1))}, 1, 2, 4); err != nil {
		return "", err
	}
	return "the longest prefix wins, and the next when it goes", r.reaches(f, []fib.Route{{Key: host, Action: fib.Remove}, {Key: f.subnet(1), Action: fib.Remove}}, 1, 1, 3)
}

func (r *rig) discard(f family) (string, error) {
	return "a discard route drops", r.reaches(f, []fib.Route{route(f.everything(), by(1, 1)), {Key: f.subnet(1), Action: fib.Drop}}, 1, 0)
}

func (r *rig) weights(f family) (string, error) {
	const flows, deviations = 1000, 5
	if r.program.Groups == nil {
		return "", lackError("the mapping has no groups")
	}
	paths := []fib.Path{by(1, 1), by(2, 2), by(3, 5)}
	if err := r.install(route(f.subnet(0), paths...)); err != nil {
		return "", err
	}
	counts, err := r.sendTo(f.address(0, 9), flows, paths...)
	detail := fmt.Sprintf("weights 1, 2 and 5 got %d, %d and %d flows", counts[1], counts[2], counts[3])
	for _, p := range paths {
		share := float64(p.Weight) / 8
		if err == nil && math.Abs(float64(counts[p.NextHop.Port])-share*flows) > deviations*math.Sqrt(flows*share*(1-share)) {
			err = r.fault(newProbe(f.address(0, 9), 0).frame, "%s; does the selector hash on the flow?", detail)
		}
	}
	return detail, err
}

const stormPrefixes = 48

// stormRoutes gives each prefix its own weights, and now and then a single next hop.
func stormRoutes(f family, round int) (routes []fib.Route) {
	random := rand.New(rand.NewPCG(uint64(round), 0))
	for n := range byte(stormPrefixes) {
		var paths []fib.Path
		for _, i := range random.Perm(4)[:1+random.IntN(4)] {
			paths = append(paths, by(fib.Port(i+1), 1+random.Uint64N(9)))
		}
		routes = append(routes, route(f.subnet(n), paths...))
	}
	return routes
}

// probeStorm sends a packet to each prefix. Any neighbour will do, as routes may be on the move.
func (r *rig) probeStorm(f family, flow int) error {
	var probes []probe
	for n := range byte(stormPrefixes) {
		probes = append(probes, newProbe(f.address(n, 9), flow))
	}
	_, err := r.send(probes, func(probe) []fib.Path { return []fib.Path{by(1, 1), by(2, 1), by(3, 1), by(4, 1)} })
	return err
}

func (r *rig) storm(f family) (string, error) {
	const rounds = 6
	if err := r.install(stormRoutes(f, 0)...); err != nil {
		return "", err
	}
	sent, peak := 0, 0
	for round := 1; round <= rounds; round++ {
		routes := stormRoutes(f, round)
		err := cmp.Or(r.apply(routes...), r.settle(func() error {
			held, err := r.groupsHeld()
			if peak, sent = max(peak, held), sent+stormPrefixes; held > stormBudget.Groups {
				return fmt.Errorf("the switch holds %d groups, in a budget of %d", held, stormBudget.Groups)
			}
			return cmp.Or(err, r.probeStorm(f, sent))
		}))
		for n := 0; n < len(routes) && err == nil; n++ {
			_, err = r.sendTo(f.address(byte(n), 9), 1, routes[n].Paths...)
		}
		if err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("%d prefixes changed %d times; at most %d of %d groups were seen, and none of %d packets was lost", stormPrefixes, rounds, peak, stormBudget.Groups, sent), nil
}

func (r *rig) restart(f family) (string, error) {
	routes := stormRoutes(f, 0)
	// These fit in the budget, so that a new agent has no cause to choose otherwise.
	for i := range routes {
		routes[i].Paths = routes[i%2].Paths
	}
	if err := r.install(routes...); err != nil {
		return "", err
	}
	r.stopPlane()
	sent := 0
	if err := cmp.Or(r.probeStorm(f, 0), r.startPlane(), r.settle(func() error { sent += stormPrefixes; return r.probeStorm(f, sent) })); err != nil {
		return "", err
	}
	return fmt.Sprintf("a new agent took over with %d writes, and none of %d packets was lost", r.plane.Status().Updates, sent), nil
}

// packetPatience is long for one packet, and short enough for a user with a wrong mapping.
const packetPatience = 5 * time.Second

func (r *rig) await(condition func() bool) (met bool) {
	for deadline := time.Now().Add(packetPatience); !met && time.Now().Before(deadline) && wait.For(r.ctx, poll); {
		r.locked(func() { met = condition() })
	}
	return met
}

func (r *rig) punts(f family) (string, error) {
	if r.program.In == nil || !r.program.Delivers(f.index) {
		return "", lackError("the mapping has no way to the CPU for the switch's own addresses")
	}
	own := f.address(0, 1)
	err := r.install(route(f.everything(), by(1, 1)), fib.Route{Key: fib.Key{Prefix: netip.PrefixFrom(own, own.BitLen())}, Action: fib.Local})
	frames := map[string][]byte{"a packet for the switch's own address": newProbe(own, 0).frame}
	if own.Is4() {
		broadcast := ethernet(layers.EthernetTypeARP)
		broadcast.DstMAC = layers.EthernetBroadcast
		frames["an ARP request"] = serialize(broadcast, &layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
			SourceHwAddress: broadcast.SrcMAC, SourceProtAddress: f.address(0, 2).AsSlice(), DstHwAddress: make([]byte, 6), DstProtAddress: own.AsSlice(),
		})
	}
	for what, frame := range frames {
		if _, sendErr := r.exchange(frame); err != nil || sendErr != nil {
			return "", cmp.Or(err, sendErr)
		}
		if !r.await(func() bool {
			return slices.ContainsFunc(r.punted, func(p fib.Packet) bool { return p.Port == inPort && bytes.Equal(p.Frame, frame) })
		}) {
			return "", r.fault(frame, "%s did not reach the CPU unchanged and with its port; is cpu-port %d?", what, r.program.CPUPort)
		}
	}
	return "what is for the switch reaches the CPU unchanged", nil
}

func (r *rig) packetOut(f family) (string, error) {
	if r.program.Out == nil {
		return "", lackError("the mapping has no packet-out")
	}
	frame := newProbe(f.address(0, 9), 0).frame
	if err := r.plane.SendPacket(3, frame); err != nil {
		return "", err
	}
	if !r.await(func() bool { return len(r.left) == 1 && r.left[0].Port == 3 && bytes.Equal(r.left[0].Data, frame) }) {
		return "", fmt.Errorf("a packet-out did not leave unchanged by its port; are its other fields right, and is cpu-port %d?", r.program.CPUPort)
	}
	return "it leaves unchanged by its port", nil
}
