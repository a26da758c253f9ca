// Package chromium loads a page in a real browser. Only tests import it.
package chromium

import (
	"context"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

var screenshots = flag.String("screenshots", "", "keep pictures of the pages in this folder")

// Need skips the test where there is no browser.
func Need(t *testing.T) {
	if _, err := exec.LookPath("chromium"); err != nil {
		t.Skip("SKIPPED: chromium is not on PATH")
	}
}

// Browse returns a page as it is once it has loaded. One with a script, or with anything from elsewhere, fails the test.
func Browse(t *testing.T, name, address string) string {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	profile, err := os.MkdirTemp("", "chromium-") //nolint:usetesting // its helpers may still write there when the test ends
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(profile)
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir=" + profile, "--window-size=1200,1300", "--enable-logging=stderr", "--dump-dom",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox")
	}
	if *screenshots != "" {
		args = append(args, "--screenshot="+filepath.Join(*screenshots, name+".png"))
	}
	cmd, log := exec.CommandContext(ctx, "chromium", append(args, address)...), new(strings.Builder)
	cmd.Stderr, cmd.WaitDelay = log, 5*time.Second
	dom, err := cmd.Output()
	if err != nil || strings.Contains(log.String(), ":CONSOLE") { // where a breach of the page's own policy is reported
		t.Fatalf("%s: %v\n%s", name, err, log)
	}
	if found := regexp.MustCompile(`<(script|img)|(src|href)="[^/]|="//`).Find(regexp.MustCompile(`(value|title)="[^"]*"`).ReplaceAll(dom, nil)); found != nil {
		t.Errorf("%s has %s", name, found)
	}
	return string(dom)
}
