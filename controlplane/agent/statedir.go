package agent

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/headgate/headgate/internal/statefile"
)

const (
	lockFile       = "lock"
	changesFile    = "changes.json"
	changesVersion = 1
)

// stateDir is what outlives the process. A nil one keeps nothing.
type stateDir struct {
	path string
	lock *os.File
	kept changes // what the file holds
}

type storedChanges struct {
	Version int `json:"version"`
	changes
}

// openStateDir takes a lock that the kernel drops however the process ends.
func openStateDir(path string) (*stateDir, error) {
	if path == "" {
		return nil, nil //nolint:nilnil // a nil stateDir works
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("state-dir: %w", err)
	}
	lock, err := os.OpenFile(filepath.Join(path, lockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("state-dir: %w", err)
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		lock.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			holder, _ := os.ReadFile(lock.Name())
			pid, _ := strconv.Atoi(strings.TrimSpace(string(holder)))
			return nil, fmt.Errorf("state-dir %s is in use by another agent (process %d); stop that one, or give this one its own", path, pid)
		}
		return nil, fmt.Errorf("state-dir: locking %s: %w", lock.Name(), err)
	}
	// The process id is only for that message, so a full disk need not stop the agent.
	_ = lock.Truncate(0)
	_, _ = fmt.Fprintln(lock, os.Getpid())
	return &stateDir{path: path, lock: lock}, nil
}

func (d *stateDir) Close() error {
	if d == nil {
		return nil
	}
	return d.lock.Close()
}

// load refuses a file that it cannot read: guessing could enable a drained port.
func (d *stateDir) load() (changes, error) {
	if d == nil {
		return changes{}, nil
	}
	path := filepath.Join(d.path, changesFile)
	var stored storedChanges
	err := statefile.Read(path, changesVersion, &stored)
	if err == nil && stored.Budget != nil {
		err = stored.Budget.To.Validate()
	}
	if err == nil && stored.Policy != nil {
		err = stored.Policy.parse()
	}
	if err != nil {
		return changes{}, fmt.Errorf("%s: %w; delete it to drop the changes that were made through the API", path, err)
	}
	d.kept = stored.changes
	return d.kept, nil
}

func (d *stateDir) save(c changes) error {
	if d == nil || c.equal(d.kept) {
		return nil
	}
	if err := statefile.Write(filepath.Join(d.path, changesFile), storedChanges{changesVersion, c}); err != nil {
		return err
	}
	d.kept = c
	return nil
}
