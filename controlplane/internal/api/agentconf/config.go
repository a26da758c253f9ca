// Package agentconf is the agent's configuration file: its keys, their
// defaults, and the checks that name the line of each fault.
package agentconf

import (
	"crypto/tls"
	"fmt"
	"hash/fnv"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/tlsfile"
	"github.com/headgate/headgate/internal/yamlfile"
)

// DefaultAPI is where the agent's API listens unless told otherwise.
const DefaultAPI = "127.0.0.1:9339"

// Config is a checked configuration, with its relative paths resolved.
type Config struct {
	Format        uint32          `yaml:"format,version"`
	Name          string          `yaml:"name"`
	StateDir      string          `yaml:"state-dir"`
	Listen        Listen          `yaml:"listen"`
	API           API             `yaml:"api"`
	Target        Target          `yaml:"target"`
	Budget        Budget          `yaml:"budget"`
	Record        Record          `yaml:"record"`
	Host          *HostInterfaces `yaml:"host-interfaces"`
	PuntRates     PuntRates       `yaml:"punt-rates"`
	Ports         Ports           `yaml:"ports,first"`
	LAGs          []LAG           `yaml:"lags,first"`
	VLANs         []VLAN          `yaml:"vlans,first"`
	Subinterfaces []Subinterface  `yaml:"subinterfaces,first"`
	ACLs          []ACL           `yaml:"acls"`
	LLDP          *LLDP           `yaml:"lldp"`
	Neighbors     []Neighbor      `yaml:"neighbors"`
	Static        []StaticRoute   `yaml:"static"`
	FPM           FPM             `yaml:"fpm"`
	Kernel        *Kernel         `yaml:"kernel"`
	PeerGroups    []bgp.Peer      `yaml:"peer-groups"`
	Slicing       *Slicing        `yaml:"slicing"`
	BMP           []BMPCollector  `yaml:"bmp"`
	SFlow         *SFlow          `yaml:"sflow"`
	// StagedPolicy is a file of "headgate policy compile".
	StagedPolicy string     `yaml:"staged-policy"`
	BGP          bgp.Config `yaml:",inline"`

	// What the checks made of the keys above.
	Profile           fib.Profile
	TargetTLS, APITLS *tls.Config

	pipeline *dataplane.Pipeline
	acls     []fib.ACL
	file     *yamlfile.File
	// elsewhere, unless nil, reads the files of a switch that is not this machine.
	elsewhere func(name string) ([]byte, error)
	// inherited has, for the path of each key that a peer has from its group, the path in the group.
	inherited map[string]string
}

// Listen says where the agent serves.
type Listen struct {
	BGP  ListenAddress `yaml:"bgp"`
	API  ListenAddress `yaml:"api"`
	HTTP ListenAddress `yaml:"http"`
	FPM  ListenAddress `yaml:"fpm"`
}

// API is the gNMI service.
type API struct {
	TLS tlsfile.Files `yaml:"tls"`
}

// Target is the switch.
type Target struct {
	Address       string        `yaml:"address"`
	DeviceID      uint64        `yaml:"device-id"`
	Profile       string        `yaml:"profile,anycase"`
	ElectionID    uint64        `yaml:"election-id"`
	TakeOverAfter bgp.Duration  `yaml:"take-over-after"`
	AuditInterval bgp.Duration  `yaml:"audit-interval"`
	TLS           tlsfile.Files `yaml:"tls"`
	Pipeline      PipelineFiles `yaml:"pipeline"`
	CPUQueue      string        `yaml:"cpu-queue"`
	// LinkState says what the ports' links are names of.
	LinkState   LinkState `yaml:"link-state,anycase"`
	GNMIAddress string    `yaml:"gnmi-address"`
}

// Budget is [fib.Budget] as the file spells it, and the prefixes that it protects.
type Budget struct {
	Groups       uint32       `yaml:"groups"`
	Members      uint32       `yaml:"members"`
	GroupSize    uint32       `yaml:"group-size"`
	Classes      uint32       `yaml:"classes"`
	Tolerance    float64      `yaml:"tolerance"`
	Quiet        bgp.Duration `yaml:"quiet"`
	KeepNextHops bool         `yaml:"keep-next-hops"`
	Resilient    bool         `yaml:"resilient"`
	Protected    []Protected  `yaml:"protected"`
	ACLRules     uint32       `yaml:"acl-rules"`
	MACs         uint32       `yaml:"macs"`
}

// Limits returns the budget for the data plane.
func (b Budget) Limits() fib.Budget {
	return fib.Budget{
		Groups: int(b.Groups), Members: int(b.Members), GroupSize: int(b.GroupSize), Classes: int(b.Classes),
		Tolerance: b.Tolerance, Quiet: time.Duration(b.Quiet), KeepNextHops: b.KeepNextHops, Resilient: b.Resilient,
	}
}

// Record is the recording of wanted routes that the budget tuner replays.
type Record struct {
	// File is empty for no recording.
	File         string `yaml:"file"`
	MaxMegabytes uint32 `yaml:"max-megabytes"`
}

// Neighbor is a host or router on a port. In a checked Config, Port is set.
type Neighbor struct {
	Address netip.Addr `yaml:"address,required"`
	MAC     fib.MAC    `yaml:"mac,required"`
	Port    *fib.Port  `yaml:"port"`
}

// ListenAddress is a host and port, or empty for a listener that is off.
type ListenAddress string

// UnmarshalText reads host:port, a port alone, which is on loopback, or "off".
func (a *ListenAddress) UnmarshalText(text []byte) error {
	address := string(text)
	if address == "off" {
		*a = ""
		return nil
	}
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	host, port, ok := splitHostPort(address)
	if !ok {
		return fmt.Errorf("%q is not a listen address such as 127.0.0.1:1179, [::]:179 or off", text)
	}
	if host == "" {
		host = "127.0.0.1"
	}
	*a = ListenAddress(net.JoinHostPort(host, strconv.Itoa(int(port))))
	return nil
}

func splitHostPort(address string) (host string, port uint16, ok bool) {
	host, portText, err := net.SplitHostPort(address)
	number, portErr := strconv.ParseUint(portText, 10, 16)
	return host, uint16(number), err == nil && portErr == nil
}

func defaults() *Config {
	budget := fib.DefaultBudget()
	return &Config{
		Format:    1,
		Listen:    Listen{BGP: "127.0.0.1:1179", API: DefaultAPI, HTTP: "127.0.0.1:9100"},
		Target:    Target{Address: "127.0.0.1:9559", DeviceID: 1, Profile: "bmv2", ElectionID: 1, CPUQueue: defaultCPUQueue, LinkState: Netlink},
		PuntRates: defaultPuntRates,
		FPM:       FPM{Quiet: bgp.Duration(defaultFPMQuiet)},
		Record:    Record{MaxMegabytes: 64},
		Budget:    Budget{GroupSize: uint32(budget.GroupSize), Tolerance: budget.Tolerance, Quiet: bgp.Duration(budget.Quiet), ACLRules: fib.MaxACLRules, MACs: defaultMACs},
	}
}

// Load reads and checks the file at path.
func Load(path string) (*Config, error) {
	c := defaults()
	file, err := yamlfile.Load(path, c)
	if err != nil {
		return nil, err
	}
	return c.finish(file, filepath.Dir(path))
}

// Parse is [Load] for a file that is already in memory.
func Parse(path string, data []byte) (*Config, error) {
	c := defaults()
	file, err := yamlfile.Decode(path, data, c)
	if err != nil {
		return nil, err
	}
	return c.finish(file, filepath.Dir(path))
}

func (c *Config) finish(file *yamlfile.File, dir string) (*Config, error) {
	c.file = file
	if c.Name == "" {
		c.Name = c.BGP.RouterID.String()
	}
	for _, path := range []*string{&c.StateDir, &c.StagedPolicy, &c.Record.File, &c.Target.Pipeline.P4Info, &c.Target.Pipeline.DeviceConfig, &c.Target.Pipeline.Mapping} {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
	c.Target.TLS, c.API.TLS = c.Target.TLS.RelativeTo(dir), c.API.TLS.RelativeTo(dir)
	if c.StagedPolicy != "" {
		var err error
		if c.BGP.Staged, err = c.readStaged(); err != nil {
			file.Faultf("staged-policy", "%v", err)
		}
	}
	c.check()
	c.checkSlicing(dir)
	c.checkExports()
	c.checkSources()
	if err := file.Err(); err != nil {
		return nil, err
	}
	return c, nil
}

// CheckExposure returns a fault for each of the API and the metrics that is beyond loopback without mutual TLS.
func (c *Config) CheckExposure(insecure bool) error {
	f := c.file.Clone()
	for key, address := range map[string]ListenAddress{"listen.api": c.Listen.API, "listen.http": c.Listen.HTTP} {
		if err := access.CheckListen(string(address), c.APITLS, insecure); err != nil && address != "" {
			f.Faultf(key, "%v", err)
		}
	}
	return f.Err()
}

// HashSeed differs from switch to switch, so that two in series do not make the
// same choices, and stays the same across restarts, so that flows do not move.
func (c *Config) HashSeed() uint32 {
	h := fnv.New32a()
	_, _ = h.Write(slices.Concat([]byte(c.Name), c.BGP.RouterID.AsSlice())) // a hash takes everything
	return h.Sum32()
}

// Redacted returns the file without its passwords and comments.
func (c *Config) Redacted() string { return c.file.Redacted("password") }
