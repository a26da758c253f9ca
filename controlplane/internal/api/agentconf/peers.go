package agentconf

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/hostif"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/yamlfile"
)

func (c *Config) checkBGP() {
	c.joinGroups()
	c.placePeers()
	c.measureLinks()
	c.BGP.Lists.Ports = c.subnets()
	for _, p := range c.BGP.Validate() {
		c.file.Faultf(c.written(strings.TrimPrefix(p.Path, "$.")), "%s", p.Message)
	}
}

// written returns where a peer's value stands, which may be in its group.
func (c *Config) written(path string) string {
	for key := path; strings.Contains(key, "."); key = key[:strings.LastIndex(key, ".")] {
		if source, ok := c.inherited[key]; ok {
			return source + path[len(key):]
		}
	}
	return path
}

// ownKeys are those that tell one peer from another.
var ownKeys = []string{"address", "on-port", "range", "group"}

// joinGroups gives each peer the keys of its group that it does not set itself.
func (c *Config) joinGroups() {
	f, groups := c.file, map[string]int{}
	for i, g := range c.PeerGroups {
		at := problem.Item("peer-groups", i)
		if _, taken := groups[g.Name]; taken {
			f.Faultf(at+".name", "another group is already named %q", g.Name)
		} else if g.Name == "" {
			f.Faultf(at, `"name" is missing`)
		}
		groups[g.Name] = i
		for _, key := range ownKeys {
			if f.Has(at + "." + key) {
				f.Faultf(at+"."+key, "is for a single peer, under \"peers\"")
			}
		}
	}
	c.inherited = map[string]string{}
	for i := range c.BGP.Peers {
		p, at := &c.BGP.Peers[i], problem.Item("peers", i)
		if j, ok := groups[p.Group]; ok && p.Group != "" {
			c.inherit(p, at, j)
		} else if p.Group != "" {
			f.Faultf(at+".group", "no peer group is named %q; %s", p.Group, yamlfile.Suggest(p.Group, slices.Sorted(maps.Keys(groups))))
			p.ASN = cmp.Or(p.ASN, bgp.External) // so that it is one fault, and not two
		}
	}
}

// peerKeys has the key of each of a peer's fields.
var peerKeys = sync.OnceValue(func() (keys []string) {
	for field := range reflect.TypeFor[bgp.Peer]().Fields() {
		keys = append(keys, field.Tag.Get("yaml"))
	}
	return keys
})

func (c *Config) inherit(p *bgp.Peer, at string, group int) {
	groupAt := problem.Item("peer-groups", group) + "."
	for i, key := range peerKeys() {
		applies := key != "name" && !slices.Contains(ownKeys, key) && (key != "limit" || p.Range.IsValid())
		if applies && c.file.Has(groupAt+key) && !c.file.Has(at+"."+key) {
			reflect.ValueOf(p).Elem().Field(i).Set(reflect.ValueOf(&c.PeerGroups[group]).Elem().Field(i))
			c.inherited[at+"."+key] = groupAt + key
		}
	}
}

// placePeers gives each unnumbered peer the address that stands for its port.
func (c *Config) placePeers() {
	f, taken := c.file, map[fib.Port]string{}
	for i := range c.BGP.Peers {
		p, at := &c.BGP.Peers[i], fmt.Sprintf("peers[%d].on-port", i)
		if p.OnPort == nil {
			continue
		}
		port := *p.OnPort
		switch {
		case p.Address.IsValid():
			f.Faultf(at, "a peer has \"address\" or \"on-port\", not both")
		case c.Host == nil:
			f.Faultf(at, "an unnumbered peer needs \"host-interfaces\"")
		case !slices.ContainsFunc(c.Ports, func(p Port) bool { return p.ID == port }):
			f.Faultf(at, "there is no port %d", port)
		case !c.Ports.Find(port).Routed:
			f.Faultf(at, "port %s does not route; name its bundle or VLAN, or give it a MAC", c.Ports.Find(port).Label())
		case taken[port] != "":
			f.Faultf(at, "port %d already has an unnumbered peer, on line %d", port, f.Line(taken[port]))
		}
		zone := hostif.Name(port)
		if taken[port] != "" {
			zone = at // so that it is one fault, and not two
		}
		taken[port], p.Address, p.Name = at, bgp.Unnumbered(zone), cmp.Or(p.Name, c.Ports.Find(port).Name, fmt.Sprintf("port-%d", port))
	}
}

// measureLinks gives the speed of its port to each peer that asks for that.
func (c *Config) measureLinks() {
	for i := range c.BGP.Peers {
		p, at := &c.BGP.Peers[i], c.written(problem.Item("peers", i)+".link-bandwidth")
		if !p.LinkBandwidth.OfPort {
			continue
		}
		switch j := slices.IndexFunc(c.Ports, func(port Port) bool { return port.Carries(cmp.Or(p.Address, p.Range.Addr())) }); {
		case j < 0:
			c.file.Faultf(at, "peer %s is on no port's subnet; give the bandwidth itself, such as 100G", p.Label())
		case c.Ports[j].Speed == 0:
			c.file.Faultf(at, "port %s, which peer %s is on, has no \"speed\"", c.Ports[j].Label(), p.Label())
		default:
			p.LinkBandwidth.Value = c.Ports[j].Speed
		}
	}
}
