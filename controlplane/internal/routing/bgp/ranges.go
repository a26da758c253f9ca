package bgp

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/internal/problem"
)

const defaultRangeLimit = 100

func (p *Peer) limit() int { return int(cmp.Or(p.Limit, defaultRangeLimit)) }

func (c *Config) checkRange(at string, i int, ps *problem.List) {
	p, most := &c.Peers[i], 0
	switch r := p.Range; {
	case p.Address.IsValid():
		ps.Addf(at+".range", `a peer has one of "address", "on-port" and "range"`)
	case r != r.Masked():
		ps.Addf(at+".range", "%s has host bits set; did you mean %s?", r, r.Masked())
	case r.Addr().Is4In6() || r.Addr().IsMulticast() || r.Addr().Is6() && r.Addr().IsLinkLocalUnicast():
		ps.Addf(at+".range", `%s is not of plain unicast addresses; for a link-local peer, set "on-port"`, r)
	}
	for j := range c.Peers {
		switch other := &c.Peers[j]; {
		case j < i && other.Range == p.Range:
			ps.Addf(at+".range", "%s stands twice", p.Range)
		case !other.Range.IsValid():
			most++
		case j <= i:
			most += other.limit()
		}
	}
	if most > maxPeers {
		ps.Addf(at+".limit", "that allows %d peers in all; the limit is %d", most, maxPeers)
	}
}

func (c *Config) hasRanges() bool {
	return slices.ContainsFunc(c.Peers, func(p Peer) bool { return p.Range.IsValid() })
}

// rangeOf returns the longest range that has an address, or nil.
func (c *Config) rangeOf(a netip.Addr) (found *Peer) {
	for i := range c.Peers {
		if p := &c.Peers[i]; p.Range.Contains(a) && (found == nil || p.Range.Bits() > found.Range.Bits()) {
			found = p
		}
	}
	return found
}

// Knows reports whether a name is that of a peer or of a range, or is an address inside a range.
func (c *Config) Knows(name string) bool {
	address, _ := netip.ParseAddr(name) // no range has the zero one
	return c.rangeOf(address) != nil || slices.ContainsFunc(c.Peers, func(p Peer) bool { return p.Label() == name })
}

// caller returns the peer that a range makes of an address.
func (c *Config) caller(of *Peer, a netip.Addr) Peer {
	p := c.withShut(*of)
	p.Name, p.Address, p.Passive, p.rangeName = a.String(), a, true, of.Label()
	return c.withShut(p)
}

func (c *Config) withShut(p Peer) Peer {
	if message, shut := c.Shut[p.Label()]; shut {
		p.Disabled, p.shut, p.farewell = true, true, message
	}
	return p
}

// expand returns the peers that a configuration names, and then those who have called and that its ranges still take.
func (s *Speaker) expand(c *Config) (peers []Peer) {
	named, taken := map[netip.Addr]bool{}, map[*Peer]int{}
	for _, p := range c.Peers {
		if !p.Range.IsValid() {
			peers, named[p.Address] = append(peers, c.withShut(p)), true
		}
	}
	for _, p := range s.peers {
		if p.rangeName == "" || named[p.Address] {
			continue
		}
		if of := c.rangeOf(p.Address); of != nil && taken[of] < of.limit() {
			taken[of]++
			peers = append(peers, c.caller(of, p.Address))
		}
	}
	return peers
}

func (s *Speaker) callers(of *Peer) (n int) {
	for _, p := range s.peers {
		if p.Range == of.Range {
			n++
		}
	}
	return n
}

// admitCaller makes a peer of a stranger inside a range, or says why not.
func (s *Speaker) admitCaller(remote, local netip.Addr) (_ *peer, refusal string) {
	of := s.cfg.rangeOf(remote)
	known := func(p *peer) bool { return p.Address == remote || p.Label() == remote.String() }
	if of == nil || s.stopped() || of.LocalAddress.IsValid() && of.LocalAddress != local || slices.ContainsFunc(s.peers, known) {
		return nil, "it matches no peer"
	}
	s.forgetCallers()
	if s.callers(of) >= of.limit() {
		return nil, "the range " + of.Label() + " has reached its limit"
	}
	p := s.configurePeer(s.cfg.caller(of, remote))
	s.peers = append(s.peers, p)
	return p, ""
}

// forgetCallers removes the peers of ranges that have no connection, no stale path and nothing to sit out.
func (s *Speaker) forgetCallers() {
	s.peers = slices.DeleteFunc(s.peers, func(p *peer) bool {
		gone := p.rangeName != "" && len(p.sessions) == 0 && s.rib.Kept(p.id) == 0 && !p.held() && !p.shut
		if gone {
			s.remove(p)
		}
		return gone
	})
}

// RangeStatus is how full a range is.
type RangeStatus struct {
	Name  string       `json:"name"`
	Range netip.Prefix `json:"range"`
	Peers int          `json:"peers"`
	Limit int          `json:"limit"`
}

// Ranges returns them in the order of the configuration.
func (s *Speaker) Ranges() (list []RangeStatus) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range s.cfg.Peers {
		if of := &s.cfg.Peers[i]; of.Range.IsValid() {
			list = append(list, RangeStatus{of.Label(), of.Range, s.callers(of), of.limit()})
		}
	}
	return list
}
