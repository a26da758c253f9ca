package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
)

// sum adds up the numbers that a pattern's group finds.
func sum(pattern, text string) (total int) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		n, _ := strconv.ParseFloat(match[1], 64) // the patterns match only numbers
		total += int(n)
	}
	return total
}

// startBIRD has a kernel protocol only for forwarding.
func startBIRD(ctx context.Context, r *rig, f feed, d depth) (router, error) {
	var config strings.Builder
	fmt.Fprintf(&config, "router id %s;\nprotocol device {}\n", routerAddress)
	if d == forwarding {
		config.WriteString("protocol kernel { merge paths on limit 255; scan time 3600; ipv4 { export all; }; }\n")
	}
	for peer := range f.peers + f.listeners {
		export := "none"
		if peer >= f.peers {
			export = "all"
		}
		fmt.Fprintf(&config, "protocol bgp { local %s as %d; neighbor %s as %d; passive; hold time %d; ipv4 { import all; export %s; }; }\n",
			routerAddress, routerASN, peerAddress(peer), peerASN(peer), f.holdSeconds(), export)
	}
	bird, err := daemon.StartBIRD(ctx, r.inside, filepath.Join(r.dir, "bird"), config.String(), nil)
	if err != nil {
		return router{}, err
	}
	r.undo = append(r.undo, bird.Stop)
	return router{measured: bird.Processes(), list: asker(bird, "show route"), count: func(ctx context.Context) (int, int, error) {
		answer, err := bird.Ask(ctx, "show protocols all")
		routes, kernelErr := r.kernelRoutes()
		return sum(`Routes: +(\d+) imported`, answer), routes, errors.Join(err, kernelErr)
	}}, nil
}

// startFRR has multipath as the agent has by default, and the kernel's table for a FIB.
func startFRR(ctx context.Context, r *rig, f feed, d depth) (router, error) {
	var config strings.Builder
	if d == ribOnly {
		config.WriteString("bgp no-rib\n")
	}
	fmt.Fprintf(&config, `route-map none deny 1
router bgp %d
 bgp router-id %s
 no bgp ebgp-requires-policy
 bgp bestpath as-path multipath-relax
 timers bgp %d %d
 neighbor feed peer-group
 neighbor feed remote-as external
 neighbor feed passive
`, routerASN, routerAddress, f.holdSeconds()/3, f.holdSeconds())
	for peer := range f.peers {
		fmt.Fprintf(&config, " neighbor %s peer-group feed\n", peerAddress(peer))
	}
	for peer := f.peers; peer < f.peers+f.listeners; peer++ {
		fmt.Fprintf(&config, " neighbor %[1]s remote-as external\n neighbor %[1]s passive\n", peerAddress(peer))
	}
	config.WriteString(" address-family ipv4 unicast\n  neighbor feed route-map none out\n")
	frr, err := daemon.StartFRR(ctx, r.inside, filepath.Join(r.dir, "frr"), config.String(), nil)
	if err != nil {
		return router{}, err
	}
	r.undo = append(r.undo, frr.Stop)
	under := router{measured: frr.Processes(), count: func(ctx context.Context) (paths, routes int, err error) {
		if paths, err = frrPaths(ctx, frr); err == nil {
			routes, err = r.kernelRoutes()
		}
		return paths, routes, err
	}}
	under.list = asker(frr, "show bgp ipv4 unicast", "show bgp ipv4 unicast json")
	if d == ribOnly {
		under.measured = under.measured[1:] // not zebra
	}
	return under, nil
}

func frrPaths(ctx context.Context, frr *daemon.Daemon) (paths int, _ error) {
	answer, err := frr.Ask(ctx, "show bgp ipv4 unicast summary json")
	if err != nil {
		return 0, err
	}
	var summary struct {
		Peers map[string]struct{ PfxRcd int }
	}
	err = json.Unmarshal([]byte(answer), &summary)
	for _, p := range summary.Peers {
		paths += p.PfxRcd
	}
	return paths, err
}

func (r *rig) kernelRoutes() (routes int, err error) {
	err = r.inside.Do(func() error {
		text, err := os.ReadFile("/proc/thread-self/net/fib_triestat")
		routes = sum(`(?s)Main:.*?Prefixes: +(\d+)`, string(text))
		return err
	})
	return routes, err
}
