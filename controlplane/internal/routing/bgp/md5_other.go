//go:build !linux

package bgp

import (
	"errors"
	"net/netip"
	"syscall"
)

func setMD5(syscall.RawConn, netip.Addr, string) error {
	return errors.New("a peer's password needs Linux")
}
