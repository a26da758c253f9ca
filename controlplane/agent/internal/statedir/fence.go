package statedir

import (
	"fmt"
	"maps"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/internal/gnmitree"
)

const (
	epochsFile    = "epochs.json"
	epochsVersion = 1
	maxRoles      = 256
)

// Fence keeps out a controller that has been deposed and does not know it.
type Fence struct {
	// mu is held from the check to the end of the write, so none can overtake.
	mu     sync.Mutex
	dir    *Dir
	stored storedEpochs
}

type storedEpochs struct {
	Version int               `json:"version"`
	Epochs  map[string]uint64 `json:"epochs"`
}

// OpenFence reads the epochs of the last run.
func OpenFence(dir *Dir) (*Fence, error) {
	f := &Fence{dir: dir}
	if err := Read(dir, epochsFile, epochsVersion, &f.stored); err != nil {
		return nil, fmt.Errorf("%s: %w; delete it, and the controller will set its epoch again", dir.File(epochsFile), err)
	}
	return f, nil
}

// Arbitrate runs a write unless its role has had a higher epoch. A new one is on disk first.
func (f *Fence) Arbitrate(m gnmitree.Master, write func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch highest, known := f.stored.Epochs[m.Role]; {
	case m.Epoch < highest:
		return status.Errorf(codes.PermissionDenied, "epoch %d is over: a controller of epoch %d has taken this switch", m.Epoch, highest)
	case !known && len(f.stored.Epochs) >= maxRoles:
		return status.Errorf(codes.ResourceExhausted, "%d roles have claimed this switch; delete %s and restart the agent", maxRoles, epochsFile)
	case m.Epoch > highest:
		next := storedEpochs{epochsVersion, map[string]uint64{}}
		maps.Copy(next.Epochs, f.stored.Epochs)
		next.Epochs[m.Role] = m.Epoch
		if err := Write(f.dir, epochsFile, next); err != nil {
			return status.Errorf(codes.FailedPrecondition, "nothing has changed, since the epoch could not be stored: %v", err)
		}
		f.stored = next
	}
	return write()
}
