package fleetapi

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/headgate/headgate/rpa"
)

// The members of a rollout that a Set may name.
const (
	RequestMember = "request" // Request, which starts it
	CommandMember = "command" // Command
)

// Request asks for a rollout.
type Request struct {
	// Plan is the text of a plan file, and Source its name, for messages.
	Plan   string `json:"plan"`
	Source string `json:"source,omitempty"`
	// Files has the texts of those that the plan names, by the names that it uses.
	Files map[string]string `json:"files,omitempty"`
	// Removal runs the plan's removal in place of its steps.
	Removal     bool `json:"removal,omitempty"`
	NoRehearsal bool `json:"no_rehearsal,omitempty"`
	// Orders is how many the rehearsal tries. 0 leaves that to the planner.
	Orders int `json:"orders,omitempty"`
	// Stepwise pauses before every wave.
	Stepwise bool `json:"stepwise,omitempty"`
	// Require must hold before the first wave, and Expect after the last.
	Require []RouteCheck `json:"require,omitempty"`
	Expect  []RouteCheck `json:"expect,omitempty"`
	// CheckOnly stops before the first wave.
	CheckOnly bool `json:"check_only,omitempty"`
	Gate      Gate `json:"gate,omitzero"`
}

// RouteCheck wants a prefix installed on some switches with at least so many next hops, or with 0 not at all.
type RouteCheck struct {
	// Devices is a name with wildcards, or role=ROLE, in the plan's topology.
	Devices  string       `json:"devices"`
	Prefix   netip.Prefix `json:"prefix"`
	NextHops uint16       `json:"next_hops"`
}

// Gate is what must hold for a rollout to go on.
type Gate struct {
	// InStep is the least share of a wave's switches that must have it. 0 means all.
	InStep float64 `json:"in_step,omitempty"`
	// Timeout is how long a wave may take. 0 means two minutes.
	Timeout rpa.Duration `json:"timeout,omitempty"`
	// Soak is how long its checks must go on holding.
	Soak rpa.Duration `json:"soak,omitempty"`
	// MaxLoss is the share of the packets by which drops may rise during a soak. 0 means 0.001, and 1 any.
	MaxLoss float64 `json:"max_loss,omitempty"`
	// MaxLoad is the share of its speed that a wave may bring a port to. 0 means 0.9, and 1 any.
	MaxLoad float64 `json:"max_load,omitempty"`
	// MaxDegraded is how many more degraded routes a wave may leave on a switch.
	MaxDegraded int `json:"max_degraded,omitempty"`
	// MaxVanished is how many prefixes a wave may take from switches, beyond those that the plan accounts for.
	MaxVanished int `json:"max_vanished,omitempty"`
	// MaxUnreachable is how many switches of the whole fleet may be unexpectedly unreachable at the start.
	MaxUnreachable int `json:"max_unreachable,omitempty"`
	// MinVersion is the oldest agent that may take part.
	MinVersion string `json:"min_version,omitempty"`
}

// Command steers a rollout.
type Command string

// The commands.
const (
	Pause    Command = "pause"
	Resume   Command = "resume"
	Rollback Command = "rollback"
	Abandon  Command = "abandon"
)

// Phase is how far a rollout has got.
type Phase string

// The phases. In the first three, a rollout holds its switches and prefixes against others.
const (
	Checking    Phase = "checking"
	Running     Phase = "running"
	RollingBack Phase = "rolling-back"
	Checked     Phase = "checked"
	Refused     Phase = "refused"
	Done        Phase = "done"
	RolledBack  Phase = "rolled-back"
	Abandoned   Phase = "abandoned"
)

// Phases lists them all.
var Phases = []Phase{Checking, Running, RollingBack, Checked, Refused, Done, RolledBack, Abandoned}

// Active reports whether the rollout has not ended.
func (p Phase) Active() bool { return p == Checking || p == Running || p == RollingBack }

// Rollout is the progress of a plan.
type Rollout struct {
	ID      string    `json:"id"`
	Name    string    `json:"name"`
	By      string    `json:"by"`
	Started time.Time `json:"started"`
	Ended   time.Time `json:"ended,omitzero"`
	Phase   Phase     `json:"phase"`
	// Paused, unless empty, says why it waits for a resume.
	Paused string `json:"paused,omitempty"`
	// Halted says that the pause is not the plan's: a check has refused the last resume.
	Halted bool `json:"halted,omitempty"`
	// Resumed says that it is to be rehearsed again before its next wave.
	Resumed bool `json:"resumed,omitempty"`
	// Reason is why it was refused or turned back.
	Reason string `json:"reason,omitempty"`
	// Rehearsal is what the planner found.
	Rehearsal string `json:"rehearsal,omitempty"`
	// Wave indexes the wave in hand.
	Wave  int    `json:"wave"`
	Waves []Wave `json:"waves"`
	// Waiting is what keeps that from passing its gate.
	Waiting string `json:"waiting,omitempty"`
}

// Status is the phase, or that it is paused.
func (r Rollout) Status() string {
	if r.Paused != "" {
		return fmt.Sprintf("paused (%s)", r.Phase)
	}
	return string(r.Phase)
}

// Note is what a person most needs to know of it now.
func (r Rollout) Note() string {
	for _, note := range []string{r.Paused, r.Waiting, r.Reason} {
		if note != "" {
			return note
		}
	}
	return ""
}

// WaveState is how far a wave has got.
type WaveState string

// The states of a wave, in order.
const (
	Pending WaveState = "pending"
	Next    WaveState = "next" // a stepwise rollout has paused before it
	Begun   WaveState = "begun"
	Passed  WaveState = "passed"
	Undoing WaveState = "undoing"
	Undone  WaveState = "undone"
)

// Wave is the progress of one.
type Wave struct {
	Name    string    `json:"name"`
	State   WaveState `json:"state"`
	Devices int       `json:"devices"`
	InStep  int       `json:"in_step"`
	// Manual is work that people do, such as cabling. The rollout pauses for it.
	Manual bool `json:"manual,omitempty"`
}
