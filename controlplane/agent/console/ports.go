package console

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/texttable"
)

// ShowPorts lists the ports, their state and their parts of the traffic.
func (c Console) ShowPorts(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		ports, err := all[agentapi.Port](ctx, s, agentapi.PortsPath)
		if err != nil {
			return err
		}
		if s.json {
			return writeJSON(s, map[string][]agentapi.Port{"ports": ports})
		}
		table := texttable.New(">Port", "State", "Link", "Interface", "MAC", "Addresses", ">Wanted", ">Installed", ">Measured")
		for _, p := range ports {
			measured := ""
			if p.Load.Measured != nil {
				measured = texttable.Percent(*p.Load.Measured)
			}
			table.Add(p.Label(), p.State(), p.Link, p.Interface, p.MAC, strings.Trim(fmt.Sprint(p.Addresses), "[]"),
				texttable.Percent(p.Load.Wanted), texttable.Percent(p.Load.Installed), measured)
		}
		return table.Print(s.out)
	})
}

// ShowNeighbors lists the hosts and routers on the ports.
func (c Console) ShowNeighbors(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		neighbors, err := all[agentapi.Neighbor](ctx, s, agentapi.NeighborsPath)
		if err != nil {
			return err
		}
		if s.json {
			return writeJSON(s, map[string][]agentapi.Neighbor{"neighbors": neighbors})
		}
		ports, err := s.portLabels(ctx)
		if err != nil {
			return err
		}
		table := texttable.New("Address", ">Port", "MAC", "Source", "Note")
		for _, n := range neighbors {
			source, note := "static", ""
			if n.Learned {
				source = "learned"
			}
			if !n.Resolved {
				note = "not used: its port is down or disabled"
			}
			table.Add(n.Address, ports.of(n.Port), n.MAC, source, note)
		}
		return table.Print(s.out)
	})
}

// portLabels has what each port is called.
type portLabels map[fib.Port]string

func (l portLabels) of(port fib.Port) string { return cmp.Or(l[port], fmt.Sprint(port)) }

func (s *session) portLabels(ctx context.Context) (portLabels, error) {
	ports, err := all[agentapi.Port](ctx, s, agentapi.PortsPath)
	labels := portLabels{}
	for _, p := range ports {
		labels[p.ID] = p.Label()
	}
	return labels, err
}
