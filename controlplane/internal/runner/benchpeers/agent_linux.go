package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

const (
	targetAddress = "127.0.0.1:9559"
	httpAddress   = "127.0.0.1:9100"
)

// headgate is the path of the binary that is measured.
type headgate string

// start runs the agent with the rig's switch, or else the embedded one, or with no switch. A switch's use is not counted.
func (h headgate) start(ctx context.Context, r *rig, f feed, d depth) (router, error) {
	if d == forwarding && r.target == nil {
		if err := h.startSwitch(ctx, r); err != nil {
			return router{}, err
		}
	}
	var others []*namespace.Process
	if r.target != nil {
		others = append(others, r.target)
	}
	agent, err := h.startAgent(ctx, r, f, d)
	return router{measured: []*namespace.Process{agent}, others: others, list: h.lister(r), count: func(ctx context.Context) (int, int, error) {
		text, err := r.metrics(ctx)
		routes := metric(text, `table_used\{table="ipv4_routes"\}`)
		if f.groups > 0 && metric(text, "wanted_groups") != f.groups || metric(text, "settled") == 0 {
			routes = 0
		}
		return metric(text, "peer_accepted_paths.*"), routes, err
	}}, err
}

// startWithSwitch gives the agent a switch even where the rivals have no forwarding table.
func (h headgate) startWithSwitch(ctx context.Context, r *rig, f feed, _ depth) (router, error) {
	return h.start(ctx, r, f, forwarding)
}

func (h headgate) startSwitch(ctx context.Context, r *rig) error {
	return r.startTarget(ctx, string(h), "switch", "--listen", targetAddress, "--device-id", "1")
}

func peerMAC(peer int) net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0, 2, byte(peer)} }

// startAgent returns once the agent has its switch, if it is to have one.
func (h headgate) startAgent(ctx context.Context, r *rig, f feed, d depth) (*namespace.Process, error) {
	var neighbors, peers strings.Builder
	for peer := range f.peers {
		fmt.Fprintf(&neighbors, "  - {address: %s, mac: %q}\n", peerAddress(peer), peerMAC(peer))
		fmt.Fprintf(&peers, "  - {name: p%d, address: %s, asn: %d, passive: true, hold-time: %ds, export: none}\n", peer, peerAddress(peer), peerASN(peer), f.holdSeconds())
	}
	for peer := f.peers; peer < f.peers+f.listeners; peer++ {
		fmt.Fprintf(&peers, "  - {name: p%d, address: %s, asn: %d, passive: true}\n", peer, peerAddress(peer), peerASN(peer))
	}
	target := fmt.Sprintf("address: %q", targetAddress)
	if r.tap != nil {
		target = fmt.Sprintf("address: %q, audit-interval: %s", tapAddress, r.tap.auditInterval)
	}
	config := fmt.Sprintf(`name: bench
asn: %d
router-id: %[2]s
state-dir: state
listen: {bgp: "%[2]s:179", api: "127.0.0.1:9339", http: %q}
target: {%s, device-id: 1, profile: bmv2}
budget: {groups: 4096, members: 262144, group-size: 128}
policies: [{name: none, default: reject}]
ports:
  - {id: 1, mac: "02:00:00:00:01:01", addresses: [%[2]s/24]}
neighbors:
%[5]speers:
%s`, routerASN, routerAddress, httpAddress, target, &neighbors, &peers)
	if err := os.WriteFile(filepath.Join(r.dir, "agent.yaml"), []byte(config), 0o600); err != nil {
		return nil, err
	}
	agent, err := r.start(string(h), "agent", "--config", "agent.yaml")
	if err != nil {
		return nil, err
	}
	err = retry(ctx, func() error {
		text, err := r.metrics(ctx)
		if err == nil && d == forwarding && metric(text, "settled") == 0 {
			return errors.New("the agent has not set its switch up")
		}
		return err
	})
	return agent, errors.Join(err, agent.Err())
}

func metric(text, name string) int { return sum(`(?m)^headgate_`+name+` ([0-9.e+]+)$`, text) }

func (r *rig) metrics(ctx context.Context) (string, error) {
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, address string) (net.Conn, error) { return r.inside.Dial(ctx, address) },
	}}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+httpAddress+"/metrics", nil)
	if err != nil {
		return "", err
	}
	answer, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	return string(text), err
}
