package main

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/headgate/headgate/controlplane/lab"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/junit"
)

const defaultLab = "127.0.0.1:9340"

func newLabCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Run a whole fabric, and rehearse a change on it",
		Long: `Run a whole fabric, and rehearse a change on it.

Real agents speak BGP, and real packets cross their switches. By default all run
in one process, with no root. With --target bmv2, each switch is simple_switch_grpc
in a network namespace of its own, with Linux hosts, which needs root. FILE is a
scenario, such as those in examples/scenarios, or a containerlab file.`,
	}
	cmd.AddCommand(newLabRunCommand(), newLabUpCommand(), newLabTraceCommand(), newLabGraphCommand())
	return cmd
}

// labFlags say how to run a scenario.
type labFlags struct {
	withoutRPA bool
	target     string
}

func (f *labFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.target, "target", string(lab.Embedded), "the `kind` of switch: embedded or bmv2")
	flags.BoolVar(&f.withoutRPA, "without-rpa", false, withoutRPAUsage)
}

func (f *labFlags) options(cmd *cobra.Command) lab.Options {
	o := lab.Options{Target: lab.Target(f.target), WithoutRPA: f.withoutRPA, Progress: cmd.ErrOrStderr()}
	if cmd.Flags().Changed(logLevelFlag) {
		o.Logger = newLogger(cmd)
	}
	return o
}

// labNode is the way to an agent by its name in a lab that is up.
type labNode struct{ name, lab string }

func (n *labNode) register(flags *pflag.FlagSet) {
	flags.StringVar(&n.name, "node", "", "in place of --api, the `name` of a switch of \"headgate lab up\"")
	addressVar(flags, &n.lab, "lab", defaultLab, "the address of that lab")
}

// resolve returns the agent's address, which is api where no node is named.
func (n *labNode) resolve(cmd *cobra.Command, api string) (string, error) {
	switch flags := cmd.Flags(); {
	case flags.Changed("node") && flags.Changed("api"):
		return "", badInputf("--api and --node cannot be given together")
	case !flags.Changed("node") && flags.Changed("lab"):
		return "", badInputf("--lab needs --node")
	case !flags.Changed("node"):
		return api, nil
	}
	api, err := lab.Remote(n.lab).API(cmd.Context(), n.name)
	return api, orInterrupted(cmd, err)
}

func newLabRunCommand() *cobra.Command {
	var (
		flags         labFlags
		viaController bool
		report        reports
	)
	cmd := &cobra.Command{
		Use:   "run FILE...",
		Short: "Take a fabric through a scenario's steps; exit 1 if a check fails",
		Example: `  headgate lab run examples/scenarios/first-router.yaml
  headgate lab run examples/scenarios/first-router.yaml --without-rpa
  sudo headgate lab run examples/scenarios/leaf-spine.yaml --target bmv2`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return judgeFiles(cmd, args, report, func(path string) (judged[lab.Result], error) {
				s, err := lab.Load(path)
				return func(artifacts string) (result lab.Result, cases []junit.Case, err error) {
					o := flags.options(cmd)
					o.Artifacts = artifacts
					if viaController {
						result, err = runViaController(cmd.Context(), s, o)
					} else {
						result, err = s.Run(cmd.Context(), o)
					}
					for _, c := range slices.Concat(result.Checks, result.AlsoChecked) {
						cases = append(cases, junit.Case{Name: c.Name, Detail: c.Detail, Passed: c.Passed})
					}
					return result, cases, err
				}, err
			})
		},
	}
	report.register(cmd.Flags())
	flags.register(cmd.Flags())
	cmd.Flags().BoolVar(&viaController, "via-controller", false, "have a fleet controller check the file, rehearse it and roll it out")
	registerJSON(cmd.Flags())
	return cmd
}

func newLabUpCommand() *cobra.Command {
	var (
		flags            labFlags
		address, through string
		insecure         bool
	)
	cmd := &cobra.Command{
		Use:   "up FILE",
		Short: "Start a fabric and leave it running, for show, explain, rpa and lab trace",
		Example: `  headgate lab up examples/scenarios/first-router.yaml --through 4 &
  headgate explain 0.0.0.0/0 --node ssw-1-1
  headgate lab trace rsw-1-1 eb-1`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := lab.Load(args[0])
			if err == nil {
				s, err = s.Through(through)
			}
			if err != nil {
				return badInput(err)
			}
			if address[0] == ':' {
				address = "127.0.0.1" + address
			}
			if !insecure && !access.Loopback(address) {
				return badInputf("--listen %s is beyond loopback, and the lab has no TLS; pass --insecure to allow that", address)
			}
			listener, err := net.Listen("tcp", address)
			if err != nil {
				return fmt.Errorf("%w; for a second lab, give --listen another address", err)
			}
			flag := ""
			if address = listener.Addr().String(); address != defaultLab {
				flag = " --lab " + address
			}
			return orInterrupted(cmd, s.Up(cmd.Context(), flags.options(cmd), listener, func(switches string) {
				fmt.Fprintf(cmd.OutOrStdout(), "\n%s\nThe lab is up, until Ctrl-C. In another terminal:\n  headgate show routes --node SWITCH%s\n  headgate lab trace SWITCH DESTINATION%[2]s\n", switches, flag)
			}))
		},
	}
	flags.register(cmd.Flags())
	addressVar(cmd.Flags(), &address, "listen", defaultLab, "the address at which it answers --node and lab trace")
	cmd.Flags().StringVar(&through, "through", "", "first take the steps up to and with this one, by `name` or number")
	cmd.Flags().BoolVar(&insecure, "insecure", false, "listen beyond loopback, although the lab has no TLS")
	return cmd
}

func newLabTraceCommand() *cobra.Command {
	var address string
	cmd := &cobra.Command{
		Use:   "trace SRC DST",
		Short: "Send packets from a switch to a switch or an address, and list their ways; exit 1 if any does not arrive",
		Args:  cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			trace, err := lab.Remote(address).Trace(cmd.Context(), args[0], args[1])
			if err != nil {
				return orInterrupted(cmd, err)
			}
			if err := answerText(cmd, trace); err != nil || trace.Arrived == trace.Flows {
				return err
			}
			return errors.New("not every flow arrived")
		},
	}
	addressVar(cmd.Flags(), &address, "lab", defaultLab, "the address of the lab")
	registerJSON(cmd.Flags())
	return cmd
}

func newLabGraphCommand() *cobra.Command {
	var (
		output string
		dot    bool
	)
	cmd := &cobra.Command{
		Use:     "graph FILE",
		Short:   "Draw a topology, as SVG or for Graphviz",
		Example: "  headgate lab graph examples/scenarios/last-router.yaml -o fabric.svg",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := lab.Load(args[0])
			if err != nil {
				return badInput(err)
			}
			draw, kind := s.WriteSVG, filepath.Ext(output)
			if dot || kind == ".dot" {
				draw = s.WriteDOT
			}
			if output == "" {
				return draw(cmd.OutOrStdout())
			}
			if kind != ".dot" && (kind != ".svg" || dot) {
				return badInputf("--output %q must end in .svg, or in .dot for Graphviz", output)
			}
			return writeFile(output, draw)
		},
	}
	cmd.Flags().StringVarP(&output, "output", "o", "", "write to this .svg or .dot `file`, not to standard output")
	cmd.Flags().BoolVar(&dot, "dot", false, "write Graphviz's DOT, not SVG")
	return cmd
}
