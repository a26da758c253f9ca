package main

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
)

// format is how routes are listed.
type format int

const (
	asText format = iota
	asJSON
)

// A listing is the printing of a whole table. It has no bytes where a router lacks the format.
type listing struct {
	took  time.Duration
	bytes int
}

func (c *comparison) show(ctx context.Context) error {
	f := feed{peers: 4, prefixes: c.prefixes / 10}
	// With a switch, so that each route has its installed shares to show.
	entrants := c.field(entrant{"headgate", c.ours.startWithSwitch, f}, entrant{"BIRD", startBIRD, f}, entrant{"FRR bgpd", startFRR, f})
	results, err := inTurn(c.runs, entrants, func(e entrant) ([2]listing, error) {
		return withTable(ctx, e, ribOnly, func(ctx context.Context, _ *rig, under router) (found [2]listing, _ error) {
			for _, form := range []format{asText, asJSON} {
				began := time.Now()
				n, err := under.list(ctx, form)
				if err != nil {
					return found, err
				}
				if n > 0 && n < f.prefixes*f.peers*len(routerAddress.String()) {
					return found, fmt.Errorf("%d bytes cannot be all its routes", n)
				}
				found[form] = listing{time.Since(began), n}
			}
			return found, nil
		})
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(c.out, "%-52s %18s %18s\n", "Prefixes listed a second, "+f.String(), "text", "JSON")
	for i, runs := range results {
		fmt.Fprintf(c.out, "  %-50s", entrants[i].name)
		for form, first := range runs[0] {
			figure := "-"
			if first.bytes > 0 {
				took := medianOf(runs, func(l [2]listing) time.Duration { return l[form].took })
				figure = fmt.Sprintf("%.0f (%.0f MB)", float64(f.prefixes)/took.Seconds(), float64(first.bytes)/1e6)
			}
			fmt.Fprintf(c.out, " %18s", figure)
		}
		fmt.Fprintln(c.out)
	}
	fmt.Fprintln(c.out)
	return nil
}

type byteCount int

func (n *byteCount) Write(b []byte) (int, error) {
	*n += byteCount(len(b))
	return len(b), nil
}

// lister runs the real command, into a pipe.
func (h headgate) lister(r *rig) func(context.Context, format) (int, error) {
	return func(ctx context.Context, form format) (int, error) {
		command := exec.CommandContext(ctx, string(h), "show", "routes", fmt.Sprint("--json=", form == asJSON))
		var printed byteCount
		var complaint strings.Builder
		command.Stdout, command.Stderr = &printed, &complaint
		if err := r.inside.Do(command.Run); err != nil {
			return 0, fmt.Errorf("%w: %s", err, &complaint)
		}
		return int(printed), nil
	}
}

// asker lists through a rival's control socket, with a command for each format that it has.
func asker(d *daemon.Daemon, commands ...string) func(context.Context, format) (int, error) {
	return func(ctx context.Context, form format) (int, error) {
		if int(form) >= len(commands) {
			return 0, nil
		}
		answer, err := d.Ask(ctx, commands[form])
		return len(answer), err
	}
}
