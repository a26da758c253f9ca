//go:build interop && linux

package interop

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"sync"
	"testing"
	"text/template"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/gnmitree"
)

// hub is the agent on the embedded switch, between the routers. BGP runs over
// the kernel's links; the switch has an in-memory port with each link's number.
type hub struct {
	t       *testing.T
	Routers []*router
	Links   []int
	Target  string

	dir      string
	embedded *softswitch.Switch
	api      *agentapi.Client
	stop     func()
}

func newHub(t *testing.T, routers ...*router) *hub {
	h := &hub{t: t, Routers: routers, dir: t.TempDir()}
	for _, r := range routers {
		h.Links = append(h.Links, r.links()...)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	h.Target = listener.Addr().String()
	h.embedded, err = softswitch.New(softswitch.Config{})
	must(t, err)
	t.Cleanup(h.background(func() error { return h.embedded.Serve(listener) }, h.embedded.Close))
	h.start()
	return h
}

// background starts run, and returns a function that ends it and waits.
func (h *hub) background(run func() error, end func()) func() {
	var running sync.WaitGroup
	running.Go(func() {
		if err := run(); err != nil {
			h.t.Error(err)
		}
	})
	return func() { end(); running.Wait() }
}

func (h *hub) start() {
	t := h.t
	var text bytes.Buffer
	must(t, template.Must(template.ParseFiles("testdata/agent.yaml")).Execute(&text, h))
	config, err := agent.ParseConfig(filepath.Join(h.dir, "agent.yaml"), text.Bytes())
	must(t, err)
	a, err := agent.New(config, agent.Options{Logger: slog.New(slog.NewTextHandler(t.Output(), nil))})
	must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	h.stop = h.background(func() error { return a.Run(ctx) }, cancel)
	t.Cleanup(h.stop)
	api, err := agentapi.Dial(ctx, a.Addresses().API, nil)
	must(t, err)
	t.Cleanup(func() { api.Close() })
	h.api = api
}

func (h *hub) peers() []agentapi.Peer {
	peers, err := gnmitree.All[agentapi.Peer](h.t.Context(), h.api, gnmitree.At(agentapi.PeersPath))
	must(h.t, err)
	return peers
}

func (h *hub) route(prefix string) agentapi.Route {
	route, err := gnmitree.One[agentapi.Route](h.t.Context(), h.api, gnmitree.At(agentapi.RoutesPath).Keyed("prefix", prefix))
	if !errors.Is(err, gnmitree.ErrNotFound) {
		must(h.t, err)
	}
	return route
}

func (h *hub) paths(prefix string) []rib.PathStatus {
	if route := h.route(prefix); route.BGP != nil {
		return route.BGP.Paths
	}
	return nil
}

// forwards returns what the switch holds, as link:weight in lowest terms.
func (h *hub) forwards(prefix string) string {
	weights := map[string]uint64{}
	if f := h.route(prefix).Forwarding; f != nil && f.Installed {
		for _, share := range f.NextHops {
			weights[fmt.Sprint(share.Port)] += share.InstalledWeight
		}
	}
	return ratio(weights)
}

func (h *hub) writes() uint64 { return h.embedded.Usage().Updates }

// wantSplit sends flows through the switch to a router's prefix; a quarter should take its narrow link.
func (h *hub) wantSplit(r *router) {
	const flows, slack = 2000, 100 // over five standard deviations
	out := map[fib.Port]int{}
	for flow := range uint32(flows) {
		frame := gopacket.NewSerializeBuffer()
		must(h.t, gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
			&layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 2, 0x11}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 1, 0x11}, EthernetType: layers.EthernetTypeIPv4},
			&layers.IPv4{
				Version: 4, TTL: 64, Protocol: layers.IPProtocolNoNextHeader,
				SrcIP: binary.BigEndian.AppendUint32(nil, 198<<24|18<<16|flow), DstIP: netip.MustParsePrefix(r.prefix4()).Addr().Next().AsSlice(),
			}))
		for _, f := range h.embedded.Inject(11, frame.Bytes()) {
			out[f.Port]++
		}
	}
	narrow, wide := out[fib.Port(r.links()[0])], out[fib.Port(r.links()[1])]
	if narrow+wide != flows || narrow < flows/4-slack || narrow > flows/4+slack {
		h.t.Errorf("%d flows to %s left by ports %v", flows, r.Name, out)
	}
}
