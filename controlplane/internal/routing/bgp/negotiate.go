package bgp

import (
	"net"
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/wire"
)

// offer returns the OPEN that speaker and client have in common.
func offer(asn attr.ASN, routerID netip.Addr, hold time.Duration, list []attr.Family, addPath AddPath) wire.Open {
	o := wire.Open{ASN: asn, RouterID: attr.RouterID(routerID), HoldTime: hold.Truncate(time.Second), Families: families(list), FourOctetAS: true}
	o.ExtendedNextHop = o.Families.Has(attr.IPv4)
	if addPath&AddPathReceive != 0 {
		o.AddPathReceive = o.Families
	}
	if addPath&AddPathSend != 0 {
		o.AddPathSend = o.Families
	}
	return o
}

func families(list []attr.Family) attr.Families {
	if len(list) == 0 {
		return attr.AllFamilies
	}
	return attr.FamiliesOf(list...)
}

// agreement is what two OPENs have in common.
type agreement struct {
	remote wire.Open
	// heard is the body of the peer's OPEN, as it came.
	heard    string
	local    netip.Addr
	hold     time.Duration
	families attr.Families
	// restart is the peer's capability, less what we do not grant.
	restart attr.Restart
	decoder wire.Decoder
	encoder wire.Encoder
}

func agree(conn net.Conn, ours, theirs *wire.Open) agreement {
	a := agreement{
		remote: *theirs, local: addressOf(conn.LocalAddr()),
		hold: min(ours.HoldTime, theirs.HoldTime), families: ours.Families & theirs.Families,
	}
	a.decoder = wire.Decoder{
		Families: a.families, AddPath: ours.AddPathReceive & theirs.AddPathSend & a.families,
		TwoOctet: !theirs.FourOctetAS, External: ours.ASN != theirs.ASN, Zone: addressOf(conn.RemoteAddr()).Zone(),
	}
	a.encoder = wire.Encoder{AddPath: ours.AddPathSend & theirs.AddPathReceive & a.families, TwoOctet: !theirs.FourOctetAS}
	if ours.Restart.Capable {
		a.restart = theirs.Restart
	}
	a.restart.Notification = a.restart.Notification && ours.Restart.Notification
	if !ours.Restart.LongLived {
		a.restart.LongLived, a.restart.LongLivedForwarding = false, 0
	}
	for f, most := range ours.Restart.LongLivedTime {
		a.restart.LongLivedTime[f] = min(a.restart.LongLivedTime[f], most)
	}
	return a
}

func (a *agreement) status() SessionStatus {
	s := SessionStatus{
		RouterID: attr.RouterAddr(a.remote.RouterID), LocalAddress: a.local, HoldTime: Duration(a.hold), Families: a.families.List(),
	}
	for _, c := range []struct {
		name string
		used bool
	}{
		{"four-octet-as", a.remote.FourOctetAS},
		{"route-refresh", a.remote.RouteRefresh},
		{"extended-next-hop", a.remote.ExtendedNextHop && a.families.Has(attr.IPv4)},
		{"add-path-receive", a.decoder.AddPath != 0},
		{"add-path-send", a.encoder.AddPath != 0},
		{"graceful-restart", a.restart.Capable},
		{"graceful-notification", a.restart.Notification},
		{"role", a.remote.Role != attr.NoRole},
		{"long-lived-graceful-restart", a.restart.LongLived},
	} {
		if c.used {
			s.Capabilities = append(s.Capabilities, c.name)
		}
	}
	return s
}

// exchangeOpens is the state OpenSent.
func (l *link) exchangeOpens(ours *wire.Open) (agreement, error) {
	_ = l.write(ours.Marshal()) // the read reports a broken connection
	body, err := l.expect(wire.TypeOpen, wire.UnexpectedInOpenSent)
	if err != nil {
		return agreement{}, err
	}
	theirs, err := wire.ParseOpen(body)
	if err != nil {
		return agreement{}, err
	}
	a := agree(l.conn, ours, &theirs)
	a.heard = string(body)
	return a, nil
}

// confirm is the state OpenConfirm.
func (l *link) confirm(a *agreement) error {
	if a.hold > 0 {
		l.hold = a.hold
	}
	_ = l.write(wire.Keepalive())
	_, err := l.expect(wire.TypeKeepalive, wire.UnexpectedInConfirm)
	l.hold = a.hold
	return err
}
