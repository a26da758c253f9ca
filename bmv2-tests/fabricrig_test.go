//go:build bmv2 && linux

package bmv2tests

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/lab"
)

// labUser runs the headgate program, with a temporary folder of its own.
type labUser struct {
	*testing.T
	program, tmp string
}

// buildHeadgate builds as the test was built, so that the packages are in the cache.
func buildHeadgate(t *testing.T) string {
	dir, err := os.MkdirTemp("", "headgate-test-") //nolint:usetesting // a test's own folder is closed to other users
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	args := []string{"build", "-o", dir}
	if info, _ := debug.ReadBuildInfo(); info != nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	if out, err := exec.Command("go", append(args, "../cmd/headgate")...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	labUser{T: t}.check(os.Chmod(dir, 0o755))
	return filepath.Join(dir, "headgate")
}

func (u labUser) check(err error) {
	u.Helper()
	if err != nil {
		u.Fatal(err)
	}
}

// needs skips unless FRR or BIRD is installed.
func (u labUser) needs(programs ...string) {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			u.Skipf("SKIPPED: this fabric needs Debian's frr and bird2: %v", err)
		}
	}
}

func (u labUser) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(u.Context(), u.program, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "TMPDIR="+u.tmp, "GORACE=halt_on_error=1"), u.Output()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	return cmd
}

func (u labUser) write(scenario string) string {
	path := filepath.Join(u.TempDir(), "test.yaml")
	u.check(os.WriteFile(path, []byte(scenario), 0o600))
	return path
}

// run returns the checks by name, once exactly the named ones have failed.
func (u labUser) run(file string, failing ...string) map[string]lab.Check {
	u.Helper()
	out, exit := u.command("lab", "run", file, "--target", "bmv2", "--json").Output()
	var result lab.Result
	if err := json.Unmarshal(out, &result); err != nil {
		u.Fatalf("%v, and %v", exit, err)
	}
	checks := map[string]lab.Check{}
	var failed []string
	for _, c := range result.Checks {
		if checks[c.Name] = c; !c.Passed {
			failed = append(failed, c.Name)
		}
	}
	if !slices.Equal(failed, failing) || (exit == nil) != (len(failing) == 0) {
		u.Fatalf("%v; want only %q to fail:\n%v", exit, failing, result)
	}
	return checks
}

// runningLab is "headgate lab up".
type runningLab struct {
	labUser
	*exec.Cmd
	address string
	// hosts has the path of the namespace of each switch's hosts, and networks the kernel's name of every namespace.
	hosts    map[string]string
	networks []string
}

func (u labUser) up(file string) *runningLab {
	l := &runningLab{labUser: u, Cmd: u.command("lab", "up", file, "--target", "bmv2", "--listen", "127.0.0.1:0"), hosts: map[string]string{}}
	out, err := l.StdoutPipe()
	u.check(err)
	u.check(l.Start())
	u.Cleanup(func() { _ = l.Wait() })
	for lines := bufio.NewScanner(out); lines.Scan(); {
		words := strings.Fields(lines.Text())
		for _, word := range words {
			if network, err := os.Readlink(word); err == nil {
				l.hosts[words[0]], l.networks = word, append(l.networks, network)
			}
		}
		if slices.Contains(words, "trace") {
			l.address = words[len(words)-1]
			return l
		}
	}
	u.Fatal("the lab did not come up")
	return nil
}

// onHosts runs f in the network of a switch's hosts.
func (l *runningLab) onHosts(name string, f func() error) {
	l.Helper()
	network, err := os.Open(l.hosts[name])
	l.check(err)
	defer network.Close()
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	l.check(err)
	defer home.Close()
	l.check(unix.Setns(int(network.Fd()), unix.CLONE_NEWNET))
	err = f()
	l.check(unix.Setns(int(home.Fd()), unix.CLONE_NEWNET))
	runtime.UnlockOSThread()
	l.check(err)
}

// processes lists the names of those in the lab's namespaces, by their folder in /proc.
func (l *runningLab) processes() map[string]string {
	found := map[string]string{}
	folders, err := filepath.Glob("/proc/[0-9]*")
	l.check(err)
	for _, folder := range folders {
		if network, _ := os.Readlink(folder + "/ns/net"); slices.Contains(l.networks, network) {
			name, _ := os.ReadFile(folder + "/comm")
			found[folder] = strings.TrimSpace(string(name))
		}
	}
	return found
}

// awaitEnd waits until none of some processes is in a namespace any more.
func (l *runningLab) awaitEnd(processes map[string]string) {
	for folder, name := range processes {
		testbed.WaitFor(l.T, name+" to end", func() bool { _, err := os.Readlink(folder + "/ns/net"); return err != nil })
	}
}

func (u labUser) leftovers() int {
	entries, err := os.ReadDir(u.tmp)
	u.check(err)
	return len(entries)
}
