package rib

import (
	"encoding/binary"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// offer is a path on its way to a peer.
type offer struct {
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

var (
	splitHorizon = &Reason{StageExport, "split-horizon", "the advertised path came from this peer"}
	notReflected = &Reason{StageExport, "internal", "a path from an internal peer goes to another only where one is a route reflector client"}
	heldBack     = &Reason{StageExport, "well-known-community", "no-advertise, no-export or llgr-stale keeps it from this peer"}
	noOwnNextHop = &Reason{StageExport, "no-next-hop", "we have no next hop that this peer can take for the family"}
)

// nextHopIsSelf reports whether a route from source goes to a peer with our
// own next hop (RFC 4271 section 5.1.3).
func (r *RIB) nextHopIsSelf(to *peer, source PeerID) bool {
	return !to.internal || to.Out.NextHopSelf || source < firstPeer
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
	r.unpack(o.set, s)
	if !mayCross(to, &s.Communities) {
		return rejection{reason: heldBack}
	}
	if !to.internal {
		// RFC 4271 section 5.1.4: another AS's MED goes no further. Policy may set our own.
		if s.Path != "" {
			s.MED, s.HasMED = 0, false
		}
		if s.Communities[attr.Extended] != "" {
			s.Communities.DeleteFunc(func(c attr.Community) bool { return !c.Transitive() })
		}
	}
	self := r.nextHopIsSelf(to, o.source)
	if self {
		s.ClearBandwidth()
		if o.sum != noBandwidth {
			s.SetBandwidth(o.sum)
		}
	}
	result := to.Out.Policy.Run(prefix, s, r.cfg.ASN)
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
	if o.drained || r.cfg.Drained { // RFC 8326 section 4.2; after policy, which must not undo a drain
		s.Communities.Add(attr.GracefulShutdown)
		s.LocalPref, s.HasLocalPref = 0, true
	}
	r.stamp(from, to, s)
	return rejection{}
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
		s.Path = s.Path.Prepend(r.cfg.ASN, 1)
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
