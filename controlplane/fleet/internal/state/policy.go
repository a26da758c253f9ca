package state

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"

	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
)

// Policy is a staged policy's text, in gzip, which makes it about a twentieth of the size.
type Policy struct {
	Gzip []byte `json:"gzip"`
}

// PackPolicy compresses a text.
func PackPolicy(text string) Policy {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, text) // a buffer takes everything
	w.Close()
	return Policy{b.Bytes()}
}

// PolicyText returns that of a digest.
func (f *Fleet) PolicyText(digest string) (string, error) {
	p, there := f.Policies.Get(digest)
	if !there {
		return "", fmt.Errorf("the store has no policy %s", digest)
	}
	r, err := gzip.NewReader(bytes.NewReader(p.Gzip))
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(io.LimitReader(r, staged.MaxBytes+1))
	return string(text), err
}

// SweepPolicies deletes those that no intent has and no rollback could need, as far as the transaction has room.
func (f *Fleet) SweepPolicies(tx *store.Txn) {
	used := map[string]bool{}
	for _, intent := range f.Intents.All() {
		used[intent.Policy] = true
	}
	for _, undo := range f.Undos.All() {
		if undo.Before.Policy != nil {
			used[*undo.Before.Policy] = true
		}
	}
	for _, digest := range f.Policies.Keys() {
		if !used[digest] && !tx.Full() {
			f.Policies.Delete(tx, digest)
		}
	}
}
