package page

import (
	"fmt"
	"maps"
	"slices"
	"unicode/utf8"

	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/policy/filter"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	width, margin      = 1100, 12
	letterWidth        = 7.3
	maxLetters         = 22
	boxHeight, tierGap = 26, 50
	// Above so many switches they are squares with no name, and above so many links only those that are down are drawn.
	maxNamed, maxDrawnLinks = 120, 1500
	square                  = 14
	// The agent warns at the second.
	busyShare, fullShare = 0.5, 0.85
)

type drawing struct {
	Width, Height int
	Boxes         []box
	Lines         []line
}

type box struct {
	Name, Label, Class, Tip string
	Drained                 bool
	X, Y, W, H, MidX, MidY  int
}

type line struct {
	From, To box
	Down     bool
}

// draw puts each tier in rows of its own, the highest on top.
func draw(devices []fleetapi.Device, links []state.Link, byTables bool) drawing {
	tiers, letters := map[uint8][]fleetapi.Device{}, 0
	for _, d := range devices {
		tiers[d.Intended.Tier], letters = append(tiers[d.Intended.Tier], d), max(letters, utf8.RuneCountInString(d.Name))
	}
	w, h, gap := int(letterWidth*float64(min(letters, maxLetters)))+16, boxHeight, 10
	if len(devices) > maxNamed {
		w, h, gap = square, square, 3
	}
	d, y, placed := drawing{Width: width}, margin, map[string]box{}
	for _, tier := range slices.Backward(slices.Sorted(maps.Keys(tiers))) {
		for row := range slices.Chunk(tiers[tier], (width-2*margin)/(w+gap)) {
			for i, device := range row {
				b := describe(device, byTables, len(devices) <= maxNamed)
				b.MidX, b.MidY = margin+(width-2*margin)*(2*i+1)/(2*len(row)), y+h/2
				b.X, b.Y, b.W, b.H = b.MidX-w/2, y, w, h
				d.Boxes, placed[b.Name] = append(d.Boxes, b), b
			}
			y += h + gap
		}
		d.Height, y = y-gap+margin, y+tierGap-gap
	}
	for _, l := range links {
		if !l.Foreign && (!l.Up || len(links) <= maxDrawnLinks) {
			d.Lines = append(d.Lines, line{placed[l.A], placed[l.B], !l.Up})
		}
	}
	return d
}

func describe(d fleetapi.Device, byTables, named bool) box {
	b := box{Name: d.Name, Class: string(d.Current.State), Tip: fmt.Sprintf("%s: %s", d.Name, d.Current.State)}
	if b.Label = d.Name; !named {
		b.Label = ""
	} else if utf8.RuneCountInString(d.Name) > maxLetters {
		b.Label = fmt.Sprintf("%.*s…", maxLetters-1, d.Name)
	}
	table, used := fullest(d.Current.Agent)
	if table != "" {
		b.Tip += fmt.Sprintf("; its fullest table, %s, is at %s", table, texttable.Percent(used))
	}
	b.Drained = d.Current.Agent != nil && (d.Current.Agent.Drained || d.Current.Agent.State != filter.Live)
	switch {
	case !byTables:
	case table == "" || d.Current.State != fleetapi.InStep && d.Current.State != fleetapi.OutOfStep:
		b.Class = string(fleetapi.Unknown)
	case used >= fullShare:
		b.Class = "full"
	case used >= busyShare:
		b.Class = "busy"
	default:
		b.Class = "roomy"
	}
	return b
}

func share(u agentapi.Use) float64 { return float64(u.Used) / float64(max(u.Capacity, 1)) }

func fullest(o *agentapi.Overview) (table string, used float64) {
	if o == nil {
		return "", 0
	}
	for _, name := range slices.Sorted(maps.Keys(o.Tables)) {
		if s := share(o.Tables[name]); table == "" || s > used {
			table, used = name, s
		}
	}
	return table, used
}

type legendItem struct {
	Class, Text string
	Count       int
}

func legend(d drawing, byTables bool) []legendItem {
	items := []legendItem{{"roomy", "fullest table under 50%", 0}, {"busy", "50% to 85%", 0}, {"full", "85% or more", 0}, {"unknown", "unknown", 0}}
	if !byTables {
		items = nil
		for _, s := range fleetapi.States {
			items = append(items, legendItem{Class: string(s), Text: string(s)})
		}
	}
	for _, b := range d.Boxes {
		items[slices.IndexFunc(items, func(i legendItem) bool { return i.Class == b.Class })].Count++
	}
	return items
}
