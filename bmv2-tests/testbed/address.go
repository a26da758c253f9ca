package testbed

import (
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"testing"
)

var portsTaken atomic.Int32

// LastingAddress is free, and below the ports that the kernel hands out, so no other socket takes it while its owner is down.
func LastingAddress(tb testing.TB) string {
	const first, count = 20000, 12000
	for range count {
		address := fmt.Sprint("127.0.0.1:", first+(os.Getpid()*997+int(portsTaken.Add(1)))%count)
		if listener, err := net.Listen("tcp", address); err == nil {
			listener.Close()
			return address
		}
	}
	tb.Fatal("no port is free")
	return ""
}
