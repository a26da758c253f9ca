//go:build linux

package soak_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// Prefixes come in blocks, which a peer announces with one bandwidth. Odd blocks are IPv6.
const (
	blocks    = 12
	blockSize = 16
	// The steady peer never withdraws the first blocks, and neither it nor its port ever fails.
	anchors    = 2
	steadyPort = 1
)

// blockRange covers every prefix that a block will ever have.
func blockRange(block int) netip.Prefix {
	if block%2 == 1 {
		return netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d::/48", block))
	}
	return netip.MustParsePrefix(fmt.Sprintf("100.%d.0.0/16", block))
}

func anchored(p netip.Prefix) bool {
	for block := range anchors {
		if blockRange(block).Contains(p.Addr()) {
			return true
		}
	}
	return false
}

// offer is what a peer says of a block. Each edition has prefixes of its own, so that what is kept of old ones adds up.
type offer struct {
	edition int
	// weight is the bandwidth in units of 100G, or 0 for no route.
	weight int
	origin attr.ASN
}

func (o offer) prefixes(block int) (list []attr.NLRI) {
	for i := range blockSize * min(o.weight, 1) {
		base, n := blockRange(block), o.edition*blockSize+i
		raw := base.Addr().AsSlice()
		raw[base.Bits()/8], raw[base.Bits()/8+1] = byte(n>>8), byte(n)
		address, _ := netip.AddrFromSlice(raw)
		list = append(list, attr.NLRI{Prefix: netip.PrefixFrom(address, base.Bits()+16)})
	}
	return list
}

func neighbor(port, family int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf([]string{"10.0.%d.2", "fd00:%d::2"}[family], port))
}

// peer is the router on a port. It keeps calling the agent, and tells it the latest of its table.
type peer struct {
	port int
	// in is nil for a peer on loopback.
	in      *namespace.Namespace
	address netip.Addr
	agent   netip.AddrPort
	wake    chan struct{}
	// mute stops its BFD.
	mute atomic.Bool

	mu    sync.Mutex
	table [blocks]offer
	// ends counts the sessions that it was told to end, the last with a NOTIFICATION if polite.
	ends         int
	polite, away bool
}

func (p *peer) change(edit func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	edit()
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

func (p *peer) run(ctx context.Context) {
	for ; ctx.Err() == nil; time.Sleep(25 * time.Millisecond) {
		p.mu.Lock()
		away, ends := p.away, p.ends
		p.mu.Unlock()
		if away {
			continue
		}
		var session *bgp.Client
		err := within(p.in, func() (err error) {
			session, err = bgp.Dial(ctx, bgp.ClientConfig{
				Remote: p.agent, Local: p.address,
				ASN: attr.ASN(65000 + p.port), RouterID: netip.AddrFrom4([4]byte{10, 255, 1, byte(p.port)}), RestartTime: time.Hour,
			})
			return err
		})
		if err == nil {
			p.converse(session, ends)
		}
	}
}

func (p *peer) converse(session *bgp.Client, endsBefore int) {
	defer session.Abort()
	var sent [blocks]offer
	for first := true; ; first = false {
		p.mu.Lock()
		table, ends, polite := p.table, p.ends, p.polite
		p.mu.Unlock()
		if ends > endsBefore {
			if polite {
				session.Close()
			}
			return
		}
		for block, o := range table {
			if o != sent[block] && p.send(session, block, sent[block], o) != nil {
				return
			}
		}
		if sent = table; first && session.EndOfRIB() != nil {
			return
		}
		select {
		case <-p.wake:
		case <-session.Done():
			return
		}
	}
}

func (p *peer) send(session *bgp.Client, block int, old, next offer) (err error) {
	if old.weight > 0 && (next.weight == 0 || next.edition != old.edition) {
		err = session.Withdraw(old.prefixes(block)...)
	}
	if next.weight == 0 {
		return err
	}
	set := attr.Set{NextHop: neighbor(p.port, block%2), Path: attr.Sequence(attr.ASN(65000+p.port), next.origin)}
	set.SetBandwidth(attr.Bandwidth(next.weight) * 100 * attr.Gbps)
	return errors.Join(err, session.Announce(&set, next.prefixes(block)...))
}
