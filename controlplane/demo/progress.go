package demo

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/headgate/headgate/internal/texttable"
)

// stage is a part of a run.
type stage string

// The stages, in order. Only the run with a budget has measuring.
const (
	converging stage = "starting BGP"
	installing stage = "installing routes"
	draining   stage = "draining EB1, EB2"
	settling   stage = "settling"
	measuring  stage = "measuring the split"
	finished   stage = "done"
)

// progress is the state of a run.
type progress struct {
	Budgeted bool
	Stage    stage
	// Done is the part of the stage that is over, from 0 to 1.
	Done                     float64
	Groups, PeakGroups       int
	PacketsSent, PacketsLost uint64
}

const story = `8 backbone routers (EB) announce %s to 4 uplink units (UU), which
pass their summed link bandwidth to one switch over 8 BGP sessions. EB1 and EB2
are drained, and every session converges in its own order, while packets flow.
`

// progressView redraws one line on a terminal. Elsewhere it prints a line for
// each stage, and for each second of a long one.
type progressView struct {
	out io.Writer
	// terminal is nil where out is none.
	terminal *os.File
	groups   int
	last     progress
	shown    time.Time
}

func newProgressView(o Options) *progressView {
	fmt.Fprintf(o.Progress, story, texttable.Count(o.Prefixes, "prefix"))
	v := &progressView{out: o.Progress, groups: o.Groups}
	// A log would break into the line.
	if f, ok := o.Progress.(*os.File); ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" && o.Logger == nil {
		v.terminal = f
	}
	return v
}

func (v *progressView) show(p progress) {
	if p.Budgeted != v.last.Budgeted && p.Budgeted {
		fmt.Fprintf(v.out, "\nWith a budget of %s:\n", texttable.Count(v.groups, "group"))
	} else if p.Budgeted != v.last.Budgeted {
		fmt.Fprintln(v.out, "\nThe same storm with no budget:")
	}
	counts := fmt.Sprintf("groups %4d, peak %4d  sent %6d, lost %d", p.Groups, p.PeakGroups, p.PacketsSent, p.PacketsLost)
	switch {
	case v.terminal != nil:
		const barWidth = 10
		bar := strings.Repeat("#", int(p.Done*barWidth))
		line := fmt.Sprintf("  %-19s [%-*s] %s", p.Stage, barWidth, bar, counts)
		// A line that wraps cannot be redrawn.
		if width, _, err := term.GetSize(int(v.terminal.Fd())); err == nil && width > 1 {
			line = line[:min(len(line), width-1)]
		}
		if fmt.Fprintf(v.out, "\r%s\x1b[K", line); p.Stage == finished {
			fmt.Fprintln(v.out)
		}
	case p.Stage != v.last.Stage || time.Since(v.shown) >= time.Second:
		fmt.Fprintf(v.out, "  %-19s %3.0f%%  %s\n", p.Stage, 100*p.Done, counts)
		v.shown = time.Now()
	}
	v.last = p
}
