package agent

import (
	"fmt"
	"maps"
	"path/filepath"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/statefile"
)

const (
	epochsFile    = "epochs.json"
	epochsVersion = 1
	maxRoles      = 256
)

// fence keeps out a controller that has been deposed and does not know it.
type fence struct {
	// mu is held from the check to the end of the write, so none can overtake.
	mu     sync.Mutex
	path   string // empty without a state directory
	stored storedEpochs
}

type storedEpochs struct {
	Version int               `json:"version"`
	Epochs  map[string]uint64 `json:"epochs"`
}

func (f *fence) load(dir *stateDir) error {
	if dir == nil {
		return nil
	}
	f.path = filepath.Join(dir.path, epochsFile)
	if err := statefile.Read(f.path, epochsVersion, &f.stored); err != nil {
		return fmt.Errorf("%s: %w; delete it, and the controller will set its epoch again", f.path, err)
	}
	return nil
}

// arbitrate runs a write unless its role has had a higher epoch. A new one is on disk first.
func (f *fence) arbitrate(m gnmitree.Master, write func() error) error {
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
		if next.Epochs[m.Role] = m.Epoch; f.path != "" {
			if err := statefile.Write(f.path, next); err != nil {
				return status.Errorf(codes.FailedPrecondition, "nothing has changed, since the epoch could not be stored: %v", err)
			}
		}
		f.stored = next
	}
	return write()
}
