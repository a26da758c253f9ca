package egress

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/bmp"
	"github.com/headgate/headgate/controlplane/egress/internal/flow"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const siteFile = `
asn: 64500
router-id: 192.0.2.100
listen: {bmp: "127.0.0.1:0", sflow: "127.0.0.1:0", ipfix: "127.0.0.1:0", http: "127.0.0.1:0"}
margin: 0
routers:
  - name: pr
    address: 127.0.0.1
    interfaces:
      - {name: pni, type: private, ifindex: 1, capacity: 10G, next-hops: [192.0.2.1]}
      - {name: ix, type: public, ifindex: 2, capacity: 10G, next-hops: [192.0.2.2]}
      - {name: transit, type: transit, ifindex: 3, capacity: 100G, next-hops: [192.0.2.3]}
`

// The peers of siteFile. Each number is the ifindex, and the end of the address and ASN.
const (
	pni = 1 + iota
	ix
	transit
)

// rig is a controller that does not run. The test gives it its input and the time.
type rig struct {
	testing.TB
	*Controller
	now time.Time
	// samples and counters come each second, unless silent is set.
	samples  []flow.Sample
	counters func() []flow.Counter
	silent   bool
}

// newRig takes pairs of old and new text for the file. Text with no old is added.
func newRig(t testing.TB, edits ...string) *rig {
	text := siteFile
	for pair := range slices.Chunk(edits, 2) {
		if !strings.Contains(text, pair[0]) {
			t.Fatalf("the file has no %q", pair[0])
		}
		text = strings.Replace(text, pair[0], pair[1], 1)
	}
	config, err := Parse("site.yaml", []byte(text))
	must(t, err)
	c, err := New(config, Options{})
	must(t, err)
	t.Cleanup(c.closeListeners)
	r := &rig{TB: t, Controller: c, now: time.Now()}
	r.connect()
	return r
}

func (r *rig) connect() { r.openFeed(r.routers[0], io.NopCloser(nil), r.now) }

func peerAt(n int) bmp.Peer {
	return bmp.Peer{Address: netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}), ASN: attr.ASN(64500 + n), ID: uint32(n)}
}

func (r *rig) tell(m bmp.Message) {
	m.PostPolicy = true
	r.takeBMP(r.routers[0], r.routers[0].feed, &m, r.now)
}

func nlri(prefixes []string) (list []attr.NLRI) {
	for _, p := range prefixes {
		list = append(list, attr.NLRI{Prefix: netip.MustParsePrefix(p)})
	}
	return list
}

func (r *rig) announceSet(from bmp.Peer, set attr.Set, prefixes ...string) {
	r.tell(bmp.Message{Kind: bmp.Routes, Peer: from, Update: attr.Update{Announced: []attr.Announcement{{Set: set, NLRI: nlri(prefixes)}}}})
}

func (r *rig) announce(n int, prefixes ...string) {
	r.announceSet(peerAt(n), attr.Set{NextHop: peerAt(n).Address, Path: attr.Sequence(peerAt(n).ASN)}, prefixes...)
}

func (r *rig) withdraw(n int, prefixes ...string) {
	r.tell(bmp.Message{Kind: bmp.Routes, Peer: peerAt(n), Update: attr.Update{Withdrawn: nlri(prefixes)}})
}

func sample(to string, gbps float64, output uint32, dscp uint8) flow.Sample {
	return flow.Sample{Destination: netip.MustParseAddr(to), Bytes: gbps * 1e9 / 8, Output: output, DSCP: dscp}
}

// overload puts 12 Gbit/s on the peering. Moving the first prefix relieves it.
func (r *rig) overload() {
	r.announce(pni, "198.51.100.0/24", "203.0.113.0/24")
	r.announce(transit, "0.0.0.0/0")
	r.samples = []flow.Sample{sample("198.51.100.1", 6, pni, 0), sample("203.0.113.1", 6, pni, 0)}
	r.run(1)
}

const relieved = "steering 198.51.100.1/32>pr/transit"

// run lets so many cycles pass.
func (r *rig) run(cycles int) {
	for range cycles {
		for range int(r.cfg.Cycle / time.Second) {
			d := flow.Datagram{Samples: r.samples}
			if r.now = r.now.Add(time.Second); r.counters != nil {
				d.Counters = r.counters()
			}
			if !r.silent {
				r.takeDatagram(inSFlow, r.routers[0], &d, r.now)
			}
		}
		r.cycle(r.now)
	}
}

// react does what the controller does between cycles, if it has been asked to.
func (r *rig) react() {
	select {
	case <-r.recheck:
		r.reconsider()
	default:
	}
}

// want compares the state, the overrides and the alarms. It passes over those about the session, since there is none.
func (r *rig) want(what, want string) {
	r.Helper()
	s := r.Status()
	got := string(s.State)
	for _, o := range s.Overrides {
		got += fmt.Sprint(" ", o.Prefix, ">", o.Interface)
	}
	for _, a := range s.Alarms {
		if a.Kind != alarmIneffective && (a.Kind != alarmMismatch || r.counters != nil) {
			got += strings.TrimSuffix(fmt.Sprint(" !", a.Kind, ":", a.Subject), ":")
		}
	}
	if wanted := r.routers[0].injector.Status().Wanted; got != want || (wanted != len(s.Overrides)) != (r.shadow && len(s.Overrides) > 0) {
		r.Fatalf("%s, with %d routes to inject:\n got  %s\n want %s", what, wanted, got, want)
	}
}
