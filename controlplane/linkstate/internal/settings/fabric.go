// Package settings is the file that describes a fabric to its controllers, the
// addresses of the beacons, and the policy that each router needs.
package settings

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/linkstate/internal/intent"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/routematch"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/yamlfile"
)

const (
	format         = 1
	bgpPort        = 179
	plainLocalPref = 100
	firstLocalPref = 1000
)

// A password also has to stand in a router's configuration.
var validPassword = regexp.MustCompile(`^[!-~]{0,80}$`)

// Mode says which routes are injected.
type Mode string

// The modes.
const (
	Full  Mode = "full"  // all
	Delta Mode = "delta" // those that plain BGP would not find
)

// DeviceID indexes a fabric's Devices.
type DeviceID int

// Fabric is a checked file. docs/guides/linkstate.md has its keys.
type Fabric struct {
	Format      uint32        `yaml:"format,version"`
	Mode        Mode          `yaml:"mode,anycase"`
	Families    []attr.Family `yaml:"families"`
	Beacons     Beacons       `yaml:"beacons"`
	Controllers []Controller  `yaml:"controllers,required"`
	Devices     []Device      `yaml:"devices,required"`
	// Capacity is that of a link for which neither Links nor its routers give one.
	Capacity attr.Bandwidth           `yaml:"capacity"`
	Links    []Link                   `yaml:"links"`
	Ignore   []routematch.PrefixRange `yaml:"ignore"`
	Timers   Timers                   `yaml:"timers"`

	Vertices intent.Vertices
	// Members has the devices of each vertex.
	Members [][]DeviceID
	// Capacities is Links by their devices, the lower first.
	Capacities map[[2]DeviceID]attr.Bandwidth
}

// Controller is one of the processes that steer the fabric.
type Controller struct {
	Name      string     `yaml:"name,required"`
	Address   netip.Addr `yaml:"address,required"`
	RouterID  netip.Addr `yaml:"router-id"`
	LocalPref uint32     `yaml:"local-pref"`
}

// Device is a router.
type Device struct {
	Name       string     `yaml:"name,required"`
	Address    netip.Addr `yaml:"address,required"`
	Port       uint16     `yaml:"port"`
	ASN        attr.ASN   `yaml:"asn,required"`
	Password   string     `yaml:"password"`
	VertexName string     `yaml:"vertex"`
	// DirectNextHops gives it the addresses that its neighbours' beacons resolve to, in place of the beacons.
	DirectNextHops bool `yaml:"direct-next-hops"`

	Vertex spf.Vertex
}

// Link gives the capacity between two devices.
type Link struct {
	A        string         `yaml:"a,required"`
	B        string         `yaml:"b,required"`
	Capacity attr.Bandwidth `yaml:"capacity,required"`
}

// Timers pace a controller.
type Timers struct {
	Hold    bgp.Duration `yaml:"hold"`
	Retry   bgp.Duration `yaml:"retry"`
	Startup bgp.Duration `yaml:"startup"`
	Quiet   bgp.Duration `yaml:"quiet"`
	Receipt bgp.Duration `yaml:"receipt"`
	Wave    bgp.Duration `yaml:"wave"`
}

// Load reads and checks a file. Its error has a line for each fault.
func Load(path string) (*Fabric, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, text)
}

// Parse is [Load] for a file that is in memory.
func Parse(path string, text []byte) (*Fabric, error) {
	const second = bgp.Duration(time.Second)
	c := &Fabric{
		Format: format, Mode: Full, Families: attr.AllFamilies.List(), Beacons: defaultBeacons,
		Timers: Timers{Hold: 9 * second, Retry: 5 * second, Startup: 30 * second, Quiet: second, Receipt: 5 * second, Wave: second / 4},
	}
	f, err := yamlfile.Decode(path, text, c)
	if err != nil {
		return nil, err
	}
	if c.Mode != Full && c.Mode != Delta {
		f.Faultf("mode", "%.40q is neither full nor delta", c.Mode)
	}
	if c.Families = attr.FamiliesOf(c.Families...).List(); len(c.Families) == 0 {
		f.Faultf("families", "name ipv4, ipv6 or both")
	}
	c.checkTimers(f)
	c.checkControllers(f)
	c.checkLinks(f, c.checkDevices(f))
	c.Beacons.check(f, len(c.Devices))
	var problems problem.List
	routematch.CheckRanges("ignore", c.Ignore, &problems)
	for _, p := range problems {
		f.Faultf(p.Path, "%s", p.Message)
	}
	if err := f.Err(); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Fabric) checkTimers(f *yamlfile.File) {
	if hold := time.Duration(c.Timers.Hold); hold < 3*time.Second || hold > time.Hour {
		f.Faultf("timers.hold", "must be from 3s to 1h")
	}
	for key, d := range map[string]bgp.Duration{"retry": c.Timers.Retry, "receipt": c.Timers.Receipt} {
		if d == 0 {
			f.Faultf("timers."+key, "must be above 0")
		}
	}
}

func checkAddress(f *yamlfile.File, at string, a netip.Addr) {
	if a.IsUnspecified() || a.IsMulticast() || a.Is4In6() {
		f.Faultf(at, "%s is not a unicast address", a)
	}
}

func (c *Fabric) checkControllers(f *yamlfile.File) {
	if n := len(c.Controllers); n == 0 || n > maxControllers {
		f.Faultf("controllers", "there are from 1 to %d controllers, not %d", maxControllers, n)
		return
	}
	for i := range c.Controllers {
		k, at := &c.Controllers[i], problem.Item("controllers", i)
		intent.CheckName(f, at+".name", k.Name)
		checkAddress(f, at+".address", k.Address)
		if k.RouterID = cmp.Or(k.RouterID, k.Address); !k.RouterID.Is4() || k.RouterID.IsUnspecified() {
			f.Faultf(at+".router-id", "router-id must be an IPv4 address, and is needed where address is not one")
		}
		if !f.Has(at + ".local-pref") {
			k.LocalPref = firstLocalPref - uint32(100*i)
		}
		if k.LocalPref <= plainLocalPref {
			f.Faultf(at+".local-pref", "must be above %d, which plain BGP's routes have", plainLocalPref)
		}
		for _, other := range c.Controllers[:i] {
			if other.Name == k.Name || other.Address == k.Address || other.LocalPref == k.LocalPref {
				f.Faultf(at, "must differ from %s in name, address and local-pref", other.Name)
			}
		}
	}
}

func (c *Fabric) checkDevices(f *yamlfile.File) map[string]DeviceID {
	if len(c.Devices) == 0 {
		f.Faultf("devices", "names no device")
	}
	names, addresses := map[string]DeviceID{}, map[netip.AddrPort]string{}
	for i := range c.Devices {
		d, at := &c.Devices[i], problem.Item("devices", i)
		if intent.CheckName(f, at+".name", d.Name); d.VertexName != "" {
			intent.CheckName(f, at+".vertex", d.VertexName)
		}
		checkAddress(f, at+".address", d.Address)
		d.Port, d.VertexName = cmp.Or(d.Port, bgpPort), cmp.Or(d.VertexName, d.Name)
		if d.Vertex = c.Vertices.Add(d.VertexName); int(d.Vertex) == len(c.Members) {
			c.Members = append(c.Members, nil)
		}
		c.Members[d.Vertex] = append(c.Members[d.Vertex], DeviceID(i))
		_, named := names[d.Name]
		switch first := &c.Devices[c.Members[d.Vertex][0]]; {
		case named:
			f.Faultf(at+".name", "there is already a device named %s", d.Name)
		case addresses[d.AddrPort()] != "":
			f.Faultf(at+".address", "%s has the same address", addresses[d.AddrPort()])
		case d.ASN == 0 || d.ASN == attr.ASTrans:
			f.Faultf(at+".asn", "%d is reserved", d.ASN)
		case d.ASN != first.ASN:
			f.Faultf(at+".asn", "the vertex %s is one AS, and %s is in AS %d", d.VertexName, first.Name, first.ASN)
		case !validPassword.MatchString(d.Password):
			f.Faultf(at+".password", "has up to 80 printable ASCII characters, and no space")
		case slices.ContainsFunc(c.Controllers, func(k Controller) bool { return k.Address.Is4() != d.Address.Is4() }):
			f.Faultf(at+".address", "must be of the same family as the controllers' addresses")
		}
		names[d.Name], addresses[d.AddrPort()] = DeviceID(i), d.Name
	}
	return names
}

// AddrPort is where the device takes BGP connections.
func (d *Device) AddrPort() netip.AddrPort { return netip.AddrPortFrom(d.Address, d.Port) }

func (c *Fabric) checkLinks(f *yamlfile.File, devices map[string]DeviceID) {
	c.Capacities = map[[2]DeviceID]attr.Bandwidth{}
	for i, l := range c.Links {
		at := problem.Item("links", i)
		a, knownA := devices[l.A]
		b, knownB := devices[l.B]
		switch pair := [2]DeviceID{min(a, b), max(a, b)}; {
		case !knownA:
			f.Faultf(at+".a", "%v", c.noDevice(l.A))
		case !knownB:
			f.Faultf(at+".b", "%v", c.noDevice(l.B))
		case a == b || c.Capacities[pair] != 0:
			f.Faultf(at, "a link joins two different devices, and is listed once")
		case l.Capacity == 0:
			f.Faultf(at+".capacity", "must be above 0")
		default:
			c.Capacities[pair] = l.Capacity
		}
	}
}

func (c *Fabric) noDevice(name string) error {
	var names []string
	for _, d := range c.Devices {
		names = append(names, d.Name)
	}
	return fmt.Errorf("there is no device %.70q%s", name, intent.Hint(name, names))
}

// Controller returns the index of the one with a name, which may be left out where there is only one.
func (c *Fabric) Controller(name string) (int, error) {
	var names []string
	for _, k := range c.Controllers {
		names = append(names, k.Name)
	}
	switch i := slices.Index(names, name); {
	case i >= 0:
		return i, nil
	case name != "":
		return 0, fmt.Errorf("there is no controller %.70q%s", name, intent.Hint(name, names))
	case len(names) > 1:
		return 0, fmt.Errorf("the file has several controllers, so name this one%s", intent.Hint(name, names))
	}
	return 0, nil
}
