package rpa

import (
	"regexp"
	"slices"
	"time"

	"github.com/headgate/headgate/internal/problem"
)

var (
	namesNeighbor = regexp.MustCompile(`^\^\(?[0-9]`)
	looseASN      = regexp.MustCompile(`^[0-9]|[0-9]$`)
)

// Warnings returns what is allowed, but has caused outages or is unlikely to be meant.
func (d Document) Warnings() []Problem {
	var ps problem.List
	for i, s := range d.PathSelection {
		s.warn(KindPathSelection.at(i), &ps)
	}
	d.eachSignature(func(at string, s *Signature) {
		if looseASN.MatchString(s.ASPath.String()) {
			ps.Addf(at+".as-path", "%q also matches longer ASNs that hold these digits; put _ at each open end", s.ASPath)
		}
	})
	for i, s := range d.RouteFilter {
		for direction, list := range s.lists() {
			if list != nil && len(list.Allow) == 0 && !s.LogOnly {
				ps.Addf(KindRouteFilter.at(i)+"."+Direction(direction).String()+".allow", "the list is empty, so no route passes")
			}
		}
	}
	return ps
}

func (s *PathSelection) warn(at string, ps *problem.List) {
	if s.Unsafe.AdvertiseBestPath {
		ps.Addf(at+".unsafe.advertise-best-path", "a neighbour that this switch forwards to can take the advertised path for an equal one, and forward back: a lasting loop")
	}
	if s.Unsafe.InstallNeverAdvertised {
		ps.Addf(at+".unsafe.install-never-advertised", "a warm FIB for a route that was never advertised: one switch that originates a more specific prefix by mistake draws all of its traffic off the covering route, into a black hole")
	}
	for i, set := range s.PathSets {
		for j, signature := range set.Signatures {
			if (signature.Peers.IsZero() || signature.Peers.everyone()) && !namesNeighbor.MatchString(signature.ASPath.String()) {
				ps.Addf(problem.Item(problem.Item(at+".path-sets", i)+".signatures", j),
					"takes paths from any peer; two neighbours that both do so can select each other, and loop and flap for as long as their updates cross. Add peers, naming those towards the destination")
			}
		}
	}
}

// WarningsOn returns the further warnings for one switch at one time: peer
// signatures that match none of its peers, each at its first place, and statements that have expired.
func (d Document) WarningsOn(peers []Peer, now time.Time) []Problem {
	var ps problem.List
	seen := map[string]bool{}
	someone := func(at string, s Peers) {
		if key := s.key(); !seen[key] && !s.IsZero() && !slices.ContainsFunc(peers, s.matches) {
			ps.Addf(at, "matches no peer of this switch")
			seen[key] = true
		}
	}
	d.eachSignature(func(at string, s *Signature) { someone(at+".peers", s.Peers) })
	for i, s := range d.PathSelection {
		if s.NativeMinimum != nil {
			someone(KindPathSelection.at(i)+".native-minimum.of", s.NativeMinimum.Of)
		}
	}
	for i, s := range d.RouteAttribute {
		if expired(s.Expires.Time, now) {
			ps.Addf(KindRouteAttribute.at(i)+".expires", "has passed, so the statement does nothing")
		}
	}
	for i, s := range d.RouteFilter {
		someone(KindRouteFilter.at(i)+".peers", s.Peers)
	}
	return ps
}

func expired(expires, now time.Time) bool { return !expires.IsZero() && !expires.After(now) }

func (d Document) eachSignature(visit func(at string, s *Signature)) {
	each := func(at string, signatures []Signature) {
		for i := range signatures {
			visit(problem.Item(at+".signatures", i), &signatures[i])
		}
	}
	for i, s := range d.PathSelection {
		for j, set := range s.PathSets {
			each(problem.Item(KindPathSelection.at(i)+".path-sets", j), set.Signatures)
		}
	}
	for i, s := range d.RouteAttribute {
		for j, w := range s.Weights {
			each(problem.Item(KindRouteAttribute.at(i)+".weights", j), w.Signatures)
		}
	}
}
