package console

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/bfd"
	"github.com/headgate/headgate/internal/texttable"
)

// ShowBFD lists the BFD sessions.
func (c Console) ShowBFD(ctx context.Context) error {
	return c.run(ctx, func(s *session) error {
		sessions, err := all[bfd.Status](ctx, s, agentapi.BFDPath)
		if err != nil {
			return err
		}
		if s.json {
			return writeJSON(s, struct {
				Sessions []bfd.Status `json:"sessions"`
			}{sessions})
		}
		if len(sessions) == 0 {
			s.linef("%s has no BFD session. A peer with \"bfd\" gets one when BGP is first established.", s.System.Name)
			return nil
		}
		table := texttable.New("Neighbour", "Local", "State", ">For", ">Interval", ">Detection", ">Failures", "Used by", "Note")
		for _, b := range sessions {
			table.Add(b.Address, b.LocalAddress, b.State, age(time.Since(b.Since)), fmt.Sprintf("%.0f ms", b.TransmitMilliseconds),
				fmt.Sprintf("%.0f ms", b.DetectionMilliseconds), b.Failures, strings.Join(b.Clients, ", "), bfdNote(b))
		}
		return table.Print(s.out)
	})
}

func bfdNote(b bfd.Status) string {
	switch {
	case b.Problem != "":
		return b.Problem
	case b.PacketsReceived == 0:
		return "nothing has been heard; is BFD on at the neighbour?"
	case b.RemoteState == bfd.AdminDown:
		return "the neighbour has turned BFD off"
	}
	return b.Diagnostic
}
