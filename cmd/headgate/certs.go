package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/labca"
)

type certificates struct {
	Certificates []certificate `json:"certificates"`
}

type certificate struct {
	Identity access.Identity `json:"identity"`
	CA       string          `json:"ca"`
	Cert     string          `json:"cert"`
	Key      string          `json:"key"`
}

func (all certificates) String() string {
	var b strings.Builder
	for _, c := range all.Certificates {
		fmt.Fprintf(&b, "%s: --tls-ca %s --tls-cert %s --tls-key %s\n", c.Identity, c.CA, c.Cert, c.Key)
	}
	return b.String()
}

func newCertsCommand() *cobra.Command {
	var (
		dir  string
		days uint16
	)
	cmd := &cobra.Command{
		Use:   "certs ROLE:NAME[=HOST,...]...",
		Short: "Make a lab's certificate authority, and certificates that carry a role",
		Long: `Make a lab's certificate authority, and certificates that carry a role.

The roles are reader, operator, slice, controller, agent and switch. The last three
also serve: on loopback, under their NAME, and under the hosts given. The authority
is made on first use and kept in the folder. Nothing is overwritten.`,
		Example: "  headgate certs controller:c1=192.0.2.1 agent:du1=192.0.2.11 operator:noc reader:grafana slice:red",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if days == 0 {
				return badInputf("--days starts at 1")
			}
			requests := make([]labca.Request, len(args))
			for i, arg := range args {
				if requests[i], err = labca.ParseRequest(arg); err != nil {
					return badInput(err)
				}
			}
			authority, err := labca.Open(dir)
			if err != nil {
				return badInput(err)
			}
			var issued certificates
			for _, r := range requests {
				files, err := authority.Issue(r, time.Duration(days)*24*time.Hour)
				if err != nil {
					return cmp.Or(answerText(cmd, issued), err)
				}
				issued.Certificates = append(issued.Certificates, certificate{r.Identity, files.CA, files.Cert, files.Key})
			}
			return answerText(cmd, issued)
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "certs", "the `folder` of the authority and its certificates")
	cmd.Flags().Uint16Var(&days, "days", 365, "how long the certificates are valid")
	registerJSON(cmd.Flags())
	return cmd
}
