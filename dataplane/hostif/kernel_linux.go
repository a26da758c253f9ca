package hostif

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/dataplane/fib"
)

const netlinkBuffer = 4 << 20

// linux is the kernel of the process's network namespace. The host's lock guards it.
type linux struct {
	*netlink.Handle
	log *slog.Logger
	// warned is set once a setting could not be made.
	warned  bool
	lasting bool
}

func openKernel(log *slog.Logger, lasting bool) (kernel, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	return &linux{Handle: handle, log: log, lasting: lasting}, nil
}

func entryFor(p *port, a netip.Addr) *netlink.Neigh {
	return &netlink.Neigh{LinkIndex: p.index, IP: a.AsSlice()}
}

func (k *linux) solicit(p *port, a netip.Addr) {
	e := entryFor(p, a)
	e.Flags = netlink.NTF_USE // as if a packet were sent to it
	if err := k.NeighSet(e); err != nil {
		k.log.Debug("cannot solicit a neighbour", "address", a, "error", err)
	}
}

func (k *linux) suggest(p *port, n Neighbor) {
	if err := k.enter(p, n, netlink.NUD_STALE); err != nil {
		k.log.Debug("cannot enter a neighbour", "address", n.Address, "error", err)
	}
}

func (k *linux) enter(p *port, n Neighbor, state int) error {
	e := entryFor(p, n.Address)
	e.HardwareAddr, e.State = n.MAC[:], state
	return k.NeighSet(e)
}

func (k *linux) setStatic(old, next *layout) error {
	for _, n := range old.Static {
		if p := next.ports[n.Port]; p != nil && !slices.Contains(next.Static, n) {
			_ = k.NeighDel(entryFor(p, n.Address)) // it may be gone already
		}
	}
	for _, n := range next.Static {
		if p := next.ports[n.Port]; p != nil {
			if err := k.enter(p, n, netlink.NUD_PERMANENT); err != nil {
				return fmt.Errorf("entering the neighbour %s: %w", n.Address, err)
			}
		}
	}
	return nil
}

func (k *linux) watch(ctx context.Context, report func(entry)) (cause error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	updates := make(chan netlink.NeighUpdate, 256)
	err := netlink.NeighSubscribeWithOptions(updates, ctx.Done(), netlink.NeighSubscribeOptions{
		ListExisting: true, ReceiveBufferSize: netlinkBuffer, ErrorCallback: endOnFault(&cause, cancel),
	})
	if err != nil {
		return err
	}
	for u := range updates {
		address, ok := netip.AddrFromSlice(u.IP)
		if !ok || (u.Family != unix.AF_INET && u.Family != unix.AF_INET6) {
			continue
		}
		e := entry{index: u.LinkIndex, address: address}
		switch {
		case u.Type == unix.RTM_DELNEIGH || u.State == netlink.NUD_FAILED:
		case len(u.HardwareAddr) != len(e.mac) || u.State&netlink.NUD_NOARP != 0:
			continue
		case u.State&(netlink.NUD_REACHABLE|netlink.NUD_PERMANENT) != 0:
			e.mac, e.state = fib.MAC(u.HardwareAddr), confirmed
		case u.State == netlink.NUD_STALE:
			e.mac, e.state = fib.MAC(u.HardwareAddr), stale
		default:
			e.mac, e.state = fib.MAC(u.HardwareAddr), probing
		}
		report(e)
	}
	return cause
}

// endOnFault keeps a subscription's first fault. A message from another process is none:
// this library sends its request for a listing to every subscriber, and skips such messages itself.
func endOnFault(cause *error, cancel func()) func(error) {
	return func(err error) {
		if !strings.HasPrefix(err.Error(), "Wrong sender") {
			*cause = cmp.Or(*cause, err)
			cancel()
		}
	}
}

// WatchNetlink reports whether each of the kernel's named interfaces has a
// carrier, now and at each change. One that is not there has none. It needs no
// privilege, and returns when ctx ends or changes were missed.
func WatchNetlink(ctx context.Context, names []string, report func(name string, up bool)) (cause error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	updates := make(chan netlink.LinkUpdate, 256)
	err := netlink.LinkSubscribeWithOptions(updates, ctx.Done(), netlink.LinkSubscribeOptions{
		ReceiveBufferSize: netlinkBuffer, ErrorCallback: endOnFault(&cause, cancel),
	})
	if err != nil {
		return err
	}
	links, listErr := netlink.LinkList()
	if listErr != nil {
		cancel()
	} else {
		for _, name := range names {
			report(name, slices.ContainsFunc(links, func(l netlink.Link) bool {
				return l.Attrs().Name == name && l.Attrs().RawFlags&unix.IFF_LOWER_UP != 0
			}))
		}
	}
	for u := range updates {
		if name := u.Attrs().Name; u.Family != unix.AF_BRIDGE && slices.Contains(names, name) {
			report(name, u.Header.Type != unix.RTM_DELLINK && u.Flags&unix.IFF_LOWER_UP != 0)
		}
	}
	if listErr != nil {
		return listErr
	}
	return cause
}
