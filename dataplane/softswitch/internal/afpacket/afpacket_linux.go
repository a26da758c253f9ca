package afpacket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	maxFrame     = 1 << 16
	socketBuffer = 4 << 20
	macsLength   = 12
)

// Link is an open interface.
type Link struct {
	file    *os.File
	socket  syscall.RawConn
	closing chan struct{}
	running sync.WaitGroup
}

// Open calls receive with each frame that arrives on the interface, and carrier
// with its state, now and at each change. The frame is only good during the call.
func Open(name string, receive func(frame []byte), carrier func(up bool)) (*Link, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil, err
	}
	index := link.Attrs().Index
	fd, err := openSocket(index)
	if errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("%w; it needs root or CAP_NET_RAW", err)
	} else if err != nil {
		return nil, err
	}
	l := &Link{file: os.NewFile(uintptr(fd), name), closing: make(chan struct{})}
	changes := make(chan netlink.LinkUpdate, 64)
	if l.socket, err = l.file.SyscallConn(); err == nil {
		err = netlink.LinkSubscribeWithOptions(changes, l.closing, netlink.LinkSubscribeOptions{ListExisting: true})
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	l.running.Go(func() {
		for change := range changes {
			if change.Attrs().Index == index && change.Family != unix.AF_BRIDGE {
				carrier(change.Header.Type != unix.RTM_DELLINK && change.Flags&unix.IFF_LOWER_UP != 0)
			}
		}
	})
	l.running.Go(func() { l.read(receive) })
	return l, nil
}

func openSocket(index int) (int, error) {
	// With no protocol until it is bound, it hears no other interface.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, os.NewSyscallError("socket", err)
	}
	everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	promiscuous := &unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_PROMISC}
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, promiscuous),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: index}),
	)
	if err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

func (l *Link) read(receive func([]byte)) {
	frame, control := make([]byte, maxFrame), make([]byte, 128)
	for {
		var (
			n, controlLength, flags int
			err                     error
		)
		closed := l.socket.Read(func(fd uintptr) bool {
			n, controlLength, flags, _, err = unix.Recvmsg(int(fd), frame, control, 0)
			return !errors.Is(err, unix.EAGAIN)
		})
		if closed != nil && l.isClosing() {
			return
		}
		// An error comes once each time that the interface goes down.
		if closed == nil && err == nil && flags&unix.MSG_TRUNC == 0 {
			receive(withVLAN(frame[:n], control[:controlLength]))
		}
	}
}

func (l *Link) isClosing() bool {
	select {
	case <-l.closing:
		return true
	default:
		return false
	}
}

// withVLAN puts back a tag that the kernel took off. Otherwise a frame of
// some VLAN would be routed as if it were untagged.
func withVLAN(frame, control []byte) []byte {
	_, data, _, err := unix.ParseOneSocketControlMessage(control)
	if err != nil || len(frame) < macsLength {
		return frame
	}
	var aux unix.TpacketAuxdata
	if _, err := binary.Decode(data, binary.NativeEndian, &aux); err != nil || aux.Status&unix.TP_STATUS_VLAN_VALID == 0 {
		return frame
	}
	tag := binary.BigEndian.AppendUint32(nil, uint32(aux.Vlan_tpid)<<16|uint32(aux.Vlan_tci))
	return slices.Concat(frame[:macsLength], tag, frame[macsLength:])
}

// Send transmits a frame. As on a wire, it is lost if the interface is down or
// full, or the frame too long.
func (l *Link) Send(frame []byte) {
	_ = l.socket.Write(func(fd uintptr) bool {
		_, _ = unix.Write(int(fd), frame)
		return true
	})
}

// Close returns once the last callback has.
func (l *Link) Close() {
	close(l.closing)
	_ = l.file.Close()
	l.running.Wait()
}
