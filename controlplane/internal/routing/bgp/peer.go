package bgp

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Peer is one session. Parallel sessions to a router are several peers that
// differ in Address or LocalAddress. A peer with our own ASN is internal.
type Peer struct {
	// Name defaults to the address.
	Name    string     `yaml:"name"`
	Address netip.Addr `yaml:"address"`
	// OnPort names an unnumbered peer by its switch port. The agent turns that
	// into an Address, with [Unnumbered].
	OnPort *fib.Port `yaml:"on-port"`
	// Range, in place of Address, makes a peer of whoever calls from inside it, up to Limit of them, 100 by default.
	Range netip.Prefix `yaml:"range"`
	Limit uint16       `yaml:"limit"`
	// Group names the peer group from which the agent fills in the keys that are not set.
	Group   string  `yaml:"group"`
	ASN     PeerAS  `yaml:"asn"`
	LocalAS LocalAS `yaml:"local-as"`
	// Role is what we are to the peer (RFC 9234). With StrictRole, the peer must state its own.
	Role       attr.Role `yaml:"role"`
	StrictRole bool      `yaml:"strict-role"`
	// Port is where to connect, 179 by default.
	Port uint16 `yaml:"port"`
	// LocalAddress is where to connect from, and the only address of ours on
	// which the peer is accepted.
	LocalAddress netip.Addr `yaml:"local-address"`
	// Passive peers are waited for and never dialled.
	Passive bool `yaml:"passive"`
	// Disabled peers stay down.
	Disabled bool `yaml:"disabled"`
	// Families defaults to both IPv4 and IPv6.
	Families []attr.Family `yaml:"families"`
	// HoldTime defaults to 90 s; keepalives go at a third of the agreed one.
	HoldTime Duration `yaml:"hold-time"`
	// ConnectRetry is the longest pause between attempts, 5 s by default.
	ConnectRetry Duration `yaml:"connect-retry"`
	// Password turns on TCP MD5 signatures (RFC 2385), on Linux.
	Password string  `yaml:"password"`
	AddPath  AddPath `yaml:"add-path"`
	// TTLSecurity drops what comes from further away than this (RFC 5082), on Linux.
	TTLSecurity Hops `yaml:"ttl-security"`
	// BFD ends the session as soon as the peer falls silent (RFC 5882).
	BFD *BFD `yaml:"bfd"`

	// GracefulRestart is on unless set to false (RFC 4724).
	GracefulRestart *bool `yaml:"graceful-restart"`
	// GracefulNotification takes a NOTIFICATION for a restart too, unless it is a hard reset (RFC 8538).
	GracefulNotification bool `yaml:"graceful-notification"`
	// RestartTime is how long the peer should keep our routes, 120 s by default.
	RestartTime Duration `yaml:"restart-time"`
	// LongLivedStaleTime turns on long-lived graceful restart (RFC 9494). It is
	// what we ask of the peer, and the most that we grant it.
	LongLivedStaleTime Duration `yaml:"long-lived-stale-time"`

	// PrefixLimit closes the session when the peer holds more paths than this,
	// counted before policy. It then stays down for PrefixLimitRetry, 60 s by default.
	PrefixLimit      uint32   `yaml:"prefix-limit"`
	PrefixLimitRetry Duration `yaml:"prefix-limit-retry"`

	// NextHopSelf puts our own next hop on routes to an internal peer too.
	NextHopSelf bool `yaml:"next-hop-self"`
	// NextHopIPv4 and NextHopIPv6 are our own next hop for routes of that
	// family, in place of the session's local address. NextHopIPv4 may be an
	// IPv6 address (RFC 8950).
	NextHopIPv4 netip.Addr `yaml:"next-hop-ipv4"`
	NextHopIPv6 netip.Addr `yaml:"next-hop-ipv6"`
	// SendLinkBandwidth is the form in which link bandwidth goes to the peer.
	SendLinkBandwidth BandwidthForm     `yaml:"send-link-bandwidth"`
	BandwidthEncoding BandwidthEncoding `yaml:"link-bandwidth-encoding"`
	// LinkBandwidth is given to the peer's paths that have none, and bounds that of the others.
	LinkBandwidth LinkBandwidth `yaml:"link-bandwidth"`
	// DefaultOriginate sends the peer a default route of our own, whatever its export policy says.
	DefaultOriginate DefaultOriginate `yaml:"default-originate"`
	RemovePrivateAS  PrivateAS        `yaml:"remove-private-as"`
	ASOverride       bool             `yaml:"as-override"`

	RouteReflectorClient bool `yaml:"route-reflector-client"`
	// AllowOwnAS is how often our ASN may stand in a received path.
	AllowOwnAS uint8 `yaml:"allow-own-as"`
	// EnforceFirstAS rejects paths that do not start with an external peer's ASN.
	EnforceFirstAS bool `yaml:"enforce-first-as"`
	// Import and Export name policies. Without one, every route passes.
	Import string `yaml:"import"`
	Export string `yaml:"export"`

	// rangeName is that of the range that the peer has called from, and farewell the message of one that is shut.
	rangeName, farewell string
	shut                bool
}

// PeerAS is a peer's ASN, or one of the two constants.
type PeerAS uint64

// The values that are no ASN.
const (
	// External takes any ASN but our own.
	External PeerAS = 1<<32 + iota
	Internal
)

// UnmarshalText reads a number, external or internal.
func (a *PeerAS) UnmarshalText(text []byte) error {
	n, err := yamlfile.ParseUint32(string(text))
	switch {
	case string(text) == "external":
		*a = External
	case string(text) == "internal":
		*a = Internal
	case err != nil:
		return fmt.Errorf("%w, nor external or internal", err)
	default:
		*a = PeerAS(n)
	}
	return nil
}

// Number is the ASN, given our own. It is 0 for [External].
func (a PeerAS) Number(own attr.ASN) attr.ASN {
	switch a {
	case External:
		return 0
	case Internal:
		return own
	}
	return attr.ASN(a)
}

// LocalAS is the ASN by which an external peer knows us (RFC 7705). As text it is that alone.
type LocalAS struct {
	ASN       attr.ASN `yaml:"asn"`
	NoPrepend bool     `yaml:"no-prepend"`
	ReplaceAS bool     `yaml:"replace-as"`
}

// TakesKeys implements yamlfile.Shorthand.
func (*LocalAS) TakesKeys() {}

// UnmarshalText reads the ASN.
func (l *LocalAS) UnmarshalText(text []byte) error {
	n, err := yamlfile.ParseUint32(string(text))
	*l = LocalAS{ASN: attr.ASN(n)}
	return err
}

// LinkBandwidth is that of the link to a peer.
type LinkBandwidth struct {
	Value attr.Bandwidth
	// OfPort asks the agent to set Value to the speed of the peer's port.
	OfPort bool
}

// UnmarshalText reads a bandwidth, or port-speed.
func (b *LinkBandwidth) UnmarshalText(text []byte) error {
	*b = LinkBandwidth{OfPort: strings.EqualFold(string(text), "port-speed")}
	if err := b.Value.UnmarshalText(text); err != nil && !b.OfPort {
		return fmt.Errorf("%w, nor port-speed", err)
	}
	return nil
}
