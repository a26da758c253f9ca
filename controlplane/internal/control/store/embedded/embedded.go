// Package embedded runs an etcd of one member in this process. It is apart from
// package store because it is slow to compile.
package embedded

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"

	"go.etcd.io/etcd/client/pkg/v3/fileutil"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3rpc"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/headgate/headgate/internal/access"
)

// Server is a running etcd. It has no socket unless it is shared, and no peers to call.
type Server struct {
	Client *clientv3.Client
	lock   *fileutil.LockedFile
	etcd   *embed.Etcd
	shared *grpc.Server
}

// Start opens or makes the data in a folder. If that can later not be written, the process says so and exits.
func Start(ctx context.Context, dir string) (_ *Server, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	s := new(Server)
	// Left to itself, etcd waits in silence for the other process to end.
	if s.lock, err = fileutil.TryLockFile(filepath.Join(dir, "lock"), os.O_WRONLY|os.O_CREATE, 0o600); errors.Is(err, fileutil.ErrLocked) {
		return nil, fmt.Errorf("%s is in use by another controller", dir)
	} else if err != nil {
		return nil, err
	}
	words, opened := lastWords{dir, make(chan error), make(chan struct{})}, make(chan error, 1)
	go func() { opened <- s.open(ctx, filepath.Join(dir, "etcd"), words) }()
	select {
	case err = <-words.starting: // etcd is stuck with its files, so the lock stays too
	case err = <-opened:
		close(words.running)
		if err == nil {
			return s, nil
		}
		s.Close()
	}
	return nil, fmt.Errorf("the store in %s: %w", dir, err)
}

func (s *Server) open(ctx context.Context, dir string, words lastWords) (err error) {
	defer func() {
		if damage := recover(); damage != nil { // which is how etcd meets some bad files
			err = fmt.Errorf("%v", damage)
		}
	}()
	if err := checkWhole(dir); err != nil {
		return err
	}
	if s.etcd, err = embed.StartEtcd(config(dir, words)); err != nil {
		return err
	}
	select {
	case <-s.etcd.Server.ReadyNotify():
	case <-s.etcd.Server.StopNotify():
		return errors.New("it stopped while starting")
	case <-ctx.Done():
		return ctx.Err()
	}
	s.Client = v3client.New(s.etcd.Server)
	return s.endSessions(ctx)
}

func config(dir string, words lastWords) *embed.Config {
	c := embed.NewConfig()
	c.Name, c.Dir = "headgate", dir
	c.ListenClientUrls, c.ListenPeerUrls, c.AdvertiseClientUrls = nil, nil, nil
	c.AdvertisePeerUrls = []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}} // a member must have one
	c.InitialCluster = c.InitialClusterFromName(c.Name)
	c.EnableGRPCGateway = false
	c.TickMs, c.ElectionMs = 50, 250 // it only ever elects itself
	c.AutoCompactionMode, c.AutoCompactionRetention = embed.CompactorModePeriodic, "5m"
	c.SnapshotCount, c.SnapshotCatchUpEntries = 500, 10 // the log is in memory, and nobody has to catch up
	c.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.NewNop().WithOptions(zap.WithFatalHook(words), zap.WithPanicHook(words)))
	return c
}

// endSessions saves a restart from waiting out the lease of the process before it.
func (s *Server) endSessions(ctx context.Context) error {
	answer, err := s.Client.Leases(ctx)
	if err != nil {
		return err
	}
	for _, lease := range answer.Leases {
		_, _ = s.Client.Revoke(ctx, lease.ID) // it may just have expired
	}
	return nil
}

// Share serves other processes until Close. Under mutual TLS, only controllers get in.
func (s *Server) Share(listener net.Listener, security *tls.Config) {
	s.shared = v3rpc.Server(s.etcd.Server, access.Only(security, access.Controller), nil)
	go s.shared.Serve(listener) //nolint:errcheck // it ends with Close
}

// Stopped is closed once etcd no longer runs.
func (s *Server) Stopped() <-chan struct{} { return s.etcd.Server.StopNotify() }

// Close stops it.
func (s *Server) Close() {
	if s.shared != nil {
		s.shared.Stop()
	}
	if s.Client != nil {
		s.Client.Close()
	}
	if s.etcd != nil {
		s.etcd.Close()
	}
	s.lock.Close()
}
