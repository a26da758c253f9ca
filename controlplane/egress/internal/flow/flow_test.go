package flow

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/internal/publicdata"
)

func words(list ...uint32) (b []byte) {
	for _, w := range list {
		b = binary.BigEndian.AppendUint32(b, w)
	}
	return b
}

func halves(list ...uint16) (b []byte) {
	for _, h := range list {
		b = binary.BigEndian.AppendUint16(b, h)
	}
	return b
}

func frame(first layers.EthernetType, rest ...gopacket.SerializableLayer) []byte {
	buffer, mac := gopacket.NewSerializeBuffer(), make(net.HardwareAddr, 6)
	all := append([]gopacket.SerializableLayer{&layers.Ethernet{SrcMAC: mac, DstMAC: mac, EthernetType: first}}, rest...)
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, all...); err != nil {
		panic(err)
	}
	return append(buffer.Bytes(), make([]byte, -len(buffer.Bytes())&3)...)
}

var (
	v4 = &layers.IPv4{Version: 4, TOS: 46 << 2, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{198, 51, 100, 1}}
	v6 = &layers.IPv6{Version: 6, TrafficClass: 12 << 2, SrcIP: net.ParseIP("2001:db8::2"), DstIP: net.ParseIP("2001:db8::1")}
)

func item(format uint32, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return append(words(format, uint32(len(body))), body...)
}

func datagram(samples ...[]byte) []byte {
	return slices.Concat(words(5, 1, 0xc0000201, 0, 1, 1, uint32(len(samples))), slices.Concat(samples...))
}

func header(frame []byte) []byte { return item(1, words(1, 1000, 4, uint32(len(frame))), frame) }

// sampled is one packet in 100.
func sampled(output uint32, records ...[]byte) []byte {
	return item(1, words(1, 1, 100, 0, 0, 1, output, uint32(len(records))), slices.Concat(records...))
}

func (d *Datagram) text() string {
	return fmt.Sprint(d.Samples, " skipped ", d.Malformed, d.Unknown, d.NoTemplate)
}

var (
	usual = sampled(7, header(frame(layers.EthernetTypeIPv4, v4)))
	mixed = datagram(
		item(77, words(1, 2)),
		sampled(7, item(1001, words(0, 0, 0, 0)), header(frame(layers.EthernetTypeDot1Q, &layers.Dot1Q{Type: layers.EthernetTypeIPv6}, v6))),
		item(3, words(1, 0, 1, 10, 0, 0, 0, 1, 0, 1<<30, 1), header(frame(layers.EthernetTypeMPLSUnicast, &layers.MPLS{}, &layers.MPLS{StackBottom: true}, v4))),
		sampled(1<<30|258, item(3, words(982, 6, 0, 0xcb007101, 0, 0, 0, 0))),
		sampled(7, header(frame(layers.EthernetTypeARP))),
	)
)

func TestSFlow(t *testing.T) {
	const told = "[{198.51.100.1 46 7 100000 0s}]"
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"each kind":          {mixed, "[{2001:db8::1 12 7 100000 0s} {198.51.100.1 46 1073741824 10000 0s} {203.0.113.1 0 4294967295 100000 0s}] skipped 0 2 0"},
		"a short header":     {datagram(sampled(7, header(frame(layers.EthernetTypeIPv4, v4)[:28])), usual), told + " skipped 1 0 0"},
		"an absurd count":    {datagram(item(3, words(1, 0, 1, 10, 0, 0, 0, 1, 0, 7, math.MaxUint32)), usual), told + " skipped 1 0 0"},
		"a cut second one":   {datagram(usual, usual[:40]), told + " skipped 1 0 0"},
		"no sampling rate":   {bytes.Replace(datagram(usual), words(100), words(0), 1), "[] skipped 1 0 0"},
		"another version":    {words(4, 1, 0), "[] skipped 1 0 0"},
		"nothing to be said": {datagram(), "[] skipped 0 0 0"},
	} {
		var d Datagram
		if d.ReadSFlow(c.data); d.text() != c.want {
			t.Errorf("%s:\n got  %s\n want %s", name, d.text(), c.want)
		}
	}
}

// gopacket's sFlow decoder shares nothing with ours.
func TestPublicSFlow(t *testing.T) {
	for _, name := range []string{"counter_sample", "flow_sample", "flow_sample_3"} {
		data, err := os.ReadFile(publicdata.Path(t, "sflow/"+name+".dump"))
		var theirs layers.SFlowDatagram
		if err == nil {
			err = theirs.DecodeFromBytes(data, gopacket.NilDecodeFeedback)
		}
		if err != nil {
			t.Fatal(name, err)
		}
		var want, d Datagram
		for _, s := range theirs.FlowSamples {
			for _, r := range s.Records {
				if raw, ok := r.(layers.SFlowRawPacketFlowRecord); ok {
					ip, _ := raw.Header.NetworkLayer().(*layers.IPv4)
					to, _ := netip.AddrFromSlice(ip.DstIP)
					want.Samples = append(want.Samples, Sample{to, ip.TOS >> 2, s.OutputInterface, float64(raw.FrameLength * s.SamplingRate), 0})
				}
			}
		}
		for _, s := range theirs.CounterSamples {
			for _, r := range s.Records {
				if c, ok := r.(layers.SFlowGenericInterfaceCounters); ok {
					want.Counters = append(want.Counters, Counter{c.IfIndex, c.IfOutOctets})
				}
			}
		}
		d.ReadSFlow(data)
		if d.text() != want.text() || !slices.Equal(d.Counters, want.Counters) || len(d.Samples)+len(d.Counters) == 0 || d.Agent.String() != theirs.AgentAddress.String() {
			t.Errorf("%s:\n got  %+v\n want %+v", name, d, want)
		}
	}
}

func set(id uint16, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return append(halves(id, uint16(4+len(body))), body...)
}

func message(domain uint32, sets ...[]byte) []byte {
	body := slices.Concat(sets...)
	return slices.Concat(halves(10, uint16(16+len(body))), words(0, 0, domain), body)
}

var (
	exporter = netip.MustParseAddrPort("192.0.2.1:4000")
	// The address, an enterprise's field of any length, octets, packets, class, interface, start, end and sampler.
	flowTemplate = set(2, halves(256, 9, 12, 4, 0x800c, 0xffff), words(9999), halves(1, 4, 2, 2, 5, 1, 14, 4, 22, 4, 21, 4, 48, 1))
	flowRecord   = slices.Concat(words(0xc6336401), []byte{2, 9, 9}, words(820), halves(10), []byte{46 << 2}, words(7, 1000, 6000), []byte{3})
	samplerRates = slices.Concat(set(3, halves(257, 3, 1, 48, 1, 305, 4, 306, 4, 0)), set(257, []byte{3}, words(1, 99), []byte{4}, words(1, 9)))
	everything   = message(1, flowTemplate, samplerRates, set(256, flowRecord, flowRecord))
)

func TestIPFIX(t *testing.T) {
	one := func(bytes string) string { return "[{198.51.100.1 46 7 " + bytes + " 5s}] skipped " }
	x := IPFIX{Rate: 2}
	for _, c := range []struct {
		what string
		data []byte
		want string
	}{
		{"before the template", message(1, set(256, flowRecord)), "[] skipped 0 0 1"},
		{"at the file's rate, with padding", message(1, flowTemplate, set(256, flowRecord, halves(0))), one("2000") + "0 0 0"},
		{"at its sampler's rate", message(1, samplerRates, set(256, flowRecord)), one("100000") + "0 0 0"},
		{"in another domain", message(2, set(256, flowRecord)), "[] skipped 0 0 1"},
		{"after an unknown set", message(1, set(9, words(1)), set(256, flowRecord)), one("100000") + "0 1 0"},
		{"before a cut record", message(1, set(256, flowRecord, flowRecord[:9])), one("100000") + "1 0 0"},
		{"a template of nothing", message(1, set(2, halves(300, 1, 1, 0)), set(300, words(1))), "[] skipped 1 0 1"},
		{"a set of no length", message(1, halves(256, 0)), "[] skipped 1 0 0"},
		{"not a flow", message(1, set(2, halves(300, 1, 1, 4)), set(300, words(1))), "[] skipped 0 1 0"},
		{"a sampled frame", message(1, set(2, halves(301, 3, 312, 2, 34, 2, 315, 0xffff)), set(301, halves(500, 3), []byte{255}, halves(60), frame(layers.EthernetTypeIPv6, v6))), "[{2001:db8::1 12 0 1500 0s}] skipped 0 0 0"},
		{"another version", append(halves(7), everything[2:]...), "[] skipped 1 0 0"},
		{"NetFlow 5", slices.Concat(halves(5, 1), words(0, 0, 0, 0), halves(0, 0x4000|100), words(1, 0x0a010209, 0), halves(1, 11), words(10, 820, 1000, 3000, 0, 0x6b8, 0, 0)),
			"[{10.1.2.9 46 11 100000 2s}] skipped 0 0 0"},
		{"NetFlow 5, cut short", slices.Concat(halves(5, 1), words(0, 0, 0, 0, 0, 1)), "[] skipped 1 0 0"},
		{"NetFlow 9, with its rate and a vendor's field", slices.Concat(halves(9, 4), words(0, 0, 0, 7),
			set(1, halves(257, 4, 4, 1, 4, 34, 4, 0)), set(257, words(0, 50)),
			set(0, halves(256, 4, 12, 4, 40000, 4, 1, 4, 2, 4)), set(256, words(0x0a010209, 0, 820, 10))), "[{10.1.2.9 0 0 50000 0s}] skipped 0 0 0"},
	} {
		var d Datagram
		if x.Read(&d, exporter, c.data); d.text() != c.want {
			t.Errorf("%s:\n got  %s\n want %s", c.what, d.text(), c.want)
		}
	}
}

func TestEveryTruncationIsCounted(t *testing.T) {
	var d Datagram
	for n := range mixed {
		if d.ReadSFlow(mixed[:n]); d.Malformed == 0 {
			t.Errorf("%d of %d bytes of sFlow pass", n, len(mixed))
		}
	}
	for n := range everything {
		if new(IPFIX).Read(&d, exporter, everything[:n]); d.Malformed == 0 {
			t.Errorf("%d of %d bytes of IPFIX pass", n, len(everything))
		}
	}
}

func checkSound(t *testing.T, d *Datagram, from []byte) {
	for _, s := range d.Samples {
		if !s.Destination.IsValid() || s.DSCP > 63 || !(s.Bytes >= 0) || math.IsInf(s.Bytes, 0) || s.Lasted < 0 || len(d.Samples) > len(from) {
			t.Fatalf("it let through %+v", s)
		}
	}
}

func FuzzSFlow(f *testing.F) {
	f.Add(mixed)
	f.Add(datagram(usual, item(2, words(1, 1, 1), item(1, make([]byte, 88)))))
	f.Fuzz(func(t *testing.T, data []byte) {
		var d Datagram
		d.ReadSFlow(data)
		checkSound(t, &d, data)
	})
}

func FuzzIPFIX(f *testing.F) {
	f.Add(everything, message(1, set(256, flowRecord)))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var (
			x IPFIX
			d Datagram
		)
		for _, data := range [][]byte{first, second} {
			x.Read(&d, exporter, data)
			checkSound(t, &d, data)
		}
	})
}
