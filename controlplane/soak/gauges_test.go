//go:build linux

package soak_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
)

// gauge is something that a lasting process holds, at rest after each round.
type gauge struct {
	name string
	read func() float64
	// slack is how much it may grow, on top of a share of its early size.
	slack, share float64
	samples      []float64
}

type gauges struct {
	*soak
	all []*gauge
}

func (s *soak) newGauges() *gauges {
	g := &gauges{soak: s}
	agent, target := s.nodes[0].agent, s.nodes[1].target
	for _, served := range []struct {
		*process
		http string
	}{{agent, s.nodes[0].http}, {s.guest.process, s.guest.http}} {
		g.all = append(g.all,
			&gauge{name: served.name + ": goroutines", slack: 2, read: func() float64 { return s.number(s.scrape(served.http), "go_goroutines") }},
			&gauge{name: served.name + ": heap goal, KiB", slack: 1024, share: 0.1, read: func() float64 { return s.number(s.scrape(served.http), "go_memstats_next_gc_bytes") / 1024 }})
	}
	// A switch serves no metrics.
	g.all = append(g.all, &gauge{name: target.name + ": resident, KiB", slack: 4096, share: 0.1, read: func() float64 {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", target.cmd.Process.Pid))
		s.must(err)
		return s.number(status, "RssAnon:")
	}})
	for _, p := range []*process{agent, s.guest.process, target} {
		g.all = append(g.all, &gauge{name: p.name + ": open files", slack: 1, read: func() float64 {
			files, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.cmd.Process.Pid))
			s.must(err)
			return float64(len(files))
		}})
	}
	return g
}

func (s *soak) scrape(address string) []byte {
	answer, err := http.Get("http://" + address + "/metrics")
	s.must(err)
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	s.must(err)
	return text
}

func (s *soak) number(text []byte, name string) float64 {
	found := regexp.MustCompile(`(?m)^` + name + `\s+(\S+)`).FindSubmatch(text)
	if found == nil {
		s.Fatalf("there is no %s in:\n%s", name, text)
	}
	n, err := strconv.ParseFloat(string(found[1]), 64)
	s.must(err)
	return n
}

func (g *gauges) sample() {
	for _, each := range g.all {
		each.samples = append(each.samples, each.read())
	}
}

// checkFlat compares the least of the last third with the most of the first, so that no passing peak counts as a leak.
func (g *gauges) checkFlat() {
	for _, each := range g.all {
		third := len(each.samples) / 3
		early, late := each.samples[:third], each.samples[2*third:]
		g.Logf("%s: %.0f to %.0f early, %.0f to %.0f late", each.name, slices.Min(early), slices.Max(early), slices.Min(late), slices.Max(late))
		if slices.Min(late) > slices.Max(early)*(1+each.share)+each.slack {
			g.Errorf("%s keeps growing: %.0f", each.name, each.samples)
		}
	}
}
