package rib

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/rpa"
)

// Explain is Route, with what each peer is sent.
func (r *RIB) Explain(p netip.Prefix) (RouteStatus, bool) {
	s, ok := r.Route(p)
	if !ok {
		return s, false
	}
	id := r.find(p.Masked())
	for _, to := range r.peers[firstPeer:] {
		if to != nil {
			sent := Sent{Peer: to.Name, Pending: to.out.dirty.has(id)}
			sent.Why = r.whyNotOffered(to, r.dests.at(id), s.RPAs)
			if sent.Why == nil {
				sent.Paths, sent.Why = r.exports(to, r.dests.at(id))
			}
			s.Sent = append(s.Sent, sent)
		}
	}
	return s, true
}

func (r *RIB) whyNotOffered(to *peer, d *dest, rulings []Ruling) *Reason {
	switch {
	case !to.isUp:
		return &Reason{StageExport, "no-session", "the session is down"}
	case !to.session.Families.Has(d.family):
		return &Reason{StageExport, "family", "the session does not carry " + d.family.String()}
	case to.getsDefault(d) && !r.startup.defers(to):
	case d.advertised == 0 && len(rulings) > 0 && rulings[0].Violation != "":
		return &Reason{StageSelection, ruleOf(rulings[0].Statement), "the route is below its native minimum"}
	case d.advertised == 0:
		return &Reason{StageSelection, "no-path", "no path is usable"}
	case r.isWaiting(d):
		return &Reason{StageExport, "not-installed", "the route is not yet in the switch"}
	case d.flags&postponed != 0:
		return &Reason{StageExport, "not-installed", "the route has changed, and the switch has yet to follow"}
	case r.suppressed(d):
		return &Reason{StageExport, "summary-only", "an aggregate stands for it"}
	case r.startup.defers(to):
		return &Reason{StageExport, "restarting", "nothing is sent after a restart until the peers' tables are in"}
	}
	return nil
}

// exports returns what Pull would give a peer that is offered a dest.
func (r *RIB) exports(to *peer, d *dest) (paths []Attributes, why *Reason) {
	try := func(o offer) {
		var s attr.Set
		switch rejected := r.exportPath(to, d.prefix(), o, &s); {
		case rejected.reason != nil:
			why = new(*rejected.reason)
		case rejected.policy.Rejected:
			why = &Reason{StageExport, to.Out.Policy.Rule(rejected.policy), "export policy rejects it"}
		default:
			paths = append(paths, describeAttributes(&s))
		}
	}
	if to.session.AddPath.Has(d.family) {
		for _, o := range r.offers(to, d) {
			try(o)
		}
	} else {
		try(to.offer(d))
	}
	if paths == nil {
		return nil, why
	}
	if f := r.rpas.blocker(to.id, rpa.Out, d.prefix()); f != nil {
		return nil, &Reason{StageFilter, ruleOf(f.Statement), notAllowed.Detail}
	}
	return paths, nil
}

func ruleOf(s rpa.Statement) string { return "rpa " + s.String() }

func pathSetName(s *rpa.Selector, i int) string {
	return "path set " + cmp.Or(s.Spec.PathSets[i].Name, strconv.Itoa(i+1))
}

func (r *RIB) whyLost(d *dest, c *candidate, v *decision) *Reason {
	why := *c.lost
	switch c.lost {
	case notAllowed:
		why.Rule = ruleOf(r.rpas.blocker(c.from.id, rpa.In, d.prefix()).Statement)
	case notInPathSet:
		why.Rule = v.selectionRule()
	case belowMinimum:
		why.Rule = ruleOf(v.selector.Statement)
	case zeroWeight:
		why.Rule = ruleOf(v.weigher.Statement)
	}
	return &why
}

func (v *decision) selectionRule() string {
	return ruleOf(v.selector.Statement) + ", " + pathSetName(v.selector, v.pathSet-1)
}

// whyChosen tells of selection, and of the weight where there is more than one path.
func (v *decision) whyChosen(c *candidate) []Reason {
	if v.flags&atOnce != 0 && c == v.advertise {
		return []Reason{{StageSelection, "local-origin", "we advertise our own prefix, and forward by the learned paths"}}
	}
	chosen := []Reason{{StageSelection, "native", "no other path is preferred to it"}}
	if v.pathSet > 0 {
		chosen[0] = Reason{StageSelection, v.selectionRule(), "it matches a signature"}
	}
	switch {
	case v.weighed:
		return append(chosen, Reason{StageWeights, ruleOf(v.weigher.Statement), fmt.Sprint("its weight is ", c.weight)})
	case len(v.selected) == 1:
		return chosen
	case c.set.hasBandwidth && c.weight == c.set.weight:
		return append(chosen, Reason{StageWeights, "link-bandwidth", "its weight is its link bandwidth"})
	}
	return append(chosen, Reason{StageWeights, "equal", "not every path has a link bandwidth, so they share equally"})
}

func (r *RIB) rulings(d *dest, v *decision) (list []Ruling) {
	if v.selector != nil {
		list = append(list, Ruling{v.selector.Statement, v.violation, r.selectionDetails(d, v)})
	}
	if v.weigher != nil && len(v.selected) > 0 {
		list = append(list, Ruling{Statement: v.weigher.Statement, Details: r.weightDetails(v)})
	}
	if r.rpas == nil || !r.rpas.filtering {
		return list
	}
	trial := func(p *peer, way rpa.Direction, verb string) {
		for _, f := range r.rpas.filtersOf(p.id, way) {
			if !f.LogOnly || f.Allows(way, d.prefix()) {
				continue
			}
			i := slices.IndexFunc(list, func(r Ruling) bool { return r.Index == f.Index })
			if i < 0 {
				i, list = len(list), append(list, Ruling{Statement: f.Statement})
			}
			list[i].Details = append(list[i].Details, "log-only: in force, it would "+verb+p.Name)
		}
	}
	for _, c := range v.usable {
		trial(c.from, rpa.In, "drop the path from ")
	}
	for _, to := range r.up {
		trial(to, rpa.Out, "keep the route from ")
	}
	return list
}

func (r *RIB) selectionDetails(d *dest, v *decision) (details []string) {
	s, usable := v.selector, r.admit(d, r.gather(nil, d))
	for i, set := range s.Spec.PathSets {
		n := r.rpas.NextHops(s, i, r.look(keepBestRank(usable, rankDrained)))
		if i+1 == v.pathSet {
			return append(details, fmt.Sprintf("%s is chosen, with %d next hops", pathSetName(s, i), n))
		}
		details = append(details, fmt.Sprintf("%s has %d of the %d next hops needed", pathSetName(s, i), n, max(1, set.MinNextHops)))
	}
	if s.Spec.NativeMinimum == nil {
		return append(details, "BGP selects natively")
	}
	details = append(details, "BGP selects natively, and "+r.rpas.Measure(s, r.look(r.selectPaths(usable))).String())
	switch {
	case v.violation == rpa.KeepFIBWarm:
		return append(details, "it is withdrawn from the peers, and the FIB is kept warm")
	case v.violation == rpa.Drain:
		return append(details, "it is advertised as drained")
	case v.violation != "" && s.OnViolation(true) != rpa.Withdraw:
		return append(details, "it was never advertised, so it is neither installed nor advertised until it meets the minimum")
	case v.violation != "":
		return append(details, "it is withdrawn from the peers and the FIB")
	}
	return details
}

func (r *RIB) weightDetails(v *decision) (details []string) {
	spec, view := v.weigher.Spec, r.look(v.selected)
	r.rpas.Weigh(v.weigher, view)
	for i := 0; i < len(view) && len(spec.Weights) > 0; i++ {
		if peer := v.selected[i].from.Name; view[i].Rule < 0 {
			details = append(details, fmt.Sprintf("the path from %s matches no weight", peer))
		} else {
			details = append(details, fmt.Sprintf("the path from %s matches weights[%d]", peer, view[i].Rule))
		}
	}
	if !v.weighed {
		details = append(details, "BGP's own weights stand")
	}
	if spec.AdvertiseBandwidth != nil {
		details = append(details, fmt.Sprintf("%s is advertised", *spec.AdvertiseBandwidth))
	}
	return details
}
