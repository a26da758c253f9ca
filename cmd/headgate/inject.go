package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/inject"
)

func newInjectCommand() *cobra.Command {
	var (
		api         apiFlags
		options     inject.Options
		config      string
		printConfig bool
	)
	cmd := &cobra.Command{
		Use:   "inject FILE",
		Short: "Replay an MRT dump or update file into an agent, over BGP",
		Long: `Replay an MRT dump or update file (plain, gzip or bzip2) into an agent, over BGP.

Each recorded peer speaks as one of the agent's peers, and each recorded next hop
becomes one of its neighbours. Those come from the running agent's API, or from its
--config. The sessions, and so the routes, stay until you interrupt the command.`,
		Example: `  headgate inject rib.bz2 --peers 4 --print-config > replay.yaml
  headgate switch &
  headgate agent --config replay.yaml &
  headgate inject rib.bz2 --peers 4`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if options.Peers < 0 {
				return badInputf("--peers is %d; it cannot be negative", options.Peers)
			}
			recording, err := inject.Scan(cmd.Context(), args[0], options)
			if err != nil {
				return badInput(err)
			}
			if printConfig {
				_, err := fmt.Fprint(cmd.OutOrStdout(), recording.AgentConfig())
				return err
			}
			to, err := findAgent(cmd, config, &api)
			if err != nil {
				return err
			}
			return recording.Replay(cmd.Context(), to, func(report inject.Report) error {
				defer fmt.Fprintln(cmd.ErrOrStderr(), "Sent. Holding the sessions; Ctrl-C ends them, which withdraws the routes.")
				return answerText(cmd, report)
			})
		},
	}
	flags := cmd.Flags()
	api.register(flags)
	flags.StringVar(&config, "config", "", "the agent's configuration `file`, in place of asking its API")
	flags.IntVar(&options.Peers, "peers", 0, "send only the first so many recorded peers (default: all)")
	flags.BoolVar(&options.SkipBad, "skip-bad", false, "pass over bad records, and send a cut-off file as far as it goes")
	flags.BoolVar(&printConfig, "print-config", false, "print an agent configuration that fits the file, and stop")
	cmd.MarkFlagsMutuallyExclusive("print-config", "config", "api")
	cmd.MarkFlagsMutuallyExclusive("print-config", "json")
	return cmd
}

func findAgent(cmd *cobra.Command, config string, api *apiFlags) (*inject.Agent, error) {
	if config != "" {
		to, err := inject.AgentFromConfig(config)
		return to, badInput(err)
	}
	c, err := api.console(cmd)
	if err != nil {
		return nil, err
	}
	return inject.AgentFromAPI(cmd.Context(), c.API, c.TLS)
}
