package bgp

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"syscall"
)

const (
	maxTTL  = 255
	maxHops = maxTTL - 1
)

// Hops is how far away a peer may be under TTL security (RFC 5082): 1 for a neighbour, and 0 for no limit.
type Hops uint8

// UnmarshalText reads a number of hops, true for 1, or false.
func (h *Hops) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 10, 8)
	switch on, ok := ParseSwitch(text); {
	case ok && on:
		*h = 1
	case ok:
		*h = 0
	case err != nil || n == 0 || n > maxHops:
		return fmt.Errorf("%q is not true, false, or a number of hops from 1 to %d", text, maxHops)
	default:
		*h = Hops(n)
	}
	return nil
}

func (h Hops) leastTTL() int { return maxTTL + 1 - int(h) }

// control hands the descriptor of a listener or connection to f.
func control(socket io.Closer, f func(syscall.RawConn) error) error {
	c, ok := socket.(syscall.Conn)
	if !ok {
		return errNotTCP
	}
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	return f(raw)
}

var errNotTCP = errors.New("the socket is not TCP")
