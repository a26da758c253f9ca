// Package shared is what the controllers of one fabric keep in etcd: the intent,
// and how far each of them is with it.
package shared

import (
	"context"
	"reflect"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
)

const (
	prefix = "/headgate/linkstate/"
	format = 1
	// only is the key of the intent, which is one document so that it is never read half changed.
	only = "only"
)

// State is the shared tables.
type State struct {
	*store.Store
	intents *store.Table[intent.Intent]
	// Controllers has those that are alive, by name.
	Controllers *store.Table[Controller]
	// detached lasts from the end of a session with etcd until the next has been heard.
	detached atomic.Bool
}

// Controller is what one tells the others.
type Controller struct {
	Name      string `json:"name"`
	API       string `json:"api"`
	LocalPref uint32 `json:"local_pref"`
	// Steering says that it may have injected routes.
	Steering bool  `json:"steering"`
	Applied  int64 `json:"applied_revision"`
}

// Open reads the state. Keep Follow running after it.
func Open(ctx context.Context, client *clientv3.Client) (*State, error) {
	s, err := store.Open(ctx, client, prefix, format)
	if err != nil {
		return nil, err
	}
	state := &State{Store: s, intents: store.NewTable[intent.Intent](s, "intent"), Controllers: store.NewTable[Controller](s, "controllers")}
	return state, s.Load(ctx)
}

// Intent returns the latest that this controller has heard of.
func (s *State) Intent() intent.Intent {
	in, _ := s.intents.Get(only)
	in.Revision = max(in.Revision, 1)
	return in
}

// Detached reports whether etcd has stopped answering, so that Intent may be old.
func (s *State) Detached() bool { return s.detached.Load() }

// Edit has edit change a copy of the intent, perhaps more than once, and stores
// that as a new revision unless it is the same. It returns what is then stored.
func (s *State) Edit(ctx context.Context, by string, edit func(intent.Intent) error) (next intent.Intent, err error) {
	err = s.Update(ctx, nil, func(tx *store.Txn) error {
		old := s.Intent().Clone()
		next = old.Clone()
		if err := edit(next); err != nil || reflect.DeepEqual(old, next) {
			return err
		}
		next.Revision, next.By, next.At = old.Revision+1, by, time.Now().UTC()
		s.intents.Put(tx, only, next)
		return nil
	})
	return next, err
}
