// Package inject replays an MRT file into an agent over BGP, with a session
// for each recorded peer and next hops mapped to the agent's neighbours.
package inject

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/mrtfile"
)

// Options says what to take from a file.
type Options struct {
	// Peers, unless it is 0, keeps the first so many peers that announce a route.
	Peers int
	// SkipBad passes over bad records, and stops without error where the file is cut off.
	SkipBad bool
}

// Recording is an MRT file that has been read through once. Its routes stay on
// disk, so its size does not matter.
type Recording struct {
	path    string
	options Options
	peers   []*recordedPeer // in the order of their first route
	// privateASNs holds those that the agent cannot have, or it would see loops.
	privateASNs map[uint32]bool
	left        omitted
}

type recordedPeer struct {
	mrtfile.Peer
	nextHops []recordedHop // in the order of their first route
	seen     map[recordedHop]bool
	addPath  bool
	goesDown bool
}

// recordedHop is a next hop as the routes of one family use it.
type recordedHop struct {
	address netip.Addr
	family  attr.Family
}

func hopOf(e mrtfile.Event) recordedHop {
	hop := recordedHop{e.NextHop, attr.FamilyOf(e.Announced[0].Prefix.Addr())}
	if !hop.address.IsValid() {
		hop.address = e.Peer.Address
	}
	return hop
}

// Scan reads the file, so that any fault in it shows before a route is sent.
func Scan(ctx context.Context, path string, options Options) (*Recording, error) {
	if info, err := os.Stat(path); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a plain file; it is read twice, so a pipe or a folder will not do", path)
	}
	r := &Recording{path: path, options: options, privateASNs: map[uint32]bool{}}
	index := map[mrtfile.Peer]*recordedPeer{}
	var own int
	left, err := r.each(ctx, func(e mrtfile.Event) error {
		p := index[e.Peer]
		switch {
		case e.Peer.IsRecorder():
			own += len(e.Announced)
		case len(e.Announced) > 0:
			if p == nil {
				p = &recordedPeer{Peer: e.Peer, seen: map[recordedHop]bool{}}
				index[e.Peer], r.peers = p, append(r.peers, p)
			}
			r.note(p, e)
		case e.Down && p != nil:
			p.goesDown = true
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	r.left, r.left.RecorderRoutes = left, own
	if len(r.peers) == 0 {
		return nil, errors.Join(fmt.Errorf("%s: no peer in it announces an IPv4 or IPv6 unicast route", path), left.firstFault)
	}
	if options.Peers > 0 && options.Peers < len(r.peers) {
		r.left.Peers, r.peers = len(r.peers)-options.Peers, r.peers[:options.Peers]
	}
	return r, nil
}

func (r *Recording) note(p *recordedPeer, e mrtfile.Event) {
	if hop := hopOf(e); !p.seen[hop] {
		p.seen[hop], p.nextHops = true, append(p.nextHops, hop)
	}
	p.addPath = p.addPath || slices.ContainsFunc(e.Announced, func(n mrtfile.NLRI) bool { return n.PathID != 0 })
	r.noteASN(p.ASN)
	for _, segment := range e.Attributes.ASPath {
		for _, asn := range segment.ASNs {
			r.noteASN(asn)
		}
	}
}

func (r *Recording) noteASN(asn uint32) {
	if asn == usualASN || asn >= firstWidePrivateASN {
		r.privateASNs[asn] = true
	}
}

// each visits every event, and returns what it passed over.
func (r *Recording) each(ctx context.Context, visit func(mrtfile.Event) error) (left omitted, err error) {
	reader, err := mrtfile.Open(r.path)
	if err != nil {
		return left, err
	}
	defer reader.Close()
	for more := true; more && ctx.Err() == nil; {
		event, err := reader.Next()
		fault, isFault := errors.AsType[*mrtfile.RecordError](err)
		switch {
		case err == nil:
			if err := visit(event); err != nil {
				return left, err
			}
		case isFault && r.options.SkipBad:
			if left.BadRecords++; left.firstFault == nil {
				left.firstFault, left.FirstBadRecord = err, err.Error()
			}
			more = fault.Skippable
		case isFault && (fault.Record > 1 || fault.Skippable):
			return left, fmt.Errorf("%w; --skip-bad sends what can be read", err)
		case isFault || !errors.Is(err, io.EOF):
			return left, err
		default:
			more = false
		}
	}
	left.OtherRecords = reader.Skipped()
	return left, ctx.Err()
}

// nextHops lists the distinct next hops of some peers.
func nextHops(peers []*recordedPeer) (hops []recordedHop) {
	seen := map[recordedHop]bool{}
	for _, p := range peers {
		for _, hop := range p.nextHops {
			if !seen[hop] {
				seen[hop], hops = true, append(hops, hop)
			}
		}
	}
	return hops
}
