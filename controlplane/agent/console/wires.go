package console

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/texttable"
)

// showList prints a branch as JSON under a key, or as the rows that fill adds; or says that it is empty.
func showList[T any](ctx context.Context, c Console, path, key, none string, table *texttable.Table, fill func(T)) error {
	return c.run(ctx, func(s *session) error {
		items, err := all[T](ctx, s, path)
		switch {
		case err != nil:
			return err
		case s.json:
			return writeJSON(s, map[string][]T{key: items})
		case len(items) == 0:
			s.linef("%s %s.", s.System.Name, none)
			return nil
		}
		for _, item := range items {
			fill(item)
		}
		return table.Print(s.out)
	})
}

func upOrDown(up bool) string {
	if up {
		return "up"
	}
	return "down"
}

// ShowLAGs lists the bundles and their members.
func (c Console) ShowLAGs(ctx context.Context) error {
	table := texttable.New("Bundle", "State", "LACP", "Member", "Partner", "Note")
	return showList(ctx, c, agentapi.LAGsPath, "lags", "has no bundle", table, func(l agentapi.LAG) {
		for _, m := range l.Members {
			partner := ""
			if p := m.Partner; p != nil {
				partner = fmt.Sprintf("%s key %d port %d", p.System, p.Key, p.Port)
			}
			note := "active"
			if !m.Active {
				note = "idle: " + m.Problem
			}
			table.Add(l.Name, upOrDown(l.Up), l.LACP, m.Name, partner, note)
		}
	})
}

// ShowVLANs lists the VLANs and their ports.
func (c Console) ShowVLANs(ctx context.Context) error {
	table := texttable.New(">VLAN", "Name", "Port", "Frames", "State")
	return showList(ctx, c, agentapi.VLANsPath, "vlans", "has no VLAN", table, func(v agentapi.VLAN) {
		for _, l := range v.Links {
			frames, state := "untagged", upOrDown(l.Up)
			if l.Tagged {
				frames = "tagged"
			}
			if l.LoopWith != "" {
				state = "BLOCKED: in a loop with " + l.LoopWith
			}
			table.Add(v.ID, v.Name, l.Name, frames, state)
		}
	})
}

// ShowMACs lists those that the VLANs have learned.
func (c Console) ShowMACs(ctx context.Context) error {
	table := texttable.New(">VLAN", "MAC", "Port", ">Last heard")
	return showList(ctx, c, agentapi.MACsPath, "macs", "has learned no MAC", table, func(s agentapi.Station) {
		table.Add(s.VLAN, s.MAC, s.Name, age(time.Since(s.Heard)))
	})
}

// ShowLLDP lists who is at the other end of each port.
func (c Console) ShowLLDP(ctx context.Context) error {
	table := texttable.New("Port", "Neighbour", "Its port", "Chassis", "Note")
	return showList(ctx, c, agentapi.LLDPPath, "ports", `does not speak LLDP; "lldp: true" turns it on`, table, func(p agentapi.LLDPPort) {
		note := ""
		if p.Miscabled {
			note = "MISCABLED: expected " + p.Expected
		}
		for _, n := range p.Neighbors {
			table.Add(p.Name, n.System, cmp.Or(n.PortDescription, n.Port), n.Chassis, note)
		}
		if len(p.Neighbors) == 0 && p.Expected != "" {
			table.Add(p.Name, "", "", "", "nothing heard; expected "+p.Expected)
		}
	})
}

// ShowACLs lists each rule, and what it has matched.
func (c Console) ShowACLs(ctx context.Context) error {
	table := texttable.New("ACL", "On", ">Rule", "Action", "Match", ">Packets", ">Bytes", "Note")
	return showList(ctx, c, agentapi.ACLsPath, "acls", "has no ACL", table, func(a agentapi.ACL) {
		if a.CPU {
			a.Ports = append(a.Ports, "CPU")
		}
		name, on, problem := a.Name, strings.Join(a.Ports, " "), a.Problem
		for i, r := range a.Rules {
			number := fmt.Sprint(i + 1)
			if i == len(a.Rules)-1 {
				number = "default"
			}
			if r.SetDSCP != nil {
				r.Action = fmt.Sprint("set dscp ", *r.SetDSCP)
			}
			table.Add(name, on, number, r.Action, r.Match, r.Packets, r.Bytes, problem)
			name, on, problem = "", "", ""
		}
	})
}
