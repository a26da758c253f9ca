// Package propose writes a first mapping for a P4 program, from the names and widths in its P4Info
// and from what its bmv2 JSON does with them.
package propose

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/p4map"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/yamlfile"
)

// guessed is a part of the mapping, with what is not sure about it.
type guessed[T p4map.RuleKeys | p4map.RouteKeys | p4map.GroupKeys | p4map.Fields] struct {
	keys    T
	guesses []string
}

type proposal struct {
	compiled compiled
	tables   []table
	// routeTables are by the width of an address.
	routeTables map[int32]table
	groups      *guessed[p4map.GroupKeys]
	nextHops    []guessed[p4map.RuleKeys]
	text        strings.Builder
}

// maxTables keeps the search, which follows every table from every other, short.
const maxTables = 1024

// Mapping returns the text of one. The device config may be empty.
func Mapping(info *p4rt.P4Info, deviceConfig []byte) (string, error) {
	if len(info.GetTables()) > maxTables {
		return "", fmt.Errorf("the program has %d tables, and the limit is %d", len(info.GetTables()), maxTables)
	}
	c, err := parseCompiled(deviceConfig)
	if err != nil {
		return "", err
	}
	p := &proposal{compiled: c, tables: describe(info, &c), routeTables: map[int32]table{}}
	v4, v6 := p.routes(32), p.routes(128)
	if v4 == nil && v6 == nil {
		return "", errors.New("no table with an lpm field of 32 or 128 bits was found to lead to a port and a MAC; write the mapping by hand")
	}
	p.line(0, "# Proposed by \"headgate p4 map\". Read each guess, and prove it with \"headgate p4 check\".")
	p.line(0, fmt.Sprint("format: ", p4map.Format))
	headers := p4rt.NewCatalog(info).Headers
	in, out := p.header(headers["packet_in"], "ingress"), p.header(headers["packet_out"], "egress")
	if port, found := c.cpuPort(); found && port <= p4map.DefaultCPUPort {
		p.line(0, fmt.Sprint("cpu-port: ", port))
	} else if in != nil || out != nil {
		p.guess(0, "the CPU's port is the usual one")
		p.line(0, "cpu-port: 255")
	}
	p.writeRoutes("ipv4", v4)
	p.writeRoutes("ipv6", v6)
	if g := p.groups; g != nil {
		p.line(0, "groups:")
		p.guess(1, g.guesses...)
		p.keys(1, pair{"table", yamlfile.Scalar(g.keys.Table)}, pair{"match", fields(g.keys.Match)}, pair{"member", call(&g.keys.Member)}, pair{"form", yamlfile.Scalar(g.keys.Form)})
	}
	p.writeRules("next-hops", p.nextHops)
	p.writeRules("ports", p.ports())
	p.writeRules("punts", p.punts())
	for i, h := range []*guessed[p4map.Fields]{in, out} {
		if h != nil {
			p.guess(0, h.guesses...)
			p.keys(0, pair{[]string{"packet-in", "packet-out"}[i], fields(h.keys)})
		}
	}
	return p.text.String(), nil
}

func (p *proposal) line(depth int, text string) {
	p.text.WriteString(strings.Repeat("  ", depth) + text + "\n")
}

func (p *proposal) guess(depth int, guesses ...string) {
	for _, g := range guesses {
		p.line(depth, strings.TrimSuffix(yamlfile.Comment("A guess: "+g+"."), "\n"))
	}
}

type pair struct {
	key   string
	value yamlfile.Value
}

func (p *proposal) keys(depth int, pairs ...pair) {
	for _, k := range pairs {
		if !k.value.Absent() {
			p.line(depth, k.key+": "+k.value.String())
		}
	}
}

func fields(f p4map.Fields) (v yamlfile.Value) {
	if len(f) > 0 {
		v = yamlfile.Mapping()
	}
	for _, name := range slices.Sorted(maps.Keys(f)) {
		v = v.WithText(name, f[name])
	}
	return v
}

func call(c *p4map.CallKeys) yamlfile.Value {
	if c == nil {
		return yamlfile.Value{}
	}
	return yamlfile.Mapping().WithText("action", c.Action).With("params", fields(c.Params))
}

func (p *proposal) writeRoutes(key string, r *guessed[p4map.RouteKeys]) {
	if r == nil {
		return
	}
	p.line(0, key+":")
	p.guess(1, r.guesses...)
	k := r.keys
	p.keys(1, pair{"table", yamlfile.Scalar(k.Table)}, pair{"match", fields(k.Match)},
		pair{"next-hop", call(k.NextHop)}, pair{"group", call(k.Group)}, pair{"drop", call(&k.Drop)}, pair{"cpu", call(k.CPU)})
}

func (p *proposal) writeRules(key string, rules []guessed[p4map.RuleKeys]) {
	if len(rules) > 0 {
		p.line(0, key+":")
	}
	for _, r := range rules {
		p.guess(1, r.guesses...)
		k := r.keys
		p.line(1, "- "+yamlfile.Mapping().WithText("table", k.Table).With("match", fields(k.Match)).WithText("action", k.Action).With("params", fields(k.Params)).String())
	}
}
