package lab

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

const anyPort = "127.0.0.1:0"

// node is the lab's hold on a switch's agent. FRR and BIRD have none.
type node struct {
	// api is connected to address, which is on this machine's loopback.
	api     atomic.Pointer[agentapi.Client]
	address atomic.Pointer[string]

	// The agent's file is at path. It is head, which is the backing's, and then body.
	path, head, body string

	// taken is the groups when they were last taken.
	taken groupCounts
}

func (f *fabric) hasAgent(id topology.NodeID) bool { return f.Nodes[id].Kind == topology.Headgate }

func (f *fabric) halted(id topology.NodeID) bool { return f.state.Load().Nodes[id].Halted }

// createFile writes an agent's first file.
func (f *fabric) createFile(id topology.NodeID, head string) error {
	n, state := &f.nodes[id], f.state.Load()
	n.path, n.head = filepath.Join(f.dir, fmt.Sprintf("%d.yaml", id)), head
	policy := state.Nodes[id].Policy.Text(id)
	if own := f.Own(id); policy == "" && own != nil && own.Config.BGP.Staged != nil {
		policy = own.Config.BGP.Staged.Text()
	}
	if policy != "" {
		name := fmt.Sprintf("%d-policy.yaml", id)
		if err := os.WriteFile(filepath.Join(f.dir, name), []byte(policy), 0o600); err != nil {
			return err
		}
		n.head += "staged-policy: " + name + "\n"
	}
	return n.write(f.files.File(state, id, &state.Nodes[id]))
}

func (n *node) write(body string) error {
	n.body = body
	return os.WriteFile(n.path, []byte(n.head+body), 0o600)
}

// connect reaches an agent that has just started.
func (n *node) connect(ctx context.Context, address string) error {
	api, err := agentapi.Dial(ctx, address, nil)
	if err != nil {
		return err
	}
	if old := n.api.Swap(api); old != nil {
		old.Close()
	}
	n.address.Store(&address)
	return nil
}

// apiAddress is empty for a switch with no agent.
func (n *node) apiAddress() string { return *cmp.Or(n.address.Load(), new(string)) }

// configure rewrites the agent's file and has it reloaded, as an operator would.
func (f *fabric) configure(ctx context.Context, id topology.NodeID, routing *scenario.State) error {
	if f.halted(id) {
		return nil
	}
	if err := f.backing.prepare(ctx, id, routing); err != nil || !f.Nodes[id].HasPipeline() {
		return err
	}
	if f.handover != nil && f.handover.drained[id] {
		routing = routing.Clone()
		routing.Nodes[id].Drained = false
	}
	n, body := &f.nodes[id], f.files.File(routing, id, &f.state.Load().Nodes[id])
	if body == n.body {
		return nil
	}
	if err := n.write(body); err != nil {
		return err
	}
	return f.backing.reload(ctx, id)
}

// takeGroups returns the most groups held and wanted since the last call. The
// agent's peaks are for all time, so they tell only where they have risen.
func (f *fabric) takeGroups(id topology.NodeID) (held, wanted int) {
	if f.halted(id) {
		return 0, 0
	}
	n, now := &f.nodes[id], f.backing.groups(id)
	if held = now.held; now.heldPeak > n.taken.heldPeak {
		held = now.heldPeak
	}
	if wanted = now.wanted; now.wantedPeak > n.taken.wantedPeak {
		wanted = now.wantedPeak
	}
	n.taken = now
	return held, wanted
}
