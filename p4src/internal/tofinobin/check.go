package tofinobin

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// CheckParsers returns an error unless every row of both parsers can match, and
// the ingress parser takes from each kind of frame the headers that the source says.
func CheckParsers(bin []byte, cpuPort int) error {
	written, err := memories(bin)
	if err != nil {
		return err
	}
	ingress, ingressErr := parserAt(written, ingressParser)
	egress, egressErr := parserAt(written, egressParser)
	if err := cmp.Or(ingressErr, egressErr); err != nil {
		return err
	}
	faults := []error{ingress.checkRows("ingress"), egress.checkRows("egress")}
	for _, p := range probes(cpuPort) {
		arrival := append([]byte{byte(p.port >> 8), byte(p.port)}, make([]byte, 14)...)
		taken, err := ingress.run(slices.Concat(arrival, p.headers, make([]byte, 64)))
		if taken -= len(arrival); err == nil && taken != len(p.headers) {
			err = fmt.Errorf("it takes %d bytes of headers, and the source %d", taken, len(p.headers))
		}
		if err != nil {
			faults = append(faults, fmt.Errorf("the ingress parser, given %s: %w", p.what, err))
		}
	}
	return errors.Join(faults...)
}

func (p parser) checkRows(name string) error {
	for i, r := range p {
		if j := slices.IndexFunc(p[:i], func(earlier row) bool { return earlier.covers(r) }); j >= 0 {
			return fmt.Errorf("row %d of the %s parser can never match, since row %d takes all its packets", r.number, name, p[j].number)
		}
	}
	return nil
}

type probe struct {
	what    string
	port    int
	headers []byte
}

// probes take every transition of the source.
func probes(cpuPort int) []probe {
	const tcp, udp, sctp, icmpv6, gre = 6, 17, 132, 58, 47
	ethernet := func(etherType int) []byte { return append(make([]byte, 12), byte(etherType>>8), byte(etherType)) }
	ipv4 := func(words, fragment int, protocol byte) []byte {
		header := make([]byte, 4*max(words, 5))
		header[0], header[6], header[7], header[9] = byte(0x40+words), byte(fragment>>8), byte(fragment), protocol
		return header
	}
	ipv6 := func(next byte) []byte { return append([]byte{0x60, 0, 0, 0, 0, 0, next}, make([]byte, 33)...) }
	labels := func(n int, bottom byte) []byte {
		return slices.Concat(ethernet(0x8847), make([]byte, 4*n-2), []byte{bottom, 0})
	}
	ports := make([]byte, 4)

	all := []probe{{"a packet-out", cpuPort, make([]byte, 2)}}
	add := func(what string, headers ...[]byte) { all = append(all, probe{what, 1, slices.Concat(headers...)}) }
	add("ARP", ethernet(0x0806))
	for _, protocol := range []byte{tcp, udp, sctp} {
		add(fmt.Sprint("IPv4 with protocol ", protocol), ethernet(0x0800), ipv4(5, 0, protocol), ports)
		add(fmt.Sprint("IPv6 with protocol ", protocol), ethernet(0x86dd), ipv6(protocol), ports)
	}
	for words := range 16 {
		add(fmt.Sprintf("IPv4 with a header of %d words", words), ethernet(0x0800), ipv4(words, 0, udp), ports[:4*min(1, words/5)])
	}
	add("a first fragment", ethernet(0x0800), ipv4(5, 0x2000, udp))
	add("a last fragment", ethernet(0x0800), ipv4(5, 1, udp))
	add("GRE over IPv4", ethernet(0x0800), ipv4(5, 0, gre))
	add("GRE over IPv6", ethernet(0x86dd), ipv6(gre))
	add("ICMPv6", ethernet(0x86dd), ipv6(icmpv6), []byte{135})
	for n := 1; n <= 4; n++ {
		add(fmt.Sprintf("IPv4 under %d labels", n), labels(n, 1), ipv4(5, 0, udp), ports)
		add(fmt.Sprintf("IPv6 under %d labels", n), labels(n, 1), ipv6(udp), ports)
		add(fmt.Sprintf("no IP under %d labels", n), labels(n, 1))
	}
	add("more than 4 labels", labels(4, 0))
	return all
}
