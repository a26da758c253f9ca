//go:build interop

package fleet_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/chromium"
)

func TestThePageInChromium(t *testing.T) {
	chromium.Need(t)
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
	wantWords(t, chromium.Browse(t, "fabric", site), asText, `class="unreachable"`, `class="in-step drained"`, `<line class="down"`, "replace-spine", "is for people")
	wantWords(t, chromium.Browse(t, "tables", site+"/?colour=tables"), `name=leaf-1" class="full"`, `name=spine-2" class="roomy"`)
	wantWords(t, chromium.Browse(t, "switch", site+"/switch?name=leaf-1&explain=10.128.1.7"), "this controller", "governs", "<meter", "RPA w/s", "Sent:",
		`<span class="tag up">established</span>`, "Packets out", "<h2>Traffic</h2>", "no-route: ")
	wantWords(t, chromium.Browse(t, "markup", site+"/switch?"+url.Values{"name": {markup}, "explain": {markup}}.Encode()), "<h1>"+asText+"</h1>", "is not a prefix")
}
