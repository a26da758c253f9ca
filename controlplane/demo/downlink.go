package demo

import (
	"context"
	"fmt"
	"net"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/runner/patchpanel"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

// downlinkUnit is the switch on trial: the real agent, on the embedded switch.
type downlinkUnit struct {
	target *softswitch.Switch
	agent  *agent.Agent
	api    *agentapi.Client
	panel  *patchpanel.Panel
}

func startDownlinkUnit(ctx context.Context, tasks *errgroup.Group, o Options, budgeted bool) (du *downlinkUnit, err error) {
	// The switch is as large as its P4Info says, so only the agent holds the budget.
	du = &downlinkUnit{panel: patchpanel.New()}
	if du.target, err = softswitch.New(softswitch.Config{}); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	tasks.Go(func() error { return du.target.Serve(listener) })

	budget := "{groups: 0, members: 0, group-size: 0, tolerance: 0, quiet: 0}"
	if budgeted {
		budget = fmt.Sprintf("{groups: %d, members: %d, group-size: 64, resilient: %t}", o.Groups, o.Groups*slotsPerGroup, o.Resilient)
	}
	config, err := agent.ParseConfig("demo.yaml", []byte(downlinkConfig(listener.Addr().String(), budget)))
	if err == nil {
		du.agent, err = agent.New(config, agent.Options{Logger: o.Logger, BGPListener: du.panel})
	}
	if err != nil {
		du.target.Close()
		return nil, err
	}
	tasks.Go(func() error {
		defer du.target.Close()
		return du.agent.Run(ctx)
	})
	du.api, err = agentapi.Dial(ctx, du.agent.Addresses().API, nil)
	return du, err
}

func downlinkConfig(target, budget string) string {
	var ports, neighbors, peers strings.Builder
	for link := range links {
		c, port := downlinkCable(link), linkPort(link)
		fmt.Fprintf(&ports, "\n  - {id: %d, mac: %q, addresses: [%s/24]}", port, portMAC(port), c.lower)
		fmt.Fprintf(&neighbors, "\n  - {address: %s, mac: %q}", c.upper, neighborMAC(port))
		fmt.Fprintf(&peers, "\n  - {name: %s, address: %s, asn: %d, passive: true}", linkName(link), c.upper, uplinkUnit(link/linksPerUnit).asn)
	}
	fmt.Fprintf(&ports, "\n  - {id: %d, mac: %q}", serverPort, portMAC(serverPort))
	return fmt.Sprintf(`name: du1
asn: %d
router-id: 10.255.0.1
listen: {api: "127.0.0.1:0", http: off}
target: {address: %q}
budget: %s
ports:%s
neighbors:%s
peers:%s
`, downlinkAS, target, budget, &ports, &neighbors, &peers)
}

// settled is 1 once the agent has every peer's table, wants one group for it
// all, and has nothing left to write. Until then it is a rough fraction.
func (du *downlinkUnit) settled(ctx context.Context) float64 {
	system, err := gnmitree.One[agentapi.System](ctx, du.api, gnmitree.At(agentapi.SystemPath))
	if err != nil || system.Phase != agentapi.Running {
		return 0
	}
	s := du.agent.Summary()
	if s.Settled && s.Waiting == 0 && s.WantedGroups == 1 {
		return 1
	}
	groups := s.Resource(fib.Groups)
	return 0.99 * (1 - float64(groups.Used)/float64(groups.Peak+1))
}
