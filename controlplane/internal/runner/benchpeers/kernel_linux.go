package main

import (
	"errors"
	"net"
	"os"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// watchKernel returns what ends the watch, and tells when a route in the kernel last changed.
func (r *rig) watchKernel() (stop func() (time.Time, error), _ error) {
	var socket *os.File
	err := r.inside.Do(func() error {
		fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		socket = os.NewFile(uintptr(fd), "netlink")
		r.undo = append(r.undo, func() { socket.Close() })
		return unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_IPV4_ROUTE})
	})
	if err != nil {
		return nil, err
	}
	var last time.Time
	ended := make(chan error, 1)
	go func() {
		for header := make([]byte, unix.NLMSG_HDRLEN); ; last = time.Now() {
			// An overflow is news of a change too.
			if _, err := socket.Read(header); err != nil && !errors.Is(err, unix.ENOBUFS) {
				ended <- err
				return
			}
		}
	}()
	return func() (time.Time, error) {
		socket.Close()
		if err := <-ended; !errors.Is(err, os.ErrClosed) {
			return last, err
		}
		return last, nil
	}, nil
}

func (r *rig) kernelLeadsTo(peers []int) (found bool, _ error) {
	isPeer := func(gateway net.IP) bool {
		return slices.ContainsFunc(peers, func(peer int) bool { return gateway.Equal(peerAddress(peer).AsSlice()) })
	}
	err := r.inside.RouteListFilteredIter(netlink.FAMILY_V4, &netlink.Route{}, 0, func(route netlink.Route) bool {
		found = found || isPeer(route.Gw) || slices.ContainsFunc(route.MultiPath, func(h *netlink.NexthopInfo) bool { return isPeer(h.Gw) })
		return !found
	})
	return found, err
}
