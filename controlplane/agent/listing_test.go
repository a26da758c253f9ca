package agent_test

import (
	"context"
	"encoding/json"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

// listedBy returns what "show routes" prints of an agent that has only these branches.
func (r *rig) listedBy(asJSON bool, branches ...gnmitree.Branch) string {
	r.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	r.check(err)
	server := &gnmitree.Server{Branches: append(branches,
		gnmitree.Document(agentapi.SystemPath, r.system),
		gnmitree.Document(agentapi.TargetPath, func() agentapi.Target { return get[agentapi.Target](r, agentapi.TargetPath) }))}
	testbed.Background(r.T, func(ctx context.Context) error {
		return server.Serve(ctx, gnmitree.Door{Listener: listener, MaxRequestBytes: 1 << 20, Log: slog.Default()})
	})
	var out strings.Builder
	r.check(console.Console{API: listener.Addr().String(), Out: &out, JSON: asJSON}.ShowRoutes(r.Context()))
	return out.String()
}

func TestALongListIsTheSameFromAnAgentThatHasNoPages(t *testing.T) {
	const count = 1500
	r := newRig(t, 2, softswitch.Config{}).start()
	r.connect(1).announce(100, prefixes(0, count)).end()
	r.connect(2).announce(300, prefixes(0, count/2)).announce(0, prefixes(count/2, count), 7).end()
	r.settle(2 * count)

	// This type has no encoder of its own.
	type plainRoute agentapi.Route
	routes, err := gnmitree.All[plainRoute](t.Context(), r.api, gnmitree.At(agentapi.RoutesPath))
	r.check(err)
	if len(routes) < count || !slices.IsSortedFunc(routes, func(a, b plainRoute) int { return a.Prefix.Compare(b.Prefix) }) {
		t.Errorf("there are %d routes, or they are out of order", len(routes))
	}
	older := gnmitree.List(agentapi.RoutesPath, "prefix", gnmitree.Keyed(func() []plainRoute { return routes }, func(r plainRoute) string { return r.Prefix.String() }), nil)
	for _, asJSON := range []bool{false, true} {
		var out strings.Builder
		r.check(console.Console{API: r.addresses.API, Out: &out, JSON: asJSON}.ShowRoutes(t.Context()))
		if want := r.listedBy(asJSON, older); out.String() != want || asJSON != json.Valid([]byte(want)) {
			t.Errorf("it prints\n%.2000s\nand of an older agent\n%.2000s", &out, want)
		}
	}
	r.check(gnmitree.EachText(t.Context(), r.api, nil, func(at gnmitree.Path, _ []byte) error {
		if strings.HasPrefix(at.String(), "/"+agentapi.RoutePagesPath) {
			t.Errorf("the whole tree has the routes twice, as in %s", at)
		}
		return nil
	}))
}

func TestAPageCannotDriveTheTerminal(t *testing.T) {
	r := newRig(t, 1, softswitch.Config{}).start()
	out := r.listedBy(false, gnmitree.List(agentapi.RoutePagesPath, "number", func(yield func(string, agentapi.RoutePage) bool) {
		yield("1", agentapi.RoutePage{Prefixes: 1, Text: "a\x1b[2J\r\nb\u202ec\n"})
	}, nil))
	if !strings.HasSuffix(out, "\na [2J \nb c\n\n1 prefix\n") {
		t.Errorf("it prints %q", out)
	}
}
