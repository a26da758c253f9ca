package bgp

import (
	"cmp"
	"errors"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// setMD5 has the kernel sign and check a peer's segments (RFC 2385).
func setMD5(raw syscall.RawConn, remote netip.Prefix, password string) error {
	var err error
	controlErr := raw.Control(func(fd uintptr) {
		var domain int
		if domain, err = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_DOMAIN); err != nil {
			return
		}
		var sig unix.TCPMD5Sig
		sig.Addr.Family, sig.Keylen = uint16(domain), uint16(copy(sig.Key[:], password))
		// The address follows the port, and in IPv6 the flow label too.
		switch address := remote.Addr().As16(); {
		case domain == unix.AF_INET6:
			copy(sig.Addr.Data[6:], address[:])
		case remote.Addr().Is4():
			copy(sig.Addr.Data[2:], address[12:])
		default:
			return // an IPv6 peer cannot reach an IPv4 socket
		}
		option := unix.TCP_MD5SIG
		if !remote.IsSingleIP() {
			option, sig.Flags, sig.Prefixlen = unix.TCP_MD5SIG_EXT, unix.TCP_MD5SIG_FLAG_PREFIX, uint8(remote.Bits())
		}
		err = unix.SetsockoptTCPMD5Sig(int(fd), unix.IPPROTO_TCP, option, &sig)
	})
	return errors.Join(controlErr, os.NewSyscallError("setting the TCP MD5 key", err))
}

// countMD5Faults reads a line of names and one of numbers. Package procfs leaves these three out.
func countMD5Faults() (counts [md5Faults]uint64, err error) {
	text, err := os.ReadFile("/proc/self/net/netstat")
	lines := strings.SplitN(string(text), "\n", 3)
	if err != nil || len(lines) < 2 {
		return counts, cmp.Or(err, errors.ErrUnsupported)
	}
	names, values := strings.Fields(lines[0]), strings.Fields(lines[1])
	for fault, name := range [...]string{wrongKey: "TCPMD5Failure", unsigned: "TCPMD5NotFound", needlesslySigned: "TCPMD5Unexpected"} {
		i := slices.Index(names, name)
		if i < 0 || i >= len(values) {
			return counts, errors.ErrUnsupported
		}
		if counts[fault], err = strconv.ParseUint(values[i], 10, 64); err != nil {
			return counts, err
		}
	}
	return counts, nil
}
