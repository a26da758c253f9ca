package fleet_test

import (
	"flag"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/fleet"
	"github.com/headgate/headgate/controlplane/fleet/console"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/gnmitree"
)

var (
	benchAgents = flag.Int("agents", 1000, "the size of BenchmarkFleet")
	benchRest   = flag.Duration("rest", time.Minute, "how long BenchmarkFleet watches the controller at rest")
)

const benchPeers, benchUpdates = 16, 500

// BenchmarkFleet has real agents in this process, and the controller with its embedded etcd in
// another, whose own memory and CPU time are read. All of it is under mutual TLS. The agents have no state-dir.
func BenchmarkFleet(b *testing.B) {
	ca := newAuthority(b)
	controller := spawn(b, child{Controller: fleet.Config{API: anyPort, HTTP: anyPort, DataDir: b.TempDir()}, TLS: ca.files("controller:c1")})
	security := ca.client("operator:bench")
	o, web := connect(b, security, controller.API), &http.Client{Transport: &http.Transport{TLSClientConfig: security}}
	scrape := func() string { return fetch(b, web, "https://"+controller.HTTP+"/metrics") }
	keys := apiTLS(ca.files("agent:all")) + "peers:\n"
	for i := range benchPeers {
		keys += fmt.Sprintf("  - {name: peer-%d, address: 127.0.1.%[1]d, asn: 65002, passive: true, disabled: true}\n", i+1)
	}
	var devices []fleetapi.Placement
	for i := range *benchAgents {
		n := newNode(b, fmt.Sprint("sw-", i))
		n.keys = keys
		devices = append(devices, fleetapi.Placement{Name: n.name, Address: n.start().address})
	}
	must(b, o.Add(b.Context(), devices))
	for _, d := range devices {
		o.awaitState(fleetapi.InStep, d.Name)
	}

	var endToEnd []time.Duration
	for b.Loop() {
		for i := range benchUpdates {
			name, began := devices[i%len(devices)].Name, time.Now()
			must(b, o.putRPA(name, "p", "10.1.0.0/16", began.String()))
			for inStep := false; !inStep; inStep = o.device(name).Current.State == fleetapi.InStep {
				time.Sleep(5 * time.Millisecond) // to ask at once would compete with the write
			}
			endToEnd = append(endToEnd, time.Since(began))
		}
	}
	slices.Sort(endToEnd)
	b.ReportMetric(endToEnd[len(endToEnd)/2].Seconds()*1e3, "ms-set-to-in-step")
	b.ReportMetric(median(scrape(), "headgate_fleet_write_duration_seconds")*1e3, "ms-to-agent-and-back")

	plan := fmt.Sprintf("topology: {nodes: [{name: sw, count: %d, originate: []}]}\nrpas: [%s]\nsteps: [apply-rpa: {name: all, nodes: sw-*}]", len(devices)-1, rpaText("all", "10.2.0.0/16", ""))
	began := time.Now()
	o.expect(o.start(fleetapi.Request{Plan: plan, NoRehearsal: true}), "done")
	b.ReportMetric(time.Since(began).Seconds(), "s-rollout")
	busy := scrape()

	time.Sleep(*benchRest)
	rested := scrape()
	b.ReportMetric(100*(sample(rested, "process_cpu_seconds_total")-sample(busy, "process_cpu_seconds_total"))/benchRest.Seconds(), "%core-at-rest")
	b.ReportMetric(sample(busy, "process_resident_memory_bytes")/1e6, "MB-after-rollout")
	b.ReportMetric(sample(rested, "process_resident_memory_bytes")/1e6, "MB-at-rest")
	asked := time.Now()
	must(b, console.Console{Controllers: []string{controller.API}, TLS: security, Out: io.Discard, Progress: io.Discard}.Snapshot(b.Context(), b.TempDir(), 0))
	b.ReportMetric(time.Since(asked).Seconds(), "s-snapshot")
	all, err := gnmitree.All[fleetapi.Device](b.Context(), o, gnmitree.At(fleetapi.DevicesPath))
	must(b, err)
	lost := slices.DeleteFunc(all, func(d fleetapi.Device) bool {
		return d.Current.State == fleetapi.InStep && d.Current.Since.Before(began)
	})
	if len(lost) > 0 {
		c := lost[0].Current
		b.Errorf("%d switches were lost on the way, such as %s, which is %s since %v after the rollout began: %s", len(lost), lost[0].Name, c.State, c.Since.Sub(began), c.Problem)
	}
}

func number(text string) float64 {
	n, _ := strconv.ParseFloat(text, 64) // Prometheus wrote it
	return n
}

func sample(metrics, name string) float64 {
	return number(regexp.MustCompile(`(?m)^` + name + ` (.*)`).FindStringSubmatch(metrics)[1])
}

// median interpolates within a bucket, as Prometheus does.
func median(metrics, histogram string) float64 {
	half, bound, below := sample(metrics, histogram+"_count")/2, 0.0, 0.0
	for _, m := range regexp.MustCompile(histogram+`_bucket\{le="(.*)"\} (.*)`).FindAllStringSubmatch(metrics, -1) {
		if count := number(m[2]); count >= half {
			return bound + (number(m[1])-bound)*(half-below)/(count-below)
		}
		bound, below = number(m[1]), number(m[2])
	}
	return bound
}
