package state

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/rpa"
)

// TEName is that of the RPA which traffic engineering keeps on each switch.
const TEName = "fleet-te"

// Plan is a rollout's work, with its switches named one by one.
type Plan struct {
	Request fleetapi.Request `json:"request"`
	// Before must hold for it to start.
	Before []Expectation `json:"before,omitempty"`
	Waves  []Wave        `json:"waves"`
	// Runs has, by switch, the digest of the staged policy that the first change of it must find.
	Runs map[string]string `json:"runs,omitempty"`
	// Texts has the waves' policies by digest. It is not stored, being large, and the request gives it again.
	Texts map[string]string `json:"-"`
	// Starts has, by switch, the policy that the plan starts from. It is not stored either.
	Starts map[string]Start `json:"-"`
	// Added is how many waves the controller has put before the plan's own.
	Added int `json:"added,omitempty"`
	// Claims is by switch.
	Claims map[string]Claim `json:"claims"`
}

// Start is a switch's part of the policy that a plan starts from.
type Start struct {
	Digest  string
	Weights []rpa.Document
	// Absent says that the switch has yet to be cabled.
	Absent bool
}

// Wave is done to all its switches at once.
type Wave struct {
	Name string `json:"name"`
	// Manual, unless empty, is what people are to do. There are then no changes.
	Manual string `json:"manual,omitempty"`
	// Gone is the switches that people have taken out by the end of the wave. None is waited for.
	Gone    []string      `json:"gone,omitempty"`
	Changes []Change      `json:"changes,omitempty"`
	Expect  []Expectation `json:"expect,omitempty"`
	// Signs show that people have done it.
	Signs []Sign `json:"signs,omitempty"`
	// Foreseen says that Loses has, in order, all the prefixes that some switch loses in the rehearsal.
	Foreseen bool           `json:"foreseen,omitempty"`
	Loses    []netip.Prefix `json:"loses,omitempty"`
}

// Sign is a session of a switch, or a prefix that it originates, and whether that is to be there.
type Sign struct {
	Device string       `json:"device"`
	Peer   string       `json:"peer,omitempty"`
	Prefix netip.Prefix `json:"prefix,omitzero"`
	There  bool         `json:"there,omitempty"`
	// WasMissing says that the session was down before the rollout.
	WasMissing bool `json:"was_missing,omitempty"`
}

// Probe is a way that a plan's traffic takes. Prefix is the longest that the plan has for the address.
type Probe struct {
	From   string
	To     netip.Addr
	Prefix netip.Prefix
}

// Change is the same thing done to some switches.
type Change struct {
	Devices []string `json:"devices"`
	Part    Part     `json:"part"`
}

// Expectation is what the RIB and the FIB of some switches have for a prefix.
type Expectation struct {
	Devices []string     `json:"devices"`
	Prefix  netip.Prefix `json:"prefix"`
	// Absent says that the prefix has no next hop.
	Absent      bool `json:"absent,omitempty"`
	MinNextHops int  `json:"min_next_hops,omitempty"`
	// Peers, unless empty, is exactly those that it forwards to, in order.
	Peers []string `json:"peers,omitempty"`
	// Demanded is an operator's own, which no switch is spared.
	Demanded bool `json:"demanded,omitempty"`
}

// Parts returns all that a wave does to each switch.
func (w Wave) Parts() map[string]Part {
	parts := map[string]Part{}
	for _, c := range w.Changes {
		for _, name := range c.Devices {
			parts[name] = parts[name].and(c.Part)
		}
	}
	return parts
}

// Devices returns the wave's switches, in order.
func (w Wave) Devices() (names []string) {
	for _, c := range w.Changes {
		names = append(names, c.Devices...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// UndoKey is where a wave notes what it did to a switch.
func UndoKey(rollout string, wave int, device string) string {
	return fmt.Sprintf("%s/%d/%s", rollout, wave, device)
}

// Walk visits what each wave does to each switch, with the intent as the waves before would leave it.
func (p Plan) Walk(intentOf func(string) (fleetapi.Intent, bool), visit func(wave int, name string, intent fleetapi.Intent, part Part) error) error {
	intents := map[string]fleetapi.Intent{}
	for i, wave := range p.Waves {
		parts := wave.Parts()
		for _, name := range slices.Sorted(maps.Keys(parts)) {
			intent, ok := intents[name]
			if !ok {
				if intent, ok = intentOf(name); !ok {
					return fmt.Errorf("wave %d: the fleet has no switch %q; add it with \"headgate fleet add\"", i+1, name)
				}
			}
			if err := visit(i, name, intent, parts[name]); err != nil {
				return err
			}
			intents[name] = With(intent, parts[name])
		}
	}
	return nil
}
