//go:build !linux

package bgp

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
)

func countMD5Faults() (counts [md5Faults]uint64, err error) { return counts, errors.ErrUnsupported }

func setMD5(syscall.RawConn, netip.Prefix, string) error {
	return errors.New("a peer's password needs Linux")
}

func prepareListener(syscall.RawConn) error { return nil }

var errNoTTLSecurity = errors.New("ttl-security needs Linux")

func limitHops(syscall.RawConn, netip.Addr, Hops) error { return errNoTTLSecurity }
func checkSYN(syscall.RawConn, netip.Addr, Hops) error  { return errNoTTLSecurity }

func hungUp(net.Conn) bool { return false }
