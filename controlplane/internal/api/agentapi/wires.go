package agentapi

import (
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/lacp"
	"github.com/headgate/headgate/controlplane/internal/routing/lldp"
	"github.com/headgate/headgate/dataplane/fib"
)

// The branches for bundles, VLANs, ACLs and LLDP. No wildcard leads to the last two.
const (
	LAGsPath  = "lags/lag"   // LAG, by name
	VLANsPath = "vlans/vlan" // VLAN, by id
	LLDPPath  = "lldp/port"  // LLDPPort, by id
	MACsPath  = "macs/mac"   // Station, by VLAN and MAC
	ACLsPath  = "acls/acl"   // ACL, by name
)

// LAG is a bundle.
type LAG struct {
	Name     string      `json:"name"`
	ID       fib.Port    `json:"id"`
	Up       bool        `json:"up"`
	LACP     string      `json:"lacp"`
	MinLinks int         `json:"min_links"`
	Members  []LAGMember `json:"members"`
}

// LAGMember is a port of a bundle.
type LAGMember struct {
	Port   fib.Port `json:"port"`
	Name   string   `json:"name"`
	Active bool     `json:"active"`
	// Problem says why it is not active.
	Problem string    `json:"problem,omitempty"`
	Partner *lacp.End `json:"partner,omitempty"`
}

// VLAN is ports and bundles among which frames are bridged.
type VLAN struct {
	ID    fib.VLAN   `json:"id"`
	Name  string     `json:"name"`
	Links []VLANLink `json:"links"`
}

// VLANLink is a port or a bundle in a VLAN.
type VLANLink struct {
	Port   fib.Port `json:"port"`
	Name   string   `json:"name"`
	Tagged bool     `json:"tagged"`
	Up     bool     `json:"up"`
	// LoopWith names the link that it is blocked for, which may be itself.
	LoopWith string `json:"loop_with,omitempty"`
}

// Station is a MAC that a VLAN has learned.
type Station struct {
	VLAN  fib.VLAN  `json:"vlan"`
	MAC   fib.MAC   `json:"mac"`
	Port  fib.Port  `json:"port"`
	Name  string    `json:"name"`
	Heard time.Time `json:"heard"`
}

// LLDPPort is what a front port has heard.
type LLDPPort struct {
	ID        fib.Port        `json:"id"`
	Name      string          `json:"name"`
	Neighbors []lldp.Neighbor `json:"neighbors"`
	Expected  string          `json:"expected,omitempty"`
	// Miscabled says that it hears others, and not the one that is expected.
	Miscabled bool `json:"miscabled"`
}

// ACL is one with its counters. They are zero where Problem says why they cannot be read.
type ACL struct {
	Name  string   `json:"name"`
	Ports []string `json:"ports"`
	CPU   bool     `json:"cpu"`
	// Rules ends with the default.
	Rules   []ACLRule `json:"rules"`
	Problem string    `json:"problem,omitempty"`
}

// ACLRule is a rule, and what it has matched since the ACL last changed.
type ACLRule struct {
	Action  string `json:"action"`
	SetDSCP *uint8 `json:"set_dscp,omitempty"`
	Match   string `json:"match"`
	fib.Hits
}
