package agent

import (
	"context"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/controlplane/agent/internal/egresshost"
	"github.com/headgate/headgate/controlplane/agent/internal/rpas"
	"github.com/headgate/headgate/controlplane/agent/internal/slicehost"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/gnmitree"
)

const maxRequestBytes = 1 << 20

func (a *Agent) serveAPI(ctx context.Context) error {
	if a.apiListener == nil {
		return nil
	}
	security := a.settings.Now().APITLS
	if address := a.apiListener.Addr(); access.CheckListen(address.String(), security, false) != nil {
		a.log.Warn("anyone who can reach the API can change routing and the budget; set api.tls with a ca", "api", address.String())
	}
	return a.tree().Serve(ctx, gnmitree.Door{Listener: a.apiListener, TLS: security, MaxRequestBytes: maxRequestBytes, Log: a.log})
}

func (a *Agent) tree() *gnmitree.Server {
	return &gnmitree.Server{
		Model: &gnmi.ModelData{Name: "headgate-agent", Organization: "Headgate", Version: "1"},
		Edit:  a.edit, Arbitrate: a.fence.Arbitrate, SlicesEdit: true,
		Branches: slices.Concat(a.view.Branches(), a.wires.Branches(), a.feeds.Branches(), a.rpas.Branches(), a.slices.Branches(), a.egress.Branches()),
	}
}

// edit hands a gNMI Set to the part that it is for.
func (a *Agent) edit(edits []gnmitree.Edit) error {
	switch {
	case len(edits) == 0:
		return nil // a controller's bare claim
	case slices.ContainsFunc(edits, slicehost.Takes): // first, since it confines a slice's controller
		return a.slices.Edit(edits)
	case slices.ContainsFunc(edits, isCommand):
		return a.command(edits)
	case slices.ContainsFunc(edits, egresshost.Takes):
		return a.egress.Edit(edits)
	case slices.ContainsFunc(edits, rpas.Takes):
		return a.rpas.Edit(edits)
	case slices.ContainsFunc(edits, slicehost.Drains):
		defer a.slices.Leave()()
	}
	return a.settings.Edit(edits)
}
