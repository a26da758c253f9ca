package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/headgate/headgate/controlplane/demo"
	"github.com/headgate/headgate/internal/texttable"
)

const demoStory = `8 backbone routers (EB) announce %s to 4 uplink units (UU), which
pass their summed link bandwidth to one switch over 8 BGP sessions. EB1 and EB2
are drained, and every session converges in its own order, while packets flow.
`

func newDemoCommand() *cobra.Command {
	var options demo.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch a maintenance storm with a group budget, and without one",
		Long: `Watch a maintenance storm with a group budget, and without one.

Real BGP sessions on loopback, the real agent and the embedded switch go through the
storm twice while packets flow. It needs no root, and exits 1 if a packet is lost
or the budget is passed.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.Prefixes < 1 || options.Groups < 1 || options.Storm <= 0 {
				return badInputf("--prefixes, --groups and --duration must be above 0")
			}
			if err := options.Validate(); err != nil {
				return badInput(err)
			}
			if cmd.Flags().Changed(logLevelFlag) {
				options.Logger = newLogger(cmd)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), demoStory, texttable.Count(options.Prefixes, "prefix"))
			view := progressView{out: cmd.ErrOrStderr(), groups: options.Groups}
			view.live = term.IsTerminal(int(os.Stderr.Fd())) && os.Getenv("TERM") != "dumb" && options.Logger == nil
			options.Progress = view.show

			result, err := demo.Run(cmd.Context(), options)
			fmt.Fprintln(cmd.ErrOrStderr())
			if err != nil {
				return orInterrupted(cmd, err)
			}
			return errors.Join(answerText(cmd, result), result.Check())
		},
	}
	flags := cmd.Flags()
	registerJSON(flags)
	flags.IntVar(&options.Prefixes, "prefixes", 4000, "how many prefixes are in the storm")
	flags.IntVar(&options.Groups, "groups", 64, "the budget, in groups; it comes with 16 member slots for each")
	flags.DurationVar(&options.Storm, "duration", 5*time.Second, "how long the routers take to converge")
	flags.Uint64Var(&options.Seed, "seed", 0, "fix the order of convergence (default: at random)")
	return cmd
}

// progressView redraws one line on a terminal. Elsewhere it prints a line for
// each stage, and for each second of a long one.
type progressView struct {
	out    io.Writer
	live   bool
	groups int
	last   demo.Progress
	shown  time.Time
}

func (v *progressView) show(p demo.Progress) {
	if p.Budgeted != v.last.Budgeted && p.Budgeted {
		fmt.Fprintf(v.out, "\nWith a budget of %s:\n", texttable.Count(v.groups, "group"))
	} else if p.Budgeted != v.last.Budgeted {
		fmt.Fprintln(v.out, "\nThe same storm with no budget:")
	}
	counts := fmt.Sprintf("groups %4d, peak %4d  sent %6d, lost %d", p.Groups, p.PeakGroups, p.PacketsSent, p.PacketsLost)
	switch {
	case v.live:
		const barWidth = 10
		bar := strings.Repeat("#", int(p.Done*barWidth))
		line := fmt.Sprintf("  %-19s [%-*s] %s", p.Stage, barWidth, bar, counts)
		// A line that wraps cannot be redrawn.
		if width, _, err := term.GetSize(int(os.Stderr.Fd())); err == nil && width > 1 {
			line = line[:min(len(line), width-1)]
		}
		if fmt.Fprintf(v.out, "\r%s\x1b[K", line); p.Stage == demo.Done {
			fmt.Fprintln(v.out)
		}
	case p.Stage != v.last.Stage || time.Since(v.shown) >= time.Second:
		fmt.Fprintf(v.out, "  %-19s %3.0f%%  %s\n", p.Stage, 100*p.Done, counts)
		v.shown = time.Now()
	}
	v.last = p
}
