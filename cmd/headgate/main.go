// Headgate is a BGP routing stack for P4 switches that keeps the switch's
// next-hop groups inside a budget. Run "headgate help" for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	exitOK     = 0
	exitFailed = 1 // a check or a run failed
	exitUsage  = 2 // bad usage or input
)

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// The first signal asks for a clean stop; a second one kills.
	context.AfterFunc(ctx, stop)

	root := newRootCommand()
	started := checkUsageFirst(root)
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitOK
	}
	isInput := problem.IsBadInput(err)
	if ctx.Err() != nil && (isInput || errors.Is(err, context.Canceled)) {
		err, isInput = errInterrupted, false
	}
	// A message may quote a file or a peer, neither of which is to drive the terminal.
	fmt.Fprint(os.Stderr, "headgate: ")
	for line := range strings.SplitSeq(dialFailure.ReplaceAllString(err.Error(), "$1"), "\n") {
		fmt.Fprintln(os.Stderr, texttable.Plain(line))
	}
	if !*started {
		fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	if isInput {
		return exitUsage
	}
	return exitFailed
}

// dialFailure is the layers of words that gRPC puts around the cause of one.
var dialFailure = regexp.MustCompile(`(?:rpc error: code = \w+ desc = )?(?:latest balancer error: )?connection error: desc = "transport: (?:Error while dialing: )?((?:[^"\\]|\\.)*)"`)

var (
	errInterrupted = errors.New("interrupted")
	errCheckFailed = errors.New("a check failed")
)

// badInput gives err the exit code 2.
func badInput(err error) error { return problem.BadInput(err) }

// badInputf is [badInput] of a formatted error.
func badInputf(format string, args ...any) error { return badInput(fmt.Errorf(format, args...)) }

// orInterrupted words the error of work that a signal has cut short, whatever it broke on its way down.
func orInterrupted(cmd *cobra.Command, err error) error {
	if err != nil && cmd.Context().Err() != nil {
		return errInterrupted
	}
	return err
}
