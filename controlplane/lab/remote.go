package lab

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
	"github.com/headgate/headgate/internal/yamlfile"
)

const askTimeout = 30 * time.Second

// errRefused is in the error for a switch, destination or target that the lab does not have.
var errRefused = problem.BadInput(errors.New("the lab refuses"))

// Remote is the host:port of a lab that is up.
type Remote string

// Trace is the ways that packets of many flows took.
type Trace struct {
	From string     `json:"from"`
	To   netip.Addr `json:"to"`
	// Of all the Flows, Arrived were accepted or delivered to their subnet.
	Flows   int         `json:"flows"`
	Arrived int         `json:"arrived"`
	Paths   []TracePath `json:"paths"`
}

// TracePath is one way.
type TracePath struct {
	Switches []string `json:"switches"`
	// End is accepted, delivered to subnet, no route, null routed, neighbor unreachable or loop.
	End   string `json:"end"`
	Flows int    `json:"flows"`
}

// String is the report for a terminal.
func (t Trace) String() string {
	var b strings.Builder
	table := texttable.New(">Share", "End", "Path")
	for _, p := range t.Paths {
		table.Add(texttable.Percent(float64(p.Flows)/float64(t.Flows)), p.End, strings.Join(p.Switches, " > "))
	}
	_ = table.Print(&b) // a builder takes everything
	fmt.Fprintf(&b, "\n%s to %s: %d of %d flows arrived, on %s\n", texttable.Plain(t.From), t.To, t.Arrived, t.Flows, texttable.Count(len(t.Paths), "path"))
	return b.String()
}

func ask[T any](ctx context.Context, r Remote, query gnmitree.Path) ([]T, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	conn, err := grpc.NewClient("passthrough:///"+string(r), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	values, err := gnmitree.All[T](ctx, gnmi.NewGNMIClient(conn), query)
	if err != nil || len(values) == 0 {
		return nil, fmt.Errorf("no lab answers at %s; start one with \"headgate lab up\", or give its address with --lab", r)
	}
	return values, nil
}

// API returns the address of a switch's agent.
func (r Remote) API(ctx context.Context, name string) (string, error) {
	nodes, err := ask[nodeEntry](ctx, r, gnmitree.At(nodesPath))
	if err != nil {
		return "", err
	}
	var names []string
	for _, n := range nodes {
		if names = append(names, n.Name); n.Name == name && n.API == "" {
			return "", fmt.Errorf("%w: %.80q runs FRR or BIRD, and has no agent to ask", errRefused, name)
		} else if n.Name == name {
			return n.API, nil
		}
	}
	return "", fmt.Errorf("%w: it has no switch %.80q; %s", errRefused, name, texttable.Plain(yamlfile.Suggest(name, names)))
}

// Trace sends packets from a switch to an address, or to the first prefix of a switch.
func (r Remote) Trace(ctx context.Context, from, to string) (Trace, error) {
	answers, err := ask[traceAnswer](ctx, r, gnmitree.At(tracePath).Keyed("query", from+" "+to))
	if err != nil {
		return Trace{}, err
	}
	if why := answers[0].Refused; why != "" {
		return Trace{}, fmt.Errorf("%w: %s", errRefused, texttable.Plain(why))
	}
	return answers[0].Trace, nil
}
