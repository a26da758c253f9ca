package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/internal/texttable"
)

// longestMessage is the bytes that a shutdown can carry (RFC 9003).
const longestMessage = 255

func newPeerCommand() *cobra.Command {
	var (
		api     apiFlags
		soft    bool
		message string
	)
	peer := &cobra.Command{Use: "peer", Short: "Clear one of a running agent's peers, shut it, or bring it back"}
	api.register(peer.PersistentFlags())
	reset := api.command(&cobra.Command{Use: "clear NAME", Short: "Reset a peer's session, or have both sides send their routes again", Args: cobra.ExactArgs(1)},
		func(ctx context.Context, c console.Console, args []string) error {
			return c.ClearPeer(ctx, args[0], soft)
		})
	reset.Flags().BoolVar(&soft, "soft", false, "keep the session, and move no traffic")
	shut := api.command(&cobra.Command{
		Use: "shut NAME", Short: "Keep a peer down, over reloads and restarts too", Args: cobra.ExactArgs(1),
		Example: "  headgate peer shut spine1 --message maintenance",
	}, func(ctx context.Context, c console.Console, args []string) error {
		if len(message) > longestMessage {
			return badInputf("--message has %d bytes, and BGP carries %d", len(message), longestMessage)
		}
		return c.ShutPeer(ctx, args[0], message)
	})
	shut.Flags().StringVar(&message, "message", "", "a `text` that the peer's operator sees")
	peer.AddCommand(reset, shut, api.command(&cobra.Command{Use: "unshut NAME", Short: "Let a peer that was shut come up again", Args: cobra.ExactArgs(1)},
		func(ctx context.Context, c console.Console, args []string) error { return c.UnshutPeer(ctx, args[0]) }))
	return peer
}

func newDrainCommand(drained bool) *cobra.Command {
	var api apiFlags
	cmd := &cobra.Command{Use: "drain", Short: "Have the peers use this switch only as a last resort", Args: cobra.NoArgs}
	if !drained {
		cmd.Use, cmd.Short = "undrain", "End every drain of this switch that was made through its API"
	}
	api.register(cmd.Flags())
	return api.command(cmd, func(ctx context.Context, c console.Console, _ []string) error { return c.SetDrained(ctx, drained) })
}

func newLogLevelCommand() *cobra.Command {
	var api apiFlags
	cmd := &cobra.Command{Use: "log-level [debug | info | warn | error]", Short: "Show a running agent's log level, or change it until the next start", Args: cobra.MaximumNArgs(1)}
	api.register(cmd.Flags())
	return api.command(cmd, func(ctx context.Context, c console.Console, args []string) error {
		if len(args) == 0 {
			return c.LogLevel(ctx, "")
		}
		var level logLevel
		if err := level.Set(args[0]); err != nil || strings.ContainsAny(args[0], "+-") {
			return badInputf("%q is not a level: use debug, info, warn or error", args[0])
		}
		return c.LogLevel(ctx, level.String())
	})
}

func newReportCommand() *cobra.Command {
	var (
		api  apiFlags
		path string
	)
	cmd := &cobra.Command{
		Use:   "report -o FILE",
		Short: "Write an archive of a running agent's state for a bug report, with no secret in it",
		Long: `Write an archive of a running agent's state for a bug report: its file, peers, routes,
groups, counters, events, metrics and goroutines. Passwords and comments are taken out
of the file, and no key is read. Addresses and names stay.`,
		Example: "  headgate report -o leaf1.tar.gz",
		Args:    cobra.NoArgs,
	}
	api.register(cmd.Flags())
	cmd.Flags().StringVarP(&path, "output", "o", "", "the `file` to write, a .tar.gz")
	require(cmd, "output")
	return api.command(cmd, func(ctx context.Context, c console.Console, _ []string) error {
		result := struct {
			File string   `json:"file"`
			Gaps []string `json:"not_whole,omitempty"`
		}{File: path}
		err := writeFile(path, func(w io.Writer) (err error) {
			result.Gaps, err = c.WriteReport(ctx, w)
			return err
		})
		if err != nil {
			return err
		}
		for _, gap := range result.Gaps {
			warnf(cmd, "not whole: %s", gap)
		}
		return answer(cmd, result, func(w io.Writer) error {
			_, err := fmt.Fprintln(w, "Wrote", texttable.Plain(path))
			return err
		})
	})
}
