package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/internal/gcpace"
)

func newAgentCommand() *cobra.Command {
	var (
		path    string
		check   bool
		options agent.Options
	)
	cmd := &cobra.Command{
		Use:   "agent --config FILE",
		Short: "Run BGP for one switch, and keep its tables inside the budget",
		Long: `Run BGP for one switch, and keep its tables inside the budget.

The agent waits for its switch, and sets the built-in pipeline where the switch has
none. SIGHUP reloads the file. SIGTERM and Ctrl-C leave the switch forwarding, and
peers keep its routes until the agent is back or their restart timer ends.`,
		Example: "  headgate agent --config examples/agent.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// Before anything slow, since an uncaught SIGHUP ends the process.
			hangups := make(chan os.Signal, 1)
			signal.Notify(hangups, syscall.SIGHUP)
			defer signal.Stop(hangups)

			config, err := agent.LoadConfig(path)
			if err == nil {
				err = config.Check(options)
			}
			if err != nil {
				return badInput(err)
			}
			if check {
				for _, warning := range config.Warnings() {
					warnf(cmd, "%s: %s", path, warning)
				}
				return sayValid(cmd, path)
			}
			options.Logger, options.Version = newLogger(cmd), thisBuild().Version
			gcpace.Start()
			a, err := agent.New(config, options)
			if err != nil {
				return err
			}
			err = runAgent(cmd.Context(), a, hangups)
			if !options.ReplacePipeline && (errors.Is(err, dataplane.ErrForeignPipeline) || errors.Is(err, dataplane.ErrPipelineNotUpdated)) {
				return fmt.Errorf("%w; --replace-pipeline allows that", err)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&path, "config", "", "the agent's configuration `file`")
	cmd.Flags().BoolVar(&check, "check", false, checkUsage)
	cmd.Flags().BoolVar(&options.ReplacePipeline, "replace-pipeline", false, "replace a foreign pipeline, which wipes the switch's tables")
	cmd.Flags().BoolVar(&options.UpdatePipeline, "update-pipeline", false,
		"install our pipeline in place of a compatible one; a switch that cannot keep its tables needs --replace-pipeline too")
	cmd.Flags().BoolVar(&options.Insecure, "insecure", false, insecureUsage)
	require(cmd, "config")
	return cmd
}

func runAgent(ctx context.Context, a *agent.Agent, hangups <-chan os.Signal) error {
	done := make(chan error, 1)
	go func() { done <- a.Run(ctx) }()
	for {
		select {
		case err := <-done:
			return err
		case <-hangups:
			_ = a.Reload() // it logs a refusal, and the agent goes on as it was
		}
	}
}
