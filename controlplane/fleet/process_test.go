package fleet_test

import (
	"bufio"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/goleak"
	"go.uber.org/zap"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/internal/tlsfile"
)

const childVariable = "FLEET_TEST_CHILD"

// child is what a copy of the test program is to be: a controller, or a member of an etcd cluster.
type child struct {
	Controller fleet.Config
	TLS        tlsfile.Files
	Member     *member
}

type member struct{ Name, Dir, Client, Peer, Cluster string }

func TestMain(m *testing.M) {
	var c child
	if json.Unmarshal([]byte(os.Getenv(childVariable)), &c) != nil {
		_ = flag.Set("test.parallel", "8") // the tests mostly wait, for timeouts and elections
		goleak.VerifyTestMain(m, goleak.IgnoreCurrent())
		return
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // it ends with the parent
		os.Exit(0)
	}()
	fmt.Fprintln(os.Stderr, c.run())
	os.Exit(1)
}

func (c child) run() (err error) {
	if m := c.Member; m != nil {
		config := embed.NewConfig()
		config.Name, config.Dir, config.InitialCluster, config.EnableGRPCGateway = m.Name, m.Dir, m.Cluster, false
		config.ListenClientUrls, config.ListenPeerUrls = []url.URL{{Scheme: "http", Host: m.Client}}, []url.URL{{Scheme: "http", Host: m.Peer}}
		config.AdvertiseClientUrls, config.AdvertisePeerUrls = config.ListenClientUrls, config.ListenPeerUrls
		config.TickMs, config.ElectionMs, config.ZapLoggerBuilder = 50, 500, embed.NewZapLoggerBuilder(zap.NewNop())
		etcd, err := embed.StartEtcd(config)
		if err != nil {
			return err
		}
		fmt.Println("{}")
		return <-etcd.Err()
	}
	if c.Controller.ServerTLS, err = c.TLS.Server(); err != nil {
		return err
	}
	if c.Controller.AgentTLS, err = c.TLS.Client(); err != nil {
		return err
	}
	controller, err := fleet.New(context.Background(), c.Controller)
	if err != nil {
		return err
	}
	if err := json.NewEncoder(os.Stdout).Encode(controller.Addresses()); err != nil {
		return err
	}
	return controller.Run(context.Background())
}

type process struct {
	fleet.Addresses
	// kill sends SIGKILL.
	kill func()
}

func spawn(tb testing.TB, c child) process {
	tb.Helper()
	text, err := json.Marshal(c) //nolint:staticcheck // its settings of TLS are nil
	must(tb, err)
	program, err := os.Executable()
	must(tb, err)
	cmd, errors := exec.Command(program), new(transcript)
	cmd.Env, cmd.Stderr = append(os.Environ(), childVariable+"="+string(text)), errors
	_, err = cmd.StdinPipe()
	must(tb, err)
	out, err := cmd.StdoutPipe()
	must(tb, err)
	must(tb, cmd.Start())
	p := process{kill: sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		if strings.TrimSpace(errors.String()) != "" {
			tb.Errorf("a child process said:\n%s", errors)
		}
	})}
	tb.Cleanup(p.kill)
	line, err := bufio.NewReader(out).ReadBytes('\n')
	must(tb, err)
	must(tb, json.Unmarshal(line, &p.Addresses))
	return p
}

// startCluster returns three members, and their endpoints.
func startCluster(tb testing.TB) (members []process, endpoints []string) {
	var all []member
	var cluster []string
	for _, name := range []string{"m1", "m2", "m3"} {
		m := member{Name: name, Dir: tb.TempDir(), Client: testbed.LastingAddress(tb), Peer: testbed.LastingAddress(tb)}
		all, cluster, endpoints = append(all, m), append(cluster, name+"=http://"+m.Peer), append(endpoints, m.Client)
	}
	for _, m := range all {
		m.Cluster = strings.Join(cluster, ",")
		members = append(members, spawn(tb, child{Member: &m}))
	}
	return members, endpoints
}
