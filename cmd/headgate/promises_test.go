package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/headgate/headgate/internal/apitest"
)

func TestCommandsAndFlagsAreKept(t *testing.T) {
	apitest.Hold(t, "../../internal/apitest/testdata/commands.txt", promises(newRootCommand()))
}

// promises lists what a script may rely on. The flags of every command stand once, under the root.
func promises(root *cobra.Command) (lines []string) {
	for cmd := range commands(root) {
		add := func(format string, args ...any) {
			lines = append(lines, cmd.CommandPath()+": "+fmt.Sprintf(format, args...))
		}
		for _, alias := range cmd.Aliases {
			add("also called %s", alias)
		}
		if !cmd.Runnable() && cmd != root {
			continue
		}
		for n := range 4 {
			if cmd != root && cmd.ValidateArgs(slices.Repeat([]string{"x"}, n)) == nil {
				add("takes %d arguments", n)
			}
		}
		var required []string
		flags := cmd.LocalFlags()
		flags.AddFlagSet(cmd.InheritedFlags())
		flags.VisitAll(func(f *pflag.Flag) {
			if root.PersistentFlags().Lookup(f.Name) != nil && cmd != root {
				return
			}
			add("--%s %s, by default %q", f.Name, f.Value.Type(), f.DefValue)
			if f.Shorthand != "" {
				add("-%s is --%s", f.Shorthand, f.Name)
			}
			if f.Annotations[cobra.BashCompOneRequiredFlag] != nil {
				required = append(required, "--"+f.Name)
			}
		})
		add("needs [%s]", strings.Join(required, " "))
	}
	return lines
}

func TestChangesToTheCommandLineAreNoticed(t *testing.T) {
	for change, edit := range map[string]func(root, demo *cobra.Command){
		"a command":     func(root, demo *cobra.Command) { root.RemoveCommand(demo) },
		"a flag":        func(_, demo *cobra.Command) { demo.Flag("prefixes").Name = "routes" },
		"a default":     func(_, demo *cobra.Command) { demo.Flag("prefixes").DefValue = "7" },
		"a needed flag": func(_, demo *cobra.Command) { require(demo, "prefixes") },
		"an argument":   func(_, demo *cobra.Command) { demo.Args = cobra.ExactArgs(1) },
	} {
		root := newRootCommand()
		demo, _, err := root.Find([]string{"demo"})
		if err != nil {
			t.Fatal(err)
		}
		edit(root, demo)
		after := promises(root)
		if !slices.ContainsFunc(promises(newRootCommand()), func(line string) bool { return !slices.Contains(after, line) }) {
			t.Errorf("a change of %s takes no line away", change)
		}
	}
}
