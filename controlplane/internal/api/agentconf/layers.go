package agentconf

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/problem"
)

const (
	maxBundleMembers = 64
	defaultMACs      = 16384
	defaultAgeing    = 5 * time.Minute
	// maxAttachments is the pipeline's, for front ports in VLANs and subinterfaces.
	maxAttachments = 16384
)

// LACPMode is how a bundle's members are agreed with the other end.
type LACPMode string

// The modes.
const (
	LACPActive  LACPMode = "active"
	LACPPassive LACPMode = "passive"
	LACPOff     LACPMode = "off"
)

// LAG is a bundle. In a checked Config its defaults are filled in.
type LAG struct {
	Interface `yaml:",inline"`
	// Number is by default that at the end of its name.
	Number   *uint16    `yaml:"id"`
	Members  []fib.Port `yaml:"members,required"`
	LACP     LACPMode   `yaml:"lacp,anycase"`
	Rate     string     `yaml:"lacp-rate,anycase"`
	MinLinks uint8      `yaml:"min-links"`
}

var lastDigits = regexp.MustCompile(`\d+$`)

// ID stays the same whatever happens to its members, since the host interface is named for it.
func (l LAG) ID() fib.Port {
	if l.Number != nil {
		return fib.Bundle(*l.Number)
	}
	if n, err := strconv.ParseUint(lastDigits.FindString(l.Name), 10, 16); err == nil && n <= fib.MaxBundle {
		return fib.Bundle(uint16(n))
	}
	return fib.Bundle(uint16(crc32.ChecksumIEEE([]byte(l.Name)) % (fib.MaxBundle + 1)))
}

// Fast says that the other end is asked for a frame each second.
func (l LAG) Fast() bool { return l.Rate == "fast" }

// VLAN is ports and bundles among which frames are bridged.
type VLAN struct {
	ID        fib.VLAN `yaml:"id,required"`
	Interface `yaml:",inline"`
	Untagged  []fib.Port   `yaml:"untagged"`
	Tagged    []fib.Port   `yaml:"tagged"`
	Ageing    bgp.Duration `yaml:"ageing"`
}

// Subinterface routes the frames of one tag on a port or a bundle.
type Subinterface struct {
	Port      fib.Port `yaml:"port,required"`
	VLAN      fib.VLAN `yaml:"vlan,required"`
	Interface `yaml:",inline"`
}

// logical returns the interfaces that are more than a front port, as far as they have been read.
func (c *Config) logical() (all Ports) {
	for i, l := range c.LAGs {
		all = append(all, Port{ID: l.ID(), Interface: l.Interface, Over: l.Members, at: problem.Item("lags", i)})
	}
	for i, v := range c.VLANs {
		v.Name = cmp.Or(v.Name, fmt.Sprint("vlan", v.ID))
		all = append(all, Port{ID: fib.Bridge(v.ID), Interface: v.Interface, Over: slices.Concat(v.Untagged, v.Tagged), at: problem.Item("vlans", i)})
	}
	for i, s := range c.Subinterfaces {
		parent := cmp.Or(c.Ports.Find(s.Port).Name, all.Find(s.Port).Name, fmt.Sprint("port", s.Port))
		s.Name = cmp.Or(s.Name, fmt.Sprint(parent, ".", s.VLAN))
		all = append(all, Port{ID: s.Port.Tagged(s.VLAN), Interface: s.Interface, at: problem.Item("subinterfaces", i)})
	}
	return all
}

// OwnMAC is the switch's own, made from its name and router ID, for what the file gives none.
func (c *Config) OwnMAC() fib.MAC {
	sum := sha256.Sum256(slices.Concat([]byte(c.Name), c.BGP.RouterID.AsSlice()))
	sum[0] = 2 // unicast, and of local scope
	return fib.MAC(sum[:])
}

// stack adds the bundles, VLANs and subinterfaces to the ports, after any front port that only they name.
func (c *Config) stack() {
	f := c.file
	for i := range c.Ports {
		c.Ports[i].at = problem.Item("ports", i)
		if !c.Ports[i].IsFront() {
			f.Faultf(c.Ports[i].at+".id", "ports go from 0 to %d", fib.MaxPort)
		}
	}
	logical := c.logical()
	beneath := map[fib.Port]bool{}
	for _, p := range logical {
		below := p.Over
		if parent, vlan := p.ID.Split(); vlan != 0 && !p.ID.IsBridge() {
			below = []fib.Port{parent}
		}
		for _, id := range below {
			if id <= fib.MaxPort && !beneath[id] && c.port(id) == nil {
				c.Ports = append(c.Ports, Port{ID: id, at: p.at + ".unlisted"})
			}
			beneath[id] = true
		}
	}
	c.Ports = append(c.Ports, logical...)
	tags := c.checkVLANs(c.checkLAGs())
	c.checkSubinterfaces(tags)
	for i := range c.Ports {
		c.settle(&c.Ports[i], beneath[c.Ports[i].ID])
	}
	if c.Budget.MACs < 1 || c.Budget.MACs > fib.MaxStations {
		f.Faultf("budget.macs", "must be from 1 to %d", fib.MaxStations)
	}
}

func (c *Config) port(id fib.Port) *Port {
	if i := slices.IndexFunc(c.Ports, func(p Port) bool { return p.ID == id }); i >= 0 {
		return &c.Ports[i]
	}
	return nil
}

// settle gives an interface its defaults, and says whether it routes.
func (c *Config) settle(p *Port, isBeneath bool) {
	f, hasMAC := c.file, c.file.Has(p.at+".mac")
	p.Routed = p.within == "" && (hasMAC || !p.IsFront() && (!p.ID.IsBridge() && !isBeneath || len(p.Addresses) > 0))
	for _, key := range []string{".addresses", ".dhcp-relay", ".router-advertisements"} {
		if p.within != "" && f.Has(p.at+key) {
			f.Faultf(p.at+key, "%s is in %s, so this belongs there", p.Label(), p.within)
		}
	}
	if p.IsFront() && !hasMAC && p.within == "" && (!isBeneath || len(p.Addresses) > 0) {
		f.Faultf(p.at, `"mac" is missing`)
	}
	if parent, vlan := p.ID.Split(); vlan != 0 && !p.ID.IsBridge() {
		under := c.Ports.Find(parent)
		p.MAC, p.MTU, p.Speed, p.Shutdown = cmp.Or(p.MAC, under.MAC), cmp.Or(p.MTU, under.MTU), under.Speed, p.Shutdown || under.Shutdown
	}
	if !p.IsFront() {
		p.MAC = cmp.Or(p.MAC, c.OwnMAC())
	}
}

func (c *Config) needSwitching(at, what string) {
	profile, err := fib.ProfileNamed(c.Target.Profile)
	if c.Target.Pipeline.Mapping != "" {
		profile.Platform = fib.Mapped
	}
	if err == nil && profile.CheckSwitching(what) != nil {
		c.file.Faultf(at, "%v", profile.CheckSwitching(what))
	}
}

// checkLAGs returns the ports that are members.
func (c *Config) checkLAGs() (bundled map[fib.Port]bool) {
	f, bundled := c.file, map[fib.Port]bool{}
	for i := range c.LAGs {
		l, at := &c.LAGs[i], problem.Item("lags", i)
		l.LACP, l.MinLinks = cmp.Or(l.LACP, LACPActive), cmp.Or(l.MinLinks, 1)
		switch {
		case l.Name == "":
			f.Faultf(at, `"name" is missing`)
		case l.Number != nil && *l.Number > fib.MaxBundle:
			f.Faultf(at+".id", "must be from 0 to %d", fib.MaxBundle)
		case len(l.Members) == 0 || len(l.Members) > maxBundleMembers:
			f.Faultf(at+".members", "a bundle has from 1 to %d", maxBundleMembers)
		case int(l.MinLinks) > len(l.Members):
			f.Faultf(at+".min-links", "is more than its %d members, so it would never be up", len(l.Members))
		case !slices.Contains([]LACPMode{LACPActive, LACPPassive, LACPOff}, l.LACP):
			f.Faultf(at+".lacp", "%q is not active, passive or off", l.LACP)
		case !slices.Contains([]string{"", "slow", "fast"}, l.Rate):
			f.Faultf(at+".lacp-rate", "%q is neither slow nor fast", l.Rate)
		case l.LACP != LACPOff:
			c.needSwitching(at, "LACP frames")
		}
		c.checkMembers(l, at+".members", bundled)
	}
	return bundled
}

func (c *Config) checkMembers(l *LAG, at string, bundled map[fib.Port]bool) {
	bundle, measured := c.port(l.ID()), 0
	for j, id := range l.Members {
		switch member := c.port(id); {
		case id > fib.MaxPort:
			c.file.Faultf(problem.Item(at, j), "a member is a front port, from 0 to %d", fib.MaxPort)
		case bundled[id]:
			c.file.Faultf(problem.Item(at, j), "port %s is already in %s", member.Label(), member.within)
		default:
			bundled[id], member.within, bundle.Speed = true, l.Name, bundle.Speed+member.Speed
			measured += int(min(member.Speed, 1))
		}
	}
	if measured > 0 && measured < len(l.Members) {
		c.file.Faultf(at, `only some have a "speed", by which they share the traffic; give it to all or none`)
	}
}

// link returns the port or bundle that a VLAN or a subinterface names, or nil.
func (c *Config) link(at string, id fib.Port, bundled map[fib.Port]bool) *Port {
	p := c.port(id)
	if _, vlan := id.Split(); p == nil || vlan != 0 {
		c.file.Faultf(at, "that is neither a front port, from 0 to %d, nor a bundle", fib.MaxPort)
		return nil
	} else if bundled[id] {
		c.file.Faultf(at, "port %s is a member of %s; name that", p.Label(), p.within)
		return nil
	}
	return p
}

// tags has who takes each tag of each link, and the members of bundles.
type tags struct {
	takenBy     map[fib.Port]string
	bundled     map[fib.Port]bool
	attachments int
}

func (c *Config) take(t *tags, at string, link *Port, vlan fib.VLAN) {
	if first, taken := t.takenBy[link.ID.Tagged(vlan)]; taken {
		c.file.Faultf(at, "%s already has VLAN %d, on line %d", link.Label(), vlan, c.file.Line(first))
	}
	t.takenBy[link.ID.Tagged(vlan)] = at
	before := t.attachments
	t.attachments += max(len(link.Over), 1)
	if before <= maxAttachments-int(fib.MaxPort) && t.attachments > maxAttachments-int(fib.MaxPort) {
		c.file.Faultf(at, "the pipeline takes %d pairs of a front port and a VLAN, and this is one more", maxAttachments-fib.MaxPort)
	}
}

func (c *Config) checkVLANID(at string, id fib.VLAN) {
	if id == 0 || id > fib.MaxVLAN {
		c.file.Faultf(at, "must be from 1 to %d", fib.MaxVLAN)
	}
	c.needSwitching(at, "VLANs")
}

func (c *Config) checkVLANs(bundled map[fib.Port]bool) *tags {
	t := &tags{takenBy: map[fib.Port]string{}, bundled: bundled}
	for i := range c.VLANs {
		v, at := &c.VLANs[i], problem.Item("vlans", i)
		c.checkVLANID(at+".id", v.ID)
		v.Ageing = cmp.Or(v.Ageing, bgp.Duration(defaultAgeing))
		if d := time.Duration(v.Ageing); d < time.Second || d > 24*time.Hour {
			c.file.Faultf(at+".ageing", "must be from 1s to 24h")
		}
		for j, id := range slices.Concat(v.Untagged, v.Tagged) {
			place := problem.Item(at+".tagged", j-len(v.Untagged))
			if j < len(v.Untagged) {
				place = problem.Item(at+".untagged", j)
			}
			link := c.link(place, id, bundled)
			if link == nil {
				continue
			}
			c.take(t, place, link, v.ID)
			if j < len(v.Untagged) && link.within != "" {
				c.file.Faultf(place, "%s is already untagged in %s", link.Label(), link.within)
			} else if j < len(v.Untagged) {
				link.within = c.port(fib.Bridge(v.ID)).Name
			}
		}
	}
	return t
}

func (c *Config) checkSubinterfaces(t *tags) {
	for i, s := range c.Subinterfaces {
		at := problem.Item("subinterfaces", i)
		c.checkVLANID(at+".vlan", s.VLAN)
		if link := c.link(at+".port", s.Port, t.bundled); link != nil {
			c.take(t, at, link, s.VLAN)
		}
	}
}
