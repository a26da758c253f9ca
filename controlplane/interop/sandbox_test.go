//go:build interop && linux

package interop

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

const sandboxed = "HEADGATE_INTEROP_SANDBOX"

// TestMain runs the tests again in new network, mount and process namespaces.
// Nothing there can reach the host's network, and however the tests end, the
// kernel removes every daemon, link and namespace that they made.
func TestMain(m *testing.M) {
	step := enterSandbox
	if os.Getenv(sandboxed) != "" && os.Getpid() == 1 {
		step = furnishSandbox
	}
	if err := step(); err != nil {
		fmt.Fprintln(os.Stderr, "the interop tests need root and Debian's frr, bird2 and iproute2:", err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

// enterSandbox returns only where it fails.
func enterSandbox() error {
	for _, program := range []string{"ip", "bird", "birdc", "vtysh", frrDaemons + "bgpd"} {
		if _, err := exec.LookPath(program); err != nil {
			return err
		}
	}
	runtime.LockOSThread() // the death signal follows the thread
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), sandboxed+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWPID, Unshareflags: syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL,
	}
	if err := cmd.Run(); cmd.ProcessState == nil {
		return err
	}
	os.Exit(cmd.ProcessState.ExitCode())
	return nil
}

func furnishSandbox() error {
	for target, kind := range map[string]string{"/proc": "proc", "/run": "tmpfs", "/var/tmp": "tmpfs"} {
		if err := syscall.Mount(kind, target, kind, 0, ""); err != nil {
			return fmt.Errorf("mounting %s: %w", target, err)
		}
	}
	return exec.Command("ip", "link", "set", "lo", "up").Run()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// ip runs one command of iproute2, and returns its output.
func ip(t *testing.T, format string, args ...any) []byte {
	t.Helper()
	cmd := exec.Command("ip", strings.Fields(fmt.Sprintf(format, args...))...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", cmd, err, out)
	}
	return out
}

// await polls until get returns what is wanted.
func await(t testing.TB, what, want string, get func() string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		got := get()
		if got == want {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s:\n got  %s\n want %s", what, got, want)
		}
	}
}
