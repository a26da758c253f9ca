package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/dataplane/hostif"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

const patience = 10 * time.Second

// checkLinks subscribes as the agent does, until the target has told of every link or refused one.
func (r *Report) checkLinks(ctx context.Context, c *agentconf.Config) {
	names := c.Links()
	if c.Target.LinkState != agentconf.GNMI || len(names) == 0 {
		return
	}
	ctx, stop := context.WithTimeout(ctx, patience)
	defer stop()
	var verdicts []error
	err := hostif.FollowGNMI(ctx, c.Target.GNMI(), c.TargetTLS, names, func(string, bool) {}, func(err error) {
		verdicts = append(verdicts, err)
		stop()
	})
	if len(verdicts) > 0 {
		err = verdicts[0]
	}
	if err != nil {
		r.check("links", false, "gNMI at %s: %s", c.Target.GNMI(), status.Convert(err).Message())
	} else {
		r.check("links", true, "gNMI at %s tells of %s", c.Target.GNMI(), texttable.Count(len(names), "link"))
	}
}

// checkAgent asks the file's agent, since only the primary hears what a switch refuses.
func (r *Report) checkAgent(ctx context.Context, c *agentconf.Config) {
	target, err := askAgent(ctx, c)
	switch {
	case err != nil:
		r.check("agent", true, "not known: %v", err)
	case len(target.Faults) == 0:
		r.check("agent", true, "it runs, and the target refuses nothing that it depends on")
	}
	for _, f := range target.Faults {
		r.check("agent-"+string(f.Kind), false, "%s", f.Cause)
	}
}

func askAgent(ctx context.Context, c *agentconf.Config) (none agentapi.Target, _ error) {
	if c.Listen.API == "" {
		return none, errors.New("listen.api is off, so it cannot be asked")
	}
	// Any certificate of the authority may read, so the agent's own serves.
	security, err := c.API.TLS.Client()
	if err != nil {
		return none, err
	}
	ctx, stop := context.WithTimeout(ctx, patience)
	defer stop()
	api, err := agentapi.Dial(ctx, string(c.Listen.API), security)
	if refused := new(net.OpError); errors.As(err, &refused) {
		return none, fmt.Errorf("none runs at %s", c.Listen.API)
	} else if err != nil {
		return none, err
	}
	defer api.Close()
	target, err := gnmitree.One[agentapi.Target](ctx, api, gnmitree.At(agentapi.TargetPath))
	switch {
	case err != nil:
		return none, err
	case target.Address != c.Target.Address || target.DeviceID != c.Target.DeviceID:
		return none, fmt.Errorf("the one at %s has another target", c.Listen.API)
	case !target.Primary && len(target.Faults) == 0:
		return none, fmt.Errorf("it is not the target's primary: %s", target.Problem)
	}
	return target, nil
}
