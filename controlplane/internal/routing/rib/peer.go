package rib

import (
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// PeerID names a peer until it is removed.
type PeerID uint16

// Our own paths come from these two.
const (
	originator PeerID = iota
	aggregator
	firstPeer
)

// PeerConfig is how the RIB treats a peer.
type PeerConfig struct {
	Name    string
	Address netip.Addr
	// ASN changes only while the peer has no session and no path.
	ASN attr.ASN
	// Disabled peers are not waited for.
	Disabled bool
	// Client makes an internal peer a route reflector client (RFC 4456).
	Client bool
	// Role is what we are to the peer.
	Role attr.Role
	// LocalAS is what the peer knows us as, if not by our own ASN.
	LocalAS LocalAS
	In      Ingress
	Out     Egress
}

// LocalAS is an ASN that stands between a peer and our own (RFC 7705 section 3).
type LocalAS struct {
	ASN attr.ASN
	// NoPrepend keeps it out of received paths, and ReplaceAS keeps our own out of those that are sent.
	NoPrepend, ReplaceAS bool
}

// Ingress is what a peer's paths must pass.
type Ingress struct {
	Policy         *filter.Program
	AllowOwnAS     int
	EnforceFirstAS bool
	// Bandwidth, unless 0, is that of the link: a path's own where it has none, and otherwise its bound.
	Bandwidth attr.Bandwidth
}

// Egress is what is done to the routes that a peer is sent.
type Egress struct {
	Policy      *filter.Program
	NextHopSelf bool
	// NextHop is our own for each family, in place of the session's local address.
	NextHop [attr.NumFamilies]netip.Addr
	// NoBandwidth sends no link bandwidth, and TransitiveBandwidth the transitive form.
	NoBandwidth, TransitiveBandwidth bool
	// Default is the families in which it is sent a default route of our own, past
	// its policy. DefaultDrained has those sent as drained.
	Default        attr.Families
	DefaultDrained bool
	PrivateAS      PrivateAS
	// OverrideAS puts our ASN in place of the peer's.
	OverrideAS bool
}

// PrivateAS says what becomes of the private ASNs in a path. The peer's own stays, since it needs that to see a loop.
type PrivateAS struct {
	// Remove acts on a path that has only such, and with All on any. Replace puts our ASN in their place.
	Remove, All, Replace bool
}

// Session is what an established session negotiated.
type Session struct {
	RouterID     uint32
	LocalAddress netip.Addr
	Families     attr.Families
	// AddPath is the families in which the peer is sent every path.
	AddPath attr.Families
	// ExtendedNextHop lets IPv4 routes go with an IPv6 next hop.
	ExtendedNextHop bool
	// Restart is the peer's capability, less what we do not grant.
	Restart attr.Restart
}

type peer struct {
	PeerConfig
	id       PeerID
	internal bool
	// session is the last one, and isUp says whether it still stands.
	session Session
	isUp    bool
	counts  PeerCounts
	out     adjacencyOut
	// offered has every dest with a path of the peer's, and some that had one.
	offered bitset

	retained [attr.NumFamilies]retention
	// endOfRIB is the families that this session has sent in full.
	endOfRIB attr.Families
	// synced is set once any session has sent the whole table.
	synced   bool
	lastNews time.Time
	// cutOff says that its port is down.
	cutOff bool
	// failed says that its session has ended, and that none of its paths is kept.
	failed bool
	// mute says that its export policy lets no route out.
	mute bool
	// drained says that an RPA makes a last resort of all routes from and to it.
	drained bool
}

func (p *peer) local() bool { return p.id < firstPeer }

// AddPeer adds a peer with no session.
func (r *RIB) AddPeer(cfg PeerConfig) PeerID {
	i := slices.Index(r.peers, nil)
	if i < 0 {
		i, r.peers = len(r.peers), append(r.peers, nil)
	}
	r.peers[i] = &peer{PeerConfig: cfg, id: PeerID(i), internal: cfg.ASN == r.cfg.ASN}
	r.rebind()
	return PeerID(i)
}

// RemovePeer forgets a peer and its paths. It commits.
func (r *RIB) RemovePeer(now time.Time, id PeerID) {
	r.peers[id].Disabled = true
	r.PeerDown(now, id, false)
	r.After(func() {
		r.peers[id] = nil
		r.rebind()
	})
	r.Commit(now)
}

// ConfigurePeer changes how a peer is treated. Its paths go through a changed
// import policy again, and it is sent what a changed export policy gives.
func (r *RIB) ConfigurePeer(id PeerID, cfg PeerConfig) {
	p := r.peers[id]
	// Of equal programs keep the old one, so that the settings compare as values.
	if cfg.In.Policy.Equal(p.In.Policy) {
		cfg.In.Policy = p.In.Policy
	}
	if cfg.Out.Policy.Equal(p.Out.Policy) {
		cfg.Out.Policy = p.Out.Policy
	}
	old := p.PeerConfig
	p.PeerConfig, p.internal = cfg, cfg.ASN == r.cfg.ASN
	if old.identity() != cfg.identity() {
		r.rebind()
	}
	recast := old.Role != cfg.Role || old.LocalAS != cfg.LocalAS
	if old.In != cfg.In || recast {
		r.reimport(p)
	}
	r.noteAudience()
	for _, to := range r.up {
		if (to == p && (old.Out != cfg.Out || recast)) || (to.internal && old.Client != cfg.Client) {
			r.markAll(to, attr.AllFamilies)
		}
	}
}

func (r *RIB) reimport(p *peer) {
	imp := importer{rib: r, from: p}
	r.sweep(p, func(id uint32, d *dest, path *path) bool {
		r.setEffective(id, path, imp.stored(d, path))
		return true
	}, imp.done)
}

// SetCutOff says whether a peer's port is down. The start does not wait for such a peer.
func (r *RIB) SetCutOff(id PeerID, cutOff bool) { r.peers[id].cutOff = cutOff }

// PeerUp starts a session with a peer that has none, and is not [RIB.Sweeping]. It commits.
func (r *RIB) PeerUp(now time.Time, id PeerID, s Session) {
	p := r.peers[id]
	if p.session.RouterID != s.RouterID { // stale paths now break ties differently
		r.sweep(p, func(id uint32, _ *dest, _ *path) bool { r.touch(id, cause(p.id)); return true }, nil)
	}
	p.session, p.isUp, p.failed, p.endOfRIB, p.lastNews = s, true, false, 0, now
	p.out = adjacencyOut{endOfRIB: s.Families}
	r.up = append(r.up, p)
	r.noteAudience()
	r.resume(now, p)
	if !p.mute {
		// Pull passes over what there is nothing to say of.
		p.out.dirty = allUpTo(r.dests.last)
	}
}

// PeerDown ends a peer's session, if it has one. If graceful, because the
// connection broke without a NOTIFICATION, paths are kept as the peer asked;
// otherwise all go, stale ones too. It commits.
func (r *RIB) PeerDown(now time.Time, id PeerID, graceful bool) {
	p := r.peers[id]
	out := p.out
	p.failed = p.failed || p.isUp && (!graceful || !p.session.Restart.Capable)
	graceful, p.isUp, p.out = graceful && p.isUp, false, adjacencyOut{}
	r.up = slices.DeleteFunc(r.up, func(q *peer) bool { return q == p })
	r.noteAudience()
	r.watchPeerDown(id)
	if out.told.count > 0 {
		r.begin(&walk{todo: out.told, visit: func(id uint32, d *dest) {
			d.told--
			r.collect(id)
		}})
	}
	r.suspend(now, p, graceful)
}

// PeerSilent is PeerDown for a peer whose hold timer has expired. It may well not forward,
// so its paths are kept only as a last resort, and only under long-lived graceful restart.
func (r *RIB) PeerSilent(now time.Time, id PeerID) {
	restart := &r.peers[id].session.Restart
	restart.Families = 0
	r.PeerDown(now, id, restart.LongLived)
}

// Receive takes in an UPDATE from a peer with a session.
func (r *RIB) Receive(now time.Time, id PeerID, u *attr.Update) {
	p := r.peers[id]
	p.lastNews = now
	for _, n := range u.Withdrawn {
		r.withdraw(p, n)
	}
	var ids [lookAhead]uint32
	for i := range u.Announced {
		a := &u.Announced[i]
		imp := importer{rib: r, from: p}
		imp.load(r.intern(&a.Set), &a.Set)
		for list := range slices.Chunk(a.NLRI, lookAhead) {
			r.addAll(list, &ids)
			for j, n := range list {
				r.put(p, ids[j], n.PathID, imp.received, imp.effective(n.Prefix, false))
			}
		}
		imp.done()
		if r.rpas != nil {
			r.rpas.countReceived(p, a.NLRI)
		}
	}
	if u.EndOfRIB != 0 {
		r.endOfRIB(p, u.EndOfRIB)
	}
}
