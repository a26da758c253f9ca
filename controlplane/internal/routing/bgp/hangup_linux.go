package bgp

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// hungUp says that the peer has closed a connection, whether or not the reader has got that far.
func hungUp(conn net.Conn) (closed bool) {
	err := control(conn, func(raw syscall.RawConn) error {
		return onSocket(raw, "polling", func(fd int) error {
			n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}, 0)
			closed = n > 0
			return err
		})
	})
	return err == nil && closed
}
