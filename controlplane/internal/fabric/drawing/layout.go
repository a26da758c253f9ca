// Package drawing draws a topology, as SVG or for Graphviz.
package drawing

import (
	"maps"
	"math"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
)

const (
	boxHeight   = 26
	letterWidth = 7.3
	boxGap      = 14
	rowHeight   = 96
	margin      = 24
	headHeight  = 64
	leastWidth  = 460
)

type point struct{ X, Y float64 }

// layout has the centre of each switch.
type layout struct {
	at                      []point
	boxWidth, width, height float64
	ring                    bool
}

// Rows sorts the switches from the top down: by tier or, with none, by their distance from those that have a prefix.
func Rows(t *topology.Topology) (rows [][]topology.NodeID) {
	level := make([]int, len(t.Nodes))
	var queue []topology.NodeID
	tiered := slices.ContainsFunc(t.Nodes, func(n topology.Node) bool { return n.Tier > 0 })
	for id, n := range t.Nodes {
		level[id] = n.Tier
		if !tiered && len(n.Origins) > 0 {
			level[id], queue = 1, append(queue, topology.NodeID(id))
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, id := range t.Nodes[queue[0]].Links {
			if far := t.Links[id].Ends[1-t.Links[id].Side(queue[0])].Node; level[far] == 0 {
				level[far], queue = level[queue[0]]+1, append(queue, far)
			}
		}
	}
	byLevel := map[int][]topology.NodeID{}
	for id, l := range level {
		byLevel[l] = append(byLevel[l], topology.NodeID(id))
	}
	for _, l := range slices.Backward(slices.Sorted(maps.Keys(byLevel))) {
		rows = append(rows, byLevel[l])
	}
	return rows
}

func lay(t *topology.Topology) layout {
	l := layout{at: make([]point, len(t.Nodes)), width: leastWidth}
	for _, n := range t.Nodes {
		l.boxWidth = max(l.boxWidth, letterWidth*float64(len(n.Name))+16)
	}
	rows, pitch := Rows(t), l.boxWidth+boxGap
	l.ring = len(rows) == 1 && len(t.Nodes) > 2
	if l.ring {
		radius := max(130, 1.3*pitch*float64(len(t.Nodes))/(2*math.Pi))
		l.width, l.height = max(l.width, 2*(radius+margin)+l.boxWidth), headHeight+2*radius+boxHeight+margin
		for id := range l.at {
			sin, cos := math.Sincos(2 * math.Pi * float64(id) / float64(len(l.at)))
			l.at[id] = point{l.width/2 + radius*sin, headHeight + boxHeight/2 + radius*(1-cos)}
		}
		return l
	}
	for _, row := range rows {
		l.width = max(l.width, pitch*float64(len(row))+2*margin)
	}
	for i, row := range rows {
		for j, id := range row {
			l.at[id] = point{margin + (l.width-2*margin)*(float64(j)+0.5)/float64(len(row)), headHeight + boxHeight/2 + rowHeight*float64(i)}
		}
	}
	l.height = headHeight + boxHeight + rowHeight*float64(len(rows)-1) + 2*margin
	return l
}

// bend returns the control point of a link's curve. One within a row hangs
// below it, and parallel ones fan out.
func (l *layout) bend(link topology.Link) point {
	a, b := l.at[min(link.Ends[0].Node, link.Ends[1].Node)], l.at[max(link.Ends[0].Node, link.Ends[1].Node)]
	dx, dy := b.X-a.X, b.Y-a.Y
	aside := 14 * float64(link.Parallel/2) * float64(1-link.Parallel%2*2) / math.Hypot(dx, dy)
	c := point{a.X + dx/2 - dy*aside, a.Y + dy/2 + dx*aside}
	switch {
	case l.ring:
	case dy == 0:
		c.Y += min(30+math.Abs(dx)/8, 3*margin)
	case math.Abs(dx) < l.boxWidth && math.Abs(dy) > rowHeight: // it would pass behind a switch
		c.X += 1.5 * l.boxWidth
	}
	return c
}
