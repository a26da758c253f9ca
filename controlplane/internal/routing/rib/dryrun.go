package rib

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/rpa"
)

// These keep a preview within one gRPC message.
const (
	maxListedPrefixes = 50_000
	maxListedHops     = 10_000
)

// Preview is what other RPAs would change.
type Preview struct {
	// Drains has the peers whose links would be drained, or no longer. The moves leave that out.
	Drains []string `json:"drains,omitempty"`
	// Changed counts the prefixes, and Unlisted those of them that there was no room to list.
	Changed  int `json:"changed"`
	Unlisted int `json:"unlisted"`
	// Moves groups the prefixes that would change alike.
	Moves []Move `json:"moves"`
}

// Move is some prefixes, in order, and how they would change.
type Move struct {
	Prefixes []netip.Prefix `json:"prefixes"`
	Before   Outcome        `json:"before"`
	After    Outcome        `json:"after"`
}

// Outcome is what is done with a prefix.
type Outcome struct {
	// NextHops has its weights in lowest terms.
	NextHops    []Hop `json:"next_hops,omitempty"`
	MinNextHops int   `json:"min_next_hops,omitempty"`
	Drop        bool  `json:"drop,omitempty"`
	// Advertises is the peer whose path is advertised, if any is.
	Advertises string `json:"advertises,omitempty"`
	// AddPaths is how many paths the add-path peers are offered, where there are such peers.
	AddPaths  int             `json:"add_paths,omitempty"`
	Drained   bool            `json:"drained,omitempty"`
	Bandwidth *attr.Bandwidth `json:"bandwidth,omitempty"`
	// FilteredIn is the peers whose paths a route filter drops, and FilteredOut those that one keeps the route from.
	FilteredIn  []string `json:"filtered_in,omitempty"`
	FilteredOut []string `json:"filtered_out,omitempty"`
}

// outcome is an Outcome whose memory is reused from prefix to prefix.
type outcome struct {
	hops    []Hop
	in, out []PeerID
	gist
	// set, offered and soleSum tell of changes that are not shown: in the advertised
	// attributes, and in the paths and the link bandwidth that an add-path peer gets.
	set                 uint32
	offered             []uint32
	soleSum             bool
	usable, contributes bool
}

type gist struct {
	action      Action
	minNextHops int
	advertised  bool
	source      PeerID
	drained     bool
	addPaths    int
	bandwidth   attr.Bandwidth
}

func (o *outcome) looksLike(p *outcome) bool {
	return o.gist == p.gist && slices.Equal(o.hops, p.hops) && slices.Equal(o.in, p.in) && slices.Equal(o.out, p.out)
}

// A DryRun decides every prefix under two programs, and changes nothing.
type DryRun struct {
	rib     *RIB
	now     time.Time
	program *rpa.Program
	// roll is the RIB's when next was bound, and cursor the dest compared last.
	roll       int
	cursor     uint32
	live, next *rpaState
	// rerouted is where the recursive next hops would lead under next.
	rerouted map[uint32]*resolution
	// gained is how many contributors each aggregate would gain.
	gained        map[netip.Prefix]int
	before, after outcome

	preview Preview
	moves   map[string]int
	// last is the move that was used last, of which lastBefore and lastAfter are the outcomes.
	last                  int
	lastBefore, lastAfter outcome
	hops                  int
}

// BeginDryRun starts to work out what SetRPAs would change. It does not look at the RIB yet.
func (r *RIB) BeginDryRun(now time.Time, program *rpa.Program) *DryRun {
	return &DryRun{
		rib: r, now: now, program: program, roll: -1, preview: Preview{Moves: []Move{}}, last: -1,
		rerouted: map[uint32]*resolution{}, gained: map[netip.Prefix]int{}, moves: map[string]int{},
	}
}

// Step compares prefixes until enough says so, and reports whether any is left.
// Events may come between two steps, once they are committed.
func (t *DryRun) Step(enough func() bool) (more bool) {
	r := t.rib
	if t.roll != r.roll {
		t.roll, t.next, t.last = r.roll, r.bind(t.now, t.program), -1
		t.noteDrains()
	} else if t.next != nil {
		clear(t.next.matches) // the ids of sets may have been reused
	}
	t.live, r.rpas = r.rpas, t.next
	defer func() { r.rpas = t.live }()
	clear(t.rerouted)
	for id, h := range r.nextHops.all() {
		if len(h.users) > 0 && !r.isDirect(h.address) {
			t.rerouted[id] = new((&search{rib: r}).resolve(h.address))
		}
	}
	for t.cursor < r.dests.last {
		t.cursor++
		d := r.dests.at(t.cursor)
		if _, isAggregate := r.aggregates.Get(d.prefix()); d.paths != 0 && !isAggregate {
			t.compare(d, true)
			t.record(d.prefix())
		}
		if int(t.cursor)%r.stride == 0 && enough() {
			return true
		}
	}
	// An aggregate depends on the prefixes inside it, so the longest go first.
	for _, a := range slices.SortedFunc(slices.Values(r.cfg.Aggregates), func(a, b Aggregate) int { return b.Prefix.Compare(a.Prefix) }) {
		t.compareAggregate(a.Prefix)
		t.record(a.Prefix)
	}
	return false
}

func (t *DryRun) noteDrains() {
	t.preview.Drains = nil
	for _, p := range t.rib.peers {
		if p != nil && t.next.drains(p) != p.drained {
			t.preview.Drains = append(t.preview.Drains, p.Name)
		}
	}
}

// Preview is the answer, after the last Step. It does not look at the RIB.
func (t *DryRun) Preview() Preview {
	for _, m := range t.preview.Moves {
		slices.SortFunc(m.Prefixes, netip.Prefix.Compare)
	}
	slices.SortFunc(t.preview.Moves, func(a, b Move) int { return a.Prefixes[0].Compare(b.Prefixes[0]) })
	return t.preview
}

func (t *DryRun) countContributor(p netip.Prefix) {
	if t.before.contributes == t.after.contributes {
		return
	}
	for prefix := range t.rib.aggregates.Supernets(p) {
		switch {
		case prefix == p:
		case t.after.contributes:
			t.gained[prefix]++
		default:
			t.gained[prefix]--
		}
	}
}

func (t *DryRun) compareAggregate(prefix netip.Prefix) {
	r := t.rib
	now, _ := r.aggregates.Get(prefix)
	will, does := now.contributors.total()+t.gained[prefix] > 0, now.contributors.total() > 0
	d := &dest{key: keyOf(prefix), bandwidth: noBandwidth}
	if id := r.find(prefix); id != 0 {
		d = r.dests.at(id)
	}
	t.compare(d, will)
	if a := &t.after; will && !does && (!a.advertised || a.source != originator) {
		a.hops, a.gist = a.hops[:0], gist{action: Drop, advertised: true, source: aggregator, bandwidth: noBandwidth}
		a.contributes = a.usable
	}
}

func (t *DryRun) compare(d *dest, withAggregate bool) {
	r := t.rib
	r.rpas, r.candidates = t.live, r.gather(r.candidates[:0], d)
	r.foresee(d, &t.before)

	r.rpas, r.candidates = t.next, r.gather(r.candidates[:0], d)
	if !withAggregate {
		r.candidates = slices.DeleteFunc(r.candidates, func(c candidate) bool { return c.from.id == aggregator })
	}
	for i := 0; len(t.rerouted) > 0 && i < len(r.candidates); i++ {
		if via := t.rerouted[r.candidates[i].set.nextHop]; via != nil {
			r.candidates[i].via = via
		}
	}
	r.foresee(d, &t.after)
}

// foresee is decide for the gathered candidates, without the acting.
func (r *RIB) foresee(d *dest, o *outcome) {
	var v decision
	r.judge(d, r.candidates, &v)
	*o = outcome{hops: o.hops[:0], in: o.in[:0], out: o.out[:0], offered: o.offered[:0], usable: len(v.usable) > 0, contributes: v.contributes()}
	o.action, o.bandwidth = v.action(), v.bandwidth
	if o.action == Forward {
		o.hops, o.minNextHops = flatten(o.hops, v.selected), v.minNextHops
		_, part := (&resolution{hops: o.hops}).parts()
		for i := range o.hops {
			o.hops[i].Weight /= part
		}
	}
	for _, c := range r.candidates[len(v.usable):] {
		if c.lost == notAllowed && !slices.Contains(o.in, c.from.id) {
			o.in = append(o.in, c.from.id)
		}
	}
	slices.Sort(o.in)
	if v.advertise == nil {
		return
	}
	o.advertised, o.source, o.set, o.drained = true, v.advertise.from.id, v.advertise.path.effective, v.flags&drained != 0
	for _, to := range r.up {
		addPath := to.session.AddPath.Has(d.family)
		if addPath && v.flags&sole != 0 {
			o.addPaths, o.soleSum = 1, v.bandwidth != v.advertise.set.bandwidth()
		} else if addPath && o.addPaths == 0 {
			o.addPaths = len(v.usable)
			for _, c := range v.usable {
				o.offered = append(o.offered, c.id)
			}
			slices.Sort(o.offered)
		}
		if (addPath || to.id != o.source) && r.rpas.blocker(to.id, rpa.Out, d.prefix()) != nil {
			o.out = append(o.out, to.id)
		}
	}
}

func (t *DryRun) record(prefix netip.Prefix) {
	t.countContributor(prefix)
	if t.before.looksLike(&t.after) && t.before.set == t.after.set && t.before.soleSum == t.after.soleSum && slices.Equal(t.before.offered, t.after.offered) {
		return
	}
	p := &t.preview
	p.Changed++
	if p.Changed-p.Unlisted > maxListedPrefixes || !t.findMove() {
		p.Unlisted++
		return
	}
	p.Moves[t.last].Prefixes = append(p.Moves[t.last].Prefixes, prefix)
}

// findMove points last at the move for before and after, or reports that there is no room for another.
func (t *DryRun) findMove() bool {
	if t.last >= 0 && t.before.looksLike(&t.lastBefore) && t.after.looksLike(&t.lastAfter) {
		return true
	}
	key := t.before.key() + t.after.key()
	i, known := t.moves[key]
	if !known {
		if t.hops > maxListedHops {
			return false
		}
		t.hops += 4 + t.before.size() + t.after.size()
		i, t.moves[key] = len(t.preview.Moves), len(t.preview.Moves)
		t.preview.Moves = append(t.preview.Moves, Move{Before: t.rib.spell(&t.before), After: t.rib.spell(&t.after)})
	}
	t.last, t.lastBefore, t.before, t.lastAfter, t.after = i, t.before, t.lastBefore, t.after, t.lastAfter
	return true
}

func (o *outcome) key() string { return fmt.Sprint(o.gist, o.hops, o.in, o.out) }

func (o *outcome) size() int { return len(o.hops) + len(o.in) + len(o.out) }

func (r *RIB) spell(o *outcome) Outcome {
	names := func(ids []PeerID) (list []string) {
		for _, id := range ids {
			list = append(list, r.peers[id].Name)
		}
		return list
	}
	s := Outcome{
		NextHops: append([]Hop(nil), o.hops...), MinNextHops: o.minNextHops, Drop: o.action == Drop,
		AddPaths: o.addPaths, Drained: o.drained, FilteredIn: names(o.in), FilteredOut: names(o.out),
	}
	if o.advertised {
		s.Advertises = r.peers[o.source].Name
	}
	if o.bandwidth != noBandwidth {
		s.Bandwidth = new(o.bandwidth)
	}
	return s
}
