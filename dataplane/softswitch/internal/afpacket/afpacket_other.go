//go:build !linux

package afpacket

import "errors"

// Link is an open interface.
type Link struct{}

// Open fails, since only Linux has packet sockets.
func Open(string, func([]byte), func(bool)) (*Link, error) {
	return nil, errors.New("attaching an interface needs Linux")
}

// Send is never reached.
func (*Link) Send([]byte) {}

// Close is never reached.
func (*Link) Close() {}
