package linkstate_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/linkstate"
)

var ringOfSix = [][2]int{{1, 2}, {2, 3}, {3, 4}, {4, 5}, {5, 6}, {1, 6}}

const (
	firstLinkOverloaded = `[{"a": "AS1", "b": "AS2", "overload": true}]`
	plainRing           = "[[] [1] [2] [3 5] [6] [1]]"
	turnedRing          = "[[] [3] [4] [5] [6] [1]]"
)

func eachMode(t *testing.T, run func(t *testing.T, mode string)) {
	t.Parallel()
	for _, mode := range []string{"full", "delta"} {
		t.Run(mode, func(t *testing.T) { run(t, mode) })
	}
}

func TestFailuresAndReturns(t *testing.T) {
	eachMode(t, func(t *testing.T, mode string) {
		s := newSpeakers(t, layout{links: draftLinks, settings: "mode: " + mode})
		c := s.control(linkstate.Config{})
		c.discovered(6, 5)
		c.createDraftTopologies()
		c.steer(figure6Mappings)
		await(t, "figure 6", figure6, s.figure)
		steered := map[string]string{"full": "map[linkstate-primary:20]", "delta": "map[linkstate-primary:5]"}[mode]
		expect(t, "the injected routes", s.sources(), steered)

		s.setCut(2, 5, true)
		await(t, "without a link", figure6Cut, s.figure)
		await(t, "the database", "map[down:2 prefixes:10 up:10]", c.links)
		s.setCut(2, 5, false)
		await(t, "with the link back", figure6, s.figure)

		// AS5 still forwards, and plain BGP would cross it. Its own prefix is left to plain BGP.
		s.setCut(0, 5, true)
		await(t, "without a session", figure7, s.figure)
		await(t, "the database", "map[prefixes:8 unknown:6 up:6]", c.links)
		expect(t, "the warnings", fmt.Sprint(c.status("").Warnings), "[AS5 has no session, and is routed around]")
		s.setCut(0, 5, false)
		await(t, "with the session back", figure6, s.figure)
		await(t, "the injected routes", steered, s.sources)
	})
}

func TestARoutersOwnDrainIsObeyed(t *testing.T) {
	eachMode(t, func(t *testing.T, mode string) {
		s := newSpeakers(t, layout{links: draftLinks, settings: "mode: " + mode})
		c := s.control(linkstate.Config{})
		c.discovered(6, 5)
		for _, step := range []struct {
			drained bool
			want    string
		}{{true, figure7}, {false, unaltered}} {
			config := s.parsed(5)
			config.Drained = step.drained
			must(t, s.all[5].Reconfigure(config))
			await(t, "the tables", step.want, s.figure)
			c.settle(1)
			await(t, "the settled tables", step.want, s.figure)
		}
	})
}

func TestADeviceThatWasNeverSeenIsRoutedAround(t *testing.T) {
	s := newSpeakers(t, layout{links: draftLinks, settings: "mode: delta", timers: "wave: 0, startup: 100ms"})
	s.setCut(0, 5, true)
	s.control(linkstate.Config{})
	await(t, "the tables", figure7, s.figure)
}

// The first three routers to return are a line, on which AS3 would reach P2 through AS1 alone.
func TestAControllerThatWasCutOffWaitsForTheWholeFabric(t *testing.T) {
	s := newSpeakers(t, layout{links: draftLinks, timers: "wave: 0, receipt: 60, startup: 600"})
	c := s.control(linkstate.Config{})
	c.discovered(6, 5)
	for n := 1; n <= 5; n++ {
		s.setCut(0, n, true)
	}
	await(t, "the phase", "discovering", func() string { return c.status("").Phase })
	for n := 1; n <= 3; n++ {
		s.setCut(0, n, false)
	}
	await(t, "the database", "map[prefixes:6 unknown:8 up:4]", c.links)
	expect(t, "the phase", c.status("?wait=300ms").Phase, "discovering")
	expect(t, "the injected routes", s.sources(), "map[]")
	s.setCut(0, 4, false)
	s.setCut(0, 5, false)
	c.discovered(6, 5)
	await(t, "the injected routes", "map[linkstate-primary:20]", s.sources)
}

// controlRing starts two controllers that share the primary's etcd.
func (s *speakers) controlRing(first, second linkstate.Config) (primary, backup *controller) {
	first.EtcdListen = "127.0.0.1:0"
	primary = s.control(first)
	second.Name, second.Etcd = "backup", []string{primary.Etcd}
	backup = s.control(second)
	for _, c := range []*controller{primary, backup} {
		c.discovered(6, 6)
		await(s.t, "the controllers", "[{true} {true}]", func() string { return fmt.Sprint(c.status("").Controllers) })
	}
	s.converge()
	return primary, backup
}

// In delta mode, a route of the backup's shows wherever the primary has none.
func TestControllersOfDifferentPacesTakeTurns(t *testing.T) {
	t.Parallel()
	for slow, name := range []string{"slow primary", "slow backup"} {
		t.Run(name, func(t *testing.T) {
			s := newSpeakers(t, layout{links: ringOfSix, settings: "mode: delta"})
			var configs [2]linkstate.Config
			configs[slow].Fabric = s.load("wave: 150ms, receipt: 60")
			primary, backup := s.controlRing(configs[0], configs[1])
			primary.create("turn", firstLinkOverloaded)
			backup.settle(primary.steer(map[int]string{1: "turn"}))
			primary.settle(1)
			s.watch(func() {
				backup.settle(primary.put("/topologies/turn", `{"overrides": [{"a": "AS1", "b": "AS6", "overload": true}]}`))
				expect(t, "the ring", s.to(1), "[[] [1] [2] [3] [4] [5]]")
				await(t, "the injected routes", "map[linkstate-primary:3]", s.sources)
			})
		})
	}
}

// The waves have no pause between them, so only the receipts keep them in order.
func TestNoLoopAsControllersComeChangeAndGo(t *testing.T) {
	eachMode(t, func(t *testing.T, mode string) {
		s, dir := newSpeakers(t, layout{links: ringOfSix, settings: "mode: " + mode}), t.TempDir()
		primary, backup := s.controlRing(linkstate.Config{DataDir: dir}, linkstate.Config{})
		count := map[string]int{"full": 30, "delta": 12}[mode]
		s.watch(func() {
			backup.create("turn", firstLinkOverloaded)
			backup.steer(map[int]string{0: "turn"})
			expect(t, "the ring", s.to(1), turnedRing)
			backup.steer(nil)
			expect(t, "the ring", s.to(1), plainRing)
			if mode == "delta" {
				await(t, "the injected routes", "map[]", s.sources)
			}
			backup.settle(primary.steer(map[int]string{0: "turn"}))
			await(t, "the injected routes", fmt.Sprintf("map[linkstate-primary:%d]", count), s.sources)

			primary.stop() // and with it etcd
			expect(t, "the injected routes", s.sources(), fmt.Sprintf("map[linkstate-backup:%d]", count))
			expect(t, "the ring", s.to(1), turnedRing)
		})
		s.setCut(3, 4, true)
		await(t, "the backup's answer to a failure", "[[] [1] [2] [5] [6] [1]]", func() string { return s.to(1) })
		s.setCut(3, 4, false)
		backup.discovered(6, 6)
		await(t, "the ring", turnedRing, func() string { return s.to(1) })
		if mode == "full" { // it takes a lease's time
			await(t, "the warning about etcd", "true", func() string {
				return fmt.Sprint(strings.Contains(fmt.Sprint(backup.status("").Warnings), "etcd does not answer"))
			})
		}
		s.converge()
		s.watch(func() {
			backup.stop()
			expect(t, "the ring", s.to(1), plainRing)
			expect(t, "the injected routes", s.sources(), "map[]")

			s.control(linkstate.Config{DataDir: dir}).discovered(6, 6)
			expect(t, "the ring after a restart", s.to(1), turnedRing)
		})
	})
}

func TestWeightsFollowTheBottleneck(t *testing.T) {
	s := newSpeakers(t, layout{
		links:    [][2]int{{1, 2}, {1, 3}, {2, 4}, {3, 4}},
		settings: "mode: delta\ncapacity: 400G\nlinks: [{a: AS2, b: AS4, capacity: 100G}]",
		// The routers give one link its bandwidth themselves.
		edit: func(router int, text string) string {
			text = strings.Replace(text, "policies:\n", "policies:\n  - {name: thin, terms: [{match: {prefixes: [198.18.0.0/15 ge 32, \"2001:2::/48 ge 128\"]}, set: {link-bandwidth: 300G}}]}\n", 1)
			if router == 3 {
				return strings.Replace(text, "{address: 127.0.1.4,", "{address: 127.0.1.4, import: thin,", 1)
			}
			return text
		},
	})
	c := s.control(linkstate.Config{})
	c.discovered(4, 4)
	for _, prefix := range prefixesOf(4) {
		hops := s.hops(1, prefix)
		expect(t, "the weights", fmt.Sprintf("%v %.3f", s.next(1, prefix), float64(hops[1].Weight)/float64(hops[0].Weight)), "[2 3] 3.000")
	}
	routes := decode[struct {
		Routes map[string]struct{ Shares []float64 }
	}](t, c.do(http.StatusOK, "GET", "/routes/AS1", ""))
	expect(t, "the shares", fmt.Sprint(routes.Routes["10.4.0.0/16"].Shares), "[0.25 0.75]")
}

// Routers 2, 3 and 4 are one AS with a full mesh, in which 4 has no outside link.
func TestAVertexOfSeveralDevices(t *testing.T) {
	eachMode(t, func(t *testing.T, mode string) {
		s := newSpeakers(t, layout{
			links:  [][2]int{{1, 2}, {1, 3}, {2, 3}, {2, 4}, {3, 4}, {2, 5}, {3, 6}, {5, 7}, {6, 7}},
			vertex: map[int]int{3: 2, 4: 2}, settings: "mode: " + mode, timers: "wave: 100ms, receipt: 60",
		})
		c := s.control(linkstate.Config{})
		c.discovered(6, 7)
		s.converge()
		c.create("left", `[{"vertex": "AS6", "overload": true}]`)
		c.create("right", `[{"vertex": "AS5", "overload": true}]`)
		to7 := func() string { return s.to(7) }
		s.watch(func() {
			await(t, "both exits", "[[2 3] [5] [6] [2 3] [7] [7] []]", to7)
			c.steer(map[int]string{7: "left"})
			await(t, "one exit", "[[2 3] [5] [2] [2] [7] [7] []]", to7)
			c.steer(map[int]string{7: "right"})
			await(t, "the other", "[[2 3] [3] [6] [3] [7] [7] []]", to7)
		})
		for _, n := range []int{2, 3} {
			if r, _ := s.all[n].Route(prefixesOf(4)[0]); slices.ContainsFunc(r.Paths, fromController) {
				t.Errorf("a prefix went back into its own vertex: %+v", r.Paths)
			}
		}
		s.setCut(1, 2, true)
		await(t, "one of an edge's two links", "[[3] [3] [6] [3] [7] [7] []]", to7)
	})
}

// Routers 3 and 4 are spines in one AS, so plain BGP gives neither the other's prefix.
func TestVerticesThatShareAnAS(t *testing.T) {
	s := newSpeakers(t, layout{links: [][2]int{{1, 3}, {1, 4}, {2, 3}, {2, 4}}, sameAS: map[int]int{4: 3}, settings: "mode: delta"})
	c := s.control(linkstate.Config{})
	c.discovered(4, 4)
	expect(t, "the way between spines", s.to(3), "[[3] [3] [] [1 2]]")
	c.create("drain", `[{"vertex": "AS3", "overload": true}]`)
	c.steer(map[int]string{0: "drain"})
	expect(t, "the way between leaves", s.to(1), "[[] [4] [1] [1]]")
}

func TestFaultsOfRoutersAreNamed(t *testing.T) {
	s := newSpeakers(t, layout{
		links: [][2]int{{1, 2}, {2, 3}, {3, 4}, {3, 5}}, timers: "wave: 0, receipt: 200ms", settings: "ignore: [10.1.0.0/16]",
		edit: func(router int, text string) string {
			return map[int]*strings.Replacer{
				1: strings.NewReplacer(", export: linkstate", ""),
				2: strings.NewReplacer("add-path: receive", "add-path: off", "originate:\n", "originate:\n  - {prefix: 198.0.0.0/8}\n  - {prefix: 10.9.0.0/16, communities: [no-export]}\n"),
				3: strings.NewReplacer(),
				4: strings.NewReplacer("discard: true, communities", "communities"),
				// Its beacon gets out, and its receipts do not.
				5: strings.NewReplacer("terms:\n", "terms:\n      - {match: {prefixes: [198.18.0.81/32, 198.18.0.82/31 le 32]}, then: reject}\n"),
			}[router].Replace(text)
		},
	})
	c := s.control(linkstate.Config{})
	want := []string{
		"198.0.0.0/8 of AS2 covers the beacons, so a next hop stays valid when its link fails; move them",
		"AS2 does not receive add-path, so it gets one next hop for each prefix",
		"AS4 has no ipv4 link that is up; has it the drop route for 198.18.0.1/32?",
		"AS4 has no ipv6 link that is up; has it the drop route for 2001:2::1/128?",
		"the beacon of AS1 goes further than its neighbours; give it the export policy",
	}
	await(t, "the status", fmt.Sprint(want, []string{"AS5"}, false), func() string {
		st := c.status("")
		return fmt.Sprint(slices.Sorted(slices.Values(st.Warnings)), st.Unconfirmed, st.InEffect)
	})
	await(t, "the database", "map[one-way:2 prefixes:10 up:6]", c.links)
}
