package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/internal/tlsfile"
)

// siteFlags are those of every controller that keeps its state in etcd.
type siteFlags struct {
	dataDir, etcdListen string
	etcd                []string
	insecure            bool
	tls, etcdFiles      tlsfile.Files

	// folder is the default data folder's name.
	folder             string
	serverTLS, etcdTLS *tls.Config
}

func (f *siteFlags) register(cmd *cobra.Command, folder string) {
	flags := cmd.Flags()
	f.folder = folder
	flags.StringVar(&f.dataDir, "data-dir", "", "the `folder` of the embedded etcd (default: ~/.local/state/headgate/"+folder+")")
	addressVar(flags, &f.etcdListen, "etcd-listen", "", "share the embedded etcd with other controllers at this address")
	flags.StringSliceVar(&f.etcd, "etcd", nil, "use the etcd cluster at these `endpoints`")
	registerServerTLS(flags, &f.tls)
	flags.StringVar(&f.etcdFiles.CA, "etcd-ca", "", "in place of --tls-ca, the `file` for etcd")
	flags.StringVar(&f.etcdFiles.Cert, "etcd-cert", "", "in place of --tls-cert, the `file` for etcd")
	flags.StringVar(&f.etcdFiles.Key, "etcd-key", "", "in place of --tls-key, the `file` for etcd")
	flags.BoolVar(&f.insecure, "insecure", false, insecureUsage)
	cmd.MarkFlagsRequiredTogether("tls-ca", "tls-cert", "tls-key")
	cmd.MarkFlagsMutuallyExclusive("etcd", "data-dir")
}

// load finds the data folder and reads the certificates.
func (f *siteFlags) load() error {
	if f.dataDir == "" && len(f.etcd) == 0 {
		state := os.Getenv("XDG_STATE_HOME")
		if home, err := os.UserHomeDir(); state == "" && err != nil {
			return errors.New("there is no home folder, so give --data-dir")
		} else if state == "" {
			state = filepath.Join(home, ".local", "state")
		}
		f.dataDir = filepath.Join(state, "headgate", f.folder)
	}
	etcd := tlsfile.Files{CA: cmp.Or(f.etcdFiles.CA, f.tls.CA), Cert: cmp.Or(f.etcdFiles.Cert, f.tls.Cert), Key: cmp.Or(f.etcdFiles.Key, f.tls.Key)}
	var errs [2]error
	f.serverTLS, errs[0] = f.tls.Server()
	f.etcdTLS, errs[1] = etcd.Client()
	return cmp.Or(errs[:]...)
}
