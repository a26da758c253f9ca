// Package console is the operator's view of a running agent. It reads the
// agent's gNMI API and writes what "headgate show" prints: tables, or JSON.
package console

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

// Console says which agent to ask and where the answer goes. Each method makes
// its own connection.
type Console struct {
	// API is the agent's listen.api.
	API string
	// TLS is nil for an agent without api.tls.
	TLS *tls.Config
	Out io.Writer
	// JSON chooses one JSON document over text.
	JSON bool
}

// pipeBytes is what a pipe takes in one write.
const pipeBytes = 64 << 10

// session is one command's connection and output. The writer keeps its first
// error for the flush at the end.
type session struct {
	*agentapi.Client
	out  *bufio.Writer
	json bool
}

func (c Console) run(ctx context.Context, command func(*session) error) error {
	client, err := agentapi.Dial(ctx, c.API, c.TLS)
	if err != nil {
		return err
	}
	defer client.Close()
	s := &session{client, bufio.NewWriterSize(c.Out, pipeBytes), c.JSON}
	err = command(s)
	if answer, ok := status.FromError(err); ok && err != nil {
		lines := strings.Split(answer.Message(), "\n")
		for i := range lines {
			lines[i] = texttable.Plain(lines[i])
		}
		err = fmt.Errorf("the agent at %s: %s", c.API, strings.Join(lines, "\n    "))
	}
	if err != nil {
		return err
	}
	return s.out.Flush()
}

// linef prints one line, in which the arguments cannot drive the terminal.
func (s *session) linef(format string, args ...any) {
	fmt.Fprintln(s.out, texttable.Plain(fmt.Sprintf(format, args...)))
}

func writeJSON[T any](s *session, document T) error {
	encoder := json.NewEncoder(s.out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(document)
}

func one[T any](ctx context.Context, s *session, path string) (T, error) {
	return gnmitree.One[T](ctx, s, gnmitree.At(path))
}

func all[T any](ctx context.Context, s *session, path string) ([]T, error) {
	return gnmitree.All[T](ctx, s, gnmitree.At(path))
}
