//go:build linux

package released

import (
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// peer is the router upN, in AS 6500N and on port N. It speaks BGP by GoBGP's codec, and does not listen.
type peer struct {
	*site
	n    uint8
	conn net.Conn
}

func (s *site) connect(n uint8) peer {
	s.Helper()
	p := peer{site: s, n: n}
	s.await(func() (err error) {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IP{127, 0, 1, n}}}
		p.conn, err = dialer.DialContext(s.Context(), "tcp", s.values["BGP"])
		return err
	})
	s.Cleanup(func() { _ = p.conn.Close() })
	go func() { _, _ = io.Copy(io.Discard, p.conn) }()
	p.send(bgp.NewBGPOpenMessage(p.asn(), 0, fmt.Sprint("10.255.1.", n), []bgp.OptionParameterInterface{
		bgp.NewOptionParameterCapability([]bgp.ParameterCapabilityInterface{
			bgp.NewCapMultiProtocol(bgp.RF_IPv4_UC), bgp.NewCapMultiProtocol(bgp.RF_IPv6_UC), bgp.NewCapFourOctetASNumber(uint32(p.asn())),
			bgp.NewCapGracefulRestart(false, false, 120, []*bgp.CapGracefulRestartTuple{
				bgp.NewCapGracefulRestartTuple(bgp.RF_IPv4_UC, true), bgp.NewCapGracefulRestartTuple(bgp.RF_IPv6_UC, true),
			}),
		}),
	}))
	p.send(bgp.NewBGPKeepAliveMessage())
	return p
}

func (p peer) asn() uint16 { return 65000 + uint16(p.n) }

func (p peer) send(message *bgp.BGPMessage) {
	p.Helper()
	data, err := message.Serialize()
	p.check(err)
	_, err = p.conn.Write(data)
	p.check(err)
}

// announce gives prefixes of one family the community ASN:1, and a link bandwidth unless that is 0.
func (p peer) announce(gbps float32, prefixes ...string) {
	p.Helper()
	attributes := []bgp.PathAttributeInterface{
		bgp.NewPathAttributeOrigin(0),
		bgp.NewPathAttributeAsPath([]bgp.AsPathParamInterface{bgp.NewAs4PathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, []uint32{uint32(p.asn()), 64512})}),
		bgp.NewPathAttributeCommunities([]uint32{uint32(p.asn())<<16 | 1}),
	}
	if gbps > 0 {
		bandwidth := bgp.NewLinkBandwidthExtended(p.asn(), gbps*1e9/8)
		attributes = append(attributes, bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{bandwidth}))
	}
	if first := netip.MustParsePrefix(prefixes[0]); first.Addr().Is6() {
		reach := bgp.NewPathAttributeMpReachNLRI(fmt.Sprintf("2001:db8:%d::2", p.n), []bgp.AddrPrefixInterface{bgp.NewIPv6AddrPrefix(uint8(first.Bits()), first.Addr().String())})
		p.send(bgp.NewBGPUpdateMessage(nil, append(attributes, reach), nil))
		return
	}
	p.send(bgp.NewBGPUpdateMessage(nil, append(attributes, bgp.NewPathAttributeNextHop(fmt.Sprintf("10.0.%d.2", p.n))), nlri(prefixes)))
}

func (p peer) withdraw(prefixes ...string) {
	p.Helper()
	p.send(bgp.NewBGPUpdateMessage(nlri(prefixes), nil, nil))
}

func nlri(prefixes []string) (list []*bgp.IPAddrPrefix) {
	for _, text := range prefixes {
		prefix := netip.MustParsePrefix(text)
		list = append(list, bgp.NewIPAddrPrefix(uint8(prefix.Bits()), prefix.Addr().String()))
	}
	return list
}

// sendTables brings up the three peers, which say what they said to the release.
func (s *site) sendTables() (up1, up2 peer) {
	s.Helper()
	up1, up2, up3 := s.connect(1), s.connect(2), s.connect(3)
	up1.announce(100, "20.1.0.0/16", "20.2.0.0/16")
	up2.announce(200, "20.1.0.0/16", "20.2.0.0/16")
	up3.announce(500, "20.1.0.0/16", "20.2.0.0/16")
	for _, p := range []peer{up1, up2} {
		p.announce(0, "0.0.0.0/0", "20.3.0.0/16")
		p.announce(0, "2001:db8:100::/48")
	}
	up1.announce(0, "20.5.0.0/25")
	up3.announce(0, "20.4.0.0/16", "10.2.0.0/16")
	for _, p := range []peer{up1, up2, up3} {
		p.send(bgp.NewEndOfRib(bgp.RF_IPv4_UC))
		p.send(bgp.NewEndOfRib(bgp.RF_IPv6_UC))
	}
	return up1, up2
}

// settle waits until the agent has every table, and nothing left to write.
func (t tree) settle() {
	t.Helper()
	t.shows(`{"/system": {"phase": "running"}}`)
	t.shows(`{"/summary": {"settled": true, "held": 0, "waiting": 0}}`)
}
