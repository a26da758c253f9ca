package linkstate_test

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
	"github.com/headgate/headgate/controlplane/linkstate"
)

// layout is a fabric on loopback. Router N is named ASN, speaks from 127.0.1.N, and is its neighbours' next hop as 10.99.0.N.
type layout struct {
	links [][2]int
	// sameAS puts a router into the AS of another, and vertex also into its vertex.
	sameAS, vertex map[int]int
	// settings is further keys of the fabric's file, and timers of its timers.
	settings, timers string
	// edit changes a router's configuration.
	edit func(router int, text string) string
}

type rig struct {
	layout
	t         *testing.T
	routers   int
	listeners map[int]net.Listener
	fabric    *linkstate.Fabric
	// cut has links, the lower router first, and with 0 as the first a router's sessions to the controllers.
	cut map[[2]int]bool
}

func newRig(t *testing.T, l layout) *rig {
	if runtime.GOOS != "linux" {
		t.Skip("SKIPPED: routers speak from all over 127.0.0.0/8, which only Linux has without set-up")
	}
	t.Parallel()
	r := &rig{layout: l, t: t, listeners: map[int]net.Listener{}, cut: map[[2]int]bool{}}
	for _, link := range l.links {
		r.routers = max(r.routers, link[1])
	}
	for n := 1; n <= r.routers; n++ {
		listener, err := bgp.Listen(t.Context(), fmt.Sprintf("127.0.1.%d:0", n))
		must(t, err)
		t.Cleanup(func() { listener.Close() })
		r.listeners[n] = listener
	}
	r.fabric = r.load(l.timers)
	return r
}

func (r *rig) load(timers string) *linkstate.Fabric {
	text := fmt.Sprintf("%s\ntimers: {hold: 90, retry: 100ms, quiet: 50ms, %s}\n", r.settings, cmp.Or(timers, "wave: 0, receipt: 60")) +
		"controllers: [{name: primary, address: 127.0.2.1}, {name: backup, address: 127.0.2.2}]\ndevices:\n"
	for n := 1; n <= r.routers; n++ {
		text += fmt.Sprintf("  - {name: AS%d, address: 127.0.1.%[1]d, port: %d, asn: %d, vertex: AS%d}\n", n, r.port(n), r.asn(n), cmp.Or(r.vertex[n], n))
	}
	fabric, err := linkstate.LoadFabric(writeFile(r.t, "fabric.yaml", text))
	must(r.t, err)
	return fabric
}

func (r *rig) port(n int) uint16 {
	return netip.MustParseAddrPort(r.listeners[n].Addr().String()).Port()
}

func (r *rig) asn(n int) int { return 65000 + cmp.Or(r.sameAS[n], r.vertex[n], n) }

func (l layout) neighbors(n int) (list []int) {
	for _, link := range l.links {
		if slices.Contains(link[:], n) {
			list = append(list, link[0]+link[1]-n)
		}
	}
	return list
}

func hopsOf(n int) [2]netip.Addr {
	return [2]netip.Addr{netip.AddrFrom4([4]byte{10, 99, 0, byte(n)}), netip.AddrFrom16([16]byte{0xfd, 0x99, 15: byte(n)})}
}

// config is the printed policy, with the router's own prefixes and peers added.
func (r *rig) config(n int) string {
	text, err := r.fabric.Policy(fmt.Sprint("AS", n), "headgate", nil)
	must(r.t, err)
	text = strings.ReplaceAll(text, "passive: true", fmt.Sprintf("passive: true, disabled: %t", r.cut[[2]int{0, n}]))
	for _, prefix := range prefixesOf(n) {
		text = strings.Replace(text, "originate:\n", fmt.Sprintf("originate:\n  - {prefix: %q, discard: true}\n", prefix), 1)
	}
	for _, m := range r.neighbors(n) {
		kind := "export: linkstate"
		if r.asn(m) == r.asn(n) {
			kind = "next-hop-self: true, add-path: both"
		}
		text += fmt.Sprintf("  - {address: 127.0.1.%d, port: %d, local-address: 127.0.1.%d, asn: %d, passive: %t, disabled: %t, connect-retry: 100ms, next-hop-ipv4: %s, next-hop-ipv6: %q, %s}\n",
			m, r.port(m), n, r.asn(m), n > m, r.cut[[2]int{min(n, m), max(n, m)}], hopsOf(n)[0], hopsOf(n)[1], kind)
	}
	text += fmt.Sprintf("asn: %d\nrouter-id: 10.255.0.%d\n", r.asn(n), n)
	if r.edit != nil {
		return r.edit(n, text)
	}
	return text
}

type controller struct {
	*client
	linkstate.Addresses
	stop func()
}

// control starts a controller, by default the primary with an etcd of its own.
func (r *rig) control(config linkstate.Config) *controller {
	config.Fabric, config.API, config.Name = cmp.Or(config.Fabric, r.fabric), "127.0.0.1:0", cmp.Or(config.Name, "primary")
	config.Logger = slog.New(slog.NewTextHandler(r.t.Output(), nil)).With("controller", config.Name)
	if config.Etcd == nil && config.DataDir == "" {
		config.DataDir = r.t.TempDir()
	}
	c, err := linkstate.New(r.t.Context(), config)
	must(r.t, err)
	return &controller{&client{r.t, "http://" + c.Addresses().API, &http.Client{Transport: new(http.Transport)}}, c.Addresses(), testbed.Background(r.t, c.Run)}
}
