//go:build linux

package released

import (
	"encoding/json"
	"math"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/dataplane/fib"
)

func lines(text string) (all []any) {
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			all = append(all, line)
		}
	}
	return all
}

func TestFilesOfServersAreAccepted(t *testing.T) {
	t.Parallel()
	s := newSite(t, "files", nil)
	s.run("certs agent:a controller:c")
	pipeline := s.frozenImage("bmv2", fib.V1Model).pipeline
	p4info, err := proto.Marshal(pipeline.GetP4Info())
	s.check(err)
	s.write("p4info.bin", string(p4info))
	s.write("device-config.json", string(pipeline.GetP4DeviceConfig()))
	s.run("agent --check --config agent.yaml")
	s.run("egress run --check --config egress.yaml")
	s.run("egress run --check --config alternates.yaml")
	s.run("linkstate run --check --name primary --config linkstate.yaml")
	s.answersAsReleased("files", "warnings", document{
		"linkstate policy": lines(s.run("linkstate policy r1 --for headgate --config linkstate.yaml")),
		"linkstate routes": s.decode(s.run("linkstate routes --json graph.yaml")),
	})
}

func TestSolverStartsFromAnEarlierAnswer(t *testing.T) {
	t.Parallel()
	const solve = "te solve --json --links links.csv --demands demands.csv"
	s := newSite(t, "files", nil)
	if toFreeze("files", "solution.json") {
		s.write("solution.json", s.run(solve))
		s.keep("solution.json")
	}
	var released, resumed struct {
		MLU    float64 `json:"mlu"`
		Sweeps int     `json:"sweeps"`
	}
	s.check(json.Unmarshal([]byte(s.read("solution.json")), &released))
	s.check(json.Unmarshal([]byte(s.run(solve+" --start solution.json")), &resumed))
	if math.Abs(resumed.MLU-released.MLU) > 0.001 || resumed.Sweeps > released.Sweeps/4 {
		t.Errorf("from the release's %+v, the solver came to %+v", released, resumed)
	}
}

// looseInVerdicts leaves the checks with their names and outcomes, and the fabric's size.
const looseInVerdicts = "detail worst plain_bgp_worst peak_wanted_groups trace also_checked measurements search proved busiest_link tables notes"

const rehearse = "plan --orders 1 --search 1 --json "

func TestScenariosMeanWhatTheyMeant(t *testing.T) {
	t.Parallel()
	s := newSite(t, "scenarios", nil)
	s.answersAsReleased("scenarios", looseInVerdicts, document{
		"steps":   s.decode(s.exits(1, rehearse+"steps.yaml")),
		"daemons": s.decode(s.run(rehearse + "daemons.yaml")),
		"slices":  s.decode(s.run("lab run --json slices.yaml")),
		"egress":  lines(s.run("lab graph --dot egress.yaml")),
	})
}

func TestIntentsAndTheirCompiledPlansPass(t *testing.T) {
	t.Parallel()
	s, answers := newSite(t, "scenarios", nil), document{}
	for _, kind := range []string{"decommission", "equalize", "filter", "maintain", "prefer"} {
		intent, plan := kind+".yaml", kind+".plan.yaml"
		if toFreeze("scenarios", plan) {
			s.run("plan compile " + intent + " -o " + plan)
			s.keep(plan)
		}
		answers[intent], answers[plan] = s.decode(s.run(rehearse+intent)), s.decode(s.run(rehearse+plan))
	}
	s.answersAsReleased("plans", looseInVerdicts, answers)
}

// The lock was begun under another policy, so its numbers are not those that a new one would get.
func TestPolicyKeepsItsNumbersAndAgreesWithStagedFiles(t *testing.T) {
	t.Parallel()
	const fabric, staged = " --topology topology.yaml --lock numbers.lock ", "staged.tar.gz"
	s := newSite(t, "policy", nil)
	if toFreeze(staged) {
		s.write("first.rpl", strings.NewReplacer("POD_ONLY", "RETIRED", "BULK", "OLD").Replace(s.read("fabric.rpl")))
		s.run("policy compile first.rpl" + fabric + "-o first")
		s.run("policy compile fabric.rpl" + fabric + "-o released")
		s.keep("numbers.lock")
		s.pack("released", staged)
	}
	s.unpack(staged, "mixed")
	answers := document{"released": s.decode(s.run("policy verify fabric.rpl" + fabric + "--configs mixed --json"))}

	// Halfway through an upgrade, some switches have today's files.
	s.run("policy compile fabric.rpl" + fabric + "-o today")
	for _, file := range []string{"rsw-1-1.yaml", "fsw-2-1.yaml", "ssw-2-1.yaml"} {
		s.write("mixed/"+file, s.read("today/"+file))
	}
	answers["mixed"] = s.decode(s.run("policy verify fabric.rpl" + fabric + "--configs mixed --json"))
	answers["lock"] = lines(s.read("numbers.lock"))
	answers["scenario"] = s.decode(s.run(rehearse + "scenario.yaml"))
	s.answersAsReleased("policy", looseInVerdicts, answers)
}
