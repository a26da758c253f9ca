package page

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/drawing"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/plan/internal/rehearse"
)

// A row with more switches than widest is folded into boxes of several. Lists have at most listed entries.
const widest, listed = 50, 8

// film is the data of the page's script.
type film struct {
	Rows [][]int `json:"rows"`
	// Boxes each hold switches, and Bundles the links between two boxes.
	Boxes   []box    `json:"boxes"`
	Bundles [][2]int `json:"bundles"`
	Frames  []frame  `json:"frames"`

	topology        *topology.Topology
	boxOf, bundleOf []int
}

type box struct {
	Name  string `json:"name"`
	Count int    `json:"count"`
}

type frame struct {
	Title   string     `json:"title"`
	Passing bool       `json:"passing"`
	Faults  []string   `json:"faults"`
	Lost    float64    `json:"lost"`
	Boxes   []boxFrame `json:"boxes"`
	// Bundles has the share of each one's busiest link, or -1 where all are down.
	Bundles []float64  `json:"bundles"`
	Links   []linkLoad `json:"links"`
	Tables  []tableUse `json:"tables"`
}

// boxFrame has the most of any of a box's switches, and counts those in each state.
type boxFrame struct {
	Busiest string  `json:"busiest"`
	Share   float64 `json:"share"`
	Groups  int     `json:"groups"`
	Wanted  int     `json:"wanted"`
	Absent  int     `json:"absent,omitempty"`
	Drained int     `json:"drained,omitempty"`
	RPAs    int     `json:"rpas,omitempty"`
}

type linkLoad struct {
	Name        string  `json:"name"`
	Share       float64 `json:"share"`
	Gbps        float64 `json:"gbps"`
	Utilization float64 `json:"utilization"`
}

type tableUse struct {
	Name   string `json:"name"`
	Groups int    `json:"groups"`
	Wanted int    `json:"wanted"`
}

func newFilm(t *topology.Topology) *film {
	f := &film{topology: t, boxOf: make([]int, len(t.Nodes)), Bundles: [][2]int{}, Frames: []frame{}}
	for _, row := range drawing.Rows(t) {
		f.Rows = append(f.Rows, f.fold(row))
	}
	places := map[[2]int]int{}
	for _, l := range t.Links {
		a, b := f.boxOf[l.Ends[0].Node], f.boxOf[l.Ends[1].Node]
		pair := [2]int{min(a, b), max(a, b)}
		if _, ok := places[pair]; !ok {
			places[pair], f.Bundles = len(f.Bundles), append(f.Bundles, pair)
		}
		f.bundleOf = append(f.bundleOf, places[pair])
	}
	return f
}

// fold puts switches that differ in the end of their names together or, where that leaves too many boxes, runs of those.
func (f *film) fold(row []topology.NodeID) (boxes []int) {
	var stems []string
	members := map[string][]topology.NodeID{}
	for _, id := range row {
		stem := f.topology.Nodes[id].Name
		if i := strings.LastIndexByte(stem, '-'); len(row) > widest && i > 0 {
			stem = stem[:i+1] + "*"
		}
		if members[stem] = append(members[stem], id); len(members[stem]) == 1 {
			stems = append(stems, stem)
		}
	}
	for run := range slices.Chunk(stems, (len(stems)+widest-1)/widest) {
		b := box{Name: run[0]}
		if len(run) > 1 {
			b.Name += " to " + run[len(run)-1]
		}
		for _, stem := range run {
			for _, id := range members[stem] {
				f.boxOf[id] = len(f.Boxes)
				b.Count++
			}
		}
		boxes, f.Boxes = append(boxes, len(f.Boxes)), append(f.Boxes, b)
	}
	return boxes
}

// short keeps the page small.
func short(share float64) float64 { return math.Round(share*1e7) / 1e7 }

func (f *film) add(in *rehearse.Frame) {
	out := frame{Title: in.Title, Passing: in.Passing, Faults: in.Faults, Lost: in.Lost, Boxes: make([]boxFrame, len(f.Boxes))}
	one := map[bool]int{true: 1}
	for id, n := range in.Nodes {
		b, name := &out.Boxes[f.boxOf[id]], f.topology.Nodes[id].Name
		if b.Busiest == "" || short(n.Share) > b.Share {
			b.Busiest, b.Share = name, short(n.Share)
		}
		b.Groups, b.Wanted = max(b.Groups, n.Groups), max(b.Wanted, n.Wanted)
		b.Absent, b.Drained, b.RPAs = b.Absent+one[n.Absent], b.Drained+one[n.Drained], b.RPAs+one[n.RPAs]
		out.Tables = append(out.Tables, tableUse{name, n.Groups, n.Wanted})
	}
	out.Bundles = slices.Repeat([]float64{-1}, len(f.Bundles))
	for id, l := range in.Links {
		if at := f.bundleOf[id]; !l.Down {
			out.Bundles[at] = max(out.Bundles[at], short(l.Share))
		}
		if l.Share > 0 {
			out.Links = append(out.Links, linkLoad{f.topology.LinkName(topology.LinkID(id), l.From), short(l.Share), l.Gbps, short(l.Utilization)})
		}
	}
	slices.SortStableFunc(out.Links, func(a, b linkLoad) int {
		return cmp.Or(cmp.Compare(b.Utilization, a.Utilization), cmp.Compare(b.Share, a.Share))
	})
	slices.SortStableFunc(out.Tables, func(a, b tableUse) int { return cmp.Or(b.Groups-a.Groups, b.Wanted-a.Wanted) })
	out.Links, out.Tables = slices.Clone(out.Links[:min(listed, len(out.Links))]), slices.Clone(out.Tables[:min(listed, len(out.Tables))])
	f.Frames = append(f.Frames, out)
}
