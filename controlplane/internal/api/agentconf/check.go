package agentconf

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
)

func (c *Config) check() {
	f := c.file
	c.stack()
	c.checkBGP()
	if strings.ContainsFunc(c.Name, unicode.IsControl) {
		f.Faultf("name", "a name cannot hold control characters")
	}
	c.checkListeners()
	c.checkTarget()
	if t := c.Budget.Tolerance; t < 0 || t > 1 {
		f.Faultf("budget.tolerance", "%v is not a fraction from 0 to 1; write 5%% as 0.05", t)
	} else if err := c.Profile.CheckBudget(c.Budget.Limits()); err != nil && c.Budget.Resilient {
		f.Faultf("budget.resilient", "%s", strings.TrimPrefix(err.Error(), "budget: "))
	}
	c.checkProtected()
	if c.Record.MaxMegabytes == 0 {
		f.Faultf("record.max-megabytes", "a recording needs at least 1")
	}
	ports := c.checkPorts()
	c.checkLinks()
	c.checkHost(ports)
	c.checkNeighbors(ports)
	c.checkStatic(ports)
	c.checkACLs()
	c.checkLLDP()
	c.checkPINSRoom()
}

func (c *Config) checkListeners() {
	taken := map[ListenAddress]string{}
	for _, l := range []struct {
		key     string
		address ListenAddress
	}{{"listen.bgp", c.Listen.BGP}, {"listen.api", c.Listen.API}, {"listen.http", c.Listen.HTTP}, {"listen.fpm", c.Listen.FPM}} {
		if other, ok := taken[l.address]; ok && l.address != "" && !strings.HasSuffix(string(l.address), ":0") {
			c.file.Faultf(l.key, "%s is also the address of %s", l.address, other)
		}
		taken[l.address] = l.key
	}
	var err error
	if c.APITLS, err = c.API.TLS.Server(); err != nil {
		c.file.Faultf("api.tls", "%v", err)
	}
}

func (c *Config) checkNeighbors(ports portIndex) {
	f, seen := c.file, map[netip.Addr]string{}
	for i := range c.Neighbors {
		n, at := &c.Neighbors[i], fmt.Sprintf("neighbors[%d]", i)
		c.checkMAC(at+".mac", n.MAC)
		if !c.checkUnicast(at+".address", n.Address) {
			continue
		}
		if c.Host != nil && n.Port != nil && n.Address.Is6() && n.Address.IsLinkLocalUnicast() {
			n.Address = n.Address.WithZone(hostif.Name(*n.Port))
		}
		if first, ok := seen[n.Address]; ok {
			f.Faultf(at+".address", "%s is already a neighbour, on line %d", n.Address, f.Line(first))
		}
		seen[n.Address] = at
		if port, ok := ports.own[n.Address]; ok {
			f.Faultf(at+".address", "%s is this switch's own address on port %d", n.Address, port)
		}
		port, inSubnet := ports.portOf(n.Address)
		switch {
		case inSubnet && (n.Port == nil || slices.Contains(c.Ports.Find(port).Over, *n.Port)):
			n.Port = &port
		case n.Port == nil && n.Address.IsLinkLocalUnicast():
			f.Faultf(at+".address", "%s is link-local, so the neighbour needs \"port\"", n.Address)
		case n.Port == nil:
			f.Faultf(at+".address", "%s is in no port's subnet; add the subnet to a port, or give the neighbour a \"port\"", n.Address)
		case ports.ids[*n.Port] == "":
			f.Faultf(at+".port", "there is no port %d", *n.Port)
		case !c.Ports.Find(*n.Port).Routed:
			f.Faultf(at+".port", "port %s does not route; name its bundle or VLAN", c.Ports.Find(*n.Port).Label())
		case inSubnet && port != *n.Port:
			f.Faultf(at+".port", "%s is in the subnet of port %s", n.Address, c.Ports.Find(port).Label())
		}
	}
}

func (x portIndex) portOf(address netip.Addr) (fib.Port, bool) {
	for bits := address.BitLen(); bits >= 0 && !address.IsLinkLocalUnicast(); bits-- {
		if port, ok := x.subnets[netip.PrefixFrom(address, bits).Masked()]; ok {
			return port, true
		}
	}
	return 0, false
}

func (c *Config) checkMAC(at string, mac fib.MAC) {
	if mac == (fib.MAC{}) || mac[0]&1 != 0 {
		c.file.Faultf(at, "%s is not a unicast MAC address", mac)
	}
}

func (c *Config) checkUnicast(at string, address netip.Addr) bool {
	ok := !address.IsUnspecified() && !address.IsMulticast() && !address.Is4In6()
	if !ok {
		c.file.Faultf(at, "%s is not a plain unicast address", address)
	}
	return ok
}

// CheckReload returns an error for each key in which c differs from the running
// configuration and that only a restart can change.
func (c *Config) CheckReload(running *Config) error {
	f := c.file.Clone()
	for key, same := range map[string]bool{
		"name":       c.Name == running.Name,
		"asn":        c.BGP.ASN == running.BGP.ASN,
		"router-id":  c.BGP.RouterID == running.BGP.RouterID,
		"state-dir":  c.StateDir == running.StateDir,
		"record":     c.Record == running.Record,
		"listen":     c.Listen == running.Listen,
		"fpm":        c.FPM == running.FPM,
		"kernel":     reflect.DeepEqual(c.Kernel, running.Kernel),
		"api":        c.API == running.API,
		"target":     c.Target == running.Target,
		"punt-rates": c.PuntRates == running.PuntRates,
	} {
		if !same {
			f.Faultf(key, "differs from the running agent's, and only a restart changes it")
		}
	}
	if (c.Host == nil) != (running.Host == nil) {
		f.Faultf("host-interfaces", "only a restart turns them on or off")
	}
	return f.Err()
}
