package hostif

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const tunDevice = "/dev/net/tun"

// openDevice makes an interface that lasts for as long as the file is open, so
// that none outlives the process however that ends. A lasting one stays, and is taken up again.
func openDevice(name string, kind uint16, lasting bool) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	if !lasting {
		kind |= unix.IFF_TUN_EXCL
	}
	request.SetUint16(kind | unix.IFF_NO_PI)
	fd, err := unix.Open(tunDevice, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err == nil {
		if err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err == nil && lasting {
			err = unix.IoctlSetInt(fd, unix.TUNSETPERSIST, 1)
		}
		if err != nil {
			_ = unix.Close(fd)
		}
	}
	switch {
	case errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("making %s: %w; that needs %s, and root or CAP_NET_ADMIN", name, err, tunDevice)
	case errors.Is(err, unix.EBUSY):
		return nil, fmt.Errorf("there is already an interface %s; a second switch needs a network namespace of its own", name)
	case err != nil:
		return nil, fmt.Errorf("making %s: %w", name, err)
	}
	return os.NewFile(uintptr(fd), name), nil
}

func (k *linux) configure(old, next *layout) (err error) {
	defer func() {
		if err != nil {
			closeDevices(next, old)
		}
	}()
	if next.fabric = old.fabric; next.fabric == nil {
		file, err := openDevice(fabricName, unix.IFF_TUN, false)
		if err != nil {
			return err
		}
		next.fabric = file
	}
	for id, p := range next.ports {
		if was := old.ports[id]; was != nil {
			p.device = was.device
		} else if file, err := openDevice(Name(id), unix.IFF_TAP, k.lasting); err != nil {
			return err
		} else {
			p.device = file
		}
		if err := k.configurePort(next, p); err != nil {
			return fmt.Errorf("setting up %s: %w", Name(id), err)
		}
		next.byIndex[p.index] = p
	}
	for _, wire := range next.Wires {
		k.tune(wire, map[string]int{"ipv4/conf/*/arp_ignore": 1})
	}
	if err := k.configureFabric(next); err != nil {
		return fmt.Errorf("setting up %s: %w", fabricName, err)
	}
	if err := k.setStatic(old, next); err != nil {
		return err
	}
	closeDevices(old, next)
	for id, p := range old.ports {
		if k.lasting && next.ports[id] == nil {
			if err := k.LinkDel(&netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Index: p.index}}); err != nil {
				k.log.Warn("cannot remove a host interface", "name", Name(id), "error", err)
			}
		}
	}
	return nil
}

// closeDevices closes those of l that kept does not have.
func closeDevices(l, kept *layout) {
	for id, p := range l.ports {
		if p.device != nil && kept.ports[id] == nil {
			p.device.Close()
		}
	}
	if l.fabric != nil && kept.fabric == nil {
		l.fabric.Close()
	}
}

func (k *linux) close(l *layout) {
	if l.fabric != nil {
		if err := k.setRules(nil); err != nil {
			k.log.Warn("cannot remove the routing rules", "error", err)
		}
	}
	closeDevices(l, new(layout))
	k.Close()
}

func (k *linux) configurePort(l *layout, p *port) error {
	name := Name(p.ID)
	link, err := k.LinkByName(name)
	if err != nil {
		return err
	}
	p.index = link.Attrs().Index
	k.tune(name, map[string]int{
		// Answer and ask only with this port's addresses, and announce a new MAC.
		"ipv4/conf/*/arp_ignore": 1, "ipv4/conf/*/arp_announce": 2, "ipv4/conf/*/arp_notify": 1, "ipv6/conf/*/ndisc_notify": 1,
		// The way back to a distant sender is the fabric interface, so the check must be the loose one.
		"ipv4/conf/*/rp_filter": 2, "ipv4/conf/*/forwarding": 0, "ipv4/conf/*/accept_redirects": 0, "ipv4/conf/*/promote_secondaries": 1,
		// For IPv6 this only makes the interface call itself a router.
		"ipv6/conf/*/forwarding": 1, "ipv6/conf/*/accept_ra": 0, "ipv6/conf/*/addr_gen_mode": 1, "ipv6/conf/*/disable_ipv6": 0,
	})
	for _, family := range []string{"ipv4", "ipv6"} {
		k.tune(name, map[string]int{
			family + "/neigh/*/base_reachable_time_ms": int(l.Refresh.Milliseconds()), family + "/neigh/*/delay_first_probe_time": 1,
			// A neighbour whose MAC has changed hears only the broadcasts that follow the probes.
			family + "/neigh/*/ucast_solicit": 2, family + "/neigh/*/mcast_resolicit": 2,
		})
	}
	if p.Wire != "" {
		k.tune(p.Wire, map[string]int{"ipv4/conf/*/arp_ignore": 1})
	}
	if !slices.Equal(link.Attrs().HardwareAddr, p.MAC[:]) {
		if err := k.LinkSetHardwareAddr(link, p.MAC[:]); err != nil {
			return err
		}
	}
	addresses := p.Addresses
	// Even the loose check drops everything on an interface with no IPv4 address, so it borrows one.
	if source, ok := l.source(p, true); ok && !slices.ContainsFunc(addresses, func(a netip.Prefix) bool { return a.Addr().Is4() }) {
		addresses = append(slices.Clone(addresses), netip.PrefixFrom(source, source.BitLen()))
	}
	return k.bringUp(link, p.MTU, addresses)
}

// tune writes settings under /proc/sys/net, where * stands for the interface.
// A container may forbid that, and most of the work can go on without.
func (k *linux) tune(name string, settings map[string]int) {
	for path, value := range settings {
		err := os.WriteFile("/proc/sys/net/"+strings.Replace(path, "*", name, 1), []byte(strconv.Itoa(value)), 0)
		if err != nil && !errors.Is(err, fs.ErrNotExist) && !k.warned {
			k.warned = true
			k.log.Warn("cannot tune the host interfaces, so the kernel's defaults stand", "error", err)
		}
	}
}

// bringUp gives an interface just these addresses.
func (k *linux) bringUp(link netlink.Link, mtu int, addresses []netip.Prefix) error {
	if err := errors.Join(k.LinkSetMTU(link, mtu), k.LinkSetUp(link)); err != nil {
		return err
	}
	present, err := k.AddrList(link, netlink.FAMILY_ALL)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return err
	}
	missing := slices.Clone(addresses)
	for _, a := range present {
		if i := slices.Index(missing, prefixOf(a.IPNet)); i >= 0 {
			missing = slices.Delete(missing, i, i+1)
		} else if err := k.AddrDel(link, &a); err != nil {
			return fmt.Errorf("removing %s: %w", a.IPNet, err)
		}
	}
	for _, a := range missing {
		// Looking for a duplicate would keep a restarted agent from answering for a second or two.
		if err := k.AddrReplace(link, &netlink.Addr{IPNet: ipNet(a), Flags: unix.IFA_F_NODAD}); err != nil {
			return fmt.Errorf("adding %s: %w", a, err)
		}
	}
	return nil
}

func (k *linux) setCarrier(p *port, up bool) error {
	file, ok := p.device.(*os.File)
	if !ok {
		return errors.New("it has no device")
	}
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	carrier := 0
	if up {
		carrier = 1
	}
	controlErr := raw.Control(func(fd uintptr) { err = unix.IoctlSetPointerInt(int(fd), unix.TUNSETCARRIER, carrier) })
	return errors.Join(controlErr, err)
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

// prefixOf returns the zero prefix for nil.
func prefixOf(n *net.IPNet) netip.Prefix {
	if n == nil {
		return netip.Prefix{}
	}
	address, _ := netip.AddrFromSlice(n.IP)
	bits, _ := n.Mask.Size()
	return netip.PrefixFrom(address.Unmap(), bits)
}
