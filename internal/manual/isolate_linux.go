package manual

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
)

const isolatedVariable = "HEADGATE_MANUAL_ISOLATED"

// Isolate runs f in a network namespace that has only loopback, by starting the
// test again there. The manual's commands use the default ports, on which this
// machine may have a real agent. It fails if no namespace can be made.
func Isolate(t *testing.T, f func()) error {
	if os.Getenv(isolatedVariable) != "" {
		loopback, err := netlink.LinkByName("lo")
		check(t, err)
		check(t, netlink.LinkSetUp(loopback))
		f()
		return nil
	}
	self, err := os.Executable()
	check(t, err)
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	cmd := exec.CommandContext(t.Context(), self, "-test.v", "-test.run", pattern)
	var output strings.Builder
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), isolatedVariable+"=1"), &output, &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	if err := cmd.Wait(); err != nil || !strings.Contains(output.String(), "--- PASS: "+t.Name()) {
		t.Fail()
	}
	// The inner run's own verdicts would be counted as further tests.
	t.Log("\n" + regexp.MustCompile(`(?m)^ *(=== |--- |PASS$|FAIL$).*\n`).ReplaceAllString(output.String(), ""))
	return nil
}
