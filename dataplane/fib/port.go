package fib

// VLAN is an id of IEEE 802.1Q, from 1 to [MaxVLAN].
type VLAN uint16

// MaxVLAN is the last one.
const MaxVLAN VLAN = 4094

// MaxBundle is the last number of a bundle.
const MaxBundle = 7999

// Interfaces that are more than a front port are numbered so that people can read them: the last four
// decimal digits are the port, 1000 and up for a bundle, or 9999 for a bridge. Before them stands the VLAN.
const (
	firstBundle  Port = 1000
	bridgePort   Port = 9999
	portsPerVLAN Port = 10_000
)

// Bundle is the port that stands for a link aggregation group. The data plane knows only its members.
func Bundle(number uint16) Port { return firstBundle + Port(number) }

// Bridge is the router's own port in a VLAN. What is sent there is bridged by its MAC.
func Bridge(v VLAN) Port { return bridgePort.Tagged(v) }

// Tagged is the subinterface of a front port or bundle whose frames have a VLAN's tag. With 0 it is that itself.
func (p Port) Tagged(v VLAN) Port { return Port(v)*portsPerVLAN + p }

// Split undoes [Port.Tagged].
func (p Port) Split() (untagged Port, v VLAN) {
	return p % portsPerVLAN, VLAN(min(p/portsPerVLAN, 1<<16-1))
}

// IsBridge says that the port is one of [Bridge].
func (p Port) IsBridge() bool { return p%portsPerVLAN == bridgePort && p > portsPerVLAN }

// CanSend says that the data plane can send by the port: it is a front port, tagged or not, or a bridge.
func (p Port) CanSend() bool {
	untagged, v := p.Split()
	return v <= MaxVLAN && (untagged <= MaxPort || p.IsBridge())
}
