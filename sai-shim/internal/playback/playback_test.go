package playback

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/sai-shim/internal/sai"
	"github.com/headgate/headgate/sai-shim/internal/sairedis"
)

// expand makes a recording of lines such as "c NEXT_HOP @4.1 TYPE=_IP". @4.1 is
// the first id of type 4, and a value that begins with _ is of the attribute's
// own enumeration. The keys of entries are PREFIX,ROUTER or IP,INTERFACE or a label or a MAC.
func expand(script string) string {
	script = regexp.MustCompile(`@(\w+)\.(\w)`).ReplaceAllString(script, "oid:0x${1}00000000000$2")
	var out strings.Builder
	for line := range strings.Lines(script) {
		words := strings.Fields(line)
		if len(words) > 2 {
			kind := words[1]
			first, second, _ := strings.Cut(words[2], ",")
			key := map[string]string{
				"ROUTE_ENTRY": `{"dest":"` + first + `","vr":"` + second + `"}`, "NEIGHBOR_ENTRY": `{"ip":"` + first + `","rif":"` + second + `"}`,
				"INSEG_ENTRY": `{"label":"` + first + `"}`, "FDB_ENTRY": `{"mac":"` + first + `"}`,
			}[kind]
			if key == "" {
				key = first
			}
			for i, attr := range words[3:] {
				name, _, _ := strings.Cut(attr, "=")
				words[3+i] = "SAI_" + kind + "_ATTR_" + strings.Replace(attr, "=_", "=SAI_"+kind+"_"+name+"_", 1)
			}
			if words[1], words[2] = "SAI_OBJECT_TYPE_"+kind+":"+key, ""; words[0] == "G" {
				words[1] = "SAI_STATUS_SUCCESS"
			}
		}
		if len(words) > 0 {
			fmt.Fprintf(&out, "2026-01-05.10:%02d:00.000000|%s\n", min(59, strings.Count(out.String(), "\n")), strings.Join(words, "|"))
		}
	}
	return out.String()
}

// table is a plane that spells each route as its ports and last MAC bytes.
type table struct {
	routes   map[string]string
	removed  []string
	admitted []fib.Port
	invalid  error
}

func (t *table) Apply(routes []fib.Route) {
	for _, r := range routes {
		if err := r.Validate(); err != nil {
			t.invalid = err
		}
		k, text := r.Key.String(), map[fib.Action]string{fib.Drop: " drop", fib.Local: " cpu"}[r.Action]
		for _, p := range r.Paths {
			text += fmt.Sprintf(" %d:%d", p.NextHop.Port, p.NextHop.MAC[5])
		}
		if t.routes[k] = k + text; r.Action == fib.Remove {
			delete(t.routes, k)
			t.removed = append(t.removed, k)
		}
	}
}

func (t *table) SetInterfaces(interfaces []fib.Interface) {
	t.admitted = nil
	for _, i := range interfaces {
		t.admitted = append(t.admitted, i.Port)
	}
}

func (*table) Capacity(fib.ResourceName) int { return 1000 }

func play(tb testing.TB, text string) (*table, Result, error) {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "sairedis.rec")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	r, err := sairedis.Read(tb.Context(), path)
	if err != nil {
		return nil, Result{}, err
	}
	plane := &table{routes: map[string]string{}}
	result, err := Play(tb.Context(), r, Options{Plane: plane})
	if plane.invalid != nil {
		tb.Fatal(plane.invalid)
	}
	return plane, result, err
}

const (
	boot = `
		a INIT_VIEW
		A SAI_STATUS_SUCCESS
		c SWITCH @21.0 INIT_SWITCH=true
		g SWITCH @21.0
		G SWITCH - DEFAULT_VIRTUAL_ROUTER_ID=@3.5 CPU_PORT=@1.1 PORT_LIST=4:@1.9,@1.8,@1.7,@1.6
	`
	applied = "a APPLY_VIEW\nA SAI_STATUS_SUCCESS\n"
	// The neighbour is 10.0.0.2, over the interface @6.1.
	neighbor = "c NEIGHBOR_ENTRY 10.0.0.2,@6.1 DST_MAC_ADDRESS=02:00:00:00:00:02\n"
	onPort   = "c ROUTER_INTERFACE @6.1 VIRTUAL_ROUTER_ID=@3.5 TYPE=_PORT PORT_ID=@1.8\n" + neighbor +
		"c NEXT_HOP @4.1 TYPE=_IP IP=10.0.0.2 ROUTER_INTERFACE_ID=@6.1\n"
	twoRoutes = boot + applied + onPort + "c ROUTE_ENTRY 10.1.0.0/16,@3.5 NEXT_HOP_ID=@4.1\nc ROUTE_ENTRY 10.2.0.0/16,@3.5 NEXT_HOP_ID=@1.1\n"
	again     = onPort + "c ROUTE_ENTRY 10.1.0.0/16,@3.5 NEXT_HOP_ID=@4.1\n"
	lag       = `
		c LAG @2.1 NULL=NULL
		c LAG_MEMBER @1b.1 LAG_ID=@2.1 PORT_ID=@1.7
		c LAG_MEMBER @1b.2 LAG_ID=@2.1 PORT_ID=@1.6
	`
	onLAG  = boot + lag + "c ROUTER_INTERFACE @6.1 VIRTUAL_ROUTER_ID=@3.5 TYPE=_PORT PORT_ID=@2.1\n" + neighbor
	onVLAN = boot + lag + `
		c VLAN @26.1 VLAN_ID=10
		c ROUTER_INTERFACE @6.1 VIRTUAL_ROUTER_ID=@3.5 TYPE=_VLAN VLAN_ID=@26.1
		g BRIDGE_PORT @3a.1
		G BRIDGE_PORT - PORT_ID=@1.9
		c BRIDGE_PORT @3a.2 PORT_ID=@2.1
		c VLAN_MEMBER @27.1 VLAN_ID=@26.1 BRIDGE_PORT_ID=@3a.1
		c VLAN_MEMBER @27.2 VLAN_ID=@26.1 BRIDGE_PORT_ID=@3a.2
	` + neighbor
	learned = `n fdb_event|[{"fdb_entry":"{\"mac\":\"02:00:00:00:00:02\"}","fdb_event":"SAI_FDB_EVENT_LEARNED",` +
		`"list":[{"id":"SAI_FDB_ENTRY_ATTR_BRIDGE_PORT_ID","value":"@3a.2"}]}]|`
)

var cases = []struct {
	name, script, routes string
	// counts are of the routes left, the objects not played and those assumed.
	counts            [3]int
	admitted, removed string
	warning           string
}{
	{name: "ports are numbered by the reply", script: twoRoutes, routes: "10.0.0.2/32 2:2, 10.1.0.0/16 2:2, 10.2.0.0/16 cpu", counts: [3]int{2}, admitted: "[2]"},
	{name: "a port that is down", script: boot + onPort + "s PORT @1.8 ADMIN_STATE=false", routes: "10.0.0.2/32 drop", admitted: "[]"},
	{name: "a port made again takes the free number", script: boot + "r PORT @1.9\nc PORT @1.a\n" + strings.ReplaceAll(onPort, "@1.8", "@1.a"), routes: "10.0.0.2/32 1:2"},
	{name: "a LAG", script: onLAG, routes: "10.0.0.2/32 3:2", admitted: "[3 4]"},
	{name: "a LAG loses a member", script: onLAG + "r LAG_MEMBER @1b.1", routes: "10.0.0.2/32 4:2", admitted: "[4]"},
	{name: "a LAG disables a member", script: onLAG + "s LAG_MEMBER @1b.1 EGRESS_DISABLE=true", routes: "10.0.0.2/32 4:2"},
	{name: "a LAG's port goes down", script: onLAG + "s PORT @1.7 ADMIN_STATE=false", routes: "10.0.0.2/32 4:2"},
	{name: "an empty LAG", script: onLAG + "r LAG_MEMBER @1b.1\nr LAG_MEMBER @1b.2", routes: "10.0.0.2/32 drop"},
	{name: "a VLAN", script: onVLAN, routes: "10.0.0.2/32 1:2", admitted: "[1 3 4]"},
	{name: "a VLAN with a learned MAC", script: onVLAN + learned, routes: "10.0.0.2/32 3:2"},
	{name: "a VLAN with a static MAC", script: onVLAN + "c FDB_ENTRY 02:00:00:00:00:02 BRIDGE_PORT_ID=@3a.2\nr LAG_MEMBER @1b.1", routes: "10.0.0.2/32 4:2"},
	{
		name: "a sub-port and a loopback", routes: "10.0.0.2/32 2:2, 10.0.0.3/32 2:3, 10.1.0.0/16 cpu", counts: [3]int{1}, admitted: "[2]",
		script: boot + onPort + `
			c ROUTER_INTERFACE @6.2 VIRTUAL_ROUTER_ID=@3.5 TYPE=_SUB_PORT PORT_ID=@1.8 OUTER_VLAN_ID=10
			c NEIGHBOR_ENTRY 10.0.0.3,@6.2 DST_MAC_ADDRESS=02:00:00:00:00:03
			c ROUTER_INTERFACE @6.3 VIRTUAL_ROUTER_ID=@3.5 TYPE=_LOOPBACK
			c ROUTE_ENTRY 10.1.0.0/16,@3.5 NEXT_HOP_ID=@6.3`,
	},
	{
		name: "an in-segment entry", routes: "10.0.0.2/32 2:2, label 100 in transit 2:2",
		script: boot + onPort + `
			c NEXT_HOP @4.2 TYPE=_MPLS IP=10.0.0.2 ROUTER_INTERFACE_ID=@6.1 LABELSTACK=1:200
			c INSEG_ENTRY 100 NUM_OF_POP=1 NEXT_HOP_ID=@4.2`,
	},
	{
		name: "another virtual router", routes: "10.1.0.0/16 drop", counts: [3]int{2, 5}, warning: "only the default virtual router is supported",
		script: boot + "c VIRTUAL_ROUTER @3.1\n" + strings.ReplaceAll(again, "@3.5", "@3.1") + "c ROUTE_ENTRY 10.1.0.0/16,@3.5",
	},
	{
		name: "a tunnel", routes: "10.0.0.2/32 2:2, 10.1.0.0/16 drop", counts: [3]int{1, 1}, warning: "since its next hop is not played",
		script: boot + again + "c NEXT_HOP @4.2 TYPE=_TUNNEL_ENCAP IP=10.5.0.1\ns ROUTE_ENTRY 10.1.0.0/16,@3.5 NEXT_HOP_ID=@4.2",
	},
	{name: "a next hop that never was", script: boot + "c ROUTE_ENTRY ::/0,@3.5 NEXT_HOP_ID=@4.1", routes: "::/0 drop", counts: [3]int{1}, warning: "does not exist"},
	{name: "a route made twice", script: boot + again + "c ROUTE_ENTRY 10.1.0.0/16,@3.5", routes: "10.0.0.2/32 2:2, 10.1.0.0/16 2:2", counts: [3]int{1}, warning: "the first stays"},
	{name: "a gearbox", script: boot + onPort + "c SWITCH @121.1 INIT_SWITCH=true", routes: "10.0.0.2/32 2:2"},
	{name: "a restart", script: twoRoutes + boot + again + applied, routes: "10.0.0.2/32 2:2, 10.1.0.0/16 2:2", counts: [3]int{1}, removed: "10.2.0.0/16", admitted: "[2]"},
	{name: "a restart to nothing", script: twoRoutes + boot + applied, removed: "10.0.0.2/32 10.1.0.0/16 10.2.0.0/16", admitted: "[]"},
	{name: "a restart with no view", script: twoRoutes + "c SWITCH @21.0 INIT_SWITCH=true", removed: "10.0.0.2/32 10.1.0.0/16 10.2.0.0/16"},
	{
		name: "a restart that fails", script: twoRoutes + boot + again + "a APPLY_VIEW\nA SAI_STATUS_FAILURE",
		routes: "10.0.0.2/32 2:2, 10.1.0.0/16 2:2, 10.2.0.0/16 cpu", counts: [3]int{2}, warning: "never applied",
	},
	{
		name: "a rotated file", counts: [3]int{3, 1, 5}, warning: "created before the recording starts",
		routes: "10.0.0.2/32 1:2, 10.1.0.0/16 2:7 2:8, 10.2.0.0/16 2:7, 10.4.0.0/16 cpu",
		script: neighbor + `
			c ROUTE_ENTRY 10.9.0.0/16,@3.9
			c NEXT_HOP_GROUP_MEMBER @2d.1 NEXT_HOP_GROUP_ID=@5.1 NEXT_HOP_ID=@4.7
			c NEXT_HOP_GROUP_MEMBER @2d.2 NEXT_HOP_GROUP_ID=@5.1 NEXT_HOP_ID=@4.8
			r NEXT_HOP_GROUP_MEMBER @2d.3
			c ROUTE_ENTRY 10.1.0.0/16,@3.5 NEXT_HOP_ID=@5.1
			s ROUTE_ENTRY 10.2.0.0/16,@3.5 NEXT_HOP_ID=@4.7
			r ROUTE_ENTRY 10.3.0.0/16,@3.5
			c ROUTE_ENTRY 10.4.0.0/16,@3.5 NEXT_HOP_ID=@1.1`,
	},
}

func TestPlay(t *testing.T) {
	for _, tc := range cases {
		t.Run(tc.name, func(t *testing.T) {
			plane, result, err := play(t, expand(tc.script))
			if err != nil {
				t.Fatal(err)
			}
			if got := strings.Join(slices.Sorted(maps.Values(plane.routes)), ", "); got != tc.routes {
				t.Errorf("the routes are %q, want %q", got, tc.routes)
			}
			if got := [3]int{result.Left[sai.TypeRoute], result.NotPlayed, result.Assumed}; got != tc.counts {
				t.Errorf("the counts are %v, want %v", got, tc.counts)
			}
			if got := strings.Join(plane.removed, " "); got != tc.removed {
				t.Errorf("%q were removed, want %q", got, tc.removed)
			}
			if got := fmt.Sprint(plane.admitted); tc.admitted != "" && got != tc.admitted {
				t.Errorf("ports %s admit frames, want %s", got, tc.admitted)
			}
			if got := fmt.Sprint(result.Warnings); !strings.Contains(got, tc.warning) || tc.warning == "" && got != "[]" {
				t.Errorf("the warnings are %s, want %q", got, tc.warning)
			}
		})
	}
}

// FuzzPlay wants no panic and no route that the data plane would refuse. The
// order draws lines from all the cases, so that most recordings are well formed.
func FuzzPlay(f *testing.F) {
	var lines []string
	for _, tc := range cases {
		f.Add(expand(tc.script), []byte(tc.name))
		for line := range strings.Lines(tc.script) {
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	slices.Sort(lines)
	lines = slices.Compact(lines)
	f.Fuzz(func(t *testing.T, text string, order []byte) {
		for _, n := range order {
			line := lines[int(n&127)%len(lines)]
			if n > 127 && strings.HasPrefix(line, "c ") {
				line = "r" + line[1:]
			}
			text += expand(line)
		}
		if _, _, err := play(t, text); err != nil && !strings.Contains(err.Error(), "sairedis.rec:") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
