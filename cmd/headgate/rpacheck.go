package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/rpa"
)

// rpaReport is the answer of "rpa check". Each message about one file starts with file:line:column.
type rpaReport struct {
	Statements []rpa.Statement `json:"statements"`
	Errors     []string        `json:"errors"`
	Warnings   []string        `json:"warnings"`
}

func newRPACheckCommand() *cobra.Command {
	var strict bool
	cmd := &cobra.Command{
		Use:   "check FILE...",
		Short: "Check RPA files for faults, overlaps and known traps, with no agent",
		Long: `Check RPA files for faults, overlaps and known traps, with no agent. Several
files are checked as the RPAs of one switch. The exit code is 1 for a fault.`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, files []string) error {
			report, err := checkRPAFiles(files)
			if err != nil {
				return err
			}
			err = answerText(cmd, report)
			if len(report.Errors) > 0 || (strict && len(report.Warnings) > 0) {
				return errCheckFailed
			}
			return err
		},
	}
	registerJSON(cmd.Flags())
	cmd.Flags().BoolVar(&strict, "strict", false, "exit 1 on a warning too")
	return cmd
}

func checkRPAFiles(files []string) (rpaReport, error) {
	report := rpaReport{Statements: []rpa.Statement{}, Errors: []string{}, Warnings: []string{}}
	var documents []rpa.Document
	for _, file := range files {
		text, err := textfile.Read(file)
		if err != nil {
			return report, badInput(err)
		}
		if d, warnings, err := rpa.Parse(file, text); err != nil {
			report.Errors = append(report.Errors, strings.Split(err.Error(), "\n")...)
		} else {
			documents, report.Warnings = append(documents, d.AppliedAt(time.Now())), append(report.Warnings, warnings...)
		}
	}
	if program, err := rpa.Compile(documents...); err != nil {
		report.Errors = append(report.Errors, strings.Split(err.Error(), "\n")...)
	} else {
		report.Statements = append(report.Statements, program.Statements()...)
	}
	return report, nil
}

func (r rpaReport) String() string {
	w := new(strings.Builder)
	for _, line := range r.Errors {
		fmt.Fprintln(w, "error:", line)
	}
	for _, line := range r.Warnings {
		fmt.Fprintln(w, "warning:", line)
	}
	if len(r.Errors) == 0 {
		fmt.Fprintf(w, "Valid, with %s and %s.\n", texttable.Count(len(r.Statements), "statement"), texttable.Count(len(r.Warnings), "warning"))
	}
	return w.String()
}
