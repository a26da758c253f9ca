package testbed

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/dataplane/fib"
)

// wires are veth pairs, of which a switch has one end and the test the other.
type wires struct {
	socket   int
	testEnds map[fib.Port]int // their interface indexes
	ports    map[int]fib.Port // by the index of the switch's end
}

func switchEnd(port fib.Port) string { return fmt.Sprint("port", port) }

// layWires is for a network namespace with nothing else in it.
func layWires(ports []fib.Port) (*wires, error) {
	// The kernel must put no frames of its own on the wires.
	if err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	w := &wires{testEnds: map[fib.Port]int{}, ports: map[int]fib.Port{}}
	for _, port := range ports {
		pair := &netlink.Veth{LinkAttrs: netlink.NewLinkAttrs(), PeerName: fmt.Sprint("test", port), PeerTxQLen: -1}
		pair.Name, pair.Flags = switchEnd(port), net.FlagUp
		if err := netlink.LinkAdd(pair); err != nil {
			return nil, fmt.Errorf("making %s: %w", pair.Name, err)
		}
		index, err := bringUp(pair.PeerName)
		if err != nil {
			return nil, err
		}
		w.testEnds[port], w.ports[pair.Index] = index, port
	}
	return w, w.listen()
}

func bringUp(name string) (index int, err error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return 0, err
	}
	return link.Attrs().Index, netlink.LinkSetUp(link)
}

// listen opens one socket for all wires, so that frames come in the order in which they were sent.
func (w *wires) listen() (err error) {
	const (
		loadInterfaceIndex = 0xfffff000 + 8
		loopbackIndex      = 1
	)
	everyProtocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	if w.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, int(everyProtocol)); err != nil {
		return err
	}
	notLoopback := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: loadInterfaceIndex},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: loopbackIndex, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K},
		{Code: unix.BPF_RET | unix.BPF_K, K: 1 << 16},
	}
	return errors.Join(
		unix.SetsockoptSockFprog(w.socket, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(notLoopback)), Filter: &notLoopback[0]}),
		unix.SetsockoptInt(w.socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20),
	)
}

func (w *wires) send(f Frame) error {
	index, ok := w.testEnds[f.Port]
	if !ok {
		return fmt.Errorf("port %d has no wire", f.Port)
	}
	return unix.Sendto(w.socket, f.Data, 0, &unix.SockaddrLinklayer{Ifindex: index})
}

// receive waits for the next frame that the switch sends.
func (w *wires) receive() (Frame, error) {
	for buffer := make([]byte, 2048); ; {
		n, from, err := unix.Recvfrom(w.socket, buffer, 0)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return Frame{}, err
		}
		if link, ok := from.(*unix.SockaddrLinklayer); ok && link.Pkttype == unix.PACKET_OUTGOING && w.ports[link.Ifindex] != 0 {
			return Frame{Port: w.ports[link.Ifindex], Data: buffer[:n]}, nil
		}
	}
}
