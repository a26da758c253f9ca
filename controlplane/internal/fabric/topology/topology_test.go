package topology

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/internal/publicdata"
	"github.com/headgate/headgate/internal/yamlfile"
)

func build(text, containerlab string) (*Topology, error) {
	var file struct {
		Topology Spec `yaml:"topology"`
	}
	f, err := yamlfile.Decode("t.yaml", []byte("topology:\n  "+text), &file)
	if err != nil {
		return nil, err
	}
	return file.Topology.Build(f, "topology", func(name string) (string, []byte, error) { return name, []byte(containerlab), nil }, nil)
}

func mustBuild(t *testing.T, text, containerlab string) *Topology {
	t.Helper()
	topology, err := build(text, containerlab)
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

// describe gives a switch's peers and prefixes.
func describe(t *Topology, name string) string {
	ids, err := t.Find(name)
	if err != nil {
		return "none"
	}
	var words []string
	for _, id := range t.Nodes[ids[0]].Links {
		words = append(words, t.PeerName(id, 1-t.Links[id].Side(ids[0])))
	}
	for _, o := range t.Nodes[ids[0]].Origins {
		words = append(words, o.Prefix.String())
	}
	return strings.Join(words, " ")
}

func expect(t *testing.T, topology *Topology, want map[string]string) {
	t.Helper()
	for name, peers := range want {
		if got := describe(topology, name); got != peers {
			t.Errorf("%s has %q, want %q", name, got, peers)
		}
	}
}

func TestAFabricIsCabledByPlaneAndGrid(t *testing.T) {
	topology := mustBuild(t, "fabric: {pods: 2, racks: 3, planes: 2, spines: 3, grids: 2, uplinks: 2, backbone: 2}", "")
	expect(t, topology, map[string]string{
		"rsw-2-1":  "fsw-2-1 fsw-2-2 10.128.3.0/24",
		"fsw-1-2":  "rsw-1-1 rsw-1-2 rsw-1-3 ssw-2-1 ssw-2-2 ssw-2-3",
		"ssw-2-3":  "fsw-1-2 fsw-2-2 fadu-1-3 fadu-2-3",
		"fadu-2-1": "ssw-1-1 ssw-2-1 fauu-2-1 fauu-2-2",
		"eb-2":     "fauu-1-1 fauu-1-2 fauu-2-1 fauu-2-2 0.0.0.0/0",
	})
	expect(t, mustBuild(t, "fabric: {pods: 2, racks: 1, planes: 1, backbone: 1}", ""), map[string]string{"eb-1": "fsw-1-1 fsw-2-1 0.0.0.0/0"})
}

func TestAMeshAndExplicitSwitchesAddUp(t *testing.T) {
	expect(t, mustBuild(t, `mesh: {blocks: 3, links: 2}
  nodes: [{name: gw, originate: [{prefix: 10.128.0.0/24}, {prefix: "2001:db8:ff::/48", count: 2}]}]
  links: [{a: gw, b: role=block}]`, ""), map[string]string{
		"block-1": "block-2 block-2#2 block-3 block-3#2 gw 10.128.1.0/24",
		"gw":      "block-1 block-2 block-3 10.128.0.0/24 2001:db8:ff::/48 2001:db8:100::/48",
	})
}

func TestWhatIsAssignedIsDistinctInALargeFabric(t *testing.T) {
	topology := mustBuild(t, "fabric: {pods: 48, racks: 48, planes: 4, spines: 36, grids: 2}\n  nodes: [{name: x, asn: 65002}]", "")
	seen := map[string]bool{}
	once := func(s fmt.Stringer) {
		if seen[s.String()] {
			t.Fatalf("%v is used twice", s)
		}
		seen[s.String()] = true
	}
	asns := map[uint32]bool{}
	for _, n := range topology.Nodes {
		asns[uint32(n.ASN)] = true
		once(n.RouterID)
		for _, o := range n.Origins {
			once(o.Prefix)
		}
	}
	for _, l := range topology.Links {
		for _, e := range l.Ends {
			once(e.IPv4)
			once(e.IPv6)
			once(e.MAC)
		}
		if a, b := l.Ends[0], l.Ends[1]; !netip.PrefixFrom(a.IPv4, 31).Contains(b.IPv4) || !netip.PrefixFrom(a.IPv6, 127).Contains(b.IPv6) {
			t.Fatalf("%+v are not in one subnet", l.Ends)
		}
	}
	if want := 48*48 + 48 + 4 + 2 + 1; len(asns) != want || asns[65535] {
		t.Errorf("%d ASNs, want one for each rack, pod, plane, grid and x: %d", len(asns), want)
	}
}

func TestPublicContainerlabFiles(t *testing.T) {
	for name, want := range map[string]map[string]string{
		"clos02.clab.yml":   {"client3": "spine3 spine4 10.128.2.0/24", "superspine2": "spine2 spine4"},
		"sflowrt_clos3.yml": {"h2": "spine1 spine2 10.128.1.0/24", "spine1": "leaf1 leaf2", "sflow-rt": "none"},
	} {
		data, err := os.ReadFile(publicdata.Path(t, "clab/"+name))
		if err != nil {
			t.Fatal(err)
		}
		topology, err := FromContainerlab(name, data)
		if err != nil || !IsContainerlab("any.yml", data) {
			t.Fatalf("%s is not taken for containerlab's: %v", name, err)
		}
		expect(t, topology, want)
	}
}

const bothForms = `name: two
topology:
  nodes:
    r1: {kind: linux, image: frr}
    r2:
    pc: {kind: linux}
  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - type: veth
      mtu: 9000
      endpoints:
        - {node: r1, interface: eth2, mac: "02:00:00:00:00:09"}
        - {node: r2, interface: eth2}
    - endpoints: ["pc:eth1", "r2:eth3"]
    - endpoints: ["r1:eth3", "host:tap0"]
    - {type: macvlan, endpoint: {node: r1, interface: eth4}, host-interface: eth0}
`

func TestContainerlabLinksInBothForms(t *testing.T) {
	expect(t, mustBuild(t, "containerlab: {file: c.yml}", bothForms), map[string]string{"r1": "r2 r2#2", "pc": "r1 r1#2 10.128.0.0/24"})
	expect(t, mustBuild(t, "containerlab: {file: c.yml, hosts: []}", bothForms), map[string]string{"pc": "r2 10.128.2.0/24"})
	_, err := build("containerlab: {file: c.yml}", strings.Replace(bothForms, "node: r2", "node: r22", 1))
	if want := `c.yml:13:11: topology.links[1].endpoints[1]: there is no node "r22"; did you mean "r2"?`; err == nil || !strings.HasPrefix(err.Error(), want[:80]) {
		t.Errorf("%v, want %s", err, want)
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		"nodes: []":                                                       "has no switch",
		"fabric: {pods: 0, racks: 1, planes: 1}":                          "at least 1",
		"fabric: {pods: 1, racks: 1, planes: 1, grids: 1}":                "grids need spines",
		"fabric: {pods: 65535, racks: 65535, planes: 9, spines: 1}":       "at most 30000 switches",
		"mesh: {blocks: 511}":                                             "block-1 would have more than 509 links",
		"nodes: [{name: a}, {name: a}]":                                   `already a switch named "a"`,
		"nodes: [{name: a/b}]":                                            "a switch's name",
		"nodes: [{name: a, count: 0}]":                                    "count: must be at least 1",
		"nodes: [{name: a, originate: [{prefix: 10.0.0.1/8}]}]":           "did you mean 10.0.0.0/8?",
		"nodes: [{name: a, originate: [{prefix: 100.64.0.0/24}]}]":        "the links have their addresses",
		"nodes: [{name: a, originate: [{prefix: ::/0, count: 2}]}]":       "do not follow",
		"{nodes: [{name: a}], links: [{a: a, b: a}]}":                     "to itself",
		"{nodes: [{name: spine}], links: [{a: spine, b: spien}]}":         `did you mean "spine"?`,
		"{nodes: [{name: a, count: 2, asn: 1}], links: [{a: a*, b: a*}]}": "both in AS 1",
	} {
		_, err := build(text, "")
		if err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), "t.yaml:") || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s: %v; want one fault with %q", text, err, want)
		}
	}
}

func TestLinksAreSelectedFromEitherEnd(t *testing.T) {
	topology := mustBuild(t, "mesh: {blocks: 3, links: 2}", "")
	if got := topology.SelectLinks(nil, "", LinkSelector{A: Selector{"block-3"}, B: Selector{"block-*"}, Parallel: 2}); !slices.Equal(got, []LinkID{3, 5}) {
		t.Errorf("selected %v", got)
	}
}

func TestContainerlabNodesThatAreNoSwitches(t *testing.T) {
	for name, want := range map[string]map[string]string{
		"bridges": {"r1": "r2 r3 10.128.0.0/24", "r3": "r1 r2 r4 10.128.2.0/24", "lan": "none", "patch": "none"},
		"chassis": {"core": "west east 10.128.0.0/24", "west": "core 10.128.1.0/24", "core-card1": "none"},
		"tester":  {"spine": "leaf1 leaf2", "leaf1": "spine 10.128.0.0/24"},
	} {
		data, err := os.ReadFile("testdata/" + name + ".clab.yml")
		if err != nil {
			t.Fatal(err)
		}
		expect(t, mustBuild(t, "containerlab: {file: c.yml}", string(data)), want)
	}
	const chain = `topology:
  nodes: {a: {}, b: {}, pc: {kind: linux}, x: {kind: bridge}, y: {kind: bridge}}
  links: [{endpoints: ["a:1", "x:1"]}, {endpoints: ["y:1", "b:1"]}, {endpoints: ["pc:1", "y:2"]}, {endpoints: ["x:2", "y:3"]}]
`
	expect(t, mustBuild(t, "containerlab: {file: c.yml}", chain), map[string]string{"a": "b 10.128.0.0/24", "b": "a 10.128.1.0/24", "x": "none"})

	_, err := FromContainerlab("star.clab.gotmpl", []byte("topology:\n  nodes:\n{{- range $n := seq 1 3 }}\n"))
	if err == nil || !strings.Contains(err.Error(), "star.clab.gotmpl:3: this is a template") {
		t.Errorf("a template gives %v", err)
	}
}
