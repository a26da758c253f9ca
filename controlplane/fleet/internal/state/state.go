// Package state is what the controllers of a fleet share: its tables in the store, and the views made of them.
package state

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"strconv"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
)

const (
	// Prefix starts every key of the fleet's.
	Prefix = "/headgate/fleet/"
	format = 1
	// keptEntries is how many changes the record reaches back.
	keptEntries = 10_000
	// Only is the key in a table of one document.
	Only = "only"
)

// Fleet is the shared state.
type Fleet struct {
	*store.Store
	Shards int

	Intents     *store.Table[fleetapi.Intent]
	Reports     *store.Table[Report]
	Controllers *store.Table[fleetapi.Controller]
	Rollouts    *store.Table[fleetapi.Rollout]
	// Plans is by rollout, and Undos by rollout, wave and switch.
	Plans *store.Table[Plan]
	Undos *store.Table[Undo]
	// Policies is by digest, since many switches and undos share one.
	Policies *store.Table[Policy]
	Record   *store.Table[fleetapi.Entry]
	TE       *store.Table[fleetapi.TEIntent]
	TEStatus *store.Table[fleetapi.TEStatus]
}

// Report is what the leader of a shard last saw of a switch.
type Report struct {
	// Epoch is the leader's, and Revision that of the intent that it had acted on.
	Epoch     uint64    `json:"epoch"`
	Revision  int64     `json:"revision"`
	Reachable bool      `json:"reachable"`
	Since     time.Time `json:"since"`
	Problem   string    `json:"problem,omitempty"`
	// Unsure says that a write may have reached the agent since it was seen.
	Unsure bool               `json:"unsure,omitempty"`
	Agent  *agentapi.Overview `json:"agent,omitempty"`
}

// Open returns the tables, still empty: the store is yet to be loaded.
func Open(ctx context.Context, client *clientv3.Client, shards int) (*Fleet, error) {
	s, err := store.Open(ctx, client, Prefix, format)
	if err != nil {
		return nil, err
	}
	return &Fleet{
		Store: s, Shards: shards,
		Intents:     store.NewTable[fleetapi.Intent](s, "intents"),
		Reports:     store.NewTable[Report](s, "reports"),
		Controllers: store.NewTable[fleetapi.Controller](s, "controllers"),
		Rollouts:    store.NewTable[fleetapi.Rollout](s, "rollouts"),
		Plans:       store.NewTable[Plan](s, "plans"),
		Undos:       store.NewTable[Undo](s, "undos"),
		Policies:    store.NewTable[Policy](s, "policies"),
		Record:      store.NewTable[fleetapi.Entry](s, "record"),
		TE:          store.NewTable[fleetapi.TEIntent](s, "te"),
		TEStatus:    store.NewTable[fleetapi.TEStatus](s, "te-status"),
	}, nil
}

// Owner is how agents know this fleet's RPAs and drains from all others.
func (f *Fleet) Owner() string { return "fleet-" + f.ID }

// ShardOf is part of the stored format: every controller must agree on it.
func (f *Fleet) ShardOf(device string) int {
	h := fnv.New32a()
	_, _ = h.Write([]byte(device)) // a hash takes everything
	return int(h.Sum32() % uint32(f.Shards))
}

// Post is the name under which a shard's leader is elected.
func Post(shard int) string { return strconv.Itoa(shard) }

// Note adds to the record, in the transaction that makes the change. There is one entry for each.
func (f *Fleet) Note(tx *store.Txn, e fleetapi.Entry) {
	e.Serial, e.Time = tx.Serial, time.Now().UTC()
	f.Record.Put(tx, fmt.Sprintf("%012d", e.Serial), e)
	if f.Record.Len() >= keptEntries {
		f.Record.Delete(tx, f.Record.Keys()[0])
	}
}

// Undo is what a wave found on a switch and what it left, of the things that it changed.
type Undo struct {
	Before Part `json:"before"`
	After  Part `json:"after"`
}

// Part is some of an intent. An RPA that is null is absent.
type Part struct {
	RPAs    map[string]*json.RawMessage `json:"rpas,omitempty"`
	Drained *bool                       `json:"drained,omitempty"`
	State   *filter.State               `json:"state,omitempty"`
	Policy  *string                     `json:"policy,omitempty"`
}
