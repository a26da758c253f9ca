package bgp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Config is a speaker's configuration. Embed it with `yaml:",inline"`: the
// paths in Validate's problems assume that its keys are at the top of the file.
// A zero value means the default throughout.
type Config struct {
	ASN      attr.ASN   `yaml:"asn"`
	RouterID netip.Addr `yaml:"router-id"`
	// MaxPaths limits the paths of one prefix that forward. By default all do.
	MaxPaths uint16 `yaml:"max-paths"`
	// LinkBandwidthTolerance, such as 0.05, lets the advertised sum of link
	// bandwidths be that far off, so that small changes cause no UPDATE.
	LinkBandwidthTolerance float64 `yaml:"link-bandwidth-tolerance"`
	// EndOfRIBTimeout is the longest wait for the peers' tables after a start,
	// and for a restarted peer's table. The default is 120 s.
	EndOfRIBTimeout Duration `yaml:"end-of-rib-timeout"`
	// Drained advertises every route with the graceful-shutdown community (RFC 8326).
	Drained bool `yaml:"drained"`
	// State is for policy to match. Where no term does, any but live is as Drained.
	State filter.State `yaml:"state"`
	// Staged, unless nil, stands between the peers' own policies and the RIB.
	Staged *staged.Document

	Peers      []Peer          `yaml:"peers"`
	Policies   []filter.Policy `yaml:"policies"`
	Originate  []Originated    `yaml:"originate"`
	Aggregates []Aggregate     `yaml:"aggregates"`
}

// Peer is one session. Parallel sessions to a router are several peers that
// differ in Address or LocalAddress. A peer with our own ASN is internal.
type Peer struct {
	// Name defaults to the address.
	Name    string     `yaml:"name"`
	Address netip.Addr `yaml:"address"`
	// OnPort names an unnumbered peer by its switch port. The agent turns that
	// into an Address, with [Unnumbered].
	OnPort *uint32  `yaml:"on-port"`
	ASN    attr.ASN `yaml:"asn"`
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
	SendLinkBandwidth BandwidthForm `yaml:"send-link-bandwidth"`

	RouteReflectorClient bool `yaml:"route-reflector-client"`
	// AllowOwnAS is how often our ASN may stand in a received path.
	AllowOwnAS uint8 `yaml:"allow-own-as"`
	// EnforceFirstAS rejects paths that do not start with an external peer's ASN.
	EnforceFirstAS bool `yaml:"enforce-first-as"`
	// Import and Export name policies. Without one, every route passes.
	Import string `yaml:"import"`
	Export string `yaml:"export"`
}

// Originated is a prefix of our own. It is preferred to any learned path.
type Originated struct {
	Prefix netip.Prefix `yaml:"prefix"`
	// Discard puts a drop route into the FIB and advertises once that is in.
	// Without it the FIB gets nothing and the prefix is advertised at once.
	Discard       bool             `yaml:"discard"`
	Communities   []attr.Community `yaml:"communities"`
	LinkBandwidth *attr.Bandwidth  `yaml:"link-bandwidth"`
}

// Aggregate is a prefix that exists, as a drop route, while a longer one inside it does.
type Aggregate struct {
	Prefix netip.Prefix `yaml:"prefix"`
	// SummaryOnly keeps the longer prefixes from being advertised.
	SummaryOnly bool             `yaml:"summary-only"`
	Communities []attr.Community `yaml:"communities"`
}

// Duration is a time span. As text it is a number of seconds, or has a unit: 90, 90s, 2m.
type Duration time.Duration

// MarshalText writes the span with a unit.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// UnmarshalText reads a span that is not negative.
func (d *Duration) UnmarshalText(text []byte) error {
	s := string(text)
	if _, err := strconv.ParseUint(s, 10, 32); err == nil {
		s += "s"
	}
	span, err := time.ParseDuration(s)
	if err != nil || span < 0 {
		return fmt.Errorf("%q is not a time such as 90s or 2m", text)
	}
	*d = Duration(span)
	return nil
}

func (d Duration) or(fallback time.Duration) time.Duration {
	return cmp.Or(time.Duration(d), fallback)
}

// AddPath says in which directions several paths of a prefix may go (RFC 7911).
type AddPath uint8

// The directions, with their values on the wire.
const (
	AddPathOff AddPath = iota
	AddPathReceive
	AddPathSend
	AddPathBoth
)

var addPathNames = []string{"off", "receive", "send", "both"}

// MarshalText writes off, receive, send or both.
func (a AddPath) MarshalText() ([]byte, error) { return []byte(addPathNames[a&AddPathBoth]), nil }

// UnmarshalText reads off, receive, send or both.
func (a *AddPath) UnmarshalText(text []byte) error { return parseChoice(a, text, addPathNames) }

// BandwidthForm is a form of the link bandwidth community.
type BandwidthForm uint8

// The forms.
const (
	BandwidthNonTransitive BandwidthForm = iota
	BandwidthTransitive
	BandwidthOff
)

var bandwidthFormNames = []string{"non-transitive", "transitive", "off"}

// MarshalText writes non-transitive, transitive or off.
func (f BandwidthForm) MarshalText() ([]byte, error) {
	return []byte(bandwidthFormNames[min(f, BandwidthOff)]), nil
}

// UnmarshalText reads non-transitive, transitive or off.
func (f *BandwidthForm) UnmarshalText(text []byte) error {
	return parseChoice(f, text, bandwidthFormNames)
}

func parseChoice[T ~uint8](into *T, text []byte, names []string) error {
	i := slices.Index(names, string(text))
	if i < 0 {
		return fmt.Errorf("%q is not one of %s", text, strings.Join(names, ", "))
	}
	*into = T(i)
	return nil
}
