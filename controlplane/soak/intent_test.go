//go:build linux

package soak_test

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/gnmitree"
)

// intent is one thing that an operator sets, as a number that starts at 0.
type intent struct {
	soak   *soak
	name   string
	values int
	// byController says that it is set at a controller. All are read at the agent.
	byController bool
	set          func(via gnmi.GNMIClient, value int) error
	get          func() (int, error)
	via          gnmi.GNMIClient

	// may has the last value that was acknowledged, and those asked for since that got no answer.
	may   []int
	found int
}

type outcome string

const (
	acknowledged outcome = "acknowledged"
	refused      outcome = "refused"
	unanswered   outcome = "unanswered"
)

func (i *intent) write(value int) error { return i.note(value, i.set(i.via, value)) }

func (i *intent) note(value int, err error) error {
	result := refused
	switch status.Code(err) {
	case codes.OK:
		result, i.may = acknowledged, []int{value}
	case codes.Unavailable:
		result, i.may = unanswered, append(i.may, value)
	case codes.FailedPrecondition:
	default:
		i.soak.Errorf("setting %s: %v", i.name, err)
	}
	i.soak.outcomes[result]++
	i.soak.tell("%s = %d: %s", i.name, value, result)
	return err
}

func (i *intent) verify() (err error) {
	if i.found, err = i.get(); err == nil && !slices.Contains(i.may, i.found) {
		return fmt.Errorf("%s is %d, and by the answers to its changes it is one of %v", i.name, i.found, i.may)
	}
	return err
}

func (n *node) add(i intent) *intent {
	i.soak, i.name, i.may, i.via = n.soak, n.name+"'s "+i.name, []int{0}, n.api
	if i.byController {
		i.via = n.host.api
	}
	n.intents = append(n.intents, &i)
	return &i
}

func (n *node) addIntents() {
	at := gnmitree.At(agentapi.BudgetPath)
	n.budget = n.add(intent{
		name: "budget", values: len(budgets),
		set: func(via gnmi.GNMIClient, value int) error {
			if !n.agent.diskFull { // one that is refused must not count even for a moment
				n.tap.allow(budgets[value])
			}
			return gnmitree.Update(n.Context(), via, at, map[string]int{"groups": budgets[value].Groups, "members": budgets[value].Members})
		},
		get: func() (int, error) {
			b, err := gnmitree.One[fib.Budget](n.Context(), n.api, at)
			return slices.Index(budgets, fib.Budget{Groups: b.Groups, Members: b.Members}), err
		},
	})
	n.drained = n.addFlag(intent{name: "drain", byController: true}, fleetapi.IntentPath(n.name, "drained"), gnmitree.At(agentapi.DrainedPath), false)
	for port := steadyPort + 1; port <= ports; port++ {
		at := gnmitree.At(agentapi.PortsPath).Keyed("id", strconv.Itoa(port)).Child("enabled")
		n.disabled[port] = n.addFlag(intent{name: fmt.Sprint("disabling of port ", port)}, at, at, true)
	}
	for block := range blocks {
		n.pins[block] = n.addPin(block)
	}
}

func (n *node) addFlag(i intent, setAt, getAt gnmitree.Path, initial bool) *intent {
	i.values = 2
	i.set = func(via gnmi.GNMIClient, value int) error {
		return gnmitree.Update(n.Context(), via, setAt, initial != (value == 1))
	}
	i.get = func() (int, error) {
		flag, err := gnmitree.One[bool](n.Context(), n.api, getAt)
		return map[bool]int{!initial: 1}[flag], err
	}
	return n.add(i)
}

// addPin is for an RPA that weighs the steady peer against 1 for each other. A third of them are set at the agent.
func (n *node) addPin(block int) *intent {
	name, byController := fmt.Sprint("pin-", block), block%3 != 0
	entry := gnmitree.At(agentapi.RPAsPath).Keyed("name", name)
	at := entry.Child(agentapi.DocumentMember)
	if byController {
		at = fleetapi.IntentPath(n.name, "rpas", name)
	}
	return n.add(intent{
		name: name, values: 8, byController: byController,
		set: func(via gnmi.GNMIClient, value int) error {
			if value == 0 {
				return gnmitree.Delete(n.Context(), via, at)
			}
			return gnmitree.Update(n.Context(), via, at, fmt.Sprintf(
				`{name: %s, description: "%d", route-attribute: [{name: s, destination: {prefixes: ["%s le %d"]},
				weights: [{signatures: [{peers: {names: [up%d]}}], weight: %[2]d}, {signatures: [{}], weight: 1}]}]}`,
				name, value, blockRange(block), blockRange(block).Bits()+16, steadyPort))
		},
		get: func() (int, error) {
			text, err := gnmitree.One[string](n.Context(), n.api, entry.Child(agentapi.DocumentMember).Child("description"))
			if errors.Is(err, gnmitree.ErrNotFound) {
				return 0, nil
			} else if err != nil {
				return 0, err
			}
			return strconv.Atoi(text)
		},
	})
}
