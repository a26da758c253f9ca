package drawing

import (
	"encoding/xml"
	"math"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
)

func TestEverySwitchAndLinkIsDrawnAndTextStaysText(t *testing.T) {
	const name = `<script>"&`
	for _, text := range []string{
		"{fabric: {pods: 3, racks: 4, planes: 2, spines: 2, grids: 2, uplinks: 1, backbone: 2}, absent: eb-2}",
		"{mesh: {blocks: 24, links: 2}}",
		"{mesh: {blocks: 2}, nodes: [{name: alone, originate: []}]}",
	} {
		s, err := scenario.Parse("s.yaml", []byte("topology: "+text))
		if err != nil {
			t.Fatal(err)
		}
		var svg, dot strings.Builder
		var picture struct {
			Title    string     `xml:"title"`
			Links    []struct{} `xml:"path"`
			Switches []string   `xml:"g>text"`
		}
		if SVG(&svg, name, s.Topology) != nil || DOT(&dot, name, s.Topology) != nil {
			t.Fatal("writing failed")
		}
		if err := xml.Unmarshal([]byte(svg.String()), &picture); err != nil || picture.Title != name || strings.Contains(svg.String(), "NaN") ||
			len(picture.Links) != len(s.Links) || len(picture.Switches) != len(s.Nodes) {
			t.Errorf("%s: %v, %+v", text, err, picture)
		}
		if strings.Count(dot.String(), " -- ") != len(s.Links) || !strings.HasPrefix(dot.String(), `graph "<script>\"&" {`) {
			t.Errorf("%s:\n%s", text, &dot)
		}
		l := lay(s.Topology)
		for i, a := range l.at {
			if a.X < l.boxWidth/2 || a.X > l.width-l.boxWidth/2 || a.Y > l.height-boxHeight/2 {
				t.Errorf("%s: %s is off the page", text, s.Nodes[i].Name)
			}
			for j, b := range l.at[:i] {
				if math.Abs(a.X-b.X) < l.boxWidth && math.Abs(a.Y-b.Y) < boxHeight {
					t.Errorf("%s: %s covers %s", text, s.Nodes[i].Name, s.Nodes[j].Name)
				}
			}
		}
	}
}
