//go:build linux

package soak_test

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
	"github.com/headgate/headgate/internal/gnmitree"
)

const bfdPort = 3784

// peerKeys gives every session short timers.
const peerKeys = "passive: true, hold-time: 3, bfd: {interval: 50ms}"

// startBFD has a peer answer each of the agent's packets, unless it is mute.
func (s *soak) startBFD(p *peer) {
	dial := func(from, to uint16) (conn net.Conn) {
		dialer := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(netip.AddrPortFrom(p.address, from)), Control: func(_, _ string, raw syscall.RawConn) (err error) {
			controlErr := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1) })
			return errors.Join(controlErr, err)
		}}
		s.must(within(p.in, func() (err error) {
			conn, err = dialer.Dial("udp4", netip.AddrPortFrom(p.agent.Addr(), to).String())
			return err
		}))
		return conn
	}
	in, out, ended := dial(bfdPort, 0), dial(0, bfdPort), make(chan error)
	s.must(ipv4.NewConn(out).SetTTL(255))
	go func() { ended <- p.answerBFD(in, out) }()
	s.Cleanup(func() {
		in.Close()
		if err := <-ended; !errors.Is(err, net.ErrClosed) {
			s.Errorf("the BFD of peer %d: %v", p.port, err)
		}
		out.Close()
	})
}

func (p *peer) answerBFD(in, out net.Conn) error {
	// The steady peer must outlast a loaded machine. It has 3 s, as for its keepalives.
	multiplier := layers.BFDDetectMultiplier(3)
	if p.port == steadyPort {
		multiplier = 60
	}
	for b := make([]byte, 100); ; {
		n, err := in.Read(b)
		if err != nil {
			return err
		}
		var heard layers.BFD
		if err := heard.DecodeFromBytes(b[:n], gopacket.NilDecodeFeedback); err != nil {
			return err
		}
		if p.mute.Load() || heard.State == layers.BFDStateAdminDown {
			continue
		}
		answer, buffer := layers.BFD{
			Version: 1, State: layers.BFDStateUp, Final: heard.Poll, DetectMultiplier: multiplier,
			MyDiscriminator: 1, YourDiscriminator: heard.MyDiscriminator, DesiredMinTxInterval: 50_000, RequiredMinRxInterval: 50_000,
		}, gopacket.NewSerializeBuffer()
		if heard.State == layers.BFDStateDown {
			answer.State = layers.BFDStateInit
		}
		if err := answer.SerializeTo(buffer, gopacket.SerializeOptions{}); err != nil {
			return err
		}
		_, _ = out.Write(buffer.Bytes()) // the agent may be dead
	}
}

// silence stops the BFD of every peer that can fail. Their keepalives go on, so nothing else can end their sessions.
func (n *node) silence() {
	n.mend()
	down, _ := n.links.now()
	var silent []*peer
	for _, p := range n.peers[steadyPort+1:] {
		if !down[p.port] {
			silent = append(silent, p)
		}
	}
	n.await(n.name+" to drop its silent peers", func() (err error) {
		for _, p := range silent {
			err = errors.Join(err, n.silenceOne(p))
		}
		return err
	})
	for _, p := range silent {
		p.mute.Store(false)
	}
}

// silenceOne takes a peer one step further, and returns nil once the agent has nothing left of it.
func (n *node) silenceOne(p *peer) error {
	status, err := n.status(p)
	if err != nil {
		return err
	}
	if status.Session == nil && status.Received == 0 && p.mute.Load() {
		return nil
	}
	// A session that has no BFD yet, or has just flapped by itself, gets the time to come up first.
	ready := status.Session != nil && status.BFD.State == bfd.Up
	if status.Session != nil || status.Stale > 0 {
		p.mute.Store(ready)
	}
	p.change(func() { p.away = p.mute.Load() })
	return fmt.Errorf("peer %d is %s with %d paths, and its BFD %s", p.port, status.State, status.Received, status.BFD.State)
}

func (n *node) status(p *peer) (agentapi.Peer, error) {
	return gnmitree.One[agentapi.Peer](n.Context(), n.api, gnmitree.At(agentapi.PeersPath).Keyed("name", fmt.Sprint("up", p.port)))
}

// failTogether ends the sessions of all peers that can fail, at one moment.
func (n *node) failTogether() {
	for _, p := range n.peers[steadyPort+1:] {
		polite, away := n.IntN(2) == 0, n.IntN(2) == 0
		p.change(func() { p.ends, p.polite, p.away = p.ends+1, polite, away })
	}
}
