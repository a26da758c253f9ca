package bfd

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/internal/wait"
)

const mostReady = 128

// poller says which sockets have packets.
type poller struct {
	fd int
	// file is the same descriptor, for Go's own poller to wait on.
	file    *os.File
	closed  atomic.Bool
	events  [mostReady]unix.EpollEvent
	sockets [mostReady]int32
}

func newPoller() (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("starting BFD: %w", err)
	}
	if err := unix.SetNonblock(fd, true); err != nil {
		return nil, errors.Join(fmt.Errorf("starting BFD: %w", err), unix.Close(fd))
	}
	return &poller{fd: fd, file: os.NewFile(uintptr(fd), "BFD's sockets")}, nil
}

// watch raises the signal for each packet that arrives, until the poller is closed.
func (p *poller) watch(readable wait.Signal) error {
	raw, err := p.file.SyscallConn()
	if err == nil {
		err = raw.Read(func(uintptr) bool {
			readable.Raise()
			return false
		})
	}
	if p.closed.Load() {
		return nil
	}
	return fmt.Errorf("waiting for BFD's packets: %w", err)
}

// ready does not wait. What it returns is good until the next call.
func (p *poller) ready() ([]int32, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events)), mostReady, 0, 0, 0)
	if errno != 0 {
		return nil, fmt.Errorf("polling BFD's sockets: %w", errno)
	}
	for i := range n {
		p.sockets[i] = p.events[i].Fd
	}
	return p.sockets[:n], nil
}

// open returns a session's sockets, which are polled until they are closed.
func (p *poller) open(path Path, device string) (*sockets, error) {
	s, err := openSockets(path, device)
	if err != nil {
		return nil, err
	}
	if err := unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, s.in, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: s.id()}); err != nil {
		return nil, errors.Join(fmt.Errorf("polling the socket: %w", err), s.close())
	}
	return s, nil
}

func (p *poller) close() error {
	p.closed.Store(true)
	return p.file.Close()
}
