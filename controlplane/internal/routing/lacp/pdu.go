package lacp

import (
	"encoding/binary"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
)

// State is the flags that each end tells the other (section 6.4.2.3).
type State uint8

// The flags.
const (
	Activity State = 1 << iota
	ShortTimeout
	Aggregation
	Synchronization
	Collecting
	Distributing
	Defaulted
	Expired
)

func (s State) has(flags State) bool { return s&flags == flags }

func (s State) with(flags State, set bool) State {
	if set {
		return s | flags
	}
	return s &^ flags
}

// Group names one system's bundle.
type Group struct {
	SystemPriority uint16  `json:"system_priority"`
	System         fib.MAC `json:"system"`
	Key            uint16  `json:"key"`
}

// End is one end of a link.
type End struct {
	Group
	PortPriority uint16 `json:"port_priority"`
	Port         uint16 `json:"port"`
	State        State  `json:"state"`
}

// same compares all but the flags outside the mask.
func (e End) same(other End, mask State) bool {
	e.State, other.State = e.State&mask, other.State&mask
	return e == other
}

// header is the addresses and the type of a slow protocol's frame (IEEE 802.3, annex 57A).
type header struct {
	To, From         fib.MAC
	EtherType        uint16
	Subtype, Version uint8
}

const (
	slowProtocols              = 0x8809
	lacpSubtype, markerSubtype = 1, 2
	endLength                  = 20
	// frameLength is with the reserved bytes.
	frameLength = 124
)

var slowAddress = fib.MAC{0x01, 0x80, 0xc2, 0, 0, 2}

type endTLV struct {
	Type, Length uint8
	End
	_ [3]byte
}

// pdu is an LACPDU, as far as the collector's delay.
type pdu struct {
	header
	Actor, Partner                 endTLV
	CollectorType, CollectorLength uint8
}

func encode(actor, partner End) []byte {
	frame := make([]byte, frameLength)
	_, _ = binary.Encode(frame, binary.BigEndian, pdu{ // it fits
		header{slowAddress, actor.System, slowProtocols, lacpSubtype, 1},
		endTLV{Type: 1, Length: endLength, End: actor}, endTLV{Type: 2, Length: endLength, End: partner}, 3, 16,
	})
	return frame
}

// decode checks no version or type of a field, so that later versions are understood (section 6.4.12).
func decode(frame []byte) (actor, partner End, ok bool) {
	var p struct {
		Header         header
		Actor, Partner endTLV
	}
	_, err := binary.Decode(frame, binary.BigEndian, &p)
	return p.Actor.End, p.Partner.End, err == nil && p.Header.EtherType == slowProtocols && p.Header.Subtype == lacpSubtype &&
		p.Actor.Length == endLength && p.Partner.Length == endLength
}

// answerMarker returns nil for any frame but a marker (section 6.5).
func answerMarker(frame []byte, own fib.MAC) []byte {
	const typeAt, request, response = 16, 1, 2
	var h header
	if _, err := binary.Decode(frame, binary.BigEndian, &h); err != nil || h.Subtype != markerSubtype || len(frame) < frameLength || frame[typeAt] != request {
		return nil
	}
	answer := slices.Clone(frame[:frameLength])
	copy(answer[len(own):], own[:])
	answer[typeAt] = response
	return answer
}
