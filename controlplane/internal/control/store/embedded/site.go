package embedded

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/headgate/headgate/controlplane/internal/control/store"
	"github.com/headgate/headgate/internal/access"
)

const openTimeout = 30 * time.Second

// Site is a controller's listeners and its etcd, which is embedded unless there are Endpoints.
type Site struct {
	// DataDir holds the embedded etcd. Share, unless empty, is where other controllers reach that.
	DataDir, Share string
	Endpoints      []string
	// ServerTLS is for all that it serves, and EtcdTLS for Endpoints. Nil is in the clear.
	ServerTLS, EtcdTLS *tls.Config
	// Insecure lets it listen beyond loopback without mutual TLS.
	Insecure bool
	Log      *slog.Logger

	// Shared is the address that Share took.
	Shared  string
	server  *Server
	closers []func()
}

// Check refuses the site, or one of the controller's own addresses, without opening anything. An empty address is off.
func (s *Site) Check(addresses ...string) error {
	switch {
	case len(s.Endpoints) == 0 && s.DataDir == "":
		return errors.New("a controller needs a data folder or the endpoints of etcd")
	case len(s.Endpoints) > 0 && s.Share != "":
		return errors.New("with the endpoints of a cluster there is no embedded etcd to share")
	case strings.Contains(strings.Join(s.Endpoints, ""), "@"):
		return errors.New("an endpoint of etcd cannot hold a user or a password; use a certificate")
	}
	for _, address := range append(addresses, s.Share) {
		if address == "" {
			continue
		}
		if _, _, err := net.SplitHostPort(address); err != nil {
			return fmt.Errorf("%q is not a host and port such as 127.0.0.1:9350", address)
		}
		if err := access.CheckListen(address, s.ServerTLS, s.Insecure); err != nil {
			return err
		}
	}
	return nil
}

// Listen opens a listener that Close closes.
func (s *Site) Listen(address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	if access.CheckListen(address, s.ServerTLS, false) != nil {
		s.Log.Warn("anyone who can reach this address is trusted", "address", address)
	}
	s.closers = append(s.closers, func() { listener.Close() })
	return listener, nil
}

// Open starts or dials etcd, and has load read it.
func (s *Site) Open(ctx context.Context, load func(context.Context, *clientv3.Client) error) error {
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	client, err := s.connect(ctx)
	if err != nil {
		return err
	}
	if err = load(ctx, client); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("etcd at %s did not answer in %v; is a majority of it up, and do the TLS flags match?", strings.Join(s.Endpoints, ","), openTimeout)
	} else if err != nil {
		return fmt.Errorf("etcd: %w", err)
	}
	return nil
}

func (s *Site) connect(ctx context.Context) (client *clientv3.Client, err error) {
	if len(s.Endpoints) > 0 {
		if client, err = store.Dial(s.Endpoints, s.EtcdTLS); err == nil {
			s.closers = append(s.closers, func() { client.Close() })
		}
		return client, err
	}
	if s.server, err = Start(ctx, s.DataDir); err != nil {
		return nil, err
	}
	s.closers = append(s.closers, s.server.Close)
	if s.Share != "" {
		listener, err := s.Listen(s.Share)
		if err != nil {
			return nil, err
		}
		s.Shared = listener.Addr().String()
		s.server.Share(access.Limit(listener, s.Log), s.ServerTLS)
	}
	return s.server.Client, nil
}

// Watch returns nil once ctx ends, or an error once the embedded etcd has stopped.
func (s *Site) Watch(ctx context.Context) error {
	var stopped <-chan struct{}
	if s.server != nil {
		stopped = s.server.Stopped()
	}
	select {
	case <-ctx.Done():
		return nil
	case <-stopped:
		return errors.New("the embedded etcd has stopped")
	}
}

// Close undoes Listen and Open.
func (s *Site) Close() {
	for _, closer := range slices.Backward(s.closers) {
		closer()
	}
}
