package htmlreport

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Plot is lines over two axes.
type Plot struct {
	Title  string
	X, Y   Axis
	Series []Series
	Limit  *Limit
	// Dots marks each point. Steps holds each value until the next.
	Dots, Steps bool
}

// Axis starts at 0 or, if it is logarithmic, shows what is below 1 as 1.
type Axis struct {
	Label string
	Log   bool
}

// Series is one line, with its points in order of X.
type Series struct {
	Name   string
	Points []Point
}

// Point is a place in a plot.
type Point struct{ X, Y float64 }

// Limit is a dashed level.
type Limit struct {
	Name string
	Y    float64
}

// The area inside the axes, in the units of the template's viewBox.
const (
	left, right = 62.0, 500.0
	top, bottom = 12.0, 232.0
	colours     = 6
)

// A drawing is a plot in those units.
type drawing struct {
	XTicks, YTicks []tick
	Lines          []line
	LimitAt        float64
}

type tick struct {
	At    float64
	Label string
}

type line struct {
	Name, Path string
	Colour     int
	Dots       []dot
}

type dot struct {
	Point
	Tip string
}

func (p Plot) draw() drawing {
	x, y := scale{Axis: p.X, low: math.Inf(1), from: left, to: right}, scale{Axis: p.Y, low: 1, from: bottom, to: top}
	if p.Limit != nil {
		y.high = p.Limit.Y
	}
	for _, s := range p.Series {
		for _, pt := range s.Points {
			x.low, x.high, y.high = min(x.low, pt.X), max(x.high, pt.X), max(y.high, pt.Y)
		}
	}
	d := drawing{XTicks: x.fit(), YTicks: y.fit()}
	if p.Limit != nil {
		d.LimitAt = y.place(p.Limit.Y)
	}
	for i, s := range p.Series {
		l := line{Name: s.Name, Colour: i % colours}
		var points []Point
		for _, pt := range s.Points {
			at := Point{x.place(pt.X), y.place(pt.Y)}
			if points = append(points, at); p.Dots {
				l.Dots = append(l.Dots, dot{at, fmt.Sprintf("%s: %.6g %s at %.6g", s.Name, pt.Y, p.Y.Label, pt.X)})
			}
		}
		l.Path = path(points, p.Steps)
		d.Lines = append(d.Lines, l)
	}
	return d
}

// path leaves out the points that add nothing to their column of pixels, so
// that a long run makes a small page and still shows every peak.
func path(points []Point, steps bool) string {
	var b strings.Builder
	column, low, high := -1.0, 0.0, 0.0
	for i, p := range points {
		lastInColumn := i+1 == len(points) || math.Floor(points[i+1].X) != column
		if math.Floor(p.X) != column {
			column, low, high = math.Floor(p.X), p.Y, p.Y
		} else if p.Y >= low && p.Y <= high && !lastInColumn {
			continue
		}
		low, high = min(low, p.Y), max(high, p.Y)
		format := "L%v %v"
		if i == 0 {
			format = "M%v %v"
		} else if steps {
			format = "H%vV%v"
		}
		fmt.Fprintf(&b, format, p.X, p.Y)
	}
	return b.String()
}

type scale struct {
	Axis
	low, high float64 // of the values
	from, to  float64 // in the drawing
}

// fit widens the scale to round numbers, and returns its ticks.
func (s *scale) fit() (ticks []tick) {
	var values []float64
	if s.Log {
		base := 2.0
		if s.high/max(1, s.low) > 1024 || s.from > s.to && s.high > 64 {
			base = 4
		}
		v := math.Pow(2, math.Floor(math.Log2(max(1, min(s.low, s.high)))))
		for values = append(values, v); v < s.high || len(values) < 2; values = append(values, v) {
			v *= base
		}
	} else {
		span := s.high
		if span <= 0 {
			span = 1
		}
		step := math.Pow(10, math.Floor(math.Log10(span))-1)
		for i := 0; span/step > 6; i++ {
			step *= []float64{2, 2.5, 2}[i%3]
		}
		for i := range int(math.Ceil(span/step)) + 1 {
			values = append(values, float64(i)*step)
		}
	}
	s.low, s.high = values[0], values[len(values)-1]
	for _, v := range values {
		ticks = append(ticks, tick{s.place(v), s.spell(v)})
	}
	return ticks
}

func (s *scale) place(v float64) float64 {
	part := (v - s.low) / (s.high - s.low)
	if s.Log {
		part = math.Log(max(v, s.low)/s.low) / math.Log(s.high/s.low)
	}
	return math.Round(10*(s.from+part*(s.to-s.from))) / 10
}

func (s *scale) spell(v float64) string {
	unit := ""
	if !s.Log && v > 0 && s.high >= 1e6 {
		v, unit = v/1e6, "M"
	} else if !s.Log && v > 0 && s.high >= 1e4 {
		v, unit = v/1e3, "k"
	}
	return strconv.FormatFloat(math.Round(v*1e6)/1e6, 'f', -1, 64) + unit
}
