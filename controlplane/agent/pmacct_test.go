//go:build interop

package agent_test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/dataplane/softswitch"
)

// pmacct runs one of its daemons on a free port of loopback. The configuration has the
// port as %[1]d and a file for the output as %[2]s. lines counts those there that have all the words.
func (r *rig) pmacct(program, config string) (address string, lines func(words ...string) int) {
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	r.check(err)
	port := netip.MustParseAddrPort(probe.Addr().String()).Port()
	probe.Close()
	dir := r.TempDir()
	path, output := filepath.Join(dir, "pmacct.conf"), filepath.Join(dir, "output")
	r.check(os.WriteFile(path, fmt.Appendf(nil, config, port, output), 0o600))
	daemon := exec.CommandContext(r.Context(), program, "-f", path)
	daemon.Cancel = func() error { return daemon.Process.Signal(os.Interrupt) } // so that it ends its plugins
	if err := daemon.Start(); err != nil {
		r.Fatalf("this test needs Debian's pmacct: %v", err)
	}
	read := func() string {
		text, _ := os.ReadFile(output) // it is made with the first line
		return string(text)
	}
	r.Cleanup(func() {
		if _ = daemon.Wait(); r.Failed() {
			r.Log(program, "wrote:\n", read())
		}
	})
	return probe.Addr().String(), func(words ...string) (n int) {
		for line := range strings.Lines(read()) {
			if !slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(line, w) }) {
				n++
			}
		}
		return n
	}
}

func TestPmacctReadsOurBMP(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	address, lines := r.pmacct("pmbmpd", "bmp_daemon_ip: 127.0.0.1\nbmp_daemon_port: %d\nbmp_daemon_msglog_file: %s\n")
	r.edit("peers:\n", fmt.Sprintf("bmp: [{address: %q}]\npeers:\n", address)+injectorLine)
	p := r.start().connect(1).announce(0, prefixes(0, 50), 64999).end()
	r.connectInjector().override(prefix(1), 0, 1, 3)
	see := func(n int, words ...string) {
		r.await(fmt.Sprint(n, " lines with ", words), func() bool { return lines(words...) == n })
	}
	see(1, `"bmp_init_info_sysname": "du1"`)
	see(1, `"peer_up"`, `"peer_ip": "127.0.1.1"`, `"peer_asn": 65001`)
	see(100, `"update"`, `"as_path": "65001 64999"`, `"bgp_nexthop": "10.0.1.2"`)
	see(50, `"update"`, `"as_path": "65001 64999"`, `"is_post": 1`)
	see(2, `"ip_prefix": "100.0.1.0/24"`, `"as_path_id": 2`, `"bgp_nexthop": "10.0.2.2"`, `"local_pref": 1000`)
	r.check(p.Withdraw(prefixes(7, 8)...))
	see(2, `"withdraw"`, `"ip_prefix": "100.0.7.0/24"`)
	r.check(p.Close())
	see(1, `"peer_down"`, `"peer_ip": "127.0.1.1"`, `"reason_type": 3`)
}

func TestPmacctReadsOurSFlow(t *testing.T) {
	r := newRig(t, 2, softswitch.Config{})
	address, lines := r.pmacct("sfacctd", `sfacctd_ip: 127.0.0.1
sfacctd_port: %d
plugins: print
aggregate: peer_src_ip, dst_host, in_iface, out_iface, sampling_rate
print_output_file: %s
print_output_file_append: true
print_output: json
print_refresh_time: 1
`)
	r.edit("ports:", fmt.Sprintf("sflow: {collectors: [%q], rate: 4}\nports:", address))
	r.start().connect(2).announce(0, prefixes(0, 1)).end()
	r.await("a flow", func() bool {
		r.send(prefix(0).Addr().Next())
		return lines(`"peer_ip_src": "10.255.0.1"`, `"ip_dst": "100.0.0.1"`, `"iface_in": 21`, `"iface_out": 3`, `"sampling_rate": 4`) > 0
	})
}
