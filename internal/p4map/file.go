// Package p4map reads a mapping, which says what the tables of a user's P4 program mean, and binds it to a P4Info.
package p4map

import (
	"fmt"

	"github.com/headgate/headgate/internal/yamlfile"
)

// Format is the version of the file.
const Format = 1

// File is a mapping as it is written.
type File struct {
	Format    uint32     `yaml:"format,version"`
	CPUPort   uint16     `yaml:"cpu-port"`
	IPv4      *RouteKeys `yaml:"ipv4"`
	IPv6      *RouteKeys `yaml:"ipv6"`
	Groups    *GroupKeys `yaml:"groups"`
	NextHops  []RuleKeys `yaml:"next-hops"`
	Ports     []RuleKeys `yaml:"ports"`
	Punts     []RuleKeys `yaml:"punts"`
	Entries   []RuleKeys `yaml:"entries"`
	PacketIn  Fields     `yaml:"packet-in"`
	PacketOut Fields     `yaml:"packet-out"`

	places *yamlfile.File
}

// Fields gives match fields, parameters or header fields each a constant or a [Var].
type Fields map[string]string

// CallKeys is an action with its arguments.
type CallKeys struct {
	Action string `yaml:"action,required"`
	Params Fields `yaml:"params"`
}

// RuleKeys is a table entry.
type RuleKeys struct {
	Table    string `yaml:"table,required"`
	Match    Fields `yaml:"match"`
	Priority uint16 `yaml:"priority"`
	CallKeys `yaml:",inline"`
}

// RouteKeys is a table of routes, with its action for each thing that a route can lead to.
type RouteKeys struct {
	Table   string    `yaml:"table,required"`
	Match   Fields    `yaml:"match,required"`
	NextHop *CallKeys `yaml:"next-hop"`
	Group   *CallKeys `yaml:"group"`
	Drop    CallKeys  `yaml:"drop,required"`
	CPU     *CallKeys `yaml:"cpu"`
}

// GroupKeys is an action selector. It has no table where the routes' own has the selector.
type GroupKeys struct {
	Table  string   `yaml:"table"`
	Match  Fields   `yaml:"match"`
	Member CallKeys `yaml:"member,required"`
	Form   string   `yaml:"form"`
}

// DefaultCPUPort is that of Headgate's own pipeline.
const DefaultCPUPort = 510

// Parse reads a mapping. Its names are checked by [File.Bind].
func Parse(name string, data []byte) (*File, error) {
	f := &File{Format: Format, CPUPort: DefaultCPUPort}
	var err error
	f.places, err = yamlfile.Decode(name, data, f)
	return f, err
}

// A Var stands for a value that the agent fills in.
type Var uint8

// The variables.
const (
	constant Var = iota
	// Prefix is a route's.
	Prefix
	// Group and NextHop are ids, which the agent chooses.
	Group
	NextHop
	// Port and RouterMAC are those of an interface, and MAC is that of the neighbour on it.
	Port
	MAC
	RouterMAC
	// Address is one of the switch's own.
	Address
	varCount
)

func (v Var) String() string {
	return fmt.Sprint("$", [...]string{"", "prefix", "group", "next-hop", "port", "mac", "router-mac", "address"}[v])
}

// Values has a canonical byte string for each variable that is known.
type Values [varCount]string

// Merge adds what other knows, and reports whether the two agree.
func (v *Values) Merge(other Values) (agree bool) {
	agree = true
	for i, value := range other {
		if v[i] == "" {
			v[i] = value
		} else if value != "" && value != v[i] {
			agree = false
		}
	}
	return agree
}
