//go:build interop || bmv2

package libsaitest

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// A client is the C program of testdata, linked with the library.
type client struct{ dir string }

// build goes through make, as a user does.
func build(tb testing.TB) client {
	tb.Helper()
	headers := cmp.Or(os.Getenv("SAI_INCLUDE"), "/usr/local/include/sai")
	root, err := filepath.Abs("../../..")
	if err != nil {
		tb.Fatal(err)
	}
	if !filepath.IsAbs(headers) {
		headers = filepath.Join(root, headers)
	}
	if _, err := os.Stat(filepath.Join(headers, "sai.h")); err != nil {
		tb.Skipf("SKIPPED: set SAI_INCLUDE to the folder with the SAI headers (%v)", err)
	}
	dir := tb.TempDir()
	for _, args := range [][]string{
		{"make", "-C", root, "libsai", "SAI_INCLUDE=" + headers, "LIBSAI=" + dir + "/libsai.so"},
		{"cc", "-Wall", "-Werror", "-pthread", "-I" + headers, "-I" + headers + "/../experimental", "-o", dir + "/client", "testdata/client.c", "-L" + dir, "-lsai", "-Wl,-rpath," + dir},
	} {
		if out, err := exec.CommandContext(tb.Context(), args[0], args[1:]...).CombinedOutput(); err != nil {
			tb.Fatalf("%s: %v\n%s", args[0], err, out)
		}
	}
	return client{dir}
}

// run returns all that the program printed.
func (c client) run(tb testing.TB, scenario string, target testbed.Target, profile ...string) string {
	tb.Helper()
	cmd := exec.CommandContext(tb.Context(), filepath.Join(c.dir, "client"), scenario,
		"HEADGATE_TARGET="+target.Address(), "HEADGATE_PORTS=1-4", "HEADGATE_QUIET=20ms", "HEADGATE_TIMEOUT=1m")
	cmd.Args, cmd.Dir = append(cmd.Args, profile...), c.dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		tb.Fatalf("%s: %v\n%s", scenario, err, out)
	}
	return string(out)
}

func TestLibrary(t *testing.T) {
	c := build(t)
	t.Run("forwarding", func(t *testing.T) {
		target := testbed.Start(t, softswitch.Config{})
		if out := c.run(t, "forwarding", target); out != "" {
			t.Errorf("the library said: %s", out)
		}
		checkPackets(t, target)
	})
	target := testbed.Start(t, softswitch.Config{Groups: 2, Members: 8})
	for _, tc := range []struct {
		scenario  string
		profile   []string
		log, dump string
	}{
		{scenario: "statuses", log: "only the default virtual router is supported"},
		{scenario: "refused", profile: []string{"HEADGATE_GRUOPS=2"}, log: `there is no key \"HEADGATE_GRUOPS\"`},
		{scenario: "strict", profile: []string{"HEADGATE_GROUPS=2", "HEADGATE_MEMBERS=8", "HEADGATE_STRICT=1"}, log: "the table of groups is full at 2", dump: "2 groups wanted; 0 routes degraded"},
		{scenario: "elastic", profile: []string{"HEADGATE_GROUPS=2", "HEADGATE_MEMBERS=8"}, dump: "DEGRADED ROUTE"},
	} {
		t.Run(tc.scenario, func(t *testing.T) {
			if out := c.run(t, tc.scenario, target, tc.profile...); !strings.Contains(out, tc.log) {
				t.Errorf("the log lacks %q:\n%s", tc.log, out)
			}
			if dump, _ := os.ReadFile(filepath.Join(c.dir, "dump.txt")); !strings.Contains(string(dump), tc.dump) {
				t.Errorf("the dump lacks %q:\n%s", tc.dump, dump)
			}
		})
	}
}

var routerMAC = net.HardwareAddr{2, 0, 0, 0, 1, 0}

// packet arrives on port 4, under a label unless that is 0.
func packet(t *testing.T, label uint32, dst string, flow int) testbed.Frame {
	t.Helper()
	ethernet := &layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 2, 4}, DstMAC: routerMAC, EthernetType: layers.EthernetTypeIPv4}
	var ip gopacket.SerializableLayer = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: net.ParseIP("10.0.4.2"), DstIP: net.ParseIP(dst)}
	if strings.Contains(dst, ":") {
		ethernet.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: net.ParseIP("2001:db8:4::2"), DstIP: net.ParseIP(dst)}
	}
	stack := []gopacket.SerializableLayer{ethernet}
	if label != 0 {
		ethernet.EthernetType, stack = layers.EthernetTypeMPLSUnicast, append(stack, &layers.MPLS{Label: label, TTL: 64, StackBottom: true})
	}
	// SerializeLayers cannot sum a UDP header by itself, and the switch does not look at it.
	datagram := gopacket.Payload(append([]byte{byte(flow >> 8), byte(flow), 0, 9, 0, 8}, make([]byte, 40)...))
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append(stack, ip, datagram)...); err != nil {
		t.Fatal(err)
	}
	return testbed.Frame{Port: 4, Data: buffer.Bytes()}
}

// fate spells where frames came out, and checks their MACs.
func fate(t *testing.T, frames []testbed.Frame) (where string) {
	t.Helper()
	for _, f := range frames {
		if want := append([]byte{2, 0, 0, 0, 2, byte(f.Port)}, routerMAC...); !bytes.HasPrefix(f.Data, want) {
			t.Fatalf("a frame on port %d has the MACs %x, want %x", f.Port, f.Data[:12], want)
		}
		where += fmt.Sprint("port ", f.Port)
		if shim, ok := gopacket.NewPacket(f.Data, layers.LayerTypeEthernet, gopacket.Default).Layer(layers.LayerTypeMPLS).(*layers.MPLS); ok {
			where += fmt.Sprint(" label ", shim.Label)
		}
	}
	return where
}

func checkPackets(t *testing.T, target testbed.Target) {
	const flows = 1200
	for _, dst := range []string{"10.9.1.1", "2001:db8:9::1"} {
		var frames []testbed.Frame
		for flow := range flows {
			frames = append(frames, packet(t, 0, dst, flow))
		}
		out, byPort := target.Exchange(frames...), map[fib.Port]int{}
		fate(t, out)
		for _, f := range out {
			byPort[f.Port]++
		}
		t.Logf("%s: %v", dst, byPort)
		// Four standard deviations of a quarter of the flows.
		if byPort[1]+byPort[2] != flows || byPort[1] < flows/4-60 || byPort[1] > flows/4+60 {
			t.Errorf("%d flows to %s came out as %v, want 1:3 on ports 1 and 2", flows, dst, byPort)
		}
	}
	for _, tc := range []struct {
		what      string
		label     uint32
		dst, want string
	}{
		{"a drop route", 0, "10.9.9.1", ""},
		{"a neighbour's host route", 0, "10.0.3.2", "port 3"},
		{"a push", 0, "10.8.0.1", "port 3 label 300"},
		{"a swap", 100, "10.7.0.1", "port 3 label 300"},
		{"a pop", 101, "10.7.0.1", "port 1"},
		{"a pop and a lookup", 102, "10.0.2.2", "port 2"},
		{"a label that stays", 103, "10.7.0.1", "port 2 label 103"},
		{"an unknown label", 104, "10.0.2.2", ""},
	} {
		if got := fate(t, target.Exchange(packet(t, tc.label, tc.dst, 1))); got != tc.want {
			t.Errorf("%s gives %q, want %q", tc.what, got, tc.want)
		}
	}
}

// BenchmarkLibraryRoutes is timed by the C program, from its first bulk call until the last has returned.
func BenchmarkLibraryRoutes(b *testing.B) {
	c := build(b)
	var routes, nanoseconds float64
	for b.Loop() {
		target := testbed.Start(b, softswitch.Config{})
		took, err := strconv.ParseFloat(strings.TrimSpace(c.run(b, "speed", target)), 64)
		if err != nil {
			b.Fatal(err)
		}
		routes, nanoseconds = routes+200_000, nanoseconds+took
		target.Stop()
	}
	b.ReportMetric(routes/nanoseconds*1e9, "routes/s")
}
