package fib

import (
	"fmt"
	"net"
)

// Port is a switch port, numbered as the target numbers it.
type Port uint32

// MaxPort is the last front port. The two above it are the pipeline's own.
const (
	MaxPort  Port = 509
	CPUPort  Port = 510
	DropPort Port = 511
)

// MAC is an Ethernet address.
type MAC [6]byte

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// MarshalText writes the address as six hexadecimal pairs between colons.
func (m MAC) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText reads the forms that [net.ParseMAC] does.
func (m *MAC) UnmarshalText(text []byte) error {
	addr, err := net.ParseMAC(string(text))
	if err != nil || len(addr) != len(m) {
		return fmt.Errorf("%q is not a MAC address such as 02:00:00:00:01:01", text)
	}
	copy(m[:], addr)
	return nil
}

// NextHop is where a packet leaves the switch.
type NextHop struct {
	Port Port `json:"port"`
	MAC  MAC  `json:"mac"`
	// Label is pushed onto the packet, unless it is 0.
	Label Label `json:"label,omitempty"`
}

func (n NextHop) String() string {
	if n.Label != 0 {
		return fmt.Sprintf("port %d %s label %d", n.Port, n.MAC, n.Label)
	}
	return fmt.Sprintf("port %d %s", n.Port, n.MAC)
}

// Interface is a routed front port, tagged or not: it admits frames sent to MAC, and sends from it.
type Interface struct {
	Port Port
	MAC  MAC
}
