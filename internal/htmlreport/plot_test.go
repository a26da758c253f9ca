package htmlreport

import (
	"strings"
	"testing"
)

func TestTicksAreRound(t *testing.T) {
	for _, c := range []struct {
		scale scale
		want  string
	}{
		{scale{high: 0}, "0 0.2 0.4 0.6 0.8 1"},
		{scale{high: 37}, "0 10 20 30 40"},
		{scale{high: 52_000}, "0 10k 20k 30k 40k 50k 60k"},
		{scale{Axis: Axis{Log: true}, low: 3, high: 20}, "2 4 8 16 32"},
		{scale{Axis: Axis{Log: true}, low: 1, high: 1}, "1 2"},
	} {
		var labels []string
		for _, tick := range c.scale.fit() {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, " "); got != c.want {
			t.Errorf("got %s, not %s", got, c.want)
		}
	}
}

func TestALongLineIsThinnedAndKeepsItsPeak(t *testing.T) {
	var points []Point
	for i := range 100_000 {
		points = append(points, Point{float64(i) / 1000, float64(i % 2)})
	}
	points[54_321].Y = 77
	if got := path(points, true); len(got) > 10_000 || !strings.Contains(got, "V77") {
		t.Errorf("the path has %d bytes, and the peak: %v", len(got), strings.Contains(got, "V77"))
	}
}
