package rib

import "net/netip"

// Table is one of the tables that are kept for a peer (RFC 4271 section 3.2).
type Table string

// The tables.
const (
	Received   Table = "received"   // as the peer sent them
	Accepted   Table = "accepted"   // as the loop check and import policy left them
	Advertised Table = "advertised" // as the peer is sent them
)

// PeerPath is a path in one of a peer's tables.
type PeerPath struct {
	PathID uint32 `json:"path_id,omitempty"`
	Attributes
	// Used says that a received path forwards, and Why what keeps one from that.
	Used  bool    `json:"used,omitempty"`
	Stale bool    `json:"stale,omitempty"`
	Why   *Reason `json:"why,omitempty"`
}

// AppendPeerPrefixes is AppendPrefixes for those that may be in one of a peer's tables.
func (r *RIB) AppendPeerPrefixes(list []netip.Prefix, id PeerID, t Table, c *Cursor, limit int) ([]netip.Prefix, bool) {
	ids := &r.peers[id].offered
	if t == Advertised {
		ids = &r.peers[id].out.told
	}
	for ; limit > 0; limit-- {
		c.after = ids.next(c.after)
		if c.after == 0 {
			return list, false
		}
		list = append(list, r.dests.at(c.after).prefix())
	}
	return list, true
}

// PeerPaths returns what one of a peer's tables has for a prefix.
func (r *RIB) PeerPaths(id PeerID, t Table, prefix netip.Prefix) (paths []PeerPath) {
	p, at := r.peers[id], r.find(prefix)
	switch {
	case at == 0:
	case t != Advertised:
		for _, path := range r.describe(r.dests.at(at)).Paths {
			refused := path.Why != nil && (path.Why.Stage == StageLoop || path.Why.Stage == StageImport)
			if path.Peer != p.Name || t == Accepted && refused {
				continue
			}
			if t == Accepted && path.Effective != nil {
				path.Received = *path.Effective
			}
			paths = append(paths, PeerPath{path.PathID, path.Received, path.Weight > 0, path.Stale, path.Why})
		}
	case p.out.told.has(at) && (r.dests.at(at).advertised != 0 || p.getsDefault(r.dests.at(at))):
		sent, _ := r.exports(p, r.dests.at(at))
		for _, a := range sent {
			paths = append(paths, PeerPath{Attributes: a})
		}
	}
	return paths
}
