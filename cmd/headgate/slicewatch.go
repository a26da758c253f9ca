package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/slicing"
	"github.com/headgate/headgate/internal/access"
)

func newSlicePageCommand(flags *fabricFlags) *cobra.Command {
	var address string
	cmd := &cobra.Command{
		Use:   "page",
		Short: "Serve a page with each slice's share, health, quota and busiest link",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			fabric, err := flags.load()
			if err != nil {
				return err
			}
			if !access.Loopback(address) {
				return badInput(fmt.Errorf("--listen %s: the page has no login, so it is served only on loopback; reach it through SSH or a proxy", address))
			}
			listener, err := net.Listen("tcp", address)
			if err != nil {
				return err
			}
			log := newLogger(cmd)
			log.Info("the page is served", "address", "http://"+listener.Addr().String())
			return fabric.ServePage(cmd.Context(), listener, log)
		},
	}
	addressVar(cmd.Flags(), &address, "listen", "127.0.0.1:9352", "the address of the page")
	return cmd
}

func newSliceTryCommand(fabric *fabricFlags) *cobra.Command {
	options, script := slicing.TryOptions{Tolerance: 0.1}, ""
	cmd := &cobra.Command{
		Use:   "try NAME --deploy COMMAND",
		Short: "Try a new controller version or setting on one slice, then widen it or evict the slice",
		Long: `Try a new controller version or setting on one slice, then widen it or evict the slice.

The command is run by sh, with a slice's name in $SLICE, and must restart that slice's
controller in its new form. The slice is then judged on its probes, its heartbeats and
its busiest link. If it passes, twice as many follow, until all have the change. If
not, it is evicted and the exit code is 1.`,
		Example: `  headgate slice try red --deploy ./restart-controller.sh --soak 5m`,
	}
	cmd.Flags().StringVar(&script, "deploy", "", "the `command` that gives one slice the change")
	cmd.Flags().DurationVar(&options.Soak, "soak", time.Minute, "how long each wave is watched")
	cmd.Flags().Var((*fraction)(&options.Tolerance), "tolerance", "how much fuller than the other slices' its busiest link may be")
	require(cmd, "deploy")
	registerJSON(cmd.Flags())
	return fabric.onSlice(cmd, func(slice slicing.Slice, _ string) error {
		if options.Soak < time.Second || options.Soak > 24*time.Hour {
			return badInput(errors.New("--soak must be from 1s to 24h"))
		}
		options.Progress, options.Deploy = cmd.ErrOrStderr(), func(ctx context.Context, name string) error {
			deploy := exec.CommandContext(ctx, "sh", "-c", script)
			// A file, and no pipe, so that a controller which it leaves running is not waited for.
			deploy.Env, deploy.Stdout, deploy.Stderr = append(deploy.Environ(), "SLICE="+name), os.Stderr, os.Stderr
			return deploy.Run()
		}
		trial, err := slice.Try(cmd.Context(), options)
		if len(trial.Changed) > 0 {
			err = errors.Join(err, answerText(cmd, trial))
		}
		if err == nil && !trial.Passed {
			return errors.New("the change did not pass")
		}
		return err
	})
}
