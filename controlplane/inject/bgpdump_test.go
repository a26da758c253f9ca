//go:build interop

package inject

import (
	"bytes"
	"net/netip"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/publicdata"
)

func TestTheSwitchHoldsWhatBgpdumpReadsInTheRISFile(t *testing.T) {
	path := publicdata.Path(t, "mrt/ris.rrc06.updates.1427846400.gz")
	r := startReplay(t, path, Options{})

	// The configuration's comments say which neighbour stands for which next hop.
	macs, want := map[string]string{}, map[netip.Prefix]string{}
	for _, m := range regexp.MustCompile(`address: "(.+)", mac: "(.+)"} # for (.+)`).FindAllStringSubmatch(r.config, -1) {
		neighbor := netip.MustParseAddr(m[1])
		macs[m[3]], want[netip.PrefixFrom(neighbor, neighbor.BitLen())] = m[2], m[2]
		want[netip.PrefixFrom(neighbor.Prev(), neighbor.BitLen())] = "to_cpu"
	}
	recorded := readWithBgpdump(t, path)
	for prefix, nextHop := range recorded {
		want[prefix] = macs[nextHop]
	}

	got := readSwitch(t, r.target.Address())
	for prefix, mac := range want {
		if got[prefix] != mac || mac == "" {
			t.Errorf("%s leads to %q, want %q", prefix, got[prefix], mac)
		}
	}
	if len(got) != len(want) || len(recorded) < 100 {
		t.Errorf("the switch has %d routes, want %d", len(got), len(want))
	}
	t.Logf("%d recorded prefixes over %d next hops", len(recorded), len(macs))
}

// readWithBgpdump returns the next hop of each prefix that the file leaves.
func readWithBgpdump(t *testing.T, path string) map[netip.Prefix]string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "bgpdump", "-m", path).Output()
	if err != nil {
		t.Fatalf("bgpdump, from Debian's package of that name: %v", err)
	}
	nextHops, from := map[netip.Prefix]string{}, map[netip.Prefix]string{}
	for line := range strings.Lines(string(out)) {
		field := strings.Split(strings.TrimSpace(line), "|")
		kind, peer := field[2], field[3]
		if kind == "STATE" {
			for prefix := range nextHops {
				if from[prefix] == peer && field[5] == "6" {
					delete(nextHops, prefix)
				}
			}
			continue
		}
		prefix := netip.MustParsePrefix(field[5])
		if other, ok := from[prefix]; ok && other != peer {
			t.Fatalf("two peers speak of %s, and this reading selects no paths", prefix)
		}
		if from[prefix] = peer; kind == "W" {
			delete(nextHops, prefix)
		} else {
			nextHops[prefix] = field[8]
		}
	}
	return nextHops
}

// readSwitch follows each route through the tables to a MAC address or a last action.
func readSwitch(t *testing.T, address string) map[netip.Prefix]string {
	t.Helper()
	c := testbed.Dial(t, address)
	entries := func(table string) []*p4rt.Entity { return c.Read(c.Entry(table, nil)) }
	widen := func(value []byte, size int) []byte { return append(make([]byte, size-len(value)), value...) }
	is := func(a *p4rt.Action, name string) bool { return a.GetActionId() == c.Call(name).GetActionId() }
	tables := map[string][]*p4rt.Entity{"to_class": entries("classes"), "to_next_hop": entries("next_hops")}

	var follow func(*p4rt.TableEntry) string
	follow = func(entry *p4rt.TableEntry) string {
		action := entry.GetAction().GetAction()
		for name, table := range tables {
			for _, e := range table {
				if is(action, name) && bytes.Equal(e.GetTableEntry().GetMatch()[0].GetExact().GetValue(), action.GetParams()[0].GetValue()) {
					return follow(e.GetTableEntry())
				}
			}
		}
		switch {
		case is(action, "set_next_hop"):
			return fib.MAC(widen(action.GetParams()[1].GetValue(), 6)).String()
		case is(action, "to_cpu"):
			return "to_cpu"
		}
		return entry.GetAction().String()
	}

	routes := map[netip.Prefix]string{}
	for table, size := range map[string]int{"ipv4_routes": 4, "ipv6_routes": 16} {
		for _, e := range entries(table) {
			var lpm *p4rt.FieldMatch_LPM // nil for a default route
			for _, m := range e.GetTableEntry().GetMatch() {
				lpm = m.GetLpm()
			}
			network, _ := netip.AddrFromSlice(widen(lpm.GetValue(), size))
			routes[netip.PrefixFrom(network, int(lpm.GetPrefixLen()))] = follow(e.GetTableEntry())
		}
	}
	return routes
}
