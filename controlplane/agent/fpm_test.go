package agent_test

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// zebra stands in for the real one, which the tests of controlplane/interop have, where the timing must be ours.
type zebra struct {
	net.Conn
	*rig
}

func withFPM(t *testing.T, more string) (r *rig, connect func() zebra) {
	r, address := newRig(t, 2, softswitch.Config{}), testbed.LastingAddress(t)
	r.edit("listen: {", more+"\nlisten: {fpm: \""+address+"\", ")
	return r.start(), func() zebra {
		conn, err := net.Dial("tcp", address)
		r.check(err)
		t.Cleanup(func() { conn.Close() })
		return zebra{conn, r}
	}
}

// route sends prefix i by neighbour n.
func (z zebra) route(i int, n byte) {
	order := binary.NativeEndian
	attribute := func(kind uint16, address []byte) []byte {
		return append(order.AppendUint16(order.AppendUint16(nil, 8), kind), address...)
	}
	body := slices.Concat([]byte{2, byte(prefix(i).Bits()), 0, 0, 254, 186, 0, 1, 0, 0, 0, 0}, attribute(1, prefix(i).Addr().AsSlice()), attribute(5, []byte{10, 0, n, 2}))
	header := append(order.AppendUint16(order.AppendUint32(nil, uint32(16+len(body))), 24), make([]byte, 10)...)
	_, err := z.Write(slices.Concat([]byte{1, 1, 0, byte(20 + len(body))}, header, body))
	z.check(err)
}

// answer returns the flags of the next one.
func (z zebra) answer() uint32 {
	frame := make([]byte, 40)
	_, err := io.ReadFull(z, frame)
	z.check(err)
	return binary.NativeEndian.Uint32(frame[28:])
}

func TestZebraHearsOfEachRouteAndABadFrameLosesNone(t *testing.T) {
	const offloaded, offloadFailed = 0x4000, 0x20000000
	r, connect := withFPM(t, "")
	z := connect()
	if z.route(0, 1); z.answer() != offloaded || r.ports(0) != "[1]" {
		t.Errorf("the route leaves by %s", r.ports(0))
	}
	if z.route(1, 9); z.answer() != offloadFailed {
		t.Error("a route with no neighbour was not refused")
	}
	_, err := z.Write([]byte{7, 1, 0, 4})
	r.check(err)
	r.await("the complaint", func() bool { return strings.Contains(r.show(console.Console.ShowSources), "a frame has the version 7") })
	r.contains(r.show(console.Console.ShowSources)+r.ports(0), "1 left out: no next hop is a neighbour", "[1]")
}

func TestZebrasChangesDoNotWaitForTheEndOfARestart(t *testing.T) {
	r, connect := withFPM(t, "fpm: {quiet: 1h}")
	z := connect()
	z.route(0, 1)
	z.route(1, 1)
	r.awaitPorts(1, "[1]")
	r.awaitPorts(0, "[1]")
	stop := r.flow(2)
	r.stop()
	r.start()
	connect().route(0, 2)
	r.awaitPorts(0, "[2]")
	if stop(); r.summary().Held == 0 {
		t.Error("the route that zebra has yet to repeat is not held")
	}
}

func TestBGPDoesNotWaitForEverForZebra(t *testing.T) {
	r, connect := withFPM(t, "end-of-rib-timeout: 1s")
	connect().route(0, 1)
	r.awaitPorts(0, "[1]")
	r.stop()
	r.start().await(fmt.Sprint(prefix(0), " to go"), func() bool { return !r.forwards(prefix(0)) })
}
