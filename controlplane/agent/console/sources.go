package console

import (
	"cmp"
	"context"
	"fmt"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/texttable"
)

// ShowSources lists the other daemons whose routes are taken, and what is left out of them.
func (c Console) ShowSources(ctx context.Context) error {
	table := texttable.New("Source", "Sender", ">Routes", ">Stale", "Note")
	return showList(ctx, c, agentapi.SourcesPath, "sources", `takes no routes from another daemon; "listen.fpm" and "kernel" turn that on`, table, func(s agentapi.Source) {
		table.Add(s.Name, cmp.Or(s.Sender, "none"), s.Routes, s.Stale, s.Problem)
		for _, l := range s.LeftOut {
			note := fmt.Sprintf("%d left out: %s", l.Count, l.Cause)
			if l.Example.IsValid() {
				note += fmt.Sprint(", such as ", l.Example)
			}
			table.Add("", "", "", "", note)
		}
	})
}
