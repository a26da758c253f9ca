package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/internal/manual"
)

func TestManualRuns(t *testing.T) {
	for _, page := range manual.Pages(t) {
		var lines []manual.Command
		for _, b := range page.Blocks {
			if !b.NotRun && !b.Bmv2 {
				lines = append(lines, b.Commands...)
			}
		}
		if len(lines) == 0 {
			continue
		}
		t.Run(strings.ReplaceAll(page.Path, "/", "_"), func(t *testing.T) {
			t.Parallel()
			run := func() {
				if err := page.Run(t, false); err != nil {
					t.Error(err)
				}
			}
			if !slices.ContainsFunc(lines, func(c manual.Command) bool { return strings.HasSuffix(c.Text, "&") }) {
				run()
			} else if err := manual.Isolate(t, run); err != nil {
				t.Skipf("SKIPPED: %s starts servers on their default ports, and there is no network namespace for them: %v", page.Path, err)
			}
		})
	}
}

func TestManualNamesRealCommandsAndFlags(t *testing.T) {
	for _, page := range manual.Pages(t) {
		for _, b := range page.Blocks {
			for _, c := range b.Commands {
				if err := lookUpLine(c.Text); err != nil {
					t.Errorf("%s:%d: %s: %v", page.Path, c.Number, c.Text, err)
				}
			}
		}
		for _, span := range page.Spans() {
			if err := lookUpSpan(span.Text); err != nil {
				t.Errorf("%s:%d: %s: %v", page.Path, span.Number, span.Text, err)
			}
		}
	}
}

func TestManualThatIsWrongFails(t *testing.T) {
	for block, want := range map[string]string{
		"sh\nheadgate version --jsn":                             "unknown flag: --jsn",
		"sh\nheadgate budget fit none.json --members 8":          "none.json",
		"sh\nheadgate version # exits 1":                         "the exit code is 0, want 1",
		"console\n$ headgate version\nheadgate ...\nlicence ...": `the output lacks "licence ..."`,
	} {
		if err := manual.Parse(t, "page", "```"+block+"\n```").Run(t, false); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gave %v, want %q", block, err, want)
		}
	}
	for line, want := range map[string]string{
		"sudo headgate lab run a.yaml --targt bmv2": "unknown flag: --targt",
		"headgate lab walk a.yaml":                  "lab is not a whole command",
		"headgate demo --prefixes many":             `"many"`,
		"headgate lab trace leaf-1":                 "2 arg",
	} {
		if err := lookUpLine(line); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gave %v, want %q", line, err, want)
		}
	}
	for _, span := range []string{"--targt", "compile --from OLD", "headgate lab run FILE --storm", "headgate lab walk"} {
		if lookUpSpan(span) == nil {
			t.Errorf("%q passes", span)
		}
	}
}

// lookUpLine holds a whole command line against the command tree.
func lookUpLine(line string) error {
	args, called := manual.Arguments(line, "headgate")
	if !called {
		return nil
	}
	cmd, rest, err := newRootCommand().Find(args)
	if err != nil {
		return err
	}
	if !cmd.Runnable() {
		return fmt.Errorf("%s is not a whole command", cmd.Name())
	}
	if err := cmd.ParseFlags(rest); err != nil {
		return err
	}
	return cmd.ValidateArgs(cmd.Flags().Args())
}

var subcommand = regexp.MustCompile(`^[a-z][a-z-]*$`)

// lookUpSpan does so for code in the prose, which may have placeholders, and may
// begin at any word of a command or at a flag.
func lookUpSpan(span string) error {
	words, called := manual.Arguments(span, "headgate")
	if !called {
		words = strings.Fields(span)
	}
	all := slices.Collect(commands(newRootCommand()))
	fits := slices.Clone(all)
	if len(words) > 0 && subcommand.MatchString(words[0]) {
		fits = slices.DeleteFunc(fits, func(c *cobra.Command) bool { return c.Name() != words[0] })
		if !called && len(fits) == 0 {
			return nil // another program's
		}
		if len(words) > 1 && subcommand.MatchString(words[1]) && slices.ContainsFunc(fits, (*cobra.Command).HasSubCommands) {
			fits = slices.DeleteFunc(slices.Clone(all), func(c *cobra.Command) bool {
				return c.Name() != words[1] || !c.HasParent() || c.Parent().Name() != words[0]
			})
		}
	} else if !called && !strings.HasPrefix(span, "--") {
		return nil
	}
	for _, word := range words {
		// The last of these is Docker's.
		if name, ok := strings.CutPrefix(word, "--"); ok && subcommand.MatchString(name) && name != "help" && name != "privileged" {
			fits = slices.DeleteFunc(fits, func(c *cobra.Command) bool { return c.Flag(name) == nil })
		}
	}
	if len(fits) == 0 {
		return errors.New("there is no such command with such flags")
	}
	return nil
}
