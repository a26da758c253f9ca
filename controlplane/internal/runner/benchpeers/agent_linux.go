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

// start runs the agent with the embedded switch, whose use is not counted, or with no switch.
func (h headgate) start(ctx context.Context, r *rig, f feed, d depth) (router, error) {
	var others []*namespace.Process
	if d == forwarding {
		target, err := r.start(string(h), "switch", "--listen", targetAddress, "--device-id", "1")
		if err != nil {
			return router{}, err
		}
		others = append(others, target)
	}
	agent, err := h.startAgent(ctx, r, f, d, false)
	return router{measured: []*namespace.Process{agent}, others: others, count: func(ctx context.Context) (int, int, error) {
		text, err := r.metrics(ctx)
		routes := metric(text, `table_used\{table="ipv4_routes"\}`)
		if f.groups > 0 && metric(text, "wanted_groups") != f.groups || metric(text, "settled") == 0 {
			routes = 0
		}
		return metric(text, "peer_accepted_paths.*"), routes, err
	}}, err
}

// startAgent returns once the agent has its switch, if it is to have one. A listener is one peer more, and alone is sent routes.
func (h headgate) startAgent(ctx context.Context, r *rig, f feed, d depth, listener bool) (*namespace.Process, error) {
	var neighbors, peers strings.Builder
	for peer := range f.peers {
		fmt.Fprintf(&neighbors, "  - {address: %s, mac: \"02:00:00:00:02:%02x\"}\n", peerAddress(peer), peer)
		fmt.Fprintf(&peers, "  - {name: p%d, address: %s, asn: %d, passive: true, hold-time: 600s, export: none}\n", peer, peerAddress(peer), peerASN(peer))
	}
	if listener {
		fmt.Fprintf(&peers, "  - {name: listener, address: %s, asn: %d, passive: true}\n", peerAddress(f.peers), peerASN(f.peers))
	}
	config := fmt.Sprintf(`name: bench
asn: %d
router-id: %[2]s
state-dir: state
listen: {bgp: "%[2]s:179", api: "127.0.0.1:9339", http: %q}
target: {address: %q, device-id: 1, profile: bmv2}
budget: {groups: 4096, members: 262144, group-size: 128}
policies: [{name: none, default: reject}]
ports:
  - {id: 1, mac: "02:00:00:00:01:01", addresses: [%[2]s/24]}
neighbors:
%[5]speers:
%s`, routerASN, routerAddress, httpAddress, targetAddress, &neighbors, &peers)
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
