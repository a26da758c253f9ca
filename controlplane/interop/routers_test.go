//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"text/template"
)

const frrDaemons = "/usr/lib/frr/"

// options is what varies between the tests' configurations.
type options struct {
	AddPath, LongLived bool
	// Filtered routers reject all that they are sent.
	Filtered bool
}

// router is FRR or BIRD in AS 6500N, with two links to the agent. Link N1 has
// an IPv4 session with MD5; link N2 has an IPv6 session for both families. It
// announces 100.N.0.0/16 on both, with 4G and 12G, and 2001:db8:N00::/40.
type router struct {
	options
	t    *testing.T
	Name string
	N    int
	Dir  string
	// bgp is the process that speaks BGP.
	bgp *exec.Cmd
}

func (r *router) isFRR() bool { return r.Name == "frr" }

func (r *router) prefix4() string { return fmt.Sprintf("100.%d.0.0/16", r.N) }
func (r *router) prefix6() string { return fmt.Sprintf("2001:db8:%d00::/40", r.N) }

func (r *router) links() []int { return []int{10*r.N + 1, 10*r.N + 2} }

func newRouter(t *testing.T, name string, n int, o options) *router {
	// Not a temporary directory of the test's: FRR drops root, and sockets need short paths.
	r := &router{options: o, t: t, Name: name, N: n, Dir: "/run/" + name + "-test/"}
	must(t, os.Mkdir(r.Dir, 0o777))
	must(t, os.Chmod(r.Dir, 0o777))
	ip(t, "netns add %s", name)
	ip(t, "-n %s link set lo up", name)
	t.Cleanup(func() {
		if log, _ := os.ReadFile(r.Dir + "log"); t.Failed() {
			t.Logf("%s said:\n%s", name, log)
		}
		for _, link := range r.links() {
			ip(t, "link delete port%d", link)
		}
		ip(t, "netns delete %s", name)
		must(t, os.RemoveAll(r.Dir))
	})
	for _, link := range r.links() {
		ip(t, "link add port%d up type veth peer name eth%[1]d netns %s", link, name)
		ip(t, "-n %s link set eth%d up", name, link)
		ip(t, "address add 10.0.%d.1/24 dev port%[1]d", link)
		ip(t, "address add fd00:%d::1/64 dev port%[1]d nodad", link)
		ip(t, "-n %s address add 10.0.%d.2/24 dev eth%[2]d", name, link)
		ip(t, "-n %s address add fd00:%d::2/64 dev eth%[2]d nodad", name, link)
	}
	if r.isFRR() {
		ip(t, "-n %s route add blackhole %s", name, r.prefix4()) // a second path, for add-path
		r.spawn(r.frrCommand("zebra", os.DevNull)...)
		await(t, "zebra's socket", "true", func() string { _, err := os.Stat(r.Dir + "zserv"); return fmt.Sprint(err == nil) })
	}
	r.start()
	return r
}

func (r *router) frrCommand(daemon, config string) []string {
	return []string{
		frrDaemons + daemon, "-f", config, "-i", r.Dir + daemon + ".pid", "-z", r.Dir + "zserv",
		"--vty_socket", r.Dir, "-P", "0", "--log", "stdout",
	}
}

func (r *router) spawn(args ...string) *exec.Cmd {
	log, err := os.OpenFile(r.Dir+"log", os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o644)
	must(r.t, err)
	defer log.Close()
	cmd := exec.Command("ip", append([]string{"netns", "exec", r.Name}, args...)...)
	cmd.Stdout, cmd.Stderr = log, log
	must(r.t, cmd.Start())
	r.t.Cleanup(func() { kill(cmd) })
	return cmd
}

func kill(cmd *exec.Cmd) {
	_ = cmd.Process.Kill() // it may be gone already
	_ = cmd.Wait()
}

func (r *router) writeConfig() string {
	var text strings.Builder
	must(r.t, template.Must(template.ParseFiles(filepath.Join("testdata", r.Name+".conf"))).Execute(&text, r))
	must(r.t, os.WriteFile(r.Dir+"conf", []byte(text.String()), 0o644))
	return r.Dir + "conf"
}

// start runs the BGP daemon. After a kill, it comes back as from a graceful restart.
func (r *router) start() {
	args := []string{"bird", "-f", "-c", r.writeConfig(), "-s", r.Dir + "ctl"}
	if r.isFRR() {
		args = r.frrCommand("bgpd", r.Dir+"conf")
	} else if r.bgp != nil {
		args = append(args, "-R")
	}
	r.bgp = r.spawn(args...)
}

// ask gives a command to the router's own shell.
func (r *router) ask(commands ...string) string {
	r.t.Helper()
	cmd := exec.Command("birdc", "-s", r.Dir+"ctl", commands[0])
	if r.isFRR() {
		cmd = exec.Command("vtysh", "--vty_socket", r.Dir, "-d", "bgpd", "-c", strings.Join(commands, "\n"))
	}
	out, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Sprintf("%s: %v: %s", cmd, err, out)
	}
	return string(out)
}

// unfilter has the router accept routes. It keeps none that it rejected, so it must ask for them again.
func (r *router) unfilter() {
	if r.Filtered = false; r.isFRR() {
		r.ask("configure terminal", "route-map in permit 10", "end", "clear bgp * soft in")
	} else {
		r.writeConfig()
		r.ask("configure")
	}
}

// mentions counts a text in all that the router shows of a prefix.
func (r *router) mentions(prefix, text string) string {
	command := "show route all " + prefix
	if r.isFRR() {
		command = "show bgp ipv4 unicast " + prefix
	}
	return fmt.Sprint(strings.Count(r.ask(command), text))
}

// forwards returns the router's kernel route, as link:weight in lowest terms.
func (r *router) forwards(prefix string) string {
	type hop struct {
		Dev    string
		Weight uint64
	}
	var routes []struct {
		Dev      string
		NextHops []hop
	}
	family := "-4"
	if strings.Contains(prefix, ":") {
		family = "-6"
	}
	must(r.t, json.Unmarshal(ip(r.t, "-n %s %s -json route show %s", r.Name, family, prefix), &routes))
	weights := map[string]uint64{}
	for _, route := range routes {
		if route.Dev != "" {
			route.NextHops = []hop{{route.Dev, 1}}
		}
		for _, h := range route.NextHops {
			weights[strings.TrimPrefix(h.Dev, "eth")] += h.Weight
		}
	}
	return ratio(weights)
}

func ratio(weights map[string]uint64) string {
	var unit uint64
	for _, w := range weights {
		for w != 0 {
			unit, w = w, unit%w
		}
	}
	var words []string
	for _, link := range slices.Sorted(maps.Keys(weights)) {
		words = append(words, fmt.Sprintf("%s:%d", link, weights[link]/max(unit, 1)))
	}
	return strings.Join(words, " ")
}

// monitor starts to watch the router's kernel. The function that it returns
// tells whether a prefix was deleted since.
func (r *router) monitor(prefix string) func() bool {
	r.spawn("ip", "monitor", "route")
	logged := func(text string) bool {
		log, err := os.ReadFile(r.Dir + "log")
		must(r.t, err)
		return strings.Contains(string(log), text)
	}
	await(r.t, "the monitor sees a deletion", "true", func() string {
		ip(r.t, "-n %s route add 198.18.0.0/15 dev lo", r.Name)
		ip(r.t, "-n %s route delete 198.18.0.0/15", r.Name)
		return fmt.Sprint(logged("Deleted 198.18.0.0/15"))
	})
	return func() bool { return logged("Deleted " + prefix) }
}
