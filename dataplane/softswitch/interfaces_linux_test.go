//go:build interop

package softswitch_test

import (
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/dataplane/softswitch/internal/afpacket"
)

func TestLinuxInterfaces(t *testing.T) {
	sw, c := start(t, softswitch.Config{})
	c.Insert(c.Entry("ipv4_routes", c.Do("to_next_hop", n(2)), testbed.Prefix("10.0.0.0/8")))
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	// The thread stays locked, so it and its namespace end with the test.
	runtime.LockOSThread()
	must(unix.Unshare(unix.CLONE_NEWNET))
	link := func(name string) netlink.Link {
		l, err := netlink.LinkByName(name)
		must(err)
		return l
	}
	arrived := make(chan []byte, 1000)
	var hosts []*afpacket.Link
	for i, name := range []string{"one", "two"} {
		must(netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: name}, PeerName: name + "-host"}))
		must(netlink.LinkSetUp(link(name)))
		must(netlink.LinkSetUp(link(name + "-host")))
		must(sw.Attach(fib.Port(i+1), name))
		host, err := afpacket.Open(name+"-host", func(frame []byte) {
			if frame[12] == 0x08 { // the kernel says things of its own in IPv6
				arrived <- slices.Clone(frame)
			}
		}, func(bool) {})
		must(err)
		defer host.Close()
		hosts = append(hosts, host)
	}
	if sw.Attach(1, "two") == nil || sw.Attach(3, "absent") == nil || sw.Attach(510, "one") == nil {
		t.Error("a port in use, an absent interface or the CPU port was attached")
	}

	crosses := func(host byte) {
		t.Helper()
		tagged := slices.Insert(frameTo(netip.MustParseAddr("10.9.9.9")), 12, 0x81, 0, 0, 5)
		hosts[0].Send(tagged)
		hosts[0].Send(frameTo(netip.AddrFrom4([4]byte{10, 0, 0, host})))
		select {
		case got := <-arrived:
			if ttl := got[14+8]; got[14+19] != host || ttl != 63 {
				t.Errorf("got %x, want the untagged frame, routed", got)
			}
		case <-time.After(time.Minute):
			t.Fatal("no frame crossed the switch")
		}
	}
	crosses(1)

	c.Insert(c.Entry("ipv4_routes", c.Do("to_next_hop", n(3)), testbed.Prefix("11.0.0.0/8")))
	up := func() bool { return len(sw.Inject(1, frameTo(netip.MustParseAddr("11.0.0.1")))) == 1 }
	for i, end := range []string{"one-host", "one"} {
		must(netlink.LinkSetDown(link(end)))
		testbed.WaitFor(t, "the port to go down", func() bool { return !up() })
		must(netlink.LinkSetUp(link(end)))
		testbed.WaitFor(t, "the port to come up", up)
		crosses(byte(2 + i))
	}
}
