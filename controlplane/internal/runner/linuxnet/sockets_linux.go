package linuxnet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

const (
	ethernetLen  = 14
	bgpPort      = 179
	socketBuffer = 1 << 20
	// skfPacketType is where a socket filter finds whether a frame is arriving or leaving.
	skfPacketType = 1<<32 - 0x1000 + 4
)

// sockets are a site's descriptors.
type sockets struct {
	// departures hears the probes that leave the switch, and arrivals those that its hosts get.
	departures, arrivals int
	// The hosts send through these.
	ipv4, ipv6, frames int
	open               []int
}

func (s *sockets) add(into *int, domain, kind, protocol int) (err error) {
	if *into, err = unix.Socket(domain, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol); err == nil {
		s.open = append(s.open, *into)
	}
	return os.NewSyscallError("socket", err)
}

func (s *sockets) close() {
	for _, fd := range s.open {
		_ = unix.Close(fd)
	}
}

func (site *Site) openSockets() error {
	s := &site.sockets
	everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	err := errors.Join(
		site.Switch.Do(func() error { return s.add(&s.departures, unix.AF_PACKET, unix.SOCK_RAW, int(everything)) }),
		site.Hosts.Do(func() error {
			return errors.Join(
				s.add(&s.arrivals, unix.AF_INET6, unix.SOCK_DGRAM, 0), s.add(&s.frames, unix.AF_PACKET, unix.SOCK_RAW, 0),
				s.add(&s.ipv4, unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_RAW), s.add(&s.ipv6, unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_RAW),
			)
		}),
	)
	if err != nil {
		return err
	}
	// It passes the frames that are leaving and end with the mark.
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: skfPacketType},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.PACKET_OUTGOING, Jf: 6},
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_LEN},
		{Code: unix.BPF_ALU | unix.BPF_SUB | unix.BPF_K, K: uint32(len(mark))},
		{Code: unix.BPF_MISC | unix.BPF_TAX},
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_IND},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: binary.BigEndian.Uint32([]byte(mark)), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: maxFrame},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	return errors.Join(
		unix.SetsockoptSockFprog(s.departures, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}),
		unix.SetsockoptInt(s.departures, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer),
		unix.Bind(s.arrivals, &unix.SockaddrInet6{Port: topology.HostUDPPort}),
	)
}

// send hands a packet to the hosts' kernel, which finds the switch by ARP or ND.
func (site *Site) send(to netip.Addr, frame []byte) (err error) {
	s, datagram := &site.sockets, frame[ethernetLen:]
	site.mu.Lock()
	defer site.mu.Unlock()
	switch {
	case slices.Contains(site.addresses, to): // the kernel would keep it
		err = unix.Sendto(s.frames, frame, 0, &unix.SockaddrLinklayer{Ifindex: site.hostIndex})
	case to.Is4():
		err = unix.Sendto(s.ipv4, datagram, 0, &unix.SockaddrInet4{Addr: to.As4()})
	default:
		err = unix.Sendto(s.ipv6, datagram, 0, &unix.SockaddrInet6{Addr: to.As16()})
	}
	if errors.Is(err, unix.ENOBUFS) {
		return fmt.Errorf("sending to %s: %w; net.ipv4.neigh.default.gc_thresh3 or its IPv6 twin may be too low for this lab", to, err)
	}
	return os.NewSyscallError("sending to "+to.String(), err)
}

// Exchanging reports whether one of the switch's BGP connections holds bytes
// that are not yet acknowledged, or not yet read.
func (site *Site) Exchanging() (busy bool, err error) {
	const established, empty = "01", "00000000:00000000"
	isBGP := func(address string) bool {
		return strings.HasSuffix(address, fmt.Sprintf(":%04X", bgpPort)) || strings.HasSuffix(address, fmt.Sprintf(":%04X", InnerBGPPort))
	}
	err = site.Switch.Do(func() error {
		for _, table := range []string{"tcp", "tcp6"} {
			text, err := os.ReadFile("/proc/thread-self/net/" + table)
			if err != nil {
				return err
			}
			for line := range strings.Lines(string(text)) {
				f := strings.Fields(line)
				busy = busy || (len(f) > 4 && slices.ContainsFunc(f[1:3], isBGP) && f[3] == established && f[4] != empty)
			}
		}
		return nil
	})
	return busy, err
}
