package agent_test

import (
	"encoding/json"
	"math"
	"path/filepath"
	"testing"

	"github.com/headgate/headgate/controlplane/tune"
	"github.com/headgate/headgate/dataplane/softswitch"
)

func TestTheTunerReplaysWhatTheAgentRecorded(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("quiet: 20ms}", "quiet: 20ms, tolerance: 0}\nrecord: {file: state/recording.gz}")
	r.start().feedRatios(5)
	held := r.usage()
	r.stop()

	report, err := tune.Run(t.Context(), tune.Options{File: filepath.Join(filepath.Dir(r.path), "state/recording.gz")})
	r.check(err)
	text, err := json.Marshal(report)
	r.check(err)
	var answer struct {
		Recommended *struct{ Groups, Members int }
	}
	r.check(json.Unmarshal(text, &answer))
	if got := answer.Recommended; got == nil || got.Groups != held.Groups || got.Members != held.Members || held.Groups != 5 {
		t.Errorf("it recommends %v for a switch that held %+v", got, held)
	}
}

func TestTheTunerReportsTheErrorThatTheAgentDoes(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	r.edit("groups: 64", "groups: 3")
	r.edit("quiet: 20ms}", "quiet: 20ms}\nrecord: {file: state/recording.gz}")
	r.start().feedRatios(8)
	live := r.summary()
	r.stop()

	report, err := tune.Run(t.Context(), tune.Options{File: filepath.Join(filepath.Dir(r.path), "state/recording.gz"), Groups: []int{3}, MaxError: 0.05})
	r.check(err)
	text, err := json.Marshal(report)
	r.check(err)
	var answer struct {
		Budgets []struct {
			Error float64 `json:"settled_error"`
		}
	}
	r.check(json.Unmarshal(text, &answer))
	if got := answer.Budgets[0].Error; live.WorstError < 0.05 || math.Abs(got-live.WorstError) > 1e-6 {
		t.Errorf("the tuner has an error of %v, and the agent %v", got, live.WorstError)
	}
}
