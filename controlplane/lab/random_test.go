package lab

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	render "github.com/headgate/headgate/controlplane/fabric"
)

var firstSeed = flag.Uint64("first-seed", 0, "where BenchmarkRandomChanges begins")

// A change is a random fabric, and steps on it. Its trunk joins all racks by itself, so nothing that is done
// with care to the spare switches loses a packet, and it always carries some, so a fault on it is never harmless.
type change struct {
	*rand.Rand
	head, steps, excuse string
	// racks have the prefixes 10.128.0.0/24 and so on, unless the pods are aggregated. The first trunk switch is above the first rack.
	racks, trunk, spare []string
	links               [][2]string
	aggregated          bool
	state               map[string]string
	// fault is empty for a sound change, and "wild" where nobody knows. Edit, unless nil, plants it in the rendered files.
	fault    string
	rendered bool
	edit     func(name, text string) string
}

func (c *change) coin() bool { return c.IntN(2) == 0 }

func pick[T any](c *change, from []T) T { return from[c.IntN(len(from))] }

func (c *change) step(format string, args ...any) {
	c.steps += "  - {" + fmt.Sprintf(format, args...) + c.excuse + "}\n"
}

func (c *change) leafSpine() {
	leaves, spines, tiers := 2+c.IntN(3), 2+c.IntN(3), pick(c, [][2]int{{1, 2}, {1, 2}, {0, 0}})
	c.head = fmt.Sprintf("topology:\n  nodes: [{name: leaf, count: %d, tier: %d}, {name: spine, count: %d, tier: %d, asn: 65000, originate: []}]\n"+
		"  links: [{a: leaf-*, b: spine-*, count: %d, bundle: %t%s}]\n", leaves, tiers[0], spines, tiers[1], 1+c.IntN(2), c.coin(), pick(c, []string{"", ", bandwidth: 100G"}))
	for leaf := range leaves {
		c.racks = append(c.racks, fmt.Sprint("leaf-", leaf+1))
		for spine := range spines {
			c.links = append(c.links, [2]string{c.racks[leaf], fmt.Sprint("spine-", spine+1)})
		}
	}
	for spine := range spines {
		c.spare = append(c.spare, fmt.Sprint("spine-", spine+1))
	}
	c.trunk, c.spare = c.spare[:1:1], c.spare[1:]
}

func (c *change) clos() {
	pods, racks, planes, spines := 2+c.IntN(2), 1+c.IntN(2), 2+c.IntN(2), 1+c.IntN(2)
	c.aggregated = racks == 2 && c.coin()
	backbone := c.IntN(2)
	if backbone > 0 {
		// A spine turns to the backbone for a pod that it has only a drained way to, and that may still send to the spine.
		c.excuse = ", excuse: no-loop"
	}
	c.head = fmt.Sprintf("topology:\n  fabric: {pods: %d, racks: %d, planes: %d, spines: %d, backbone: %d, aggregate: %t}\n", pods, racks, planes, spines, backbone, c.aggregated)
	for i := range pods * racks {
		c.racks = append(c.racks, fmt.Sprintf("rsw-%d-%d", 1+i/racks, 1+i%racks))
	}
	for plane := 1; plane <= planes; plane++ {
		var all []string
		for pod := range pods {
			all = append(all, fmt.Sprintf("fsw-%d-%d", pod+1, plane))
			for _, rack := range c.racks[pod*racks:][:racks] {
				c.links = append(c.links, [2]string{rack, all[pod]})
			}
		}
		for spine := range spines {
			all = append(all, fmt.Sprintf("ssw-%d-%d", plane, spine+1))
			for _, fsw := range all[:pods] {
				c.links = append(c.links, [2]string{fsw, all[pods+spine]})
			}
		}
		if c.spare = append(c.spare, all...); plane == 1 {
			c.trunk, c.spare = c.spare, nil
		}
	}
}

// toggle cuts a link, or mends it.
func (c *change) toggle(l [2]string) {
	name := l[0] + " " + l[1]
	c.step("%s: {a: %s, b: %s}", cmp.Or(c.state[name], "fail"), l[0], l[1])
	c.state[name] = map[string]string{"": "restore"}[c.state[name]]
}

// act does something to one of some switches. With care, it removes only what is drained, and takes no rack from under an aggregate.
func (c *change) act(among []string, careful bool) {
	name := pick(c, among)
	do := func(verb, state string) {
		c.step("%s: %s", verb, name)
		c.state[name] = state
	}
	switch state, dice := c.state[name], c.IntN(8); {
	case dice < 2:
		l := pick(c, slices.DeleteFunc(slices.Clone(c.links), func(l [2]string) bool { return l[0] != name && l[1] != name }))
		if !careful || !c.aggregated || !slices.Contains(c.racks, l[0]) {
			c.toggle(l)
		}
	case state == "halted":
	case state == "removed":
		if !careful || !c.aggregated {
			do("add", "drained")
		}
	case dice == 2:
		do("halt", "halted")
	case dice == 3:
		do("restart", state)
	case state == "" && !careful && dice == 4:
		do("remove", "halted")
	case state == "":
		do("drain", "drained")
	case dice == 4:
		do("undrain", "")
	default:
		do("remove", "removed")
	}
}

func (c *change) plant() {
	first, last := c.racks[0], c.racks[len(c.racks)-1]
	then := func(format string, args ...any) {
		if c.coin() {
			c.step(format, args...)
		}
	}
	in := func(target string, edit func(string) string) {
		c.rendered, c.edit = true, func(name, text string) string {
			if name == target {
				return edit(text)
			}
			return text
		}
	}
	faults := map[string]func(){
		"an undrained switch is pulled": func() { c.step("remove: %s", c.trunk[0]); then("add: %s", c.trunk[0]) },
		"a rack is cut off": func() {
			for _, l := range c.links {
				if l[0] == first && c.state[l[0]+" "+l[1]] == "" {
					c.toggle(l)
				}
			}
		},
		"every way up halts": func() {
			for _, l := range c.links {
				if l[0] == first && c.state[l[1]] != "halted" && c.state[l[1]] != "removed" {
					c.step("halt: %s", l[1])
				}
			}
		},
		"an RPA lets nothing in": func() {
			c.step("apply-rpa: {name: deaf, nodes: %s}", last)
			then("remove-rpa: {name: deaf, nodes: %s}", last)
		},
		"a prefix is withdrawn": func() {
			c.step("withdraw: {prefix: 10.128.0.0/24, nodes: %s}", first)
			then("originate: {prefix: 10.128.0.0/24, nodes: %s}", first)
		},
		"a longer prefix draws the packets": func() {
			c.step("originate: {prefix: 10.128.0.0/25, nodes: %s, packets: %s}", pick(c, []string{last, c.trunk[0]}), "discard")
		},
		"a longer prefix makes a loop": func() { c.step("originate: {prefix: 10.128.0.0/25, nodes: %s, packets: forward}", last) },
		"a file drops a prefix": func() {
			in(c.trunk[0], func(text string) string { return text + "static: [{prefix: 10.128.0.0/25, discard: true}]\n" })
		},
		"a file has an ACL": func() {
			in(first, func(text string) string {
				return text + "acls: [{name: a, ports: [0], rules: [{action: deny, destination: 10.128.0.0/9}]}]\n"
			})
		},
		"a file has the wrong AS": func() {
			in(first, func(text string) string {
				return regexp.MustCompile(`(?m)^asn: .*`).ReplaceAllString(text, "asn: 64999")
			})
		},
		"a file lacks a policy": func() {
			in(last, func(text string) string {
				return regexp.MustCompile(`, import: [-\w]+`).ReplaceAllString(text, "") + "ebgp-requires-policy: true\n"
			})
		},
	}
	c.fault = pick(c, slices.Sorted(maps.Keys(faults)))
	faults[c.fault]()
}

func newChange(seed uint64) *change {
	c := &change{Rand: rand.New(rand.NewPCG(seed, 0)), state: map[string]string{}}
	pick(c, []func(){c.leafSpine, c.clos})()
	c.rendered = c.coin()
	kind := seed % 3
	for range 1 + c.IntN(5) {
		if kind == 2 {
			c.act(slices.Concat(c.trunk, c.spare), false)
		} else {
			c.act(c.spare, true)
		}
	}
	switch kind {
	case 1:
		c.plant()
	case 2:
		c.fault = "wild"
	}
	c.head += "budget: {quiet: 10ms}\nflows: 300\nrpas: [{name: deaf, route-filter: [{name: f, peers: {names: [\"*\"]}, in: {allow: [192.0.2.0/24]}}]}]\n"
	// Without demands, a prefix that goes is sent nothing, and spines with no tier send too.
	if racks := strings.Join(c.racks, ", "); c.coin() || strings.Contains(c.steps, "prefix") || strings.Contains(c.head, "tier: 0") {
		c.head += fmt.Sprintf("demands: [{from: [%s], to: [%[1]s]}]\n", racks)
	}
	return c
}

func (c *change) String() string { return c.head + "steps:\n" + c.steps }

func (c *change) load(tb testing.TB) *Scenario {
	tb.Helper()
	s, dir := load(tb, c.String()), tb.TempDir()
	if !c.rendered {
		return s
	}
	_, err := render.Render(s.path, dir)
	for _, name := range slices.Concat(c.racks, c.trunk) {
		if path := filepath.Join(dir, "agents", name+".yaml"); c.edit != nil {
			text, unread := os.ReadFile(path)
			err = errors.Join(err, unread, os.WriteFile(path, []byte(c.edit(name, string(text))), 0o600))
		}
	}
	s, unloaded := Load(filepath.Join(dir, "scenario.yaml"))
	if err := errors.Join(err, unloaded); err != nil {
		tb.Fatalf("%v\n%s", err, c)
	}
	return s
}

// lose says that packets were lost or looped, and for good that it was so in a settled state.
func (f failures) lose() (lost, forGood bool) {
	for _, line := range f {
		if strings.HasPrefix(line, "no-loop") || strings.HasPrefix(line, "no-black-hole") {
			lost, forGood = true, forGood || !strings.Contains(line, ") during ")
		}
	}
	return lost, forGood
}

// holdAgainstEachOther returns the kind of a change, and fails on a wrong verdict. Where nobody knows
// the right one, the planner must find each loss that the lab does, and the lab each that lasts.
func holdAgainstEachOther(tb testing.TB, seed uint64) (kind string) {
	c := newChange(seed)
	inLab, inPlan := verdicts(tb, c.load(tb))
	labLoses, _ := inLab.lose()
	planLoses, forGood := inPlan.lose()
	wrong := ""
	switch kind = "faulty"; {
	case c.fault == "":
		if kind = "sound"; len(inLab)+len(inPlan) > 0 {
			wrong = "false-alarms"
		}
	case c.fault != "wild":
		if !labLoses || !planLoses {
			wrong = "false-passes"
		}
	case labLoses && !planLoses, forGood && !labLoses:
		kind, wrong = "wild", "false-passes"
	case planLoses && !labLoses:
		kind = "wild-passing-loss-that-the-lab-missed"
	default:
		kind = map[bool]string{true: "wild-both-fail", false: "wild-both-pass"}[labLoses]
	}
	if wrong != "" {
		tb.Errorf("seed %d is one of the %s (%s; rendered: %t). The lab fails %q, and the planner %q:\n%s", seed, wrong, cmp.Or(c.fault, "sound"), c.rendered, []string(inLab), []string(inPlan), c)
	}
	return cmp.Or(wrong, kind)
}

func TestRandomChangesAreJudgedAlike(t *testing.T) {
	for seed := range uint64(12) {
		holdAgainstEachOther(t, seed)
	}
}

// BenchmarkRandomChanges counts the changes of each kind, and the wrong verdicts. Give it -benchtime 3000x.
func BenchmarkRandomChanges(b *testing.B) {
	counts := map[string]int{"false-passes": 0, "false-alarms": 0}
	for seed := *firstSeed; b.Loop(); seed++ {
		counts[holdAgainstEachOther(b, seed)]++
	}
	b.Log(counts)
}
