package agentapi

import (
	"github.com/headgate/headgate/controlplane/internal/routing/netroute"
	"github.com/headgate/headgate/dataplane/fib"
)

// SourcesPath has a Source by name.
const SourcesPath = "sources/source"

// Source is another routing daemon, whose routes the agent takes.
type Source struct {
	// Name is fpm or kernel.
	Name fib.Owner `json:"name"`
	// Sender is empty while there is none, and Problem may then say why.
	Sender   string             `json:"sender"`
	Problem  string             `json:"problem,omitempty"`
	Routes   int                `json:"routes"`
	Stale    int                `json:"stale"`
	Messages uint64             `json:"messages"`
	LeftOut  []netroute.LeftOut `json:"left_out"`
}
