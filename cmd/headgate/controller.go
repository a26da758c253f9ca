package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/internal/tlsfile"
)

const defaultController = "127.0.0.1:9350"

type controllerFlags struct {
	config       fleet.Config
	shard        string
	tls, etcdTLS tlsfile.Files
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
	flags.StringVar(&c.Name, "name", "", "how it is listed (default: the host's `name`)")
	flags.StringVar(&c.API, "listen", defaultController, "`address` of its gNMI API")
	flags.StringVar(&c.HTTP, "http", "127.0.0.1:9351", "`address` of its page and metrics, or off")
	flags.StringVar(&c.DataDir, "data-dir", "", "`folder` of the embedded etcd (default: ~/.local/state/headgate/controller)")
	flags.StringVar(&c.EtcdListen, "etcd-listen", "", "share the embedded etcd with other controllers at this `address`")
	flags.StringSliceVar(&c.Etcd, "etcd", nil, "use the etcd cluster at these `endpoints`")
	flags.StringVar(&f.shard, "shard", "0/1", "lead only part `I/N` of the switches, counting from 0")
	flags.DurationVar(&c.Lease, "lease", 5*time.Second, "how long a dead leader keeps its place")
	flags.DurationVar(&c.Heartbeat, "heartbeat", 5*time.Second, "an agent that is silent for three of these is unreachable")
	flags.StringVar(&f.tls.CA, "tls-ca", "", "use mutual TLS with clients, agents and etcd, and trust the authorities in this PEM `file`")
	flags.StringVar(&f.tls.Cert, "tls-cert", "", "its certificate `file`, with the role controller")
	flags.StringVar(&f.tls.Key, "tls-key", "", "that certificate's key `file`")
	flags.StringVar(&f.etcdTLS.CA, "etcd-ca", "", "in place of --tls-ca, the `file` for etcd")
	flags.StringVar(&f.etcdTLS.Cert, "etcd-cert", "", "in place of --tls-cert, the `file` for etcd")
	flags.StringVar(&f.etcdTLS.Key, "etcd-key", "", "in place of --tls-key, the `file` for etcd")
	flags.BoolVar(&c.Insecure, "insecure", false, "listen beyond loopback without mutual TLS")
	cmd.MarkFlagsRequiredTogether("tls-ca", "tls-cert", "tls-key")
	cmd.MarkFlagsMutuallyExclusive("etcd", "data-dir")
	return cmd
}

func (f *controllerFlags) finish() error {
	c := &f.config
	if _, err := fmt.Sscanf(f.shard, "%d/%d", &c.Shard, &c.Shards); err != nil || c.Shards < 1 || f.shard != fmt.Sprintf("%d/%d", c.Shard, c.Shards) {
		return fmt.Errorf("--shard %q: want I/N, such as 0/2", f.shard)
	}
	if c.HTTP == "off" {
		c.HTTP = ""
	}
	if c.DataDir == "" && len(c.Etcd) == 0 {
		state := os.Getenv("XDG_STATE_HOME")
		if home, err := os.UserHomeDir(); state == "" && err != nil {
			return errors.New("there is no home folder, so give --data-dir")
		} else if state == "" {
			state = filepath.Join(home, ".local", "state")
		}
		c.DataDir = filepath.Join(state, "headgate", "controller")
	}
	etcd := tlsfile.Files{CA: cmp.Or(f.etcdTLS.CA, f.tls.CA), Cert: cmp.Or(f.etcdTLS.Cert, f.tls.Cert), Key: cmp.Or(f.etcdTLS.Key, f.tls.Key)}
	var errs [3]error
	c.ServerTLS, errs[0] = f.tls.Server()
	c.AgentTLS, errs[1] = f.tls.Client()
	c.EtcdTLS, errs[2] = etcd.Client()
	return cmp.Or(cmp.Or(errs[:]...), c.Check())
}
