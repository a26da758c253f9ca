package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/internal/junit"
)

const junitUsage = "also write the checks to this `file`, as JUnit"

// A judged file is one that can be run, for a result and its checks.
type judged[R fmt.Stringer] func() (R, []junit.Case, error)

// judgeFiles reads every file before it runs any. With several, its JSON has each one's under "results".
func judgeFiles[R fmt.Stringer](cmd *cobra.Command, paths []string, report string, load func(path string) (judged[R], error)) error {
	var runs []judged[R]
	var faults error
	for _, path := range paths {
		run, err := load(path)
		runs, faults = append(runs, run), errors.Join(faults, err)
	}
	if faults != nil {
		return badInput(faults)
	}
	all := struct {
		Passed  bool `json:"passed"`
		Results []R  `json:"results"`
	}{Passed: true}
	var suites []junit.Suite
	var broken error
	for i := 0; i < len(runs) && broken == nil; i++ {
		result, cases, err := runs[i]()
		if broken = err; err != nil {
			cases = []junit.Case{{Name: "runs", Detail: err.Error()}}
		} else if cmd.PrintErrln(); len(paths) == 1 || !wantsJSON(cmd) {
			broken = answerText(cmd, result)
		}
		for _, c := range cases {
			all.Passed = all.Passed && c.Passed
		}
		all.Results, suites = append(all.Results, result), append(suites, junit.Suite{Name: paths[i], Cases: cases})
	}
	if len(paths) > 1 && broken == nil {
		broken = answer(cmd, all, func(io.Writer) error { return nil })
	}
	if err := cmp.Or(broken, writeFile(report, func(w io.Writer) error { return junit.Write(w, suites...) })); err != nil || all.Passed {
		return orInterrupted(cmd, err)
	}
	return errCheckFailed
}
