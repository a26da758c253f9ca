package bfd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	version = 1
	// packetLen is that of a Control packet with no authentication.
	packetLen = 24
)

// State is a session's state (RFC 5880 section 4.1).
type State uint8

// The states, with their values on the wire.
const (
	AdminDown State = iota
	Down
	Init
	Up
)

var stateNames = []string{"admin-down", "down", "init", "up"}

func (s State) String() string { return stateNames[s&Up] }

// MarshalText writes admin-down, down, init or up.
func (s State) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (s *State) UnmarshalText(text []byte) error {
	i := slices.Index(stateNames, string(text))
	if i < 0 {
		return fmt.Errorf("%q is not a state of BFD", text)
	}
	*s = State(i)
	return nil
}

// diagnostic is why a session last changed its state.
type diagnostic uint8

const (
	noDiagnostic         diagnostic = 0
	detectionTimeExpired diagnostic = 1
	neighborSignaledDown diagnostic = 3
	administrativelyDown diagnostic = 7
)

var diagnosticNames = []string{
	"", "control detection time expired", "echo function failed", "neighbor signaled session down", "forwarding plane reset",
	"path down", "concatenated path down", "administratively down", "reverse concatenated path down",
}

func (d diagnostic) String() string {
	if int(d) < len(diagnosticNames) {
		return diagnosticNames[d]
	}
	return fmt.Sprintf("diagnostic %d", uint8(d))
}

type flags uint8

const (
	multipoint flags = 1 << iota
	demand
	authenticated
	controlPlaneIndependent
	final
	poll
)

// packet is a Control packet (RFC 5880 section 4.1). The Echo function is neither offered nor used.
type packet struct {
	diagnostic                         diagnostic
	state                              State
	flags                              flags
	detectMult                         uint8
	myDiscriminator, yourDiscriminator uint32
	desiredMinTx, requiredMinRx        time.Duration
}

// Why packets are discarded. They are made once, so that a flood allocates nothing.
var (
	errLength        = errors.New("its length is wrong")
	errVersion       = errors.New("its version is not 1")
	errDetectMult    = errors.New("its Detect Mult is zero")
	errMultipoint    = errors.New("it has the Multipoint bit")
	errAuthenticated = errors.New("it has authentication, which Headgate lacks")
	errMine          = errors.New("its My Discriminator is zero")
	errYours         = errors.New("its Your Discriminator is not this session's")
)

// parse makes those checks of RFC 5880 section 6.8.6 that need no session.
func parse(b []byte) (packet, error) {
	if len(b) < packetLen {
		return packet{}, errLength
	}
	p := packet{
		diagnostic: diagnostic(b[0] & 0x1f), state: State(b[1] >> 6), flags: flags(b[1] & 0x3f), detectMult: b[2],
		myDiscriminator: binary.BigEndian.Uint32(b[4:]), yourDiscriminator: binary.BigEndian.Uint32(b[8:]),
		desiredMinTx:  time.Duration(binary.BigEndian.Uint32(b[12:])) * time.Microsecond,
		requiredMinRx: time.Duration(binary.BigEndian.Uint32(b[16:])) * time.Microsecond,
	}
	switch length := int(b[3]); {
	case b[0]>>5 != version:
		return packet{}, errVersion
	case length < packetLen || length > len(b):
		return packet{}, errLength
	case p.detectMult == 0:
		return packet{}, errDetectMult
	case p.flags&multipoint != 0:
		return packet{}, errMultipoint
	case p.flags&authenticated != 0:
		return packet{}, errAuthenticated
	case p.myDiscriminator == 0:
		return packet{}, errMine
	case p.yourDiscriminator == 0 && p.state > Down:
		return packet{}, errYours
	}
	return p, nil
}

func (p packet) marshal() (b [packetLen]byte) {
	b[0], b[1], b[2], b[3] = version<<5|byte(p.diagnostic), byte(p.state)<<6|byte(p.flags), p.detectMult, packetLen
	binary.BigEndian.PutUint32(b[4:], p.myDiscriminator)
	binary.BigEndian.PutUint32(b[8:], p.yourDiscriminator)
	binary.BigEndian.PutUint32(b[12:], uint32(p.desiredMinTx.Microseconds()))
	binary.BigEndian.PutUint32(b[16:], uint32(p.requiredMinRx.Microseconds()))
	return b
}
