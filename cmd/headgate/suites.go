package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/headgate/headgate/internal/junit"
)

const junitUsage = "also write the checks to this `file`, as JUnit"

// reports say where the outcome goes, besides standard output.
type reports struct{ junit, artifacts string }

func (r *reports) register(flags *pflag.FlagSet) {
	flags.StringVar(&r.junit, "junit", "", junitUsage)
	flags.StringVar(&r.artifacts, "artifacts", "", "keep the logs, tables and packets of each file that fails in this `folder`")
}

// folders returns one for each file, named after it, or none where no artifacts are wanted.
func (r *reports) folders(paths []string) ([]string, error) {
	dirs := make([]string, len(paths))
	if r.artifacts == "" {
		return dirs, nil
	}
	for i, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
		dir := filepath.Join(r.artifacts, cmp.Or(strings.Trim(name, "."), "scenario"))
		dirs[i] = dir
		for n := 2; slices.Contains(dirs[:i], dirs[i]); n++ {
			dirs[i] = fmt.Sprint(dir, "-", n)
		}
	}
	if err := os.MkdirAll(r.artifacts, 0o777); err != nil {
		return nil, fmt.Errorf("--artifacts: %w", err)
	}
	return dirs, nil
}

// keepResult adds the report to the artifacts of a file that has failed.
func keepResult(dir string, result fmt.Stringer) error {
	text, err := json.MarshalIndent(result, "", "  ")
	if err := errors.Join(err, os.MkdirAll(dir, 0o777)); err != nil {
		return err
	}
	return errors.Join(os.WriteFile(filepath.Join(dir, "result.json"), append(text, '\n'), 0o666), os.WriteFile(filepath.Join(dir, "report.txt"), []byte(result.String()), 0o666))
}

// A judged file is one that can be run, for a result and its checks. If it fails, it keeps its artifacts in the folder, unless that is empty.
type judged[R fmt.Stringer] func(artifacts string) (R, []junit.Case, error)

// judgeFiles reads every file before it runs any. With several, its JSON has each one's under "results".
func judgeFiles[R fmt.Stringer](cmd *cobra.Command, paths []string, to reports, load func(path string) (judged[R], error)) error {
	var runs []judged[R]
	var faults error
	for _, path := range paths {
		run, err := load(path)
		runs, faults = append(runs, run), errors.Join(faults, err)
	}
	if faults != nil {
		return badInput(faults)
	}
	dirs, err := to.folders(paths)
	if err != nil {
		return badInput(err)
	}
	all := struct {
		Passed  bool `json:"passed"`
		Results []R  `json:"results"`
	}{Passed: true}
	var suites []junit.Suite
	var broken error
	for i := 0; i < len(runs) && broken == nil; i++ {
		result, cases, err := runs[i](dirs[i])
		if broken = err; err != nil {
			cases = []junit.Case{{Name: "runs", Detail: err.Error()}}
		} else if cmd.PrintErrln(); len(paths) == 1 || !wantsJSON(cmd) {
			broken = answerText(cmd, result)
		}
		failed := slices.ContainsFunc(cases, func(c junit.Case) bool { return !c.Passed })
		if all.Passed = all.Passed && !failed; failed && dirs[i] != "" && broken == nil {
			broken = keepResult(dirs[i], result)
			cmd.PrintErrln("The logs, tables and packets are in", dirs[i])
		}
		all.Results, suites = append(all.Results, result), append(suites, junit.Suite{Name: paths[i], Cases: cases})
	}
	if len(paths) > 1 && broken == nil {
		broken = answer(cmd, all, func(io.Writer) error { return nil })
	}
	if err := cmp.Or(broken, writeFile(to.junit, func(w io.Writer) error { return junit.Write(w, suites...) })); err != nil || all.Passed {
		return orInterrupted(cmd, err)
	}
	return errCheckFailed
}
