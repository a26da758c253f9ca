package fib

import "net/netip"

// Switching is what ports do besides routing. Only the pipeline for v1model has any of it.
type Switching struct {
	VLANs []BridgedVLAN
	ACLs  []ACL
	// MTUs has those that are checked, by the port that a next hop names.
	MTUs map[Port]uint16
	// Unreachables has the CPU told of packets with no route.
	Unreachables bool
	// LinkProtocols says that LACP or LLDP must reach the CPU.
	LinkProtocols bool
}

// BridgedVLAN is ports among which frames are bridged. Frames to its MAC are routed.
type BridgedVLAN struct {
	ID    VLAN
	MAC   MAC
	Links []BridgedLink
}

// BridgedLink is a front port or a bundle in a VLAN.
type BridgedLink struct {
	Link   Port
	Tagged bool
	// Ports are its front ports, and Active those that frames may pass. It has none while it is blocked.
	Ports, Active []Port
}

// Station is where a MAC is in a VLAN.
type Station struct {
	VLAN   VLAN
	MAC    MAC
	Link   Port
	Tagged bool
	// Doubted has its next frame copied to the CPU, as if it were not known.
	Doubted bool
	// Gone takes it out of the switch.
	Gone bool
}

// MaxStations is how many the pipeline holds. MaxACLRules is half of what it holds, so that
// old and new rules fit side by side. The default of an ACL counts as a rule.
const (
	MaxStations = 32768
	MaxACLRules = 4096
)

// ACL judges IP packets by the first rule that matches. ARP and ND pass it.
type ACL struct {
	Name string
	// Ports are the front ports, tagged or not, whose packets it judges.
	Ports []Port
	// Local has it judge the packets for the CPU that are addressed to these.
	Local []netip.Prefix
	Rules []ACLRule
}

// ACLRule matches anything in the fields that are zero.
type ACLRule struct {
	// A /0 matches all of its family.
	Source, Destination           netip.Prefix
	Protocol, DSCP                *uint8
	SourcePorts, DestinationPorts *PortRange
	Deny                          bool
	SetDSCP                       *uint8
}

// PortRange is ports of TCP, UDP or SCTP.
type PortRange struct{ First, Last uint16 }

// Hits is what a rule has matched since the ACL last changed.
type Hits struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}
