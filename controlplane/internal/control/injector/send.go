package injector

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
)

const defaultLocalPref = 100

// sender holds what one session has been sent.
type sender struct {
	client *bgp.Client
	sent   map[netip.Prefix][]sentPath
}

// sentPath points into a wanted slice, which many prefixes may share.
type sentPath struct {
	id  uint32
	set *attr.Set
}

// batch is the differences for some prefixes, gathered so that UPDATEs are full.
type batch struct {
	announce map[announcement][]attr.NLRI
	withdraw []attr.NLRI
	refused  map[netip.Prefix]error
	// announced counts the paths that went.
	announced int
}

type announcement struct {
	set    attr.Set
	family attr.Family
}

// send writes changes until the session ends.
func (in *Injector) send(client *bgp.Client) {
	s := sender{client: client, sent: map[netip.Prefix][]sentPath{}}
	for first := true; ; first = false {
		routes, changes := in.takeDirty()
		b := s.write(routes)
		if first {
			_ = client.EndOfRIB() // Flush reports a lost session
		}
		if client.Flush() != nil {
			return
		}
		in.wrote(routes, changes, b)
		select {
		case <-in.wake:
		case <-client.Done():
			return
		}
	}
}

func (in *Injector) takeDirty() (Routes, uint64) {
	in.mu.Lock()
	defer in.mu.Unlock()
	routes := make(Routes, len(in.dirty))
	for prefix := range in.dirty {
		routes[prefix] = in.wanted[prefix]
	}
	in.dirty, in.writing = map[netip.Prefix]struct{}{}, len(routes)
	return routes, in.changes
}

func (in *Injector) wrote(routes Routes, changes uint64, b *batch) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for prefix := range routes {
		in.refused[prefix] = b.refused[prefix]
		if b.refused[prefix] == nil {
			delete(in.refused, prefix)
		}
	}
	in.status.Announced += uint64(b.announced)
	in.status.Withdrawn += uint64(len(b.withdraw))
	in.written, in.writing = changes, 0
	in.notify()
}

// write announces before it withdraws, so that a prefix that changes always has a path.
func (s *sender) write(routes Routes) *batch {
	b := &batch{announce: map[announcement][]attr.NLRI{}, refused: map[netip.Prefix]error{}}
	had := make(map[netip.Prefix][]sentPath, len(routes))
	for prefix, paths := range routes {
		had[prefix] = s.sent[prefix]
		s.compare(prefix, paths, b)
	}
	went := map[attr.NLRI]bool{}
	for a, list := range b.announce {
		if !a.set.HasLocalPref {
			a.set.LocalPref, a.set.HasLocalPref = defaultLocalPref, true
		}
		err := s.client.Announce(&a.set, list...)
		for _, n := range list {
			if errors.Is(err, bgp.ErrAttributes) {
				b.refused[n.Prefix] = err
			} else {
				went[n] = true
			}
		}
	}
	b.announced = len(went)
	// What cannot be sent must not leave an older or a partial route behind.
	for prefix := range b.refused {
		for _, p := range s.sent[prefix] {
			if n := (attr.NLRI{Prefix: prefix, PathID: p.id}); went[n] || holdsID(had[prefix], p.id) {
				b.withdraw = append(b.withdraw, n)
			}
		}
		delete(s.sent, prefix)
	}
	_ = s.client.Withdraw(b.withdraw...) // they were announced, so only a lost session fails this
	return b
}

// compare adds a prefix's differences to the batch. A path keeps its identifier
// while it keeps its next hop, and a new one takes over that of a path that
// goes, so that the router swaps the two in one step.
func (s *sender) compare(prefix netip.Prefix, paths []attr.Set, b *batch) {
	family := attr.FamilyOf(prefix.Addr())
	if !s.client.SendsPathIDs().Has(family) {
		paths = paths[:min(1, len(paths))]
	}
	old, next := slices.Clone(s.sent[prefix]), make([]sentPath, len(paths))
	for _, matches := range []func(a, b *attr.Set) bool{
		func(a, b *attr.Set) bool { return *a == *b },
		func(a, b *attr.Set) bool { return a.NextHop == b.NextHop },
		func(_, _ *attr.Set) bool { return true },
	} {
		for i := range next {
			if next[i].set != nil {
				continue
			}
			if j := slices.IndexFunc(old, func(p sentPath) bool { return matches(p.set, &paths[i]) }); j >= 0 {
				next[i] = old[j]
				old = slices.Delete(old, j, j+1)
			}
		}
	}
	free := uint32(1)
	for i := range next {
		if next[i].set == nil {
			for holdsID(next, free) {
				free++
			}
			next[i].id = free
		}
		if next[i].set == nil || *next[i].set != paths[i] {
			a := announcement{paths[i], family}
			b.announce[a] = append(b.announce[a], attr.NLRI{Prefix: prefix, PathID: next[i].id})
		}
		next[i].set = &paths[i]
	}
	for _, p := range old {
		b.withdraw = append(b.withdraw, attr.NLRI{Prefix: prefix, PathID: p.id})
	}
	s.sent[prefix] = next
	if len(next) == 0 {
		delete(s.sent, prefix)
	}
}

func holdsID(paths []sentPath, id uint32) bool {
	return slices.ContainsFunc(paths, func(p sentPath) bool { return p.id == id })
}
