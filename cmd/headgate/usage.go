package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// checkUsageFirst makes every command refuse a bad command line in the same
// words. The flag that it returns is set once a command's own code runs.
func checkUsageFirst(root *cobra.Command) *bool {
	started := new(bool)
	root.SetFlagErrorFunc(flagError)
	for cmd := range commands(root) {
		switch runE := cmd.RunE; {
		case runE != nil:
			cmd.Args = explainArgs(cmd.Args)
			cmd.PreRunE = checkFlags
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				*started = true
				return runE(cmd, args)
			}
		case cmd.HasParent() && cmd.HasSubCommands():
			// Left alone, cobra answers a mistyped subcommand with help and exit 0.
			cmd.RunE = needSubcommand
		}
	}
	return started
}

// nameOf is what a user types after "headgate".
func nameOf(cmd *cobra.Command) string {
	return strings.TrimPrefix(cmd.CommandPath(), cmd.Root().Name()+" ")
}

func needSubcommand(cmd *cobra.Command, args []string) error {
	var names []string
	for _, sub := range cmd.Commands() {
		names = append(names, sub.Name())
	}
	if len(args) == 0 {
		return fmt.Errorf("%s needs one of: %s", nameOf(cmd), strings.Join(names, ", "))
	}
	return fmt.Errorf("%s has no command %q; it has: %s", nameOf(cmd), args[0], strings.Join(names, ", "))
}

func explainArgs(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case check(cmd, args) == nil:
			return nil
		case len(args) > 0 && check(cmd, args[:len(args)-1]) == nil:
			return fmt.Errorf("%q is one argument too many; the form is: %s", args[len(args)-1], cmd.UseLine())
		}
		return fmt.Errorf("%s has the wrong number of arguments; the form is: %s", nameOf(cmd), cmd.UseLine())
	}
}

func flagError(_ *cobra.Command, err error) error {
	invalid, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return err
	}
	flag, cause := invalid.GetFlag(), invalid.Unwrap()
	switch kind := flag.Value.Type(); {
	case kind == "duration":
		cause = errors.New("not a duration with a unit, such as 500ms, 90s or 2m")
	case errors.Is(cause, strconv.ErrRange):
		cause = errors.New("the number is too large")
	case errors.Is(cause, strconv.ErrSyntax) && kind == "bool":
		cause = errors.New("not true or false")
	case errors.Is(cause, strconv.ErrSyntax) && strings.HasPrefix(kind, "uint"):
		cause = errors.New("not a whole number from 0 up")
	case errors.Is(cause, strconv.ErrSyntax):
		cause = errors.New("not a whole number")
	}
	return fmt.Errorf("--%s %q: %w", flag.Name, invalid.GetValue(), cause)
}

func checkFlags(cmd *cobra.Command, args []string) error {
	var missing []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if f.Annotations[cobra.BashCompOneRequiredFlag] != nil && (!f.Changed || f.Value.String() == "") {
			missing = append(missing, "--"+f.Name+" "+strings.ToUpper(placeholder(f)))
		}
	})
	if missing != nil {
		return fmt.Errorf("%s needs %s", nameOf(cmd), strings.Join(missing, " and "))
	}
	if err := cmd.ValidateFlagGroups(); err != nil {
		return explainGroup(cmd, err)
	}
	return checkOutputs(cmd, args)
}

func require(cmd *cobra.Command, flags ...string) {
	for _, name := range flags {
		cobra.CheckErr(cmd.MarkFlagRequired(name))
	}
}

// placeholder is the word that stands for a flag's value in the help.
func placeholder(f *pflag.Flag) string {
	word, _ := pflag.UnquoteUsage(f)
	return word
}

var flagGroup = regexp.MustCompile(`\[([a-z -]+)\]`)

// explainGroup rewords cobra's errors about flags that go together or apart, which have no type.
func explainGroup(cmd *cobra.Command, err error) error {
	groups := flagGroup.FindAllStringSubmatch(err.Error(), -1)
	list := func(i int, between string) string { return "--" + strings.ReplaceAll(groups[i][1], " ", between+"--") }
	switch text := err.Error(); {
	case len(groups) == 1:
		return fmt.Errorf("%s needs %s", nameOf(cmd), list(0, " or "))
	case len(groups) == 2 && strings.Contains(text, "missing"):
		return fmt.Errorf("%s go together; give %s too", list(0, ", "), list(1, " and "))
	case len(groups) == 2:
		return fmt.Errorf("%s cannot be given together", list(1, " and "))
	}
	return err
}

// checkOutputs refuses, before any work is done, a file that could not be written or that is also an input.
func checkOutputs(cmd *cobra.Command, args []string) error {
	inputs := append([]string{}, args...)
	var outputs []*pflag.Flag
	cmd.Flags().Visit(func(f *pflag.Flag) {
		switch {
		case placeholder(f) != "file" || f.Value.String() == "":
		case f.Name == "output" || f.Name == "html":
			outputs = append(outputs, f)
		default:
			inputs = append(inputs, f.Value.String())
		}
	})
	for _, f := range outputs {
		path := f.Value.String()
		for _, input := range inputs {
			if sameFile(path, input) {
				return fmt.Errorf("--%s would overwrite the input %s", f.Name, path)
			}
		}
		if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
			return fmt.Errorf("--%s %q: there is no folder %s", f.Name, path, filepath.Dir(path))
		}
	}
	return nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
