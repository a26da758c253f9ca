package inject

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/mrtfile"
)

// Replay sends the recording as fast as the agent takes it, ends each session's
// table with End-of-RIB, and calls sent. It then holds the sessions, and so the
// routes, until ctx ends, and returns nil. Where the agent has fewer peers than
// the recording, the first recorded ones are sent.
func (r *Recording) Replay(ctx context.Context, to *Agent, sent func(Report) error) error {
	peers := r.peers[:min(len(r.peers), len(to.peers))]
	report := report{Omitted: r.left}
	report.Omitted.PeersWithoutPlace = len(r.peers) - len(peers)
	hops := nextHops(peers)
	mapped := to.mapNextHops(hops)
	for _, hop := range hops {
		report.NextHops = append(report.NextHops, mappedHop{Family: hop.family.String(), Recorded: hop.address, Neighbor: mapped[hop]})
	}

	// Until all is sent an interrupt aborts the sessions, which frees a blocked
	// write. After that they end with a Cease.
	live, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	keep := context.AfterFunc(ctx, abort)
	var sessions []*session
	byPeer := map[mrtfile.Peer]*session{}
	for i, as := range to.assign(peers) {
		s, err := dial(live, to.listen, as, peers[i], i)
		if err != nil {
			return cmp.Or(interrupted(ctx), err)
		}
		defer s.client.Close()
		s.nextHops, s.left = mapped, &report.Omitted
		sessions, byPeer[peers[i].Peer] = append(sessions, s), s
	}
	_, err := r.each(ctx, func(e mrtfile.Event) error { return byPeer[e.Peer].send(e) })
	for _, s := range sessions {
		if err == nil {
			err = s.explain(cmp.Or(s.client.EndOfRIB(), s.client.Flush()))
		}
		report.Sessions = append(report.Sessions, s.sessionReport)
	}
	if !keep() || err != nil {
		return cmp.Or(interrupted(ctx), err)
	}
	if err := sent(report); err != nil {
		return err
	}
	return hold(ctx, sessions)
}

func interrupted(ctx context.Context) error {
	if ctx.Err() == nil {
		return nil
	}
	return errors.New("interrupted before the whole file was sent")
}

func hold(ctx context.Context, sessions []*session) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	ended := make(chan error, len(sessions))
	var watchers sync.WaitGroup
	for _, s := range sessions {
		watchers.Go(func() {
			select {
			case <-ctx.Done():
			case <-s.client.Done():
				ended <- s.explain(cmp.Or(s.client.Err(), errors.New("it has ended")))
				stop()
			}
		})
	}
	watchers.Wait()
	close(ended)
	return <-ended
}

// session is one recorded peer, speaking as one of the agent's.
type session struct {
	sessionReport
	client   *bgp.Client
	internal bool
	families attr.Families
	// collapse says that the peer has several paths to a prefix and the session
	// has no add-path, so the latest stands for them all.
	collapse bool
	// held maps what the agent holds to its recorded path id. It is nil where
	// nothing will ask, since a full table's would be large.
	held     map[attr.NLRI]uint32
	nextHops map[recordedHop]netip.Addr
	left     *omitted
}

// anyASN is for documentation (RFC 5398).
const anyASN = 64496

func dial(ctx context.Context, listen netip.AddrPort, as bgp.Peer, recorded *recordedPeer, index int) (*session, error) {
	asn := attr.ASN(cmp.Or(uint32(as.ASN), recorded.ASN, anyASN)) // the agent may take any
	s := &session{sessionReport: sessionReport{
		RecordedAddress: recorded.Address, RecordedASN: recorded.ASN,
		Peer: cmp.Or(as.Name, as.Address.String()), Address: as.Address, ASN: uint32(asn),
	}}
	const firstRouterID = 198<<24 | 19<<16 | 1
	config := bgp.ClientConfig{
		Remote: netip.AddrPortFrom(cmp.Or(as.LocalAddress, listen.Addr()), listen.Port()), Local: as.Address,
		ASN: asn, RouterID: attr.RouterAddr(firstRouterID + uint32(index)), Password: as.Password,
	}
	if recorded.addPath {
		config.AddPath = bgp.AddPathSend
	}
	var err error
	if s.client, err = bgp.Dial(ctx, config); err != nil {
		return nil, fmt.Errorf("%w; is the agent running, with this configuration?", s.explain(err))
	}
	negotiated := s.client.Session()
	s.internal, s.families = s.client.RemoteASN() == asn, attr.FamiliesOf(negotiated.Families...)
	s.collapse = recorded.addPath && !slices.Contains(negotiated.Capabilities, "add-path-send")
	if s.PathsCollapsed = s.collapse; s.collapse || recorded.goesDown {
		s.held = map[attr.NLRI]uint32{}
	}
	return s, nil
}

func (s *session) explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the session as peer %s: %w", s.Peer, err)
}

// send does nothing on a nil session, which is a peer that is left out.
func (s *session) send(e mrtfile.Event) error {
	switch {
	case s == nil:
		return nil
	case e.Down:
		return s.withdraw(slices.Collect(maps.Keys(s.held)))
	case len(e.Announced) > 0:
		return s.announce(e)
	}
	var list []attr.NLRI
	for _, recorded := range e.Withdrawn {
		n := s.nlri(recorded)
		if id, held := s.held[n]; s.families.Has(n.Family()) && (!held || id == recorded.PathID) {
			list = append(list, n)
		}
	}
	return s.withdraw(list)
}

func (s *session) nlri(recorded mrtfile.NLRI) attr.NLRI {
	if s.collapse {
		return attr.NLRI{Prefix: recorded.Prefix}
	}
	return attr.NLRI(recorded)
}

func (s *session) withdraw(list []attr.NLRI) error {
	if len(list) == 0 {
		return nil
	}
	for _, n := range list {
		delete(s.held, n)
	}
	s.Withdrawn += len(list)
	return s.explain(s.client.Withdraw(list...))
}

func (s *session) announce(e mrtfile.Event) error {
	hop := hopOf(e)
	if !s.families.Has(hop.family) {
		s.left.RoutesOfOtherFamily += len(e.Announced)
		return nil
	}
	list := make([]attr.NLRI, len(e.Announced))
	for i, recorded := range e.Announced {
		if list[i] = s.nlri(recorded); s.held != nil {
			s.held[list[i]] = recorded.PathID
		}
	}
	err := s.client.AnnounceRaw(s.adapt(e.Attributes).Block(), false, s.nextHops[hop], list...)
	if errors.Is(err, bgp.ErrAttributes) {
		// RFC 7606: an older path must not stand for the one that replaced it.
		s.left.MalformedRoutes += len(list)
		return s.withdraw(list)
	}
	s.Announced += len(list)
	return s.explain(err)
}

// adapt makes attributes that were recorded on one kind of session, or in a
// dump, lawful on this one (RFC 4271 section 5, RFC 7606 section 7).
func (s *session) adapt(a mrtfile.Attributes) mrtfile.Attributes {
	const (
		wellKnown                                    = 0x40
		origin, localPref, originatorID, clusterList = 1, 5, 9, 10
	)
	a.Others = slices.DeleteFunc(slices.Clone(a.Others), func(x mrtfile.Attribute) bool {
		return !s.internal && (x.Type == localPref || x.Type == originatorID || x.Type == clusterList)
	})
	supply := func(kind uint8, value ...byte) {
		if !slices.ContainsFunc(a.Others, func(x mrtfile.Attribute) bool { return x.Type == kind }) {
			a.Others = append(a.Others, mrtfile.Attribute{Flags: wellKnown, Type: kind, Value: value})
		}
	}
	supply(origin, byte(attr.Incomplete))
	if s.internal {
		supply(localPref, 0, 0, 0, 100)
	} else if len(a.ASPath) == 0 {
		a.ASPath = []mrtfile.Segment{{Type: mrtfile.Sequence, ASNs: []uint32{s.ASN}}}
	}
	return a
}
