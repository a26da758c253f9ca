package rib

import (
	"cmp"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// rejection is why importPath or exportPath refused a path. The zero value accepts.
type rejection struct {
	reason *Reason
	policy filter.Result
}

func (why rejection) refuses() bool { return why.reason != nil || why.policy.Rejected }

var (
	ownAS      = &Reason{StageLoop, "as-path-loop", "our own AS is in the path"}
	notFirstAS = &Reason{StageLoop, "first-as", "the path does not start with the peer's AS"}
	leaked     = &Reason{StageLoop, "route-leak", "it is marked as only for customers, and has come the wrong way"}
	reflected  = &Reason{StageLoop, "reflection-loop", "our own router ID is the originator or in the cluster list"}
)

// importPath checks a received path for loops and takes it through import policy, editing s.
func (r *RIB) importPath(from *peer, prefix netip.Prefix, s *attr.Set) rejection {
	switch {
	case s.Path.Count(r.cfg.ASN) > from.In.AllowOwnAS, // RFC 4271 section 9.1.2
		from.LocalAS.ASN != 0 && s.Path.Count(from.LocalAS.ASN) > from.In.AllowOwnAS:
		return rejection{reason: ownAS}
	case from.In.EnforceFirstAS && !from.internal && s.Path.First() != from.ASN:
		return rejection{reason: notFirstAS}
	case from.internal && (s.OriginatorID == r.cfg.RouterID || s.InClusterList(r.cfg.RouterID)): // RFC 4456 section 8
		return rejection{reason: reflected}
	case s.OnlyToCustomer != 0 && (from.Role.Above() || from.Role == attr.Lateral && s.OnlyToCustomer != from.ASN): // RFC 9234 section 5
		return rejection{reason: leaked}
	}
	if from.Role.Below() || from.Role == attr.Lateral {
		s.OnlyToCustomer = cmp.Or(s.OnlyToCustomer, from.ASN)
	}
	if link := from.In.Bandwidth; link > 0 && (!s.HasBandwidth || s.Bandwidth > link) {
		s.SetBandwidth(link)
	}
	neighborAS := cmp.Or(s.Path.First(), from.ASN)
	if as := from.LocalAS; as.ASN != 0 && !as.NoPrepend {
		s.Path = s.Path.Prepend(as.ASN, 1)
	}
	result := from.In.Policy.Run(prefix, s, neighborAS)
	if from.drained { // RFC 8326 section 4.2, for a peer that does not do so itself
		s.Communities.Add(attr.GracefulShutdown)
	}
	return rejection{policy: result}
}

// importer imports a run of one peer's paths, and does the work once for
// neighbours in the run that must fare alike.
type importer struct {
	rib  *RIB
	from *peer
	// received and result each hold a reference; before and after are their values.
	received, result uint32
	before, after    attr.Set
	// known says that result is the answer for this family and staleness.
	known     bool
	family    attr.Family
	longLived bool
}

// load takes over the caller's reference to the set.
func (m *importer) load(id uint32, s *attr.Set) {
	m.rib.release(m.received)
	m.received, m.before, m.known = id, *s, false
}

// stored is effective for a path that is in the table.
func (m *importer) stored(d *dest, p *path) uint32 {
	if p.received != m.received {
		var s attr.Set
		m.rib.unpack(p.received, &s)
		m.load(m.rib.retain(p.received), &s)
	}
	return m.effective(d.prefix(), p.longLived)
}

// effective returns the loaded set as it is after import, or 0 if it is rejected.
func (m *importer) effective(prefix netip.Prefix, longLived bool) uint32 {
	r, family := m.rib, attr.FamilyOf(prefix.Addr())
	if m.known && family == m.family && longLived == m.longLived {
		return m.result
	}
	m.known, m.family, m.longLived = !m.from.In.Policy.ByPrefix(), family, longLived
	s, old := m.before, m.result
	why := r.importPath(m.from, prefix, &s)
	if longLived { // after policy, which must not make a stale path look fresh
		s.Communities.Add(attr.LLGRStale)
	}
	switch {
	case why.refuses():
		m.result = 0
	case s == m.before:
		m.result = r.retain(m.received)
	case old != 0 && s == m.after:
		m.result = r.retain(old)
	default:
		m.result = r.intern(&s)
	}
	m.after = s
	r.release(old)
	return m.result
}

func (m *importer) done() {
	m.rib.release(m.received)
	m.rib.release(m.result)
}
