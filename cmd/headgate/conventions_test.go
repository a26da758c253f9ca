package main

import (
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// ourCommands leaves out those that cobra adds.
func ourCommands() []*cobra.Command {
	return slices.DeleteFunc(slices.Collect(commands(newRootCommand())), func(cmd *cobra.Command) bool {
		return strings.HasPrefix(nameOf(cmd), "completion")
	})
}

func TestEveryCommandHasHelpInOneStyle(t *testing.T) {
	short := regexp.MustCompile(`^[A-Z].*[^.]$`)
	// A flag's help is a phrase: no capital but an acronym's, and no full stop.
	phrase := regexp.MustCompile(`^[a-z].*[^.]$`)
	stray := regexp.MustCompile(`\(default [^)]*\)|be repeated`)
	for _, cmd := range ourCommands() {
		if !short.MatchString(cmd.Short) {
			t.Errorf("%s: the summary %q needs a capital and no full stop", nameOf(cmd), cmd.Short)
		}
		if cmd.RunE != nil && cmd.Args == nil {
			t.Errorf("%s takes any arguments", nameOf(cmd))
		}
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			word, usage := pflag.UnquoteUsage(f)
			if !phrase.MatchString(usage) || stray.MatchString(usage) {
				t.Errorf(`%s --%s: %q should be a phrase, with any "(default: ...)" or "(repeatable)" at its end`, nameOf(cmd), f.Name, usage)
			}
			if strings.HasPrefix(word, "string") || word == "ints" {
				t.Errorf("%s --%s: the help calls its value %q; put a better word in backquotes", nameOf(cmd), f.Name, word)
			}
			if want := map[string]string{"output": "o", "write": "w"}[f.Name]; f.Shorthand != want {
				t.Errorf("%s --%s: its short form is %q, want %q", nameOf(cmd), f.Name, f.Shorthand, want)
			}
		})
	}
}

func TestAFlagTakesTheSameKindOfValueEverywhere(t *testing.T) {
	// Where one command takes a value, another may take a list of them.
	kinds := strings.NewReplacer(",...", "", "numbers", "int", "names", "name")
	exceptions := map[string][]string{
		"target":    {"host:port", "kind"}, // a switch's address, and "lab --target bmv2"
		"output":    {"file", "folder"},
		"interface": {"PORT@NAME", "name"},
	}
	first := map[string][2]string{}
	for _, cmd := range ourCommands() {
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			kind := kinds.Replace(placeholder(f))
			switch other, ok := first[f.Name]; {
			case slices.Contains(exceptions[f.Name], kind):
			case !ok:
				first[f.Name] = [2]string{kind, nameOf(cmd)}
			case other[0] != kind:
				t.Errorf("--%s takes %q in %s, and %q in %s", f.Name, other[0], other[1], kind, nameOf(cmd))
			}
		})
	}
}

func TestEveryCommandThatAnswersHasJSON(t *testing.T) {
	servers := []string{"agent", "controller", "egress mark", "egress run", "lab up", "linkstate run", "slice page", "slice run", "switch"}
	fileWriters := []string{"lab graph", "linkstate policy", "p4 map", "pack-tofino", "plan compile", "policy fmt", "te generate"}
	for _, cmd := range ourCommands() {
		want := !slices.Contains(servers, nameOf(cmd)) && !slices.Contains(fileWriters, nameOf(cmd))
		if got := cmd.Flag(jsonFlag) != nil; cmd.RunE != nil && got != want {
			t.Errorf("%s: it has --json: %v, want %v", nameOf(cmd), got, want)
		}
		if slices.Contains(servers, nameOf(cmd)) && cmd.Flag("config") != nil && cmd.Flag("check") == nil {
			t.Errorf("%s has --config and no --check", nameOf(cmd))
		}
	}
}

// refusal parses a command line as [run] does, and runs no command.
func refusal(args ...string) error {
	root := newRootCommand()
	for cmd := range commands(root) {
		if cmd.RunE != nil {
			cmd.RunE = func(*cobra.Command, []string) error { return nil }
		}
	}
	checkUsageFirst(root)
	root.SetArgs(args)
	root.SetOut(io.Discard)
	return root.Execute()
}

func TestExamplesInTheHelpAreValid(t *testing.T) {
	example := regexp.MustCompile(`(?m)^  (?:sudo )?headgate (.*?)( &| >.*|    .*)?$`)
	for _, cmd := range ourCommands() {
		found := example.FindAllStringSubmatch(regexp.MustCompile(`\\\n +`).ReplaceAllString(cmd.Example, ""), -1)
		if len(found) != strings.Count(cmd.Example, "headgate ") {
			t.Errorf("%s: an example is not on a line of its own, after two spaces", nameOf(cmd))
		}
		for _, line := range found {
			if err := refusal(strings.Fields(strings.ReplaceAll(line[1], "'", ""))...); err != nil {
				t.Errorf("headgate %s: %v", line[1], err)
			}
		}
	}
}

func TestBadUsageIsRefusedInTheSameWords(t *testing.T) {
	for line, want := range map[string]string{
		"plan":                                       "plan has the wrong number of arguments; the form is: headgate plan FILE... [flags]",
		"show peers up1":                             `"up1" is one argument too many; the form is: headgate show peers [flags]`,
		"te solve":                                   "te solve needs --demands FILE and --links FILE",
		"agent --config=":                            "agent needs --config FILE",
		"te clos --from a --to b":                    "te clos needs --links or --topology",
		"doctor --config a --device-id 2":            "--config and --device-id cannot be given together",
		"controller --tls-ca a":                      "--tls-ca, --tls-cert, --tls-key go together; give --tls-cert and --tls-key too",
		"demo --groups many":                         `--groups "many": not a whole number`,
		"demo --seed -1":                             `--seed "-1": not a whole number from 0 up`,
		"certs a:b --days 70000":                     `--days "70000": the number is too large`,
		"demo --duration 5":                          `--duration "5": not a duration with a unit, such as 500ms, 90s or 2m`,
		"plan main.go --html ./main.go":              "--html would overwrite the input ./main.go",
		"te compare --links main.go --html main.go":  "--html would overwrite the input main.go",
		"lab graph main.go --output absent/plan.svg": `--output "absent/plan.svg": there is no folder absent`,
	} {
		if err := refusal(strings.Fields(line)...); err == nil || err.Error() != want {
			t.Errorf("headgate %s gave %v\nwant %s", line, err, want)
		}
	}
	for _, cmd := range ourCommands() {
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if strings.HasPrefix(placeholder(f), "host:port") && f.Value.Set("9339") == nil {
				t.Errorf("%s --%s takes a port with no host", nameOf(cmd), f.Name)
			}
		})
	}
}
