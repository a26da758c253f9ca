package topology

import (
	"fmt"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const (
	backboneASN attr.ASN = 64512
	backboneTag          = "65000:1"
)

// Fabric is a Clos fabric. A layer of size 0 is left out, and the backbone is
// cabled to the highest that there is.
type Fabric struct {
	Pods uint16 `yaml:"pods,required"`
	// Racks is the RSWs of a pod. A pod has an FSW for each plane.
	Racks  uint16 `yaml:"racks,required"`
	Planes uint16 `yaml:"planes,required"`
	// Spines is the SSWs of a plane, and the FADUs of a grid.
	Spines uint16 `yaml:"spines"`
	Grids  uint16 `yaml:"grids"`
	// Uplinks is the FAUUs of a grid.
	Uplinks  uint16 `yaml:"uplinks"`
	Backbone uint16 `yaml:"backbone"`
	// Aggregate has a pod's FSWs advertise one prefix for all its racks.
	Aggregate bool `yaml:"aggregate"`
}

type pod struct{ racks, switches []NodeID }

// Mesh is blocks that are cabled straight to each other, with no spine.
type Mesh struct {
	Blocks uint16 `yaml:"blocks,required"`
	// Links is how many each pair of blocks has.
	Links     *uint16        `yaml:"links"`
	Bandwidth attr.Bandwidth `yaml:"bandwidth"`
	// Block is nil where each is one switch. Otherwise Links are those of each pair of spines.
	Block *Block `yaml:"block"`
}

func (b *builder) fabric(s *Fabric) {
	if !b.room(s.Pods > 0 && s.Racks > 0 && s.Planes > 0, "pods, racks and planes must be at least 1") ||
		!b.room(s.Grids == 0 || s.Spines > 0, "grids need spines to be cabled to") ||
		!b.room(s.Uplinks == 0 || s.Grids > 0, "uplinks need grids to stand in") ||
		!b.room(s.Spines > 0 || s.Backbone > 0 || s.Pods == 1, "pods need spines or a backbone to reach each other") {
		return
	}
	rsw, fsw := b.layer("rsw", 1, s.Pods, s.Racks), b.layer("fsw", 2, s.Pods, s.Planes)
	ssw := b.layer("ssw", 3, s.Planes, s.Spines)
	fadu, fauu := b.layer("fadu", 4, s.Grids, s.Spines), b.layer("fauu", 5, s.Grids, s.Uplinks)
	var tag attr.Community
	_ = tag.UnmarshalText([]byte(backboneTag)) // it is a constant
	defaultRoute := Origin{Prefix: netip.PrefixFrom(netip.IPv4Unspecified(), 0), Communities: []attr.Community{tag}}
	backbone := b.row(Node{Name: "eb", Role: "backbone", Tier: 6, ASN: backboneASN, Origins: []Origin{defaultRoute}}, int(s.Backbone))
	if b.file.Err() != nil {
		return
	}

	top := fsw
	for i := range rsw {
		if s.Aggregate {
			b.pods = append(b.pods, pod{rsw[i], fsw[i]})
		} else {
			b.racks = append(b.racks, rsw[i]...)
		}
		b.connect(rsw[i], fsw[i], 1, 0)
		for plane := range ssw {
			b.connect(fsw[i][plane:plane+1], ssw[plane], 1, 0)
		}
	}
	for grid := range fadu {
		for plane := range ssw {
			for n, spine := range ssw[plane] {
				b.cable(spine, fadu[grid][n], 0)
			}
		}
		if fauu != nil {
			b.connect(fadu[grid], fauu[grid], 1, 0)
		}
	}
	for _, layer := range [][][]NodeID{ssw, fadu, fauu} {
		if layer != nil {
			top = layer
		}
	}
	for _, row := range top {
		b.connect(row, backbone, 1, 0)
	}
}

// aggregate gives each pod the next block that has room for its racks and none of the taken prefixes.
func (b *builder) aggregate(taken map[netip.Prefix]bool) {
	if len(b.pods) == 0 {
		return
	}
	size := max(1, bits.Len(uint(len(b.pods[0].racks)-1)))
	block := netip.PrefixFrom(b.firstRack.Addr(), rackBits-size).Masked()
	for pods := b.pods; len(pods) > 0; block = following(block) {
		inside := []netip.Prefix{netip.PrefixFrom(block.Addr(), rackBits)}
		for len(inside) < 1<<size {
			inside = append(inside, following(inside[len(inside)-1]))
		}
		if taken[block] || slices.ContainsFunc(inside, func(p netip.Prefix) bool { return taken[p] }) {
			continue
		}
		for _, p := range inside {
			taken[p] = true
		}
		for i, id := range pods[0].racks {
			b.Nodes[id].Origins = []Origin{{Prefix: inside[i]}}
		}
		for _, id := range pods[0].switches {
			b.Nodes[id].Aggregate = block
		}
		pods = pods[1:]
	}
}

// layer adds ROLE-GROUP-N. Above the racks a group shares an ASN (RFC 7938 section 5.2.1).
func (b *builder) layer(role string, tier int, groups, size uint16) (rows [][]NodeID) {
	for group := 1; group <= int(groups) && size > 0 && !b.full; group++ {
		stem := fmt.Sprintf("%s-%d", role, group)
		row := b.row(Node{Name: stem, Role: role, Tier: tier}, int(size))
		for i := 0; i < len(row) && tier > 1; i++ {
			b.teams[row[i]] = stem
		}
		rows = append(rows, row)
	}
	return rows
}

func (b *builder) mesh(s *Mesh) {
	if !b.room(s.Blocks >= 2, "a mesh has at least 2 blocks") {
		return
	}
	if s.Block != nil {
		b.closBlocks(s)
	} else {
		blocks := b.row(Node{Name: "block", Role: "block"}, int(s.Blocks))
		b.racks = append(b.racks, blocks...)
		b.connect(blocks, blocks, count(b.file, b.at+".links", s.Links), s.Bandwidth)
	}
}
