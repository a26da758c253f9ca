package migrate

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

// kernelLink is an interface as "ip -json address" has it.
type kernelLink struct {
	yamlfile.Foreign
	Name   string `yaml:"ifname,required"`
	MAC    string `yaml:"address"`
	Type   string `yaml:"link_type"`
	Master string `yaml:"master"`
	MTU    uint32 `yaml:"mtu"`
	// Details are there with "ip -details".
	Details struct {
		yamlfile.Foreign
		Kind string `yaml:"info_kind"`
		Data struct {
			yamlfile.Foreign
			Mode     string `yaml:"mode"`
			Rate     string `yaml:"ad_lacp_rate"`
			MinLinks uint8  `yaml:"min_links"`
		} `yaml:"info_data"`
	} `yaml:"linkinfo"`
	Addresses []struct {
		yamlfile.Foreign
		Local netip.Addr `yaml:"local"`
		Bits  uint8      `yaml:"prefixlen"`
		Scope string     `yaml:"scope"`
	} `yaml:"addr_info"`
}

var management = regexp.MustCompile(`^(eth0|mgmt.*|docker\d*|virbr\d*)$`)

// readAddresses adds what the kernel has, since FRR's file mostly leaves that to another.
func (d *device) readAddresses(path string) error {
	var links []kernelLink
	file, err := yamlfile.Load(path, &links)
	if err != nil {
		return err
	}
	for i, k := range links {
		var addresses []netip.Prefix
		for j, a := range k.Addresses {
			if own := netip.PrefixFrom(a.Local, int(a.Bits)); a.Scope == "global" && own.IsValid() {
				addresses = append(addresses, own)
			} else if a.Scope == "global" {
				file.Faultf(problem.Item(problem.Item("", i)+".addr_info", j), "there is no address with a length")
			}
		}
		hasPeer := cmp.Or(d.neighbors.items[k.Name], new(neighbor)).onPort
		if d.interfaces.items[k.Name] == nil && !hasPeer && !loopbackName.MatchString(k.Name) {
			if addresses == nil {
				continue
			}
			if management.MatchString(k.Name) || k.Master != "" || k.Type != "ether" {
				d.note("%s is taken for no front port, and left to the machine.", k.Name)
				continue
			}
		}
		l := d.link(k.Name, 0)
		for _, own := range addresses {
			l.add(own)
		}
		if mac := new(fib.MAC); mac.UnmarshalText([]byte(k.MAC)) == nil {
			l.mac = *mac
		}
		l.keys.set("link", k.Name)
		l.setMTU(strconv.Itoa(int(k.MTU)))
	}
	d.readBonds(links)
	return file.Err()
}

func (d *device) readBonds(links []kernelLink) {
	for _, bond := range links {
		l, settings := d.interfaces.items[bond.Name], bond.Details.Data
		if l == nil || bond.Details.Kind != "bond" {
			continue
		}
		for _, k := range links {
			if k.Master == bond.Name {
				l.kind = bundle
				d.join(&l.members, k.Name, 0)
				d.link(k.Name, 0).keys.set("link", k.Name)
			}
		}
		switch settings.Mode {
		case "802.3ad":
			l.keys.set("lacp-rate", settings.Rate)
		case "balance-xor", "balance-rr":
			l.keys.set("lacp", "off")
		default:
			d.note("%s had the mode %s, and is now a bundle with LACP.", bond.Name, settings.Mode)
		}
		if settings.MinLinks > 1 {
			l.keys.set("min-links", fmt.Sprint(settings.MinLinks))
		}
	}
}

// setMTU reports whether the agent takes the number.
func (l *link) setMTU(text string) bool {
	const usual, least, most = 1500, 1280, 9216
	n, err := strconv.Atoi(text)
	ok := err == nil && n >= least && n <= most
	if ok && n != usual {
		l.keys.set("mtu", strconv.Itoa(n))
	}
	return ok
}
