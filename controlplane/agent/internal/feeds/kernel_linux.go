package feeds

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/internal/wait"
)

const (
	// gathering makes one change of a daemon's delete and add, which the kernel tells apart.
	gathering = 20 * time.Millisecond
	// rereading is the least pause between two readings of the whole table.
	rereading = 50 * time.Millisecond
)

// socketBytes holds some thousands of messages.
const socketBytes = 8 << 20

var errReread = errors.New("the table must be read again")

func (f *feed) followKernel(ctx context.Context) {
	for pause := time.Duration(0); wait.For(ctx, pause); {
		err := f.readKernel(ctx)
		if pause = rereading; errors.Is(err, errReread) || errors.Is(err, unix.ENOBUFS) || ctx.Err() != nil {
			continue
		}
		pause = time.Second
		f.locked(func() {
			if f.problem != err.Error() {
				f.log.Warn("the kernel's table cannot be followed; its routes stay", "cause", err)
			}
			f.sender, f.problem = "", err.Error()
		})
	}
}

func openNetlink(groups ...int) (*os.File, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	// Without the right to force its size, a smaller socket only overruns sooner.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBytes) != nil {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBytes)
	}
	err = errors.Join(err, unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}))
	for _, group := range groups {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group))
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

// readKernel listens before it reads the table, so that no change is missed. It ends with an error.
func (f *feed) readKernel(ctx context.Context) error {
	news, err := openNetlink(unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_NEXTHOP, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR)
	if err != nil {
		return err
	}
	defer news.Close()
	defer context.AfterFunc(ctx, func() { news.Close() })()
	buffer := make([]byte, 1<<16)
	if err := f.readTable(buffer); err != nil {
		return err
	}
	f.sweep()
	for {
		if err := f.takeNews(news, buffer); err != nil {
			return err
		}
	}
}

func (f *feed) readTable(buffer []byte) error {
	conn, err := openNetlink()
	if err != nil {
		return err
	}
	defer conn.Close()
	f.locked(func() {
		f.sender, f.problem = "the kernel", ""
		f.table.Replay()
	})
	const nextHopLen = 8
	for _, dump := range [][2]int{{unix.RTM_GETNEXTHOP, nextHopLen}, {unix.RTM_GETROUTE, unix.SizeofRtMsg}} {
		request := make([]byte, unix.NLMSG_HDRLEN+dump[1])
		binary.NativeEndian.PutUint32(request, uint32(len(request)))
		binary.NativeEndian.PutUint16(request[4:], uint16(dump[0]))
		binary.NativeEndian.PutUint16(request[6:], unix.NLM_F_REQUEST|unix.NLM_F_DUMP)
		_, err = conn.Write(request)
		for done := false; !done && err == nil; {
			done, err = f.takeDump(conn, buffer)
		}
		if err != nil {
			return err
		}
	}
	// The first of several routes with one metric is the one in use.
	f.locked(func() { f.table.Doubtful = false })
	return nil
}

func (f *feed) takeDump(conn *os.File, buffer []byte) (done bool, err error) {
	n, err := conn.Read(buffer)
	if err != nil {
		return false, err
	}
	messages, err := syscall.ParseNetlinkMessage(buffer[:n])
	for _, m := range messages {
		if m.Header.Type == unix.NLMSG_ERROR {
			return true, fmt.Errorf("reading it: %w", unix.Errno(-int32(binary.NativeEndian.Uint32(m.Data))))
		}
		done = done || m.Header.Type == unix.NLMSG_DONE
	}
	f.locked(func() { err = errors.Join(err, f.table.Take(buffer[:n])) })
	return done, err
}

// takeNews waits for some, and takes all that comes until there is a pause.
func (f *feed) takeNews(news *os.File, buffer []byte) error {
	const longestBatch = 1 << 14
	var batch [][]byte
	// A batch that is cut short at a delete would part that from its add.
	for deadline, deleting := (time.Time{}), false; len(batch) < longestBatch || deleting && len(batch) < 2*longestBatch; deadline = time.Now().Add(gathering) {
		if len(batch) > 0 && !deleting {
			deadline = time.Now().Add(time.Millisecond)
		}
		if err := news.SetReadDeadline(deadline); err != nil {
			return err
		}
		n, err := news.Read(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		} else if err != nil {
			return err
		}
		switch kind := binary.NativeEndian.Uint16(buffer[4:]); kind {
		case unix.RTM_NEWLINK, unix.RTM_DELLINK, unix.RTM_DELADDR:
			return errReread // IPv4 routes go with these, without a word
		default:
			batch, deleting = append(batch, append([]byte(nil), buffer[:n]...)), kind == unix.RTM_DELROUTE
		}
	}
	var err error
	f.change(func() {
		for _, messages := range batch {
			err = errors.Join(err, f.table.Take(messages))
		}
		if f.table.Doubtful {
			err = errReread
		}
	})
	return err
}
