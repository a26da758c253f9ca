package state

import (
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
)

// Story tells what one change did to some switches, for the record.
type Story struct {
	Devices []string
	deeds   []string
}

// Add notes what was done to a switch.
func (s *Story) Add(device string, deeds ...string) {
	s.Devices, s.deeds = append(s.Devices, device), append(s.deeds, strings.Join(deeds, ", "))
}

// String names the switches only where they fared differently.
func (s Story) String() string {
	if len(slices.Compact(slices.Clone(s.deeds))) == 1 {
		return s.deeds[0]
	}
	lines := make([]string, len(s.deeds))
	for i, deed := range s.deeds {
		lines[i] = s.Devices[i] + ": " + deed
	}
	return strings.Join(lines, "; ")
}

// Words spells differences out.
func Words(steps []fleetapi.Difference) (words []string) {
	for _, step := range steps {
		words = append(words, step.String())
	}
	return words
}
