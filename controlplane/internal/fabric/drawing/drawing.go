package drawing

import (
	"bufio"
	"fmt"
	"html"
	"io"
	"slices"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/texttable"
)

const style = `text{font:12px ui-monospace,monospace;fill:#1b1f24}
.name{font:600 16px system-ui,sans-serif}.note{font:13px system-ui,sans-serif;fill:#57606a}
path{fill:none;stroke:#8c959f}path:hover{stroke:#d55e00;stroke-width:3}
g rect{stroke:#57606a}g:hover rect{stroke:#d55e00;stroke-width:2}g text{text-anchor:middle}
.absent{stroke-dasharray:4 3}g.absent rect{fill:#fff}`

var fills = []string{"#cfe5f5", "#c9ecdf", "#fbe6b8", "#f2dbe8", "#f7d5bd", "#dedcf5"}

// SVG draws the switches in rows, or those of a mesh in a ring. Each switch and link has a tooltip.
func SVG(w io.Writer, name string, t *topology.Topology) error {
	out, l := bufio.NewWriter(w), lay(t)
	note := fmt.Sprintf("%s, %s", texttable.Count(len(t.Nodes), "switch"), texttable.Count(len(t.Links), "link"))
	class := func(absent bool) string {
		if !absent {
			return ""
		}
		return ` class="absent"`
	}
	if slices.ContainsFunc(t.Nodes, func(n topology.Node) bool { return n.Absent }) {
		note += "; dashed ones are absent at the start"
	}
	fmt.Fprintf(out, `<svg xmlns="http://www.w3.org/2000/svg" width="%.0f" height="%.0f" viewBox="0 0 %.0[1]f %.0[2]f" role="img">
<title>%[3]s</title><style>%[4]s</style><rect width="100%%" height="100%%" fill="#fff"/>
<text class="name" x="%[5]d" y="26">%[3]s</text><text class="note" x="%[5]d" y="45">%[6]s</text>
`, l.width, l.height, html.EscapeString(name), style, margin, note)
	for _, link := range t.Links {
		x, y := link.Ends[0], link.Ends[1]
		a, c, b := l.at[x.Node], l.bend(link), l.at[y.Node]
		fmt.Fprintf(out, "<path%s d=\"M%.1f %.1fQ%.1f %.1f %.1f %.1f\"><title>%s</title></path>\n",
			class(t.Nodes[x.Node].Absent || t.Nodes[y.Node].Absent), a.X, a.Y, c.X, c.Y, b.X, b.Y, html.EscapeString(describeLink(t, link)))
	}
	colours := map[string]string{}
	for id, n := range t.Nodes {
		kind := fmt.Sprint(n.Role, n.Tier, len(n.Origins) > 0)
		if colours[kind] == "" {
			colours[kind] = fills[len(colours)%len(fills)]
		}
		p := l.at[id]
		fmt.Fprintf(out, `<g%s><title>%s</title><rect x="%.1f" y="%.1f" width="%.1f" height="%d" rx="5" fill="%s"/><text x="%.1f" y="%.1f">%s</text></g>`+"\n",
			class(n.Absent), html.EscapeString(describeNode(n)), p.X-l.boxWidth/2, p.Y-boxHeight/2, l.boxWidth, boxHeight, colours[kind], p.X, p.Y+4, html.EscapeString(n.Name))
	}
	fmt.Fprintln(out, "</svg>")
	return out.Flush()
}

func describeNode(n topology.Node) string {
	text := fmt.Sprintf("%s, AS %d, router ID %s", n.Name, n.ASN, n.RouterID)
	if len(n.Origins) > 0 {
		text += ", originates " + n.Origins[0].Prefix.String()
	}
	if len(n.Origins) > 1 {
		text += fmt.Sprintf(" and %d more", len(n.Origins)-1)
	}
	if len(n.Hosts) > 0 {
		text += ", hosts " + strings.Join(n.Hosts, " ")
	}
	return texttable.Plain(text)
}

func describeLink(t *topology.Topology, l topology.Link) string {
	var parts []string
	for _, e := range l.Ends {
		parts = append(parts, fmt.Sprintf("%s port %d %s", t.Nodes[e.Node].Name, e.Port, e.IPv4))
	}
	if l.Bandwidth > 0 {
		parts = append(parts, l.Bandwidth.String())
	}
	return strings.Join(parts, ", ")
}

// DOT writes an undirected graph with a rank for each row.
func DOT(w io.Writer, name string, t *topology.Topology) error {
	out, rows := bufio.NewWriter(w), Rows(t)
	styles := map[bool]string{false: "solid", true: "dashed"}
	fmt.Fprintf(out, "graph %q {\n  node [shape=box];\n", name)
	depth := make([]int, len(t.Nodes))
	for i, row := range rows {
		fmt.Fprintln(out, "  {")
		if len(rows) > 1 {
			fmt.Fprintln(out, "    rank=same;")
		}
		for _, id := range row {
			n := t.Nodes[id]
			depth[id] = i
			fmt.Fprintf(out, "    %q [style=%s, tooltip=%q];\n", n.Name, styles[n.Absent], describeNode(n))
		}
		fmt.Fprintln(out, "  }")
	}
	for _, l := range t.Links {
		upper, lower := l.Ends[0].Node, l.Ends[1].Node
		if depth[upper] > depth[lower] { // dot puts an edge's first end on top
			upper, lower = lower, upper
		}
		a, b := &t.Nodes[upper], &t.Nodes[lower]
		fmt.Fprintf(out, "  %q -- %q [style=%s, tooltip=%q];\n", a.Name, b.Name, styles[a.Absent || b.Absent], describeLink(t, l))
	}
	fmt.Fprintln(out, "}")
	return out.Flush()
}
