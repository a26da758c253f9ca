//go:build interop && linux

package egress

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

const beController = "be-controller"

// The test binary doubles as the controller, so that a test can kill it.
func init() {
	if len(os.Args) != 3 || os.Args[1] != beController {
		return
	}
	config, err := Load(os.Args[2])
	var c *Controller
	if err == nil {
		c, err = New(config, Options{Logger: slog.Default()})
	}
	if err == nil {
		err = c.Run(context.Background())
	}
	fmt.Println(err)
	os.Exit(1)
}

// frrSite is FRR between a server, which also has the controller, and two peers. Each is in a namespace of its own.
//
//	server 192.0.2.2 -- router -- pni 192.0.2.6
//	                          \-- transit 192.0.2.10
type frrSite struct {
	*testing.T
	dir                          string
	server, router, pni, transit *namespace.Namespace
	frr                          *daemon.Daemon
	// leaked is set when a peer is sent a prefix that no peer announced.
	leaked atomic.Pointer[netip.Prefix]
	// packetRate is packets a second.
	packetRate atomic.Int64
}

var (
	shared   = netip.MustParsePrefix("198.51.100.0/24")
	peerOnly = netip.MustParsePrefix("2001:db8:100::/120")
	anywhere = netip.MustParsePrefix("::/0")
)

// end returns the nth address of the links in the family of a prefix: 192.0.2.N or 2001:db8::N.
func end(n int, like netip.Prefix) netip.Addr {
	if like.Addr().Is4() {
		return netip.AddrFrom4([4]byte{192, 0, 2, byte(n)})
	}
	return netip.MustParseAddr(fmt.Sprintf("2001:db8::%x", n))
}

const serverEnd, pniEnd, transitEnd = 2, 6, 10

// newCabledSite has nothing running yet.
func newCabledSite(t *testing.T) *frrSite {
	s := &frrSite{T: t, dir: t.TempDir()}
	for _, n := range []**namespace.Namespace{&s.server, &s.router, &s.pni, &s.transit} {
		var err error
		*n, err = namespace.New()
		must(t, err)
		t.Cleanup((*n).Close)
	}
	for i, far := range []*namespace.Namespace{s.server, s.pni, s.transit} {
		name := []string{"server", "pni", "transit"}[i]
		must(t, namespace.Cable(namespace.End{In: s.router, Name: name}, namespace.End{In: far, Name: "up"}))
		must(t, s.router.AddAddresses(name, netip.PrefixFrom(end(4*i+1, shared), 30), netip.PrefixFrom(end(4*i+1, peerOnly), 126)))
		must(t, far.AddAddresses("up", netip.PrefixFrom(end(4*i+2, shared), 30), netip.PrefixFrom(end(4*i+2, peerOnly), 126)))
	}
	must(t, s.router.Tune(map[string]int{"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1}))
	for _, family := range []netip.Prefix{shared, peerOnly} {
		must(t, s.server.RouteAdd(&netlink.Route{Gw: end(serverEnd-1, family).AsSlice()}))
	}
	return s
}

func newFRRSite(t *testing.T) *frrSite {
	s := newCabledSite(t)
	config, err := os.ReadFile("testdata/frr.conf")
	must(t, err)
	s.frr, err = daemon.StartFRR(t.Context(), s.router, filepath.Join(s.dir, "frr"), string(config), nil, "bmp")
	must(t, err)
	t.Cleanup(s.frr.Stop)
	return s
}

// peer opens a session from a namespace, and announces prefixes with a path.
func (s *frrSite) peer(in *namespace.Namespace, at int, path attr.Path, prefixes ...netip.Prefix) (client *bgp.Client) {
	own := end(at, shared)
	await(s.T, "a session from "+own.String(), func() bool {
		return nil == in.Do(func() (err error) {
			client, err = bgp.Dial(s.Context(), bgp.ClientConfig{
				Remote: netip.AddrPortFrom(own.Prev(), 179), ASN: path.First(), RouterID: own,
				OnUpdate: func(u *attr.Update) {
					for _, a := range u.Announced {
						for _, n := range a.NLRI {
							if n.Prefix != shared && n.Prefix != peerOnly && n.Prefix != anywhere {
								s.leaked.Store(&n.Prefix)
							}
						}
					}
				},
			})
			return err
		})
	})
	s.Cleanup(func() { client.Abort(); <-client.Done() })
	for _, prefix := range prefixes {
		must(s, client.Announce(&attr.Set{NextHop: end(at, prefix), Path: path}, attr.NLRI{Prefix: prefix}))
	}
	must(s, client.EndOfRIB())
	return client
}

// start runs a program with a file as its last argument, and shows its output if the test fails.
func (s *frrSite) start(in *namespace.Namespace, content string, args ...string) *namespace.Process {
	dir := s.TempDir()
	file := filepath.Join(dir, "conf")
	must(s, os.WriteFile(file, []byte(content), 0o600))
	output, err := os.Create(filepath.Join(dir, "output"))
	must(s, err)
	_, err = exec.LookPath(args[0])
	must(s, err)
	// pmacct forks. In a process namespace its children end with it.
	p, err := in.Start(namespace.Program{Args: append(args, file), Dir: dir, Output: output, DropsRoot: args[1] != beController})
	must(s, err)
	s.Cleanup(func() {
		p.Kill()
		output.Close()
		if text, _ := os.ReadFile(output.Name()); s.Failed() {
			s.Logf("%s:\n%s", args[0], text)
		}
	})
	return p
}

func (s *frrSite) startController(config string) *namespace.Process {
	self, err := os.Executable()
	must(s, err)
	return s.start(s.server, config, self, beController)
}

func (s *frrSite) link(name string) *netlink.LinkAttrs {
	link, err := s.router.LinkByName(name)
	must(s, err)
	return link.Attrs()
}

// status is empty while the controller does not answer.
func (s *frrSite) status() (status Status) {
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, address string) (net.Conn, error) { return s.server.Dial(ctx, address) },
	}}
	if response, err := client.Get("http://" + DefaultHTTP + statusPath); err == nil {
		defer response.Body.Close()
		must(s, json.NewDecoder(response.Body).Decode(&status))
	}
	return status
}

// routesVia counts the router's kernel routes through a link that lie in one of some prefixes.
func (s *frrSite) routesVia(link string, within ...netip.Prefix) (n int) {
	list, err := s.router.RouteList(nil, netlink.FAMILY_ALL)
	if err != nil { // the table changed under the dump
		return -1
	}
	index := s.link(link).Index
	for _, r := range list {
		first, _ := netip.AddrFromSlice(r.Dst.IP)
		if r.Gw != nil && r.LinkIndex == index && slices.ContainsFunc(within, func(p netip.Prefix) bool { return p.Contains(first.Unmap()) }) {
			n++
		}
	}
	return n
}

// detours counts the overrides that the router forwards by.
func (s *frrSite) detours() int { return s.routesVia("transit", shared, peerOnly) }

const (
	frameBytes = 1000
	hosts      = 32
)

// send has the server send evenly to hosts in both prefixes, at the site's packet rate.
func (s *frrSite) send() {
	var conn *net.UDPConn
	must(s, s.server.Do(func() (err error) { conn, err = net.ListenUDP("udp", nil); return err }))
	var done sync.WaitGroup
	s.Cleanup(func() { done.Wait(); conn.Close() })
	done.Go(func() {
		payload, owed, last := make([]byte, frameBytes), 0.0, time.Now()
		for sent := 0; s.Context().Err() == nil; time.Sleep(2 * time.Millisecond) {
			now := time.Now()
			for owed, last = owed+now.Sub(last).Seconds()*float64(s.packetRate.Load()), now; owed >= 1; owed, sent = owed-1, sent+1 {
				// The order is mixed, so that a sampler with a fixed stride sees every host.
				host := (sent + sent/hosts) % hosts
				to := []netip.Prefix{shared, peerOnly}[host%2].Addr().AsSlice()
				to[len(to)-1] = byte(1 + host/2*16)
				address, _ := netip.AddrFromSlice(to)
				_, _ = conn.WriteToUDPAddrPort(payload[:frameBytes-42-20*(host%2)], netip.AddrPortFrom(address, 9)) // the router's counters tell
			}
		}
	})
}

// pniShare is the part of the next so many frames out of the router that take the private peering.
func (s *frrSite) pniShare(frames uint64) float64 {
	sent := func() (pni, all uint64) {
		pni = s.link("pni").Statistics.TxBytes
		return pni, pni + s.link("transit").Statistics.TxBytes
	}
	pniBefore, before := sent()
	pni, all := pniBefore, before
	await(s.T, "traffic leaves the router", func() bool { pni, all = sent(); return all-before >= frames*frameBytes })
	return float64(pni-pniBefore) / float64(all-before)
}
