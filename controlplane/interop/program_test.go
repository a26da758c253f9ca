//go:build interop && linux

package interop

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/runner/daemon"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
	"github.com/headgate/headgate/internal/publicdata"
)

// withProgram takes a site from a P4Info to BGP through the program. Port N leads to FRR, which has 20.0.N.1.
func withProgram(t *testing.T, p4info, deviceConfig string) (*site, []*namespace.Namespace) {
	s := newSite(t, true)
	s.cpuPort = "255"
	var routers []*namespace.Namespace
	config := fmt.Sprintf("asn: 65100\nrouter-id: 10.255.0.1\nstate-dir: state\nlisten: {bgp: \"[::]:179\"}\nhost-interfaces: {}\n"+
		"target: {audit-interval: 1s, pipeline: {p4info: %s, device-config: %s, mapping: mapping.yaml}}\n", p4info, deviceConfig)
	ports, peers := "ports:\n", "peers:\n"
	for n := 1; n <= 2; n++ {
		in := newMachine(t)
		s.cable(n, in, "eth0")
		must(t, in.AddAddresses("eth0", netip.MustParsePrefix(fmt.Sprintf("10.0.%d.2/24", n))))
		must(t, in.AddAddresses("lo", netip.MustParsePrefix(fmt.Sprintf("20.0.%d.1/32", n))))
		frr, err := daemon.StartFRR(t.Context(), in, filepath.Join(s.dir, fmt.Sprint("frr", n)), fmt.Sprintf("frr defaults datacenter\nrouter bgp 6500%d\n bgp graceful-restart\n"+
			" neighbor 10.0.%[1]d.1 remote-as 65100\n neighbor 10.0.%[1]d.1 timers connect 1\n address-family ipv4 unicast\n  redistribute connected\n", n), nil)
		must(t, err)
		t.Cleanup(frr.Stop)
		routers = append(routers, in)
		ports += fmt.Sprintf("  - {id: %d, mac: \"02:00:00:00:01:0%[1]d\", link: wire%[1]d, addresses: [10.0.%[1]d.1/24]}\n", n)
		peers += fmt.Sprintf("  - {address: 10.0.%d.2, asn: 6500%[1]d}\n", n)
	}
	s.write("agent.yaml", config+ports+peers)
	s.headgate(fmt.Sprintf("p4 map %s --device-config %s -o %s/mapping.yaml", p4info, deviceConfig, s.dir))
	s.startSwitch()
	s.startAgent()
	awaitOutput(t, routers[0], "ping -c 1 -W 1 -I 20.0.1.1 20.0.2.1", "ttl=63")
	return s, routers
}

func TestONOSFabricCarriesBGPAndItsRoutes(t *testing.T) {
	t.Parallel()
	dir := publicdata.Path(t, "p4-programs/fabric")
	withProgram(t, dir+"/p4info.txtpb", dir+"/bmv2.json")
}

const blockARouter = `import p4runtime_sh.shell as sh
sh.setup(device_id=1, grpc_addr="127.0.0.1:9559", election_id=(0, 1), verbose=False)
entry = sh.TableEntry("acl")(action="drop")
entry.match["hdr.ipv4.dst"], entry.priority = "20.0.2.1", 9
entry.insert()
sh.teardown()
print("inserted")
`

func TestAProgramIsSharedWithP4RuntimeShell(t *testing.T) {
	t.Parallel()
	base, err := filepath.Abs("../../examples/p4/compiled/groups")
	must(t, err)
	s, routers := withProgram(t, base+".p4info.txtpb", base+".json")
	t.Run("shell", func(t *testing.T) {
		python := "env PYTHONPATH=" + publicdata.Path(t, "p4runtime-shell") + " /usr/bin/python3 "
		s.agent.Kill()
		if out := run(t, s.in, python+s.write("block.py", blockARouter)); !strings.Contains(out, "inserted") {
			t.Fatal(out)
		}
		s.startAgent()
		s.awaitShown("resources", "0 repaired", "0 held")
		awaitOutput(t, routers[0], "ping -c 1 -W 1 -I 20.0.1.1 10.0.2.2", "ttl=63")
		wantOutput(t, routers[0], "ping -c 1 -W 1 -I 20.0.1.1 20.0.2.1", " 0 received")
	})
}
