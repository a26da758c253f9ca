package agentapi

import (
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/pathattr"
)

// AppendJSON appends what encoding/json makes of the route, which takes that too long for a full table.
// A test holds the two together, and fails for a field that is missing here.
func (r *Route) AppendJSON(b []byte) ([]byte, error) {
	t := &jsonText{b: b}
	t.begin(element, '{')
	t.prefix(`"prefix":`, r.Prefix)
	t.wholeIfAny(`"table":`, uint64(r.Table))
	t.wholeIfAny(`"label":`, uint64(r.Label))
	if r.Use != "" {
		t.text(`"use":`, r.Use)
	}
	if r.BGP != nil {
		t.bgp(r.BGP)
	}
	if r.Forwarding != nil {
		t.forwarding(r.Forwarding)
	}
	t.end('}')
	return t.b[:len(t.b)-1], t.err
}

func (t *jsonText) bgp(s *rib.RouteStatus) {
	t.begin(`"bgp":`, '{')
	t.prefix(`"prefix":`, s.Prefix)
	t.truth(`"installed":`, s.Installed)
	t.truthIfSo(`"waiting":`, s.Waiting)
	t.truthIfSo(`"drop":`, s.Drop)
	listIfAny(t, `"next_hops":`, s.NextHops, func(t *jsonText, h *rib.Hop) {
		t.begin(element, '{')
		t.address(`"address":`, h.Address)
		t.whole(`"weight":`, h.Weight)
		t.end('}')
	})
	if s.AdvertisedBandwidth != nil {
		t.text(`"advertised_bandwidth":`, s.AdvertisedBandwidth.String())
	}
	if s.MinNextHops != 0 {
		t.other(`"min_next_hops":`, s.MinNextHops)
	}
	if len(s.RPAs) > 0 {
		t.other(`"rpas":`, s.RPAs)
	}
	if len(s.Sent) > 0 {
		t.other(`"sent":`, s.Sent)
	}
	if len(s.Paths) == 0 {
		t.other(`"paths":`, s.Paths)
	}
	listIfAny(t, `"paths":`, s.Paths, (*jsonText).path)
	t.end('}')
}

func (t *jsonText) path(p *rib.PathStatus) {
	t.begin(element, '{')
	t.text(`"peer":`, p.Peer)
	t.wholeIfAny(`"path_id":`, uint64(p.PathID))
	t.attributes(`"received":`, &p.Received)
	if p.Effective != nil {
		t.attributes(`"effective":`, p.Effective)
	}
	t.truth(`"valid":`, p.Valid)
	t.truth(`"best":`, p.Best)
	t.truth(`"multipath":`, p.Multipath)
	t.truthIfSo(`"stale":`, p.Stale)
	t.truthIfSo(`"long_lived_stale":`, p.LongLivedStale)
	t.whole(`"weight":`, p.Weight)
	if p.Via != (netip.Prefix{}) {
		t.prefix(`"via":`, p.Via)
	}
	if p.Why != nil {
		t.reason(`"why":`, p.Why)
	}
	listIfAny(t, `"chosen":`, p.Chosen, func(t *jsonText, r *rib.Reason) { t.reason(element, r) })
	t.truthIfSo(`"advertised":`, p.Advertised)
	t.end('}')
}

func (t *jsonText) reason(k key, r *rib.Reason) {
	t.begin(k, '{')
	t.text(`"stage":`, string(r.Stage))
	t.text(`"rule":`, r.Rule)
	t.text(`"detail":`, r.Detail)
	t.end('}')
}

func (t *jsonText) attributes(k key, a *rib.Attributes) {
	t.begin(k, '{')
	if a.NextHop.IsValid() {
		t.address(`"next_hop":`, a.NextHop)
	}
	t.text(`"as_path":`, a.ASPath)
	t.text(`"origin":`, a.Origin.String())
	if a.MED != nil {
		t.whole(`"med":`, uint64(*a.MED))
	}
	if a.LocalPref != nil {
		t.whole(`"local_pref":`, uint64(*a.LocalPref))
	}
	listIfAny(t, `"communities":`, a.Communities, func(t *jsonText, c *attr.Community) {
		t.b = append(pathattr.AppendCommunity(append(t.b, '"'), *c), '"', ',')
	})
	if a.LinkBandwidth != nil {
		t.text(`"link_bandwidth":`, a.LinkBandwidth.String())
	}
	t.truthIfSo(`"atomic_aggregate":`, a.AtomicAggregate)
	if a.OriginatorID.IsValid() {
		t.address(`"originator_id":`, a.OriginatorID)
	}
	t.addresses(`"cluster_list":`, a.ClusterList)
	t.wholeIfAny(`"only_to_customer":`, uint64(a.OnlyToCustomer))
	t.end('}')
}

func (t *jsonText) addresses(k key, list []netip.Addr) {
	listIfAny(t, k, list, func(t *jsonText, a *netip.Addr) { t.address(element, *a) })
}

func (t *jsonText) forwarding(f *Forwarding) {
	t.begin(`"forwarding":`, '{')
	t.text(`"owner":`, string(f.Owner))
	t.text(`"action":`, string(f.Action))
	t.truth(`"installed":`, f.Installed)
	listIfAny(t, `"next_hops":`, f.NextHops, (*jsonText).share)
	t.wholeIfAny(`"class":`, uint64(f.Class))
	t.wholeIfAny(`"group":`, uint64(f.Group))
	t.fraction(`"error":`, f.Error)
	t.truth(`"degraded":`, f.Degraded)
	if f.Reason != "" {
		t.text(`"reason":`, string(f.Reason))
	}
	t.end('}')
}

func (t *jsonText) share(s *Share) {
	t.begin(element, '{')
	t.whole(`"port":`, uint64(s.Port))
	t.text(`"mac":`, s.MAC.String())
	t.wholeIfAny(`"label":`, uint64(s.Label))
	t.addresses(`"addresses":`, s.Addresses)
	t.whole(`"wanted_weight":`, s.WantedWeight)
	t.fraction(`"wanted_share":`, s.WantedShare)
	t.whole(`"installed_weight":`, s.InstalledWeight)
	t.fraction(`"installed_share":`, s.InstalledShare)
	t.end('}')
}
