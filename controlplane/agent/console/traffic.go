package console

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/headgate/headgate/controlplane/agent/internal/routetext"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

var dropCauses = map[fib.DropReason]string{
	"not-admitted": "not sent to the port's MAC, not IP or MPLS, or on a port that is not routed",
	"malformed":    "a header is cut short or has a fault",
	"martian":      "from or to an address that is never routed",
	"no-route":     "no route covers the destination, or the label is unknown",
	"discarded":    "its route drops it",
	"unresolved":   "its route leads to no next hop",
	"metered":      "for the CPU, and over its punt rate",
	"denied":       "an ACL denies it",
	"too-big":      "larger than the MTU of the way out",
	"blocked":      "on a port of a VLAN that is blocked, shut down, or not active in its bundle",
	"same-link":    "bridged to a MAC that is behind the port that it came by",
}

// ShowDrops lists the packets that the switch has dropped, by reason.
func (c Console) ShowDrops(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		counters, err := one[agentapi.Counters](ctx, s, agentapi.CountersPath)
		switch {
		case err != nil:
			return err
		case counters.DropsProblem != "":
			return errors.New("the drops cannot be read: " + counters.DropsProblem)
		case s.json:
			return writeJSON(s, map[string][]fib.Drops{"drops": counters.Drops})
		}
		table := texttable.New("Reason", ">Packets", ">Bytes", "Meaning")
		for _, d := range counters.Drops {
			table.Add(d.Reason, d.Packets, d.Bytes, dropCauses[d.Reason])
		}
		return table.Print(s.out)
	})
}

// ShowCounters lists the packets and bytes that each port has received and sent.
func (c Console) ShowCounters(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		counters, err := one[agentapi.Counters](ctx, s, agentapi.CountersPath)
		switch {
		case err != nil:
			return err
		case counters.PortsProblem != "":
			return errors.New("the counters cannot be read: " + counters.PortsProblem)
		case s.json:
			return writeJSON(s, map[string][]agentapi.PortCounters{"ports": counters.Ports})
		}
		table := texttable.New(">Port", ">Packets in", ">Bytes in", ">Packets out", ">Bytes out")
		for _, p := range counters.Ports {
			table.Add(agentapi.Port{ID: p.ID, Name: p.Name}.Label(), p.InPackets, p.InBytes, p.OutPackets, p.OutBytes)
		}
		return table.Print(s.out)
	})
}

// ShowFlow tells which port a flow leaves by, and through which route, class and group. Where
// the port cannot be told, it prints the rest and returns an error.
func (c Console) ShowFlow(ctx context.Context, flow fib.Flow) error {
	return c.run(ctx, func(s *session) error {
		f, err := gnmitree.One[agentapi.Flow](ctx, s, gnmitree.At(agentapi.FlowPath).Keyed("fields", agentapi.FlowKey(flow)))
		switch {
		case errors.Is(err, gnmitree.ErrNotFound):
			return errors.New("a flow needs two addresses of one family, with no interface")
		case err != nil:
			return err
		case s.json:
			err = writeJSON(s, f)
		default:
			s.printFlow(f)
		}
		if err == nil && f.Action == "" {
			err = errors.Join(s.out.Flush(), errors.New("only the switch knows which port the hash picks, and "+f.Problem))
		}
		return err
	})
}

func (s *session) printFlow(f agentapi.Flow) {
	switch {
	case f.Port != nil && f.NextHop != nil:
		s.linef("Leaves by port %s, to %s.", agentapi.Port{ID: *f.Port, Name: f.PortName}.Label(), routetext.HopName(*f.NextHop))
	case f.Action == agentapi.Forward:
		s.linef("Is flooded in its VLAN, since the next hop's MAC is not yet learned.")
	case f.Action == agentapi.Local:
		s.linef("Goes to the CPU: it is for this switch, or for a host that is not yet resolved.")
	case f.Action == agentapi.Drop:
		s.linef("Is dropped (%s): %s.", f.DropReason, dropCauses[f.DropReason])
	}
	if f.Prefix.IsValid() {
		parts := []string{fmt.Sprintf("Route %s (%s)", f.Prefix, f.Owner)}
		if f.Class != 0 {
			parts = append(parts, fmt.Sprint("class ", f.Class))
		}
		if f.Group != 0 {
			parts = append(parts, fmt.Sprintf("group %d, over the ports %s", f.Group, strings.Trim(fmt.Sprint(f.Candidates), "[]")))
		}
		s.linef("%s.", strings.Join(parts, ", "))
	}
	if f.Action != "" && f.Problem != "" {
		s.linef("That is by the agent's record, since %s.", f.Problem)
	}
}
