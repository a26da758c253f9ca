package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/fleet"
)

const defaultController = "127.0.0.1:9350"

type controllerFlags struct {
	config fleet.Config
	shard  string
	site   siteFlags
}

func newControllerCommand() *cobra.Command {
	var f controllerFlags
	cmd := &cobra.Command{
		Use:   "controller",
		Short: "Keep every switch in step with its intent, and roll plans out",
		Long: `Keep every switch in step with its intent, and roll plans out.

It needs no set-up: its state is in an embedded etcd. With --etcd, several
controllers share a cluster and elect a leader. "headgate fleet" drives it.
When it stops, the switches keep what they have and go on routing.`,
		Example: `  headgate controller
  headgate controller --listen :9350 --etcd etcd1:2379,etcd2:2379,etcd3:2379 \
      --tls-ca ca.pem --tls-cert controller-c1.pem --tls-key controller-c1.key`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.finish(); err != nil {
				return badInput(err)
			}
			f.config.Logger = newLogger(cmd)
			c, err := fleet.New(cmd.Context(), f.config)
			if err != nil {
				return err
			}
			return c.Run(cmd.Context())
		},
	}
	flags, c := cmd.Flags(), &f.config
	flags.StringVar(&c.Name, "name", "", "the `name` that it is listed by (default: the host's)")
	addressVar(flags, &c.API, "listen", defaultController, "the address of its gNMI API")
	c.HTTP = "127.0.0.1:9351"
	flags.Var((*hostPortOrOff)(&c.HTTP), "http", "the address of its page and metrics, or off")
	flags.StringVar(&f.shard, "shard", "0/1", "lead only part `I/N` of the switches, counting from 0")
	flags.DurationVar(&c.Lease, "lease", 5*time.Second, "how long a dead leader keeps its place")
	flags.DurationVar(&c.Heartbeat, "heartbeat", 5*time.Second, "an agent that is silent for three of these is unreachable")
	f.site.register(cmd, "controller")
	return cmd
}

func (f *controllerFlags) finish() (err error) {
	c := &f.config
	if _, err := fmt.Sscanf(f.shard, "%d/%d", &c.Shard, &c.Shards); err != nil || c.Shards < 1 || f.shard != fmt.Sprintf("%d/%d", c.Shard, c.Shards) {
		return fmt.Errorf("--shard %q: not I/N, such as 0/2", f.shard)
	}
	if err = f.site.load(); err != nil {
		return err
	}
	c.DataDir, c.EtcdListen, c.Etcd, c.Insecure = f.site.dataDir, f.site.etcdListen, f.site.etcd, f.site.insecure
	c.ServerTLS, c.EtcdTLS = f.site.serverTLS, f.site.etcdTLS
	c.AgentTLS, err = f.site.tls.Client()
	return cmp.Or(err, c.Check())
}
