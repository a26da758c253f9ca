//go:build !linux

package bfd

import (
	"errors"
	"time"

	"github.com/headgate/headgate/internal/wait"
)

const mostReady = 1

var errNotLinux = errors.New("BFD needs Linux")

// poller opens no sockets, and each session's status says why.
type poller struct{}

func newPoller() (*poller, error)                   { return &poller{}, nil }
func (*poller) watch(wait.Signal) error             { return nil }
func (*poller) ready() ([]int32, error)             { return nil, nil }
func (*poller) open(Path, string) (*sockets, error) { return nil, errNotLinux }
func (*poller) close() error                        { return nil }

type sockets struct{}

func (*sockets) id() int32                           { return 0 }
func (*sockets) receive() ([]byte, time.Time, error) { return nil, time.Time{}, errNotLinux }
func (*sockets) send([packetLen]byte) (bool, error)  { return false, errNotLinux }
func (*sockets) takeDrops() (uint32, error)          { return 0, errNotLinux }
func (*sockets) close() error                        { return nil }
