package nodeconf

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
)

const everything = `
topology:
  fabric: {pods: 2, racks: 3, planes: 2, spines: 1, backbone: 1, aggregate: true}
  nodes: [{name: x, count: 2, originate: [{prefix: PREFIX, packets: forward, communities: ["1:2", "1:2:3"]}]}]
  links: [{a: x-*, b: ssw-*, count: 2, bandwidth: 400G}]
  absent: x-2
steps: [{drain: fsw-1-1}, {fail: {a: rsw-1-1, b: fsw-1-2}}, {add: x-2}, {originate: {prefix: 192.0.2.0/24, nodes: x-1}}]
`

func TestSpeakerIsWhatAnAgentReadsFromItsFile(t *testing.T) {
	// An empty list and none are the same to a speaker.
	spell := func(c bgp.Config) string {
		text, err := json.Marshal(c)
		if err != nil {
			t.Fatal(err)
		}
		return strings.ReplaceAll(string(text), "[]", "null")
	}
	for _, prefix := range []string{"10.128.1.0/24", `"2001:db8::/48"`} {
		s, err := scenario.Parse("test.yaml", []byte(strings.Replace(everything, "PREFIX", prefix, 1)))
		if err != nil {
			t.Fatal(err)
		}
		w, state := New(s), s.Start()
		for _, step := range s.Steps {
			for i := range s.Nodes {
				id := topology.NodeID(i)
				file, err := agentconf.Parse("agent.yaml", []byte(w.File(state, id, &state.Nodes[id])))
				if err != nil {
					t.Fatal(err)
				}
				if got, want := spell(w.Speaker(state, id)), spell(file.BGP); got != want {
					t.Fatalf("%s before %q:\n%s\nbut its file has\n%s", s.Nodes[id].Name, step.Name, got, want)
				}
			}
			if err := state.Do(step.Actions[0]); err != nil {
				t.Fatal(err)
			}
		}
	}
}
