package bgp

import (
	"errors"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// setMD5 has the kernel sign and check a peer's segments (RFC 2385).
func setMD5(raw syscall.RawConn, remote netip.Addr, password string) error {
	var err error
	controlErr := raw.Control(func(fd uintptr) {
		var domain int
		if domain, err = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_DOMAIN); err != nil {
			return
		}
		var sig unix.TCPMD5Sig
		sig.Addr.Family, sig.Keylen = uint16(domain), uint16(copy(sig.Key[:], password))
		// The address follows the port, and in IPv6 the flow label too.
		switch address := remote.As16(); {
		case domain == unix.AF_INET6:
			copy(sig.Addr.Data[6:], address[:])
		case remote.Is4():
			copy(sig.Addr.Data[2:], address[12:])
		default:
			return // an IPv6 peer cannot reach an IPv4 socket
		}
		err = unix.SetsockoptTCPMD5Sig(int(fd), unix.IPPROTO_TCP, unix.TCP_MD5SIG, &sig)
	})
	return errors.Join(controlErr, os.NewSyscallError("setting the TCP MD5 key", err))
}
