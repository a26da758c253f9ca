package agent

import (
	"encoding/json"
	"log/slog"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/internal/gnmitree"
)

// isCommand reports whether an edit acts at once, and is kept nowhere.
func isCommand(e gnmitree.Edit) bool {
	_, clears := agentapi.PeerOfMember(e.Path, agentapi.ClearMember)
	return clears || e.Path.String() == "/"+agentapi.LogLevelPath
}

func (a *Agent) command(edits []gnmitree.Edit) error {
	e := edits[0]
	var word string
	switch {
	case len(edits) > 1:
		return status.Error(codes.InvalidArgument, "a clear or a log level cannot be undone, so it takes a Set of its own")
	case json.Unmarshal(e.Value, &word) != nil:
		return status.Errorf(codes.InvalidArgument, "%s takes a string", e.Path)
	}
	if peer, clears := agentapi.PeerOfMember(e.Path, agentapi.ClearMember); clears {
		return a.clear(peer, bgp.Clearing(word), e.User)
	}
	var level slog.Level
	if !slices.Contains([]string{"debug", "info", "warn", "error"}, word) || level.UnmarshalText([]byte(word)) != nil {
		return status.Errorf(codes.InvalidArgument, "%.40q is not debug, info, warn or error", word)
	}
	a.journal.Level.Set(level)
	a.log.Info("the log level is changed", "to", word, "by", e.User)
	return nil
}

func (a *Agent) clear(peer string, how bgp.Clearing, by string) error {
	if how != bgp.Hard && how != bgp.Soft {
		return status.Errorf(codes.InvalidArgument, "%.40q is neither %s nor %s", how, bgp.Hard, bgp.Soft)
	}
	if err := a.router.Speaker.Clear(peer, how); err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	a.log.Info("peer is cleared", "peer", peer, "how", string(how), "by", by)
	return nil
}
