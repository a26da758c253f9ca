package bfd

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// RFC 5881 sections 4 and 5.
const (
	controlPort     = 3784
	firstSourcePort = 49152
	sourcePorts     = 1<<16 - firstSourcePort
	singleHopTTL    = 255
)

const (
	networkControl = 0xc0 // the DSCP CS6
	// networkHeader is SKF_NET_OFF, at which a socket's filter finds the IP header.
	networkHeader = 1<<32 - 0x100000
	// longestPacket is what the Length field can say.
	longestPacket = 255
)

// sockets is a session's own pair. The kernel gives the receiving one only what comes from the
// neighbour with a TTL of 255, so no other traffic can fill it, and several programs can share the port.
//
// Their calls never block, and are made raw: Go would otherwise lend the
// processor to another goroutine, and the loop would have to queue for it.
type sockets struct {
	in, out int
	// to is the neighbour, as a sockaddr of toLen bytes.
	to    [unix.SizeofSockaddrInet6]byte
	toLen uintptr
	// emptied is when there was last nothing to read.
	emptied time.Time
	drops   uint32

	buffer [longestPacket]byte
	vector unix.Iovec
	stamp  struct {
		unix.Cmsghdr
		unix.Timespec
	}
}

func openSockets(path Path, device string) (*sockets, error) {
	s := &sockets{in: -1, out: -1, emptied: time.Now()}
	s.vector.Base = &s.buffer[0]
	s.vector.SetLen(len(s.buffer))
	family, addressAt := unix.AF_INET, 4
	s.toLen = unix.SizeofSockaddrInet4
	if path.Remote.Is6() {
		family, addressAt, s.toLen = unix.AF_INET6, 8, unix.SizeofSockaddrInet6
	}
	binary.NativeEndian.PutUint16(s.to[:], uint16(family))
	binary.BigEndian.PutUint16(s.to[2:], controlPort)
	copy(s.to[addressAt:], path.Remote.AsSlice())

	if err := s.listen(family, path, device); err != nil {
		return nil, errors.Join(fmt.Errorf("listening on UDP %s: %w", netip.AddrPortFrom(path.Local, controlPort), err), s.close())
	}
	if err := s.bindSource(family, path.Local, device); err != nil {
		return nil, errors.Join(fmt.Errorf("sending from %s: %w", path.Local, err), s.close())
	}
	return s, nil
}

func (s *sockets) listen(family int, path Path, device string) (err error) {
	s.in, err = newSocket(family, device)
	if err != nil {
		return err
	}
	ttlAt := uint32(8)
	if family == unix.AF_INET6 {
		ttlAt = 7
	}
	singleHop := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: networkHeader + ttlAt},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: singleHopTTL, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 1 << 16},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	err = cmp.Or(
		unix.SetsockoptSockFprog(s.in, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(singleHop)), Filter: &singleHop[0]}),
		unix.SetsockoptInt(s.in, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(s.in, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		unix.Bind(s.in, sockaddr(path.Local, controlPort)),
		unix.Connect(s.in, sockaddr(path.Remote, 0)), // from any port
	)
	if errors.Is(err, unix.EADDRINUSE) {
		return fmt.Errorf("%w, by a program that does not share it, such as another BFD daemon", err)
	}
	// Until it was connected, it may have been given what was meant for another session.
	for i := 0; err == nil && i < mostPerDrain; i++ {
		_, _, err = s.receive()
	}
	if errors.Is(err, errEmpty) {
		return nil
	}
	return err
}

func (s *sockets) bindSource(family int, local netip.Addr, device string) (err error) {
	s.out, err = newSocket(family, device)
	if err != nil {
		return err
	}
	level, ttl, class := unix.IPPROTO_IP, unix.IP_TTL, unix.IP_TOS
	if family == unix.AF_INET6 {
		level, ttl, class = unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, unix.IPV6_TCLASS
	}
	err = cmp.Or(
		unix.SetsockoptInt(s.out, level, ttl, singleHopTTL),
		unix.SetsockoptInt(s.out, level, class, networkControl),
		unix.SetsockoptInt(s.out, unix.SOL_SOCKET, unix.SO_RCVBUF, 0), // it is never read
	)
	if err != nil {
		return err
	}
	first := rand.N(sourcePorts)
	for i := range sourcePorts {
		err = unix.Bind(s.out, sockaddr(local, firstSourcePort+(first+i)%sourcePorts))
		if !errors.Is(err, unix.EADDRINUSE) {
			break
		}
	}
	return err
}

func newSocket(family int, device string) (int, error) {
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil || device == "" {
		return fd, err
	}
	if err := unix.BindToDevice(fd, device); err != nil {
		return fd, fmt.Errorf("interface %s: %w", device, err)
	}
	return fd, nil
}

// sockaddr leaves out the zone, which the socket's device stands for.
func sockaddr(a netip.Addr, port int) unix.Sockaddr {
	if a.Is4() {
		return &unix.SockaddrInet4{Addr: a.As4(), Port: port}
	}
	return &unix.SockaddrInet6{Addr: a.As16(), Port: port}
}

func (s *sockets) id() int32 { return int32(s.in) }

// receive returns a packet, which is good until the next call, and when the kernel got it.
func (s *sockets) receive() (_ []byte, arrived time.Time, _ error) {
	message := unix.Msghdr{Iov: &s.vector, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&s.stamp))}
	message.SetControllen(int(unsafe.Sizeof(s.stamp)))
	now := time.Now()
	n, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.in), uintptr(unsafe.Pointer(&message)), 0)
	if errno == unix.EAGAIN {
		s.emptied = now
		return nil, now, errEmpty
	} else if errno != 0 {
		return nil, now, fmt.Errorf("receiving: %w", errno)
	}
	// The stamp is by the wall clock, and is not believed where that has been set since.
	age := now.Sub(time.Unix(s.stamp.Unix()))
	if message.Controllen == 0 || age < 0 || age > now.Sub(s.emptied) {
		age = 0
	}
	return s.buffer[:n], now.Add(-age), nil
}

// send reports whether the kernel had room. With an error, the sockets must be opened anew.
func (s *sockets) send(b [packetLen]byte) (sent bool, _ error) {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.out), uintptr(unsafe.Pointer(&b)), packetLen, 0, uintptr(unsafe.Pointer(&s.to)), s.toLen)
	if errno == 0 || errno == unix.EAGAIN || errno == unix.ENOBUFS {
		return errno == 0, nil
	}
	return false, fmt.Errorf("sending: %w", errno)
}

// takeDrops returns how many packets the filter, or a full buffer, has dropped since the last call.
func (s *sockets) takeDrops() (uint32, error) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(s.in), unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return 0, fmt.Errorf("counting drops: %w", errno)
	}
	drops := info[unix.SK_MEMINFO_DROPS] - s.drops
	s.drops += drops
	return drops, nil
}

func (s *sockets) close() (err error) {
	for _, fd := range []int{s.in, s.out} {
		if fd >= 0 {
			err = errors.Join(err, unix.Close(fd))
		}
	}
	return err
}
