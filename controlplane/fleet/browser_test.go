//go:build interop

package fleet_test

import (
	"context"
	"flag"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
)

var screenshots = flag.String("screenshots", "", "keep pictures of the pages in this folder")

// browse returns a page as Chromium has it once it has loaded.
func browse(t *testing.T, chromium, name, address string) string {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	profile, err := os.MkdirTemp("", "chromium-") //nolint:usetesting // its helpers may still write there when the test ends
	must(t, err)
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
	cmd, log := exec.CommandContext(ctx, chromium, append(args, address)...), new(transcript)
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

func TestThePageInChromium(t *testing.T) {
	chromium, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("SKIPPED: chromium is not on PATH")
	}
	const markup, asText = `<img src=x onerror=alert(1)>"</title>`, `&lt;img src=x onerror=alert(1)&gt;"&lt;/title&gt;`
	r := startController(t, fleet.Config{})
	r.up(strings.Replace(leavesAndSpines, "quiet: 50ms", "quiet: 50ms, groups: 1", 1) + "steps: [fail: {a: spine-4, b: leaf-2}]")
	nodes := r.fleetOf(markup, "lost")
	must(t, r.putRPA(markup, "x", "10.1.0.0/16", markup))
	plan := leavesAndSpines + "name: replace-spine\nrpas: [" + weights("spine-[23]") + "]\nsteps: [apply-rpa: {name: w, nodes: leaf-1}, drain: spine-1, remove: spine-1, remove-rpa: {name: w, nodes: leaf-1}]"
	r.expect(r.start(fleetapi.Request{Plan: plan, NoRehearsal: true}), "paused (running)")
	nodes["lost"].stop()
	r.awaitState(fleetapi.Unreachable, "lost")

	site := "http://" + r.HTTP
	wantWords(t, browse(t, chromium, "fabric", site), asText, `class="unreachable"`, `class="in-step drained"`, `<line class="down"`, "replace-spine", "is for people")
	wantWords(t, browse(t, chromium, "tables", site+"/?colour=tables"), `name=leaf-1" class="full"`, `name=spine-2" class="roomy"`)
	wantWords(t, browse(t, chromium, "switch", site+"/switch?name=leaf-1&explain=10.128.1.7"), "this controller", "governs", "<meter", "RPA w/s", "Sent:",
		`<span class="tag up">established</span>`, "Packets out", "<h2>Traffic</h2>", "no-route: ")
	wantWords(t, browse(t, chromium, "markup", site+"/switch?"+url.Values{"name": {markup}, "explain": {markup}}.Encode()), "<h1>"+asText+"</h1>", "is not a prefix")
}
