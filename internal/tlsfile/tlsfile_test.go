package tlsfile_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/headgate/headgate/internal/tlsfile"
	"github.com/headgate/headgate/internal/tlsfile/tlstest"
)

func handshake(t *testing.T, server, client tlsfile.Files) error {
	t.Helper()
	serverConfig, serverErr := server.Server()
	clientConfig, clientErr := client.Client()
	listener, listenErr := net.Listen("tcp", "127.0.0.1:0")
	if err := errors.Join(serverErr, clientErr, listenErr); err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	served := make(chan error)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			err = tls.Server(conn, serverConfig).HandshakeContext(t.Context())
			conn.Close()
		}
		served <- err
	}()
	conn, err := tls.Dial("tcp", listener.Addr().String(), clientConfig)
	if err == nil {
		_, _ = io.Copy(io.Discard, conn)
		conn.Close()
	}
	return errors.Join(err, <-served)
}

func TestWhoIsAdmitted(t *testing.T) {
	ours, theirs := tlstest.Files(t), tlstest.Files(t)
	for name, c := range map[string]struct {
		server, client tlsfile.Files
		ok             bool
	}{
		"mutual":                 {ours, ours, true},
		"server only":            {tlsfile.Files{Cert: ours.Cert, Key: ours.Key}, tlsfile.Files{CA: ours.CA}, true},
		"no client certificate":  {ours, tlsfile.Files{CA: ours.CA}, false},
		"foreign client":         {ours, tlsfile.Files{CA: ours.CA, Cert: theirs.Cert, Key: theirs.Key}, false},
		"foreign server":         {theirs, ours, false},
		"server of another name": {ours, tlsfile.Files{CA: ours.CA, Cert: ours.Cert, Key: ours.Key, ServerName: "other.example"}, false},
	} {
		if err := handshake(t, c.server, c.client); (err == nil) != c.ok {
			t.Errorf("%s: handshake gave %v; want success = %v", name, err, c.ok)
		}
	}
}

func TestBadFilesAreNamed(t *testing.T) {
	good := tlstest.Files(t)
	for want, files := range map[string]tlsfile.Files{
		"needs a certificate":      {CA: good.CA},
		"one of them is missing":   {Cert: good.Cert},
		"absent.pem":               {Cert: "absent.pem", Key: good.Key},
		"holds no PEM certificate": {CA: good.Key, Cert: good.Cert, Key: good.Key},
	} {
		if _, err := files.Server(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v; want %q", files, err, want)
		}
	}
}
