package rib

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/goccy/go-yaml"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/rpa"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

const (
	ownASN = 65100
	dst    = "192.0.2.0/24"
)

type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

// lab is a RIB with peers numbered from 1. Peer n is in AS 6500n, has router
// ID n and announces next hop 10.0.n.2, which is a resolved neighbour.
type lab struct {
	*RIB
	t   fataler
	now time.Time
	// slow keeps the switch from reporting anything.
	slow bool
	// lazy leaves a paced RIB's work undone.
	lazy bool

	table  map[netip.Prefix]Change
	calls  []string
	masked []netip.Addr
	// unreported is the changes that the switch has yet to confirm.
	unreported []Change
	heard      map[int]map[attr.NLRI]attr.Set
}

func baseConfig() Config { return Config{ASN: ownASN, RouterID: 100, EndOfRIBTimeout: 2 * time.Minute} }

func id(n int) PeerID { return firstPeer + PeerID(n-1) }

func hop(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n), 2}) }

func peerConfig(n int) PeerConfig {
	return PeerConfig{Name: fmt.Sprint("p", n), Address: hop(n), ASN: attr.ASN(65000 + n)}
}

func session(n int) Session {
	return Session{RouterID: uint32(n), LocalAddress: hop(n).Prev(), Families: attr.AllFamilies}
}

func neighbors(ns ...int) (list Neighbors) {
	for _, n := range ns {
		list.Resolved = append(list.Resolved, hop(n))
	}
	return list
}

func newLab(t fataler, peers int) *lab {
	l := &lab{t: t, now: time.Unix(1e9, 0), table: map[netip.Prefix]Change{}, heard: map[int]map[attr.NLRI]attr.Set{}}
	l.RIB = New(baseConfig(), l)
	l.SetNeighbors(neighbors(1, 2, 3, 4, 5, 6, 7, 8))
	for n := 1; n <= peers; n++ {
		l.AddPeer(peerConfig(n))
		l.bringUp(n, session(n))
	}
	return l
}

func (l *lab) bringUp(n int, s Session) {
	l.heard[n] = map[attr.NLRI]attr.Set{}
	for l.Sweeping(id(n)) {
		l.Work(l.now, always)
	}
	l.PeerUp(l.now, id(n), s)
}

// reset gives peer n a new session with other settings.
func (l *lab) reset(n int, edit func(*PeerConfig, *Session)) {
	cfg, s := peerConfig(n), session(n)
	edit(&cfg, &s)
	l.PeerDown(l.now, id(n), false)
	l.ConfigurePeer(id(n), cfg)
	l.bringUp(n, s)
}

func internal(cfg *PeerConfig, _ *Session) { cfg.ASN = ownASN }

func (l *lab) configure(edit func(*Config)) {
	cfg := l.cfg
	edit(&cfg)
	l.Configure(cfg)
	l.settle()
}

func (l *lab) Mask(hops []netip.Addr) {
	l.calls, l.masked = append(l.calls, fmt.Sprint("mask ", hops)), hops
}

func (l *lab) Unmask([]netip.Addr) {
	for _, c := range l.table {
		// In a paced RIB, new paths may have come to use them meanwhile.
		if !l.paced && slices.ContainsFunc(c.Hops, func(h Hop) bool { return slices.Contains(l.masked, h.Address) }) {
			l.t.Fatalf("%v still uses one of %v", c, l.masked)
		}
	}
	l.calls = append(l.calls, "unmask")
}

func (l *lab) Apply(changes []Change) {
	l.calls, l.unreported = append(l.calls, fmt.Sprint("apply ", len(changes))), append(l.unreported, changes...)
	seen := map[netip.Prefix]bool{}
	for _, c := range changes {
		if seen[c.Prefix] || (c.Action == Forward) != (len(c.Hops) > 0) {
			l.t.Fatalf("%v is malformed or stands twice", c)
		}
		c.Confirm = false // it asks for an answer, and is no part of the route
		if seen[c.Prefix], l.table[c.Prefix] = true, c; c.Action == Remove {
			delete(l.table, c.Prefix)
		}
	}
}

func (l *lab) settle() {
	l.Commit(l.now)
	for l.Busy() && !l.lazy {
		l.Work(l.now, always)
	}
	if !l.slow {
		for _, c := range l.unreported {
			l.SetInstalled(c.Prefix, c.Action != Remove)
			l.Confirm(c.Prefix)
		}
		l.unreported = nil
		l.Commit(l.now)
	}
}

// pass lets time go by, calling Advance only when Deadline asks for it.
func (l *lab) pass(d time.Duration) {
	end := l.now.Add(d)
	for next := l.Deadline(); due(next, end); next = l.Deadline() {
		l.now = next
		l.Advance(next)
		if l.Deadline().Equal(next) {
			l.t.Fatalf("Advance left its deadline standing")
		}
	}
	l.now = end
	l.settle()
}

type edit func(*attr.Set)

func bandwidth(gbps attr.Bandwidth) edit {
	return func(s *attr.Set) { s.SetBandwidth(gbps * attr.Gbps) }
}
func asPath(asns ...attr.ASN) edit    { return func(s *attr.Set) { s.Path = attr.Sequence(asns...) } }
func via(a string) edit               { return func(s *attr.Set) { s.NextHop = addr(a) } }
func med(n uint32) edit               { return func(s *attr.Set) { s.MED, s.HasMED = n, true } }
func localPref(n uint32) edit         { return func(s *attr.Set) { s.LocalPref, s.HasLocalPref = n, true } }
func tagged(c ...attr.Community) edit { return func(s *attr.Set) { s.Communities.Add(c...) } }

func (l *lab) announce(n int, p string, edits ...edit) {
	s := attr.Set{NextHop: hop(n), Path: attr.Sequence(attr.ASN(65000 + n))}
	for _, e := range edits {
		e(&s)
	}
	l.Receive(l.now, id(n), &attr.Update{Announced: []attr.Announcement{{Set: s, NLRI: []attr.NLRI{{Prefix: prefix(p)}}}}})
	l.settle()
}

func (l *lab) retract(n int, p string) {
	l.Receive(l.now, id(n), &attr.Update{Withdrawn: []attr.NLRI{{Prefix: prefix(p)}}})
	l.settle()
}

func (l *lab) finish(n int) {
	l.Receive(l.now, id(n), &attr.Update{EndOfRIB: attr.AllFamilies})
	l.settle()
}

// pull takes one page for peer n, and returns how many paths it told of.
func (l *lab) pull(n, limit int) (news int) {
	var u attr.Update
	l.Pull(id(n), limit, &u)
	for _, w := range u.Withdrawn {
		if _, ok := l.heard[n][w]; !ok {
			l.t.Fatalf("peer %d never had %v", n, w)
		}
		delete(l.heard[n], w)
		news++
	}
	for _, a := range u.Announced {
		for _, route := range a.NLRI {
			l.heard[n][route] = a.Set
			news++
		}
	}
	return news
}

func (l *lab) drain(n int) (news int) {
	for l.Pending(id(n)) {
		news += l.pull(n, 100)
	}
	return news
}

// holds sums up all that peer n has been sent.
func (l *lab) holds(n int) string {
	l.drain(n)
	var lines []string
	for route, s := range l.heard[n] {
		line := fmt.Sprintf("%s %s [%s]", route.Prefix, s.NextHop, s.Path)
		add := func(present bool, words ...any) {
			if present {
				line += fmt.Sprint(words...)
			}
		}
		add(s.AtomicAggregate, " atomic")
		add(s.HasBandwidth, " bandwidth=", s.Bandwidth)
		add(s.Communities != attr.Communities{}, " communities=", slices.Collect(s.Communities.All()))
		add(s.HasMED, " med=", s.MED)
		add(s.HasLocalPref, " pref=", s.LocalPref)
		add(s.OriginatorID != 0, " reflected=", s.OriginatorID, "/", []byte(s.ClusterList))
		add(s.BandwidthTransitive, " transitive")
		lines = append(lines, line)
	}
	slices.Sort(lines)
	return strings.Join(lines, "; ")
}

// forwards sums up what the FIB has for a prefix, as neighbour:weight in lowest terms.
func (l *lab) forwards(p string) string {
	c := l.table[prefix(p)]
	if c.Action == Drop {
		return "drop"
	}
	var words []string
	_, part := (&resolution{hops: c.Hops}).parts()
	for _, h := range c.Hops {
		words = append(words, fmt.Sprintf("%d:%d", h.Address.As4()[2], h.Weight/part))
	}
	return strings.Join(words, " ")
}

// explains sums up each path's fate, by peer.
func (l *lab) explains(p string) string {
	route, _ := l.Route(prefix(p))
	fates := map[string]string{}
	for _, path := range route.Paths {
		switch {
		case path.Why != nil:
			fates[path.Peer] = fmt.Sprintf("%s/%s", path.Why.Stage, path.Why.Rule)
		case path.Best:
			fates[path.Peer] = "best"
		case path.Multipath:
			fates[path.Peer] = "multipath"
		}
	}
	var words []string
	for _, name := range slices.Sorted(maps.Keys(fates)) {
		words = append(words, fates[name])
	}
	return strings.Join(words, " ")
}

func (l *lab) want(got, want string) {
	l.t.Helper()
	if got != want {
		l.t.Fatalf("\n got  %s\n want %s", got, want)
	}
}

func policy(terms string) *filter.Program {
	p := filter.Policy{Name: "test"}
	if err := yaml.UnmarshalWithOptions([]byte(terms), &p.Terms, yaml.Strict()); err != nil {
		panic(err)
	}
	return filter.Compile(p, filter.Live)
}

// dryRun takes the shortest steps.
func (l *lab) dryRun(program *rpa.Program) Preview {
	t := l.BeginDryRun(l.now, program)
	for more := true; more; {
		more = t.Step(always)
	}
	return t.Preview()
}

func always() bool { return true }
