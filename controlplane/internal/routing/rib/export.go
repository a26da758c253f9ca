package rib

import (
	"cmp"
	"encoding/binary"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// offer is a path on its way to a peer.
type offer struct {
	// set is 0 for the default route that we originate to one peer.
	set    uint32
	source PeerID
	// sum is the link bandwidth to send where the next hop is our own.
	sum     attr.Bandwidth
	family  attr.Family
	drained bool
}

func (d *dest) offer() offer {
	return offer{d.advertised, d.source, d.bandwidth, d.family, d.flags&drained != 0}
}

// offer is what the peer is offered for d, unless it takes every path.
func (p *peer) offer(d *dest) offer {
	if p.getsDefault(d) {
		return offer{source: originator, sum: noBandwidth, family: d.family, drained: p.Out.DefaultDrained}
	}
	return d.offer()
}

var (
	forCustomers = &Reason{StageExport, "only-to-customer", "the path has come from a provider or a peer, so it goes only to customers"}
	splitHorizon = &Reason{StageExport, "split-horizon", "the advertised path came from this peer"}
	notReflected = &Reason{StageExport, "internal", "a path from an internal peer goes to another only where one is a route reflector client"}
	heldBack     = &Reason{StageExport, "well-known-community", "no-advertise, no-export or llgr-stale keeps it from this peer"}
	noOwnNextHop = &Reason{StageExport, "no-next-hop", "we have no next hop that this peer can take for the family"}
)

// nextHopIsSelf reports whether a route from source goes to a peer with our own next
// hop (RFC 4271 section 5.1.3). A link-local one means nothing on another link (RFC 2545 section 3).
func (r *RIB) nextHopIsSelf(to *peer, source PeerID, set uint32) bool {
	if !to.internal || to.Out.NextHopSelf || source < firstPeer {
		return true
	}
	a := r.nextHops.at(r.sets.at(set).nextHop).address
	return a.Is6() && a.IsLinkLocalUnicast()
}

// ownNextHop returns our next hop for routes of a family, which is not valid where we have none.
func (p *peer) ownNextHop(f attr.Family) netip.Addr {
	if a := p.Out.NextHop[f]; a.IsValid() {
		return a
	}
	if a := p.session.LocalAddress; f == attr.IPv4 || a.Is6() {
		return a
	}
	return netip.Addr{}
}

func (p *peer) takesNextHop(f attr.Family, a netip.Addr) bool {
	return a.IsValid() && (f == attr.IPv6 || a.Is4() || p.session.ExtendedNextHop)
}

// exportPath fills s with the attributes that a peer is sent, or says why it is sent nothing.
func (r *RIB) exportPath(to *peer, prefix netip.Prefix, o offer, s *attr.Set) rejection {
	from := r.peers[o.source]
	if from == to {
		return rejection{reason: splitHorizon}
	}
	if from.internal && to.internal && !from.Client && !to.Client { // RFC 4271 section 9.2, RFC 4456 section 6
		return rejection{reason: notReflected}
	}
	policy := to.Out.Policy
	if o.set == 0 {
		*s, policy = attr.Set{}, nil
	} else {
		r.unpack(o.set, s)
	}
	if o.source == originator && s.NextHop.IsValid() && s.NextHop == to.Address {
		return rejection{reason: splitHorizon}
	}
	if !mayCross(to, &s.Communities) {
		return rejection{reason: heldBack}
	}
	if s.OnlyToCustomer != 0 && (to.Role.Below() || to.Role == attr.Lateral) { // RFC 9234 section 5
		return rejection{reason: forCustomers}
	}
	if !to.internal {
		r.leaveAS(to, from, s)
	}
	self := r.nextHopIsSelf(to, o.source, o.set)
	if self {
		s.ClearBandwidth()
		if o.sum != noBandwidth {
			s.SetBandwidth(o.sum)
		}
	}
	result := policy.Run(prefix, s, r.cfg.ASN)
	if self && !result.SetNextHop {
		s.NextHop = to.ownNextHop(o.family)
	}
	if result.Rejected {
		return rejection{policy: result}
	}
	if !to.takesNextHop(o.family, s.NextHop) {
		return rejection{reason: noOwnNextHop}
	}
	if s.HasBandwidth && s.BandwidthAS == 0 { // it is ours
		s.BandwidthAS, s.BandwidthTransitive = r.cfg.ASN.TwoOctet(), to.Out.TransitiveBandwidth
	}
	if to.Out.NoBandwidth {
		s.ClearBandwidth()
	}
	if o.drained || r.cfg.Drained || to.drained { // RFC 8326 section 4.2; after policy, which must not undo a drain
		s.Communities.Add(attr.GracefulShutdown)
		s.LocalPref, s.HasLocalPref = 0, true
	}
	r.stamp(from, to, s)
	return rejection{}
}

// leaveAS takes out of a route what must not reach an external peer.
func (r *RIB) leaveAS(to, from *peer, s *attr.Set) {
	// RFC 4271 section 5.1.4: another AS's MED goes no further. Policy may set our own.
	if s.Path != "" && !from.local() {
		s.MED, s.HasMED = 0, false
	}
	if s.Communities[attr.Extended] != "" {
		s.Communities.DeleteFunc(func(c attr.Community) bool { return !c.Transitive() })
	}
	how := to.Out.PrivateAS
	if !how.Remove && !to.Out.OverrideAS {
		return
	}
	for asn := range s.Path.ASNs() {
		how.Remove = how.Remove && (how.All || asn.Private())
	}
	s.Path = s.Path.Map(func(asn attr.ASN) attr.ASN {
		switch private := how.Remove && asn.Private() && asn != to.ASN; {
		case private && how.Replace, asn == to.ASN && to.Out.OverrideAS:
			return r.cfg.ASN
		case private:
			return 0
		}
		return asn
	})
}

// mayCross applies the well-known communities (RFC 1997, RFC 9494 section 4.3).
func mayCross(to *peer, cs *attr.Communities) bool {
	switch {
	case cs[attr.Standard] == "":
		return true
	case cs.Has(attr.NoAdvertise), cs.Has(attr.LLGRStale) && !to.session.Restart.LongLived:
		return false
	}
	return to.internal || (!cs.Has(attr.NoExport) && !cs.Has(attr.NoExportSubconfed))
}

// stamp sets the attributes that depend only on the kind of session.
func (r *RIB) stamp(from, to *peer, s *attr.Set) {
	if !to.internal {
		if !to.LocalAS.ReplaceAS {
			s.Path = s.Path.Prepend(r.cfg.ASN, 1)
		}
		if to.LocalAS.ASN != 0 {
			s.Path = s.Path.Prepend(to.LocalAS.ASN, 1)
		}
		if to.Role.Above() || to.Role == attr.Lateral { // RFC 9234 section 5
			s.OnlyToCustomer = cmp.Or(s.OnlyToCustomer, to.LocalAS.ASN, r.cfg.ASN)
		}
		s.LocalPref, s.HasLocalPref, s.OriginatorID, s.ClusterList = 0, false, 0, ""
		return
	}
	if !s.HasLocalPref {
		s.LocalPref, s.HasLocalPref = defaultLocalPref, true
	}
	if from.internal { // RFC 4456 section 8
		if s.OriginatorID == 0 {
			s.OriginatorID = from.session.RouterID
		}
		s.ClusterList = string(binary.BigEndian.AppendUint32(nil, r.cfg.RouterID)) + s.ClusterList
	}
}
