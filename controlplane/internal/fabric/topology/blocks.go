package topology

import (
	"cmp"
	"fmt"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// The roles of a block's switches.
const (
	BlockLeaf  = "leaf"
	BlockSpine = "spine"
)

// Block is a small Clos, in which every leaf is cabled to every spine.
type Block struct {
	Leaves uint16 `yaml:"leaves,required"`
	Spines uint16 `yaml:"spines,required"`
	// Bandwidth is that of a leaf's link. Without it, the leaves together can just fill the links to the other blocks.
	Bandwidth attr.Bandwidth `yaml:"bandwidth"`
}

// closBlocks cables the nth spines of all blocks to each other. A block's spines share an ASN, so no path passes through a leaf.
func (b *builder) closBlocks(s *Mesh) {
	if !b.room(s.Block.Leaves > 0 && s.Block.Spines > 0, "a block has at least 1 leaf and 1 spine") {
		return
	}
	links, planes := count(b.file, b.at+".links", s.Links), make([][]NodeID, s.Block.Spines)
	inner := cmp.Or(s.Block.Bandwidth, s.Bandwidth*attr.Bandwidth(links*int(s.Blocks-1))/attr.Bandwidth(s.Block.Leaves))
	for n := 1; n <= int(s.Blocks) && !b.full; n++ {
		name := fmt.Sprint("block-", n)
		leaves := b.row(Node{Name: name + "-" + BlockLeaf, Role: BlockLeaf, Block: name}, int(s.Block.Leaves))
		spines := b.row(Node{Name: name + "-" + BlockSpine, Role: BlockSpine, Block: name}, int(s.Block.Spines))
		for i, id := range spines {
			b.teams[id], planes[i] = name, append(planes[i], id)
		}
		b.racks = append(b.racks, leaves...)
		b.connect(leaves, spines, 1, inner)
	}
	for _, plane := range planes {
		b.connect(plane, plane, links, s.Bandwidth)
	}
}

// IsBlockSpine says that the switch joins its block to others, and has no hosts.
func (n *Node) IsBlockSpine() bool { return n.Block != "" && n.Role == BlockSpine }
