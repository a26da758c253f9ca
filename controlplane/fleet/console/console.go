// Package console is the operator's side of a controller: what "headgate fleet" does, and what it prints.
package console

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/user"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/problem"
	"github.com/headgate/headgate/internal/texttable"
)

// Console says which controllers to ask and where the answer goes. Each method makes its own connection.
type Console struct {
	// Controllers are tried in order, as host:port.
	Controllers []string
	// TLS is nil for a controller without it.
	TLS *tls.Config
	// Out gets the answer, and Progress what happens on the way to it.
	Out, Progress io.Writer
	// JSON chooses one JSON document over text.
	JSON bool
	// Force takes switches and links out of service even where that cuts the fabric.
	Force bool
}

type session struct {
	Console
	*fleetapi.Client
}

func (c Console) run(ctx context.Context, command func(context.Context, session) error) error {
	client, err := fleetapi.Dial(ctx, c.Controllers, c.TLS)
	if err != nil {
		return err
	}
	defer client.Close()
	if me, err := user.Current(); err == nil && strings.Trim(fmt.Sprintf("%+q", me.Username), `"`) == me.Username { // metadata is ASCII
		ctx = metadata.AppendToOutgoingContext(ctx, gnmitree.UserKey, me.Username)
	}
	err = command(ctx, session{c, client})
	answer, isAnswer := status.FromError(err)
	if err == nil || !isAnswer {
		return err
	}
	if err = errors.New(plainLines(answer.Message())); answer.Code() == codes.InvalidArgument {
		return problem.BadInput(err)
	}
	return err
}

func plainLines(text string) string {
	lines := strings.Split(text, "\n")
	for i := range lines {
		lines[i] = texttable.Plain(lines[i])
	}
	return strings.Join(lines, "\n    ")
}

// linef prints one line, in which the arguments cannot drive the terminal.
func linef(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, texttable.Plain(fmt.Sprintf(format, args...)))
}

// answer prints the document, or else has text print it for people.
func answer[T any](s session, document T, text func() error) error {
	if !s.JSON {
		return text()
	}
	encoder := json.NewEncoder(s.Out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(document)
}

func (s session) devices(ctx context.Context) ([]fleetapi.Device, error) {
	return gnmitree.All[fleetapi.Device](ctx, s, gnmitree.At(fleetapi.DevicesPath))
}
