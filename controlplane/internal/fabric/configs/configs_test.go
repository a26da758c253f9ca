package configs_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/nodeconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/simnet"
)

const (
	head  = "state-dir: s\nhost-interfaces: {}\n"
	fileA = head + `name: a
asn: 1
router-id: 10.255.0.1
ports:
  - {id: 7, name: swp7, mac: "02:00:00:00:01:07", addresses: [10.0.0.0/31]}
  - {id: 9, mac: "02:00:00:00:01:09", addresses: [10.1.0.1/24]}
peers:
  - {name: up, address: 10.0.0.1, asn: 2}
originate: [{prefix: 10.1.0.0/24}]
`
	fileB = head + `asn: 2
router-id: 10.255.0.2
ports:
  - {id: 3, mac: "02:00:00:00:02:03", addresses: [10.0.0.1/31]}
peers:
  - {name: down, address: 10.0.0.0, asn: 1}
`
)

// A change replaces a text in a file or, with none, adds to its end.
type change struct{ file, old, new string }

func read(t *testing.T, changes ...change) (*scenario.Scenario, error) {
	t.Helper()
	files := map[string]string{"d/a.yaml": fileA, "d/b.yml": fileB, "d/README.md": "no switch", "s": "topology:\n  configs: d\n"}
	for _, c := range changes {
		if !strings.Contains(files[c.file], c.old) {
			t.Fatalf("%s has no %q", c.file, c.old)
		}
		if c.old == "" {
			files[c.file] += c.new + "\n"
		} else {
			files[c.file] = strings.Replace(files[c.file], c.old, c.new, 1)
		}
	}
	return scenario.ParseWith("s", []byte(files["s"]), scenario.Bundle(files))
}

// outline has each link with its ports and sessions, and then each switch's prefixes.
func outline(s *scenario.Scenario) string {
	var parts []string
	state := s.Start()
	for id, l := range s.Links {
		part := fmt.Sprintf("%s:%d-%s:%d", s.Nodes[l.Ends[0].Node].Name, l.Ends[0].Port, s.Nodes[l.Ends[1].Node].Name, l.Ends[1].Port)
		for _, session := range s.Sessions(topology.LinkID(id)) {
			part += fmt.Sprintf(" (%s %s)", session[1].Name, session[0].Name)
		}
		if !state.Up(topology.LinkID(id)) {
			part += " down"
		}
		parts = append(parts, part)
	}
	for id, n := range s.Nodes {
		for _, o := range s.Targets(topology.NodeID(id)) {
			parts = append(parts, fmt.Sprint(n.Name, " has ", s.HostIn(o.Prefix)))
		}
	}
	return strings.Join(parts, ", ")
}

func TestFilesMakeAFabric(t *testing.T) {
	const a, b, link, host = "d/a.yaml", "d/b.yml", "a:7-b:3 (up down)", ", a has 10.1.0.2"
	for name, c := range map[string]struct {
		changes          []change
		outline, warning string
	}{
		"by subnet":        {nil, link + host, ""},
		"a shut port":      {[]change{{a, "name: swp7,", "shutdown: true,"}}, link + " down" + host, ""},
		"a disabled peer":  {[]change{{a, "asn: 2", "asn: 2, disabled: true"}}, "a:7-b:3" + host, ""},
		"a lab's cut":      {[]change{{a, "asn: 2", "asn: 2, disabled: true"}, {a, "name: swp7,", "enabled: false,"}}, link + " down" + host, ""},
		"a range":          {[]change{{b, "address: 10.0.0.0", "range: 10.0.0.0/24"}}, "a:7-b:3 (up 10.0.0.0)" + host, ""},
		"the wrong AS":     {[]change{{b, "asn: 1", "asn: 3"}}, "a:7-b:3" + host, "d/b.yml:8:5: peers[0]: the session to a stays down: it is in AS 1, not 3"},
		"other passwords":  {[]change{{b, "asn: 1", "asn: 1, password: x"}}, "a:7-b:3" + host, "the passwords differ"},
		"both passive":     {[]change{{b, "asn: 1", "asn: 1, passive: true"}, {a, "asn: 2", "asn: 2, passive: true"}}, "a:7-b:3" + host, "each waits"},
		"no peer in turn":  {[]change{{b, "  - {name: down, address: 10.0.0.0, asn: 1}\n", ""}}, "a:7-b:3" + host, "d/b.yml has no peer for it"},
		"a missing switch": {[]change{{b, "", "  - {name: c, address: 10.9.0.1, asn: 3}"}}, link + host, "d/b.yml:9:5: peers[1]: c is at the far end of no cable"},
		"several hops":     {[]change{{b, "", "  - {address: 10.1.0.1, asn: 1}"}}, link + host, "over no single cable"},
		"routes from FRR":  {[]change{{b, "", "listen: {fpm: 2620}"}}, link + host, "FRR's routes are missing"},
		"over loopback": {
			[]change{{a, "address: 10.0.0.1", "address: 127.0.0.2, next-hop-ipv4: 10.0.0.0"}, {b, "address: 10.0.0.0", "address: 127.0.0.1, next-hop-ipv4: 10.0.0.1"}}, link + host, "",
		},
		"no cable after all": {[]change{{"s", "", "  links: [{a: a, b: b, count: 0}]"}}, host[2:], ""},
		"one more":           {[]change{{"s", "", "  links: [{a: a, b: b, count: 2}]"}}, link + ", a:10-b:4 (b#2 a#2)" + host, ""},
		"a new switch takes a free peer": {
			[]change{
				{b, "peers:\n", "  - {id: 4, mac: \"02:00:00:00:02:04\", addresses: [10.0.1.1/30]}\npeers:\n  - {name: c, address: 10.0.1.2, asn: 3}\n"},
				{"s", "", "  nodes: [{name: c}]\n  links: [{a: c, b: [a, b]}]"},
			}, link + ", b:4-c:1 (c b), c:2-a:10 (a c)" + host + ", c has 10.128.0.1", "",
		},
		"redistribution": {
			[]change{{a, "originate: [{prefix: 10.1.0.0/24}]", "redistribute: {connected: true, static: true}\nstatic: [{prefix: 0.0.0.0/0, next-hops: [10.1.0.9]}, {prefix: 10.7.0.0/16, next-hops: [10.0.0.1]}]"}},
			link + host + ", a has 203.0.113.1", "",
		},
		"a named file is no switch": {[]change{{b, "", "slicing: {fabric: f.yaml, links: []}"}, {"d/f.yaml", "", "blocks: []"}}, link + host, "only BGP routes"},
	} {
		t.Run(name, func(t *testing.T) {
			s, err := read(t, c.changes...)
			if err != nil {
				t.Fatal(err)
			}
			if warnings := strings.Join(s.Warnings, "\n"); outline(s) != c.outline || !strings.Contains(warnings, c.warning) || c.warning == "" && warnings != "" {
				t.Errorf("got %s\n%s\nwant %s\n%s", outline(s), warnings, c.outline, c.warning)
			}
			runsInALab(t, s)
		})
	}
}

// runsInALab holds that an agent takes each file that a lab would give it.
func runsInALab(t *testing.T, s *scenario.Scenario) {
	t.Helper()
	w, state := nodeconf.New(s), s.Start()
	for _, w.InBand = range []bool{false, true} {
		for id := range topology.NodeID(len(s.Nodes)) {
			text := "state-dir: s\n" + w.File(state, id, &state.Nodes[id])
			if _, err := agentconf.Parse("lab.yaml", []byte(text)); err != nil {
				t.Errorf("%v\n%s", err, text)
			}
		}
	}
}

func TestWhatCannotBeRehearsedIsRefused(t *testing.T) {
	const a, b = "d/a.yaml", "d/b.yml"
	third := strings.NewReplacer("10.0.0.1/31", "10.0.0.3/29", "asn: 2", "asn: 3").Replace(fileB)
	for want, changes := range map[string][]change{
		`s:2:12: topology.configs: the plan names "e/"`:      {{"s", "configs: d", "configs: e"}},
		`d/b.yml:9:1: unknown key "colour"`:                  {{b, "", "colour: red"}},
		"d/b.yml:9:7: name: d/a.yaml is also of a switch":    {{b, "", "name: a"}},
		"a switch's name has up to 63":                       {{b, "", "name: a b"}},
		`d/b.yml:9:16: staged-policy: the plan names "/etc/`: {{b, "", "staged-policy: /etc/hostname"}},
		"neighbors[0].mac: a has the MAC 02:00:00:00:01:07":  {{b, "", `neighbors: [{address: 10.0.0.0, mac: "02:00:00:00:09:09"}]`}},
		"more than two switches are in 10.0.0.0/29":          {{a, "0/31", "2/29"}, {b, "1/31", "1/29"}, {"d/c.yaml", "", third}},
		"over a VLAN or a subinterface":                      {{b, ", addresses: [10.0.0.1/31]}", "}\nsubinterfaces: [{port: 3, vlan: 5, addresses: [10.0.0.1/31]}]"}},
		"or bundles of as many members":                      {{b, `, mac: "02:00:00:00:02:03", addresses: [10.0.0.1/31]}`, "}\nlags: [{name: po1, members: [3], addresses: [10.0.0.1/31]}]"}},
		`s:3:32: topology.links[0].ports[0]: a has no port`:  {{"s", "", "  links: [{a: a, b: b, ports: [swp8, 3]}]"}},
		"needs 2 ports":                 {{"s", "", "  links: [{a: a, b: b, ports: [7]}]"}},
		"the file of a has AS 1":        {{"s", "", "  nodes: [{name: a, asn: 5}]"}},
		"a has a file of its own":       {{"s", "", "  frr: a"}},
		"only single ones can be added": {{"s", "", "  links: [{a: a, b: b, count: 3, bundle: true}]"}},
		"only apply-rpa, drain":         {{"s", "", "start: [restart: a]"}},
		"a has halted":                  {{"s", "", "steps: [halt: a, drain: a]"}},
		"a is drained already":          {{a, "", "drained: true"}, {"s", "", "steps: [drain: a]"}},
	} {
		if _, err := read(t, changes...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

// FuzzFile puts one more file beside the example's.
func FuzzFile(f *testing.F) {
	paths, _ := filepath.Glob("../../../../examples/configs/agents/*")
	files := map[string]string{}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		files["d/"+filepath.Base(path)] = string(text)
		f.Add("d/"+filepath.Base(path), string(text))
	}
	f.Fuzz(func(t *testing.T, name, text string) {
		files := maps.Clone(files)
		files[name] = text
		s, err := scenario.ParseWith("s", []byte("topology: {configs: d, nodes: [{name: new}], links: [{a: leaf-*, b: [new, spine-2]}]}"), scenario.Bundle(files))
		if err != nil {
			return
		}
		runsInALab(t, s)
		if fabric, err := simnet.NewFabric(s, time.Time{}); err == nil {
			_, _ = fabric.Start(t.Context(), simnet.Order{}, simnet.Outage{}, simnet.Hooks{}) // it need not settle, only end
		}
	})
}
