package lower

import (
	"encoding/binary"
	"strconv"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/rpl"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// A family is the communities that share their first number. Each has the next after the lock's first.
type family uint16

const (
	policyTags family = iota
	// leavingTags name the policy that a prefix is moving from.
	leavingTags
	// pathTags and stopTags have a path's number, and then 6 bits for a hop.
	pathTags
	stopTags
	preferenceTags
	stateTags
	routeTags
	// heldTags are path tags inside a switch, so that one term does not see what another has added.
	heldTags
	families
)

// community is a standard one, or with wild all of a family.
type community uint64

const wild community = 1 << 32

func (c community) String() string { return string(c.appendTo(nil)) }

func (c community) appendTo(b []byte) []byte {
	b = append(strconv.AppendUint(b, uint64(uint16(c>>16)), 10), ':')
	if c&wild != 0 {
		return append(b, '*')
	}
	return strconv.AppendUint(b, uint64(uint16(c)), 10)
}

func (c community) wire() attr.Community {
	return attr.Community(binary.BigEndian.AppendUint32(nil, uint32(c)))
}

// space is the first number of the first family.
type space uint16

func (s space) tag(f family, value int) community {
	return community(uint16(s)+uint16(f))<<16 | community(value)
}

func (s space) all(f family) community { return s.tag(f, 0) | wild }

func (s space) everything() (list []community) {
	for f := range families {
		list = append(list, s.all(f))
	}
	return list
}

func (s space) hop(f family, track, hop int) community { return s.tag(f, track*(rpl.MaxHops+1)+hop) }

// state is on a route that has left a switch in that state.
func (s space) state(state filter.State) community { return s.tag(stateTags, int(state)) }

func (s space) has(c community) bool { return uint16(c>>16)-uint16(s) < uint16(families) }

// localPref is above BGP's default for every rank.
func localPref(rank int) int { return 200 - rank }
