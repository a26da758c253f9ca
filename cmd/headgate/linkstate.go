package main

import (
	"cmp"
	"io"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/linkstate"
)

const fabricUsage = "the `file` of the fabric's devices and controllers"

func newLinkStateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "linkstate",
		Short: "Steer any BGP fabric from a link-state view, with alternate topologies",
	}
	cmd.AddCommand(newLinkStateRunCommand(), newLinkStateRoutesCommand(), newLinkStatePolicyCommand())
	return cmd
}

func newLinkStateRunCommand() *cobra.Command {
	var (
		path   string
		check  bool
		config linkstate.Config
		site   siteFlags
	)
	cmd := &cobra.Command{
		Use:   "run --config FILE",
		Short: "Discover a fabric over iBGP, and inject the routes that its topologies call for",
		Long: `Peer with every device, discover the links and prefixes, and inject routes in
waves that make no loop. A REST API takes the topologies and mappings, and
describes itself at /openapi.yaml.

When it stops, it withdraws its routes, and the devices follow a backup or plain BGP.`,
		Example: `  headgate linkstate run --config fabric.yaml --name primary --etcd-listen 127.0.0.1:2379
  headgate linkstate run --config fabric.yaml --name backup --etcd 127.0.0.1:2379 --listen 127.0.0.1:9361`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			config.Fabric, err = linkstate.LoadFabric(path)
			if err := cmp.Or(err, site.load()); err != nil {
				return badInput(err)
			}
			config.DataDir, config.EtcdListen, config.Etcd, config.Insecure = site.dataDir, site.etcdListen, site.etcd, site.insecure
			config.ServerTLS, config.EtcdTLS, config.Logger = site.serverTLS, site.etcdTLS, newLogger(cmd)
			if err := config.Check(); err != nil {
				return badInput(err)
			}
			if check {
				return sayValid(cmd, path)
			}
			c, err := linkstate.New(cmd.Context(), config)
			if err != nil {
				return err
			}
			return c.Run(cmd.Context())
		},
	}
	cmd.Flags().StringVar(&path, "config", "", fabricUsage)
	cmd.Flags().StringVar(&config.Name, "name", "", "the `name` of this controller, where the file has several")
	cmd.Flags().BoolVar(&check, "check", false, checkUsage)
	addressVar(cmd.Flags(), &config.API, "listen", "127.0.0.1:9360", "the address of its REST API and metrics")
	site.register(cmd, "linkstate")
	require(cmd, "config")
	return cmd
}

func newLinkStateRoutesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "routes FILE",
		Short:   "Compute every vertex's routes for a graph, its topologies and its mappings",
		Example: "  headgate linkstate routes examples/linkstate/topologies.json",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			routes, err := linkstate.ComputeRoutes(args[0])
			if err != nil {
				return badInput(err)
			}
			for _, warning := range routes.Warnings {
				warnf(cmd, "%s", warning)
			}
			if wantsJSON(cmd) {
				return routes.WriteJSON(cmd.OutOrStdout())
			}
			return routes.WriteText(cmd.OutOrStdout())
		},
	}
	registerJSON(cmd.Flags())
	return cmd
}

func newLinkStatePolicyCommand() *cobra.Command {
	var (
		path, software string
		peers          []string
	)
	cmd := &cobra.Command{
		Use:     "policy DEVICE --config FILE",
		Short:   "Print what a router needs in its configuration",
		Example: "  headgate linkstate policy AS1 --config examples/linkstate/fabric.yaml --neighbors swp1,swp2",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			fabric, err := linkstate.LoadFabric(path)
			if err != nil {
				return badInput(err)
			}
			text, err := fabric.Policy(args[0], software, peers)
			if err != nil {
				return badInput(err)
			}
			_, err = io.WriteString(cmd.OutOrStdout(), text)
			return err
		},
	}
	cmd.Flags().StringVar(&path, "config", "", fabricUsage)
	cmd.Flags().StringVar(&software, "for", "frr", "the router's `software`: frr or headgate")
	cmd.Flags().StringSliceVar(&peers, "neighbors", []string{"FABRIC"}, "the `names` that FRR has for the external peers, or for their groups")
	require(cmd, "config")
	return cmd
}
