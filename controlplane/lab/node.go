package lab

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/agentapi"
	"github.com/headgate/headgate/controlplane/internal/patchpanel"
	"github.com/headgate/headgate/controlplane/internal/topology"
	"github.com/headgate/headgate/dataplane/softswitch"
)

const anyPort = "127.0.0.1:0"

// node is one switch and its agent.
type node struct {
	target *softswitch.Switch
	agent  *agent.Agent
	api    *agentapi.Client
	panel  *patchpanel.Panel

	// The agent's file is at path. It is head, which never changes, and then body.
	path, head, body string

	// updates counts the writes to the switch.
	updates atomic.Uint64
	// groups is the most that the switch has held since it was last taken.
	groups atomic.Int64
	// wantedPeak is the agent's own peak of wanted groups when they were last taken.
	wantedPeak int
}

func (f *fabric) startNode(ctx context.Context, id topology.NodeID) (err error) {
	// The switch is as large as its P4Info says, so only the agent holds the budget.
	n := &f.nodes[id]
	n.panel, n.path = patchpanel.New(), filepath.Join(f.dir, fmt.Sprintf("%d.yaml", id))
	n.target, err = softswitch.New(softswitch.Config{AfterStep: func() {
		if groups := int64(n.target.Usage().Groups); groups > n.groups.Load() {
			n.groups.Store(groups)
		}
		n.updates.Add(1)
		select {
		case f.changed <- struct{}{}:
		default:
		}
	}})
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", anyPort)
	if err != nil {
		return err
	}
	f.tasks.Go(func() error { return n.target.Serve(listener) })

	state := f.state.Load()
	n.head = fmt.Sprintf("listen: {api: %q, http: off}\ntarget: {address: %q}\n", anyPort, listener.Addr())
	n.body = f.files.File(state, id, &state.Nodes[id])
	options := agent.Options{BGPListener: n.panel}
	if f.Logger != nil {
		options.Logger = f.Logger.With("node", f.Nodes[id].Name)
	}
	config, err := agent.ParseConfig(n.path, []byte(n.head+n.body))
	if err == nil {
		n.agent, err = agent.New(config, options)
	}
	if err != nil {
		n.target.Close()
		return err
	}
	f.tasks.Go(func() error {
		defer n.target.Close()
		return n.agent.Run(ctx)
	})
	n.api, err = agentapi.Dial(ctx, n.agent.Addresses().API, nil)
	return err
}

// configure rewrites the agent's file and has it reloaded, as an operator would.
func (n *node) configure(body string) error {
	if body == n.body {
		return nil
	}
	n.body = body
	if err := os.WriteFile(n.path, []byte(n.head+body), 0o600); err != nil {
		return err
	}
	return n.agent.Reload()
}

// takeGroups returns the most groups held and wanted since the last call. The
// agent's peak of wanted ones is for all time, so it tells only where it has risen.
func (n *node) takeGroups() (held, wanted int) {
	held = max(int(n.groups.Swap(0)), n.target.Usage().Groups)
	s := n.agent.Summary()
	if wanted = s.WantedGroups; s.PeakWantedGroups > n.wantedPeak {
		wanted, n.wantedPeak = s.PeakWantedGroups, s.PeakWantedGroups
	}
	return held, wanted
}
