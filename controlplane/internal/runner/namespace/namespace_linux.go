package namespace

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strconv"
	"sync/atomic"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const ownNamespace = "/proc/thread-self/ns/net"

// Namespace is a network of its own, with its loopback interface up.
type Namespace struct {
	*netlink.Handle
	file *os.File
}

// New needs CAP_SYS_ADMIN.
func New() (*Namespace, error) {
	n := new(Namespace)
	err := visit(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		if n.file, err = os.Open(ownNamespace); err != nil {
			return err
		}
		if n.Handle, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		return n.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})
	})
	if err != nil {
		n.Close()
		return nil, fmt.Errorf("making a network namespace: %w", err)
	}
	return n, nil
}

// visit runs f on a thread that enter has moved. The thread is brought home and
// kept, since a program that it started would die with it.
func visit(enter, f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := os.Open(ownNamespace)
		if err == nil {
			defer home.Close()
			err = enter()
		}
		if err != nil {
			runtime.UnlockOSThread()
			done <- err
			return
		}
		err = f()
		back := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET)
		if back == nil {
			runtime.UnlockOSThread()
		}
		done <- errors.Join(err, back)
	}()
	return <-done
}

func (n *Namespace) enter() error { return unix.Setns(int(n.file.Fd()), unix.CLONE_NEWNET) }

// Do runs f inside. The sockets that it opens stay there; goroutines that it starts do not.
func (n *Namespace) Do(f func() error) error { return visit(n.enter, f) }

// Dial connects by TCP from inside, to an IP address and port.
func (n *Namespace) Dial(ctx context.Context, address string) (conn net.Conn, err error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	err = n.Do(func() (err error) {
		conn, err = new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPort{}, to)
		return err
	})
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// Tune sets values under /proc/sys/net.
func (n *Namespace) Tune(settings map[string]int) error {
	return n.Do(func() (err error) {
		for path, value := range settings {
			err = errors.Join(err, os.WriteFile("/proc/sys/net/"+path, []byte(strconv.Itoa(value)), 0))
		}
		return err
	})
}

// Close lets go of the namespace.
func (n *Namespace) Close() {
	if n.Handle != nil {
		n.Handle.Close()
	}
	if n.file != nil {
		n.file.Close()
	}
}

// End is one end of a cable.
type End struct {
	In   *Namespace
	Name string
	// MAC is random where it is nil.
	MAC net.HardwareAddr
}

// lastIndex keeps the two ends' indexes apart. With equal ones the kernel takes up to a second to report a lost carrier.
var lastIndex atomic.Int32

// Cable joins two namespaces with a veth pair, and brings it up. Frames on it
// are whole and have their checksums, as a switch that reads them needs.
func Cable(a, b End) error {
	const firstIndex = 1000
	veth := &netlink.Veth{
		LinkAttrs: netlink.LinkAttrs{Name: a.Name, HardwareAddr: a.MAC, Index: firstIndex + int(lastIndex.Add(1)), TxQLen: -1},
		PeerName:  b.Name, PeerHardwareAddr: b.MAC, PeerNamespace: netlink.NsFd(b.In.file.Fd()), PeerTxQLen: -1,
	}
	if err := a.In.LinkAdd(veth); err != nil {
		return fmt.Errorf("making the veth pair of %s and %s: %w", a.Name, b.Name, err)
	}
	for _, e := range []End{a, b} {
		if err := errors.Join(e.In.Do(func() error { return stopOffload(e.Name) }), e.In.SetUp(e.Name, true)); err != nil {
			return fmt.Errorf("setting up %s: %w", e.Name, err)
		}
	}
	return nil
}

// stopOffload is "ethtool -K NAME tx off gso off gro off". With either of the last two on, libpcap
// makes room for frames of 64 KiB, and a port of bmv2 holds only 32 while the switch is not running.
func stopOffload(name string) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	request := struct {
		name  [unix.IFNAMSIZ]byte
		value *[2]uint32
		_     [16]byte
	}{value: new([2]uint32)}
	copy(request.name[:], name)
	for _, command := range []uint32{unix.ETHTOOL_STXCSUM, unix.ETHTOOL_SGSO, unix.ETHTOOL_SGRO} {
		request.value[0] = command
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return os.NewSyscallError("turning off offloads", errno)
		}
	}
	return nil
}

// SetUp brings an interface up or down. The other end of a cable loses its carrier with it.
func (n *Namespace) SetUp(name string, up bool) error {
	link, err := n.LinkByName(name)
	switch {
	case err != nil:
		return err
	case up:
		return n.LinkSetUp(link)
	}
	return n.LinkSetDown(link)
}

// IPNet returns an address with its length, as netlink takes it.
func IPNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

// AddAddresses gives an interface addresses that are usable at once.
func (n *Namespace) AddAddresses(name string, addresses ...netip.Prefix) error {
	link, err := n.LinkByName(name)
	for _, a := range addresses {
		if err == nil {
			err = n.AddrReplace(link, &netlink.Addr{IPNet: IPNet(a), Flags: unix.IFA_F_NODAD})
		}
	}
	return err
}

// Path is how another program enters the namespace, as with nsenter --net.
func (n *Namespace) Path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), n.file.Fd()) }
