package rib

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/rpa"
)

// program compiles a document named t, in which DST is a destination of dst alone.
func program(t fataler, statements ...string) *rpa.Program {
	t.Helper()
	text := strings.TrimSpace(strings.Join(statements, "\n"))
	if text == "" {
		return nil
	}
	d, _, err := rpa.Parse("test", []byte("name: t\n"+strings.ReplaceAll(text, "DST", "destination: {prefixes: ["+dst+"]}")))
	if err != nil {
		t.Fatalf("%v", err)
	}
	p, err := rpa.Compile(d)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return p
}

func selection(rest string) string { return "path-selection: [{name: s, DST, " + rest + "}]" }
func weights(rest string) string   { return "route-attribute: [{name: w, DST, " + rest + "}]" }

const everyPath = "path-sets: [{signatures: [{}]}]"

func (l *lab) apply(statements ...string) {
	l.t.Helper()
	l.SetRPAs(l.now, program(l.t, statements...))
	l.settle()
}

func (l *lab) Complete(nextHops, awaited []netip.Addr) {
	l.calls = append(l.calls, fmt.Sprint("complete ", slices.Compact(slices.SortedFunc(slices.Values(nextHops), netip.Addr.Compare)), awaited))
}

// Holds implements Holder.
func (l *lab) Holds(p netip.Prefix) bool { return l.table[p].Action != Remove }

func TestPathSetsAreTriedInOrder(t *testing.T) {
	l := newLab(t, 5)
	l.announce(1, dst, asPath(65001, 9))
	l.announce(2, dst, asPath(65002, 8, 9))
	l.announce(3, dst, asPath(65003, 7, 8, 9), localPref(500))
	l.announce(4, dst, asPath(65004))
	l.apply(selection("path-sets: [{name: nine, signatures: [{origin-as: 9}], min-next-hops: 3}, {signatures: [{as-path: ^65001_}, {as-path: ^65002_}]}]"))
	l.want(l.forwards(dst)+fmt.Sprint("; ", l.table[prefix(dst)].MinNextHops), "1:1 2:1 3:1; 3")
	l.want(l.explains(dst), "multipath multipath best selection/rpa t/s, path set nine")
	// The longest path is advertised, though its local preference makes it the best, and not to its own peer.
	l.want(l.holds(5)+"|"+l.holds(3), dst+" 10.0.5.1 [65100 65003 7 8 9]|")

	l.retract(3, dst)
	l.want(l.forwards(dst)+"; "+l.holds(5), "1:1 2:1; "+dst+" 10.0.5.1 [65100 65002 8 9]")
	route, _ := l.Route(prefix(dst))
	l.want(fmt.Sprint(route.RPAs[0].Details), "[path set nine has 2 of the 3 next hops needed path set 2 is chosen, with 2 next hops]")

	l.retract(1, dst)
	l.retract(2, dst)
	l.want(l.forwards(dst), "4:1")
}

func TestPathsWithOneNextHopCountOnce(t *testing.T) {
	l := newLab(t, 3)
	l.apply(selection("native-minimum: {next-hops: 2}"))
	l.announce(1, dst)
	l.announce(2, dst, via(hop(1).String()))
	l.want(l.forwards(dst), "")
	l.announce(2, dst)
	l.want(l.forwards(dst), "1:1 2:1")
}

func TestAnAddPathPeerGetsOnlyTheLeastPreferred(t *testing.T) {
	l := newLab(t, 3)
	l.reset(3, func(_ *PeerConfig, s *Session) { s.AddPath = attr.AllFamilies })
	l.announce(1, dst, bandwidth(100))
	l.announce(2, dst, asPath(65002, 9), bandwidth(300))
	both := l.holds(3)
	l.apply(selection(everyPath))
	l.want(l.holds(3), dst+" 10.0.3.1 [65100 65002 9] bandwidth=400G")
	l.apply()
	l.want(l.holds(3)+fmt.Sprint(len(l.heard[3])), both+"2")
}

func TestDrainedPathsAreALastResort(t *testing.T) {
	for _, statement := range []string{"", selection("path-sets: [{signatures: [{as-path: ^65001_}]}]")} {
		l := newLab(t, 3)
		l.apply(statement)
		l.announce(1, dst, localPref(500), tagged(attr.GracefulShutdown))
		l.announce(2, dst, asPath(65002, 8, 9))
		l.want(l.explains(dst), "selection/graceful-shutdown best")
		l.retract(2, dst)
		l.want(l.forwards(dst), "1:1")
	}
}

func TestADrainedSwitchTagsAllThatItSends(t *testing.T) {
	l := newLab(t, 3)
	l.reset(2, func(c *PeerConfig, _ *Session) { c.Out.Policy = policy("[{set: {remove-communities: ['*:*']}}]") })
	l.reset(3, internal)
	l.announce(1, dst)
	before := l.holds(2) + l.holds(3)
	l.configure(func(c *Config) { c.Drained = true })
	l.want(l.holds(2), dst+" 10.0.2.1 [65100 65001] communities=[graceful-shutdown]")
	l.want(l.holds(3), dst+" 10.0.1.2 [65001] communities=[graceful-shutdown] pref=0")
	l.configure(func(c *Config) { c.Drained = false })
	l.want(l.holds(2)+l.holds(3), before)
}

func TestViolations(t *testing.T) {
	const usual, asDrained = dst + " 10.0.5.1 [65100 65001] bandwidth=300G", dst + " 10.0.5.1 [65100 65001] bandwidth=200G communities=[graceful-shutdown]"
	for _, minimum := range []string{"next-hops: 3", "percent: 51%, of: {names: ['p[1-4]']}", "bandwidth: 300G"} {
		for action, below := range map[string]string{"null": "|", "withdraw": "|", "keep-fib-warm": "1:1 2:1|", "drain": "1:1 2:1|" + asDrained} {
			l := newLab(t, 5)
			state := func() string {
				return l.forwards(dst) + "|" + l.holds(5) + fmt.Sprint("|", l.Statements()[0].Violations)
			}
			statement := "native-minimum: {" + minimum + ", on-violation: " + action + "}"
			l.apply(selection(statement))
			l.announce(1, dst, bandwidth(100))
			l.announce(2, dst, bandwidth(100))
			l.want(state(), "||1") // never advertised, so not installed either
			l.apply(selection(statement + ", unsafe: {install-never-advertised: true}"))
			l.want(state(), below+"|1")
			l.apply(selection(statement))
			l.want(state(), "||1")

			l.announce(3, dst, bandwidth(100))
			l.want(state(), "1:1 2:1 3:1|"+usual+"|0")
			l.retract(3, dst)
			l.want(state(), below+"|1")
			l.retract(1, dst)
			l.retract(2, dst)
			l.want(state(), "||0")
			l.announce(1, dst, bandwidth(100))
			l.want(state(), "||1")
		}
	}
}

func TestAPercentageIsOfTheConfiguredPeers(t *testing.T) {
	l := newLab(t, 5)
	for _, n := range []int{1, 2, 5} {
		l.announce(n, dst)
	}
	l.PeerDown(l.now, id(4), false)
	l.apply(selection("native-minimum: {percent: 60%, of: {names: ['p[1-4]']}}"))
	route, _ := l.Route(prefix(dst))
	l.want(route.RPAs[0].Details[0], "BGP selects natively, and it has 2 of the 3 next hops needed (60% of 4 peers)")
	l.RemovePeer(l.now, id(4))
	l.want(l.forwards(dst)+fmt.Sprint("; ", l.table[prefix(dst)].MinNextHops), "1:1 2:1 5:1; 2")
	l.AddPeer(peerConfig(4))
	l.settle()
	l.want(l.forwards(dst), "")
}

func TestAWarmRouteStaysWarmAcrossARestart(t *testing.T) {
	const other = "198.51.100.0/24"
	l := newLab(t, 2)
	l.table[prefix(dst)] = Change{Action: Forward, Hops: []Hop{{hop(2), 1}}}
	l.Start(l.now, true)
	l.apply("path-selection: [{name: s, destination: {prefixes: [0.0.0.0/0 le 32]}, native-minimum: {next-hops: 2, on-violation: keep-fib-warm}}]")
	l.announce(1, dst)
	l.announce(1, other)
	l.finish(1)
	l.finish(2)
	l.announce(1, dst, med(1))
	l.want(fmt.Sprint(l.Restarting(), "|", l.forwards(dst), "|", l.forwards(other), "|", l.holds(2)), "false|1:1||")
}

func TestPrescribedWeights(t *testing.T) {
	const first, others = "{signatures: [{peers: {names: [p1]}}], weight: ", "{signatures: [{}], weight: "
	for statement, want := range map[string]string{
		"weights: [" + first + "5}, " + others + "2}]":                           "1:5 2:2 3:2 600G",
		"weights: [" + first + "3}, " + others + "1, divide: true}]":             "1:6 2:1 3:1 600G",
		"weights: [" + first + "0}, " + others + "1}]":                           "2:1 3:1 500G",
		"weights: [" + first + "5}]":                                             "1:1 2:2 3:3 600G",
		"weights: [" + first + "5}], unmatched: unused":                          "1:1 100G",
		"weights: [{signatures: [{origin: egp}], weight: 5}], unmatched: unused": "1:1 2:2 3:3 600G",
		"advertise-bandwidth: 42G":                                               "1:1 2:2 3:3 42G",
	} {
		l := newLab(t, 4)
		l.apply(weights(statement))
		for n := 1; n <= 3; n++ {
			l.announce(n, dst, bandwidth(attr.Bandwidth(100*n)))
		}
		_, sent, _ := strings.Cut(l.holds(4), "bandwidth=")
		l.want(statement+": "+l.forwards(dst)+" "+sent, statement+": "+want)
	}
}

func TestWeightsExpireOnTheRIBsClock(t *testing.T) {
	l := newLab(t, 2)
	l.announce(1, dst)
	l.announce(2, dst)
	statement := weights("weights: [{signatures: [{as-path: ^65001_}], weight: 3}, {signatures: [{}], weight: 1}], expires: " + l.now.Add(time.Hour).Format(time.RFC3339))
	l.apply(statement)
	l.pass(time.Hour - time.Nanosecond)
	l.want(l.forwards(dst), "1:3 2:1")
	l.pass(time.Nanosecond)
	l.want(l.forwards(dst)+fmt.Sprint("; ", l.Statements()[0].Prefixes), "1:1 2:1; 0")
	l.apply(statement)
	l.want(l.forwards(dst), "1:1 2:1")
}

func TestRouteFilters(t *testing.T) {
	const long = "192.0.2.0/25"
	l := newLab(t, 3)
	l.announce(1, dst)
	l.announce(1, long)
	l.announce(2, long, asPath(65002, 9))
	filter := func(rest string) string {
		return "route-filter: [{name: f, peers: {asns: [65001, 65003]}, in: {allow: [192.0.0.0/8 le 24]}, out: {allow: [192.0.0.0/8 ge 25]}" + rest + "}]"
	}
	counts := func() string { s := l.Statements()[0]; return fmt.Sprint(s.In, s.Out) }
	unfiltered := l.holds(3)

	l.apply(filter(", log-only: true"))
	l.want(l.forwards(long)+l.holds(3), "1:1"+unfiltered)
	l.want(counts(), "{1 "+long+" p1} {1 "+dst+" p3}")
	tried, _ := l.Route(prefix(long))
	l.want(fmt.Sprint(tried.RPAs[0].Details), "[log-only: in force, it would drop the path from p1]")

	l.apply(filter(""))
	l.want(l.explains(long)+"; "+l.holds(3), "route-filter/rpa t/f best; "+long+" 10.0.3.1 [65100 65002 9]")
	route, _ := l.Explain(prefix(dst))
	l.want(fmt.Sprint(route.Sent[0].Why.Rule, "; ", route.Sent[1].Paths[0].ASPath, "; ", route.Sent[2].Why.Rule), "split-horizon; 65100 65001; rpa t/f")

	l.apply(filter(""))
	l.announce(3, dst6)
	l.want(fmt.Sprint(l.drain(3), counts()), "0{3 "+dst6+" p3} {2 "+dst+" p3}")
	l.apply()
	l.want(l.forwards(long)+l.holds(3), "1:1"+unfiltered)
}

func TestADrainedLinkIsALastResortBothWays(t *testing.T) {
	l := newLab(t, 3)
	l.announce(1, dst)
	l.announce(2, dst, asPath(65002, 9))
	const other = "198.51.100.0/24"
	l.announce(3, other)
	sentDrained := func(to int) bool {
		route, _ := l.Explain(prefix(other))
		return strings.Contains(fmt.Sprint(route.Sent[to-1].Paths[0].Communities), attr.GracefulShutdown.String())
	}
	const drain = "route-filter: [{name: d, peers: {names: [p1]}, drain: true}]"
	l.want(fmt.Sprint(l.dryRun(program(t, drain)).Drains), "[p1]")
	before := l.forwards(dst)
	l.drain(1)

	l.apply(drain)
	l.want(fmt.Sprint(l.forwards(dst), " ", sentDrained(1), sentDrained(2), l.drain(1) > 0), "2:1 true false true")
	l.apply()
	l.want(fmt.Sprint(l.forwards(dst), " ", sentDrained(1)), before+" false")
}

func TestAnApplyIsOneCallToTheFIB(t *testing.T) {
	l := newLab(t, 2)
	const prefixes = 20_000
	for n := 1; n <= 2; n++ {
		a := attr.Announcement{Set: attr.Set{NextHop: hop(n), Path: attr.Sequence(9).Prepend(8, uint8(n))}, NLRI: numbered(prefixes)}
		l.Receive(l.now, id(n), &attr.Update{Announced: []attr.Announcement{a}})
	}
	l.settle()
	p := program(t, "path-selection: [{name: s, destination: {prefixes: [0.0.0.0/0 le 32]}, "+everyPath+"}]")
	l.calls = nil
	preview := l.dryRun(p)
	l.want(fmt.Sprint(preview.Changed, len(preview.Moves), len(preview.Moves[0].Prefixes), l.calls), fmt.Sprint(prefixes, 1, prefixes, " []"))
	l.want(fmt.Sprint(preview.Moves[0].Before.Advertises, preview.Moves[0].After.NextHops, preview.Moves[0].After.Advertises), "p1[{10.0.1.2 1} {10.0.2.2 1}]p2")
	l.SetRPAs(l.now, p)
	l.want(fmt.Sprint(l.calls), fmt.Sprintf("[apply %d]", prefixes))
}

func numbered(n int) (list []attr.NLRI) {
	for i := range n {
		list = append(list, attr.NLRI{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(20 + i>>16), byte(i >> 8), byte(i)}), 24)})
	}
	return list
}
