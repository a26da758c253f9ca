package simnet

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
)

var cases = flag.Int("cases", 0, "random topologies to hold against the lab or FRR, in place of a few")

// generator writes a random scenario.
type generator struct {
	*rand.Rand
	// tiers is nil for a graph without any.
	tiers  [][]string
	names  []string
	links  [][2]string
	blocks map[string][]string
}

func (g *generator) addf(key, format string, args ...any) {
	g.blocks[key] = append(g.blocks[key], "  - "+fmt.Sprintf(format, args...)+"\n")
}

func pick[T any](g *generator, from []T) T { return from[g.IntN(len(from))] }

// newGenerator makes three tiers for an even seed, and any connected graph for an odd one.
func newGenerator(seed uint64, bandwidths bool) *generator {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 1)), blocks: map[string][]string{}}
	link := func(a, b string) {
		if a == b || slices.Contains(g.links, [2]string{a, b}) || slices.Contains(g.links, [2]string{b, a}) {
			return
		}
		more := ""
		if g.links = append(g.links, [2]string{a, b}); bandwidths && g.IntN(2) == 0 {
			more = fmt.Sprintf(", bandwidth: %d00G", 1+g.IntN(4))
		}
		g.addf("links", "{a: %s, b: %s, count: %d%s}", a, b, 1+g.IntN(5)/4, more)
	}
	if seed%2 == 1 {
		for i := range 5 + g.IntN(3) {
			g.names = append(g.names, fmt.Sprint("n", i))
			g.addf("nodes", "{name: n%d%s}", i, map[bool]string{true: ", originate: [{prefix: 0.0.0.0/0}]"}[i == 0])
			link(g.names[i], g.names[g.IntN(max(i, 1))])
			link(g.names[i], pick(g, g.names))
		}
		return g
	}
	g.tiers = make([][]string, 3)
	for tier := range g.tiers {
		more := []string{"", ", originate: []", ", asn: 64512, originate: [{prefix: 0.0.0.0/0}]"}[tier]
		for i := range 2 + g.IntN(2) {
			name := fmt.Sprintf("t%d-%d", tier+1, i)
			g.tiers[tier], g.names = append(g.tiers[tier], name), append(g.names, name)
			g.addf("nodes", "{name: %s, tier: %d%s}", name, tier+1, more)
		}
	}
	for tier, names := range g.tiers {
		for _, name := range names {
			for range 2 {
				link(name, pick(g, g.tiers[[]int{1, 2, 1}[tier]]))
				link(name, pick(g, g.tiers[[]int{1, 0, 1}[tier]]))
			}
		}
	}
	link(pick(g, g.tiers[0]), pick(g, g.tiers[2])) // so that paths differ in length
	return g
}

// addSteps gives some switches an RPA for the default route, drains one and cuts a link.
func (g *generator) addSteps() {
	for i, name := range g.names {
		some := fmt.Sprintf("{names: [%s*, %s*, %s*]}", pick(g, g.names), pick(g, g.names), pick(g, g.names))
		const head = "[{name: s, destination: {prefixes: [0.0.0.0/0]}, "
		statement := pick(g, []string{
			"",
			"path-selection: " + head + "path-sets: [{signatures: [{peers: " + some + "}]}]}]",
			"path-selection: " + head + "path-sets: [{signatures: [{max-as-path-length: 3, peers: " + some + "}], min-next-hops: 2}]}]",
			"path-selection: " + head + "native-minimum: {next-hops: 2}}]",
			"route-attribute: " + head + "weights: [{signatures: [{peers: " + some + "}], weight: 3}, {signatures: [{}], weight: 1}]}]",
			"route-filter: [{name: s, peers: " + some + ", out: {allow: [0.0.0.0/0, 10.128.0.0/23 le 24]}}]",
		})
		if statement != "" {
			g.addf("rpas", "{name: r%d, %s}", i, statement)
			g.addf("steps", "apply-rpa: {name: r%d, nodes: %s}", i, name)
		}
	}
	cut := pick(g, g.links)
	g.addf("steps", "drain: %s", pick(g, g.names))
	g.addf("steps", "fail: {a: %s, b: %s}", cut[0], cut[1])
	steps := g.blocks["steps"]
	g.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
}

func (g *generator) text() string {
	list := func(key string) string { return key + ":\n" + strings.Join(g.blocks[key], "") }
	return "budget: {quiet: 20ms}\ntopology:\n " + list("nodes") + " " + list("links") + list("rpas") + list("steps")
}

func newFabric(t *testing.T, text string) *Fabric {
	t.Helper()
	s, err := scenario.Parse("test.yaml", []byte(text))
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	f, err := NewFabric(s, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func play(t *testing.T, f *Fabric, o Order, hooks Hooks) (*Network, error) {
	t.Helper()
	n, err := f.Start(t.Context(), o, Outage{}, hooks)
	for _, step := range f.Steps {
		for i := 0; i < len(step.Actions) && err == nil; i++ {
			err = n.Do(step.Actions[i])
		}
	}
	return n, err
}
