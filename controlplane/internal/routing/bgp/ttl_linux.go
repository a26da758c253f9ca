package bgp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// onSocket runs f, and says what it was doing if that fails.
func onSocket(raw syscall.RawConn, doing string, f func(fd int) error) error {
	var err error
	controlErr := raw.Control(func(fd uintptr) { err = f(int(fd)) })
	return errors.Join(controlErr, os.NewSyscallError(doing, err))
}

// prepareListener answers every call with a TTL of 255, and keeps each SYN. A
// listener cannot tell its callers apart, so their TTL is checked once they are accepted.
func prepareListener(raw syscall.RawConn) error {
	return onSocket(raw, "preparing for TTL security", func(fd int) error {
		domain, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
		if err == nil && domain == unix.AF_INET6 {
			err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, maxTTL)
		}
		return cmp.Or(err, unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, maxTTL), unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_SAVE_SYN, 1))
	})
}

// limitHops sends with a TTL of 255, and has the kernel drop what has come from further away (RFC 5082 section 3).
func limitHops(raw syscall.RawConn, remote netip.Addr, hops Hops) error {
	level, sent, least := unix.IPPROTO_IP, unix.IP_TTL, unix.IP_MINTTL
	if remote.Is6() {
		level, sent, least = unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, unix.IPV6_MINHOPCOUNT
	}
	return onSocket(raw, "setting TTL security", func(fd int) error {
		return cmp.Or(unix.SetsockoptInt(fd, level, sent, maxTTL), unix.SetsockoptInt(fd, level, least, hops.leastTTL()))
	})
}

// checkSYN refuses an accepted connection that came from too far. Under SYN cookies no SYN is kept, and only later segments are checked.
func checkSYN(raw syscall.RawConn, remote netip.Addr, hops Hops) error {
	var headers [512]byte
	size := uint32(len(headers))
	err := onSocket(raw, "reading the SYN", func(fd int) error {
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.IPPROTO_TCP, unix.TCP_SAVED_SYN, uintptr(unsafe.Pointer(&headers)), uintptr(unsafe.Pointer(&size)), 0)
		if errno != 0 {
			return errno
		}
		return nil
	})
	if err != nil || size == 0 {
		return err
	}
	ttl := headers[8]
	if remote.Is6() {
		ttl = headers[7]
	}
	if int(ttl) < hops.leastTTL() {
		return fmt.Errorf("its call came with a TTL of %d, and ttl-security asks for %d; is TTL security on at the peer?", ttl, hops.leastTTL())
	}
	return nil
}
