package agent

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/access"
)

func (a *Agent) serveHTTP(ctx context.Context) error {
	if a.httpListener == nil {
		return nil
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(a.metrics.registry, promhttp.HandlerOpts{}))
	// Restarting the agent does not bring a switch back, so that is not ill health.
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { a.answerProbe(w, http.StatusOK) })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { a.answerProbe(w, http.StatusServiceUnavailable) })
	// Nothing here can be changed, so a scraper may call it by any name.
	web := access.HTTP{Handler: mux, Insecure: true, Log: a.log}
	if !a.insecure && !access.Loopback(string(a.now.Load().Listen.HTTP)) {
		web.TLS = a.now.Load().APITLS
	}
	return web.Serve(ctx, a.httpListener)
}

func (a *Agent) answerProbe(w http.ResponseWriter, unreadyCode int) {
	// Both calls take the locks that routing takes, so a wedged agent fails the probe.
	a.speaker.Summary()
	code, text := unreadyCode, "ok"
	switch t, phase := a.target(a.plane.Status()), a.system().Phase; {
	case !t.Connected || !t.Primary:
		text = fmt.Sprintf("not in control of the switch at %s: %s", t.Address, t.Problem)
	case len(t.Faults) > 0:
		var causes []string
		for _, f := range t.Faults {
			causes = append(causes, f.Cause)
		}
		text = strings.Join(causes, "\n")
	case phase == agentapi.Starting:
		text = "reading the switch"
	case phase == agentapi.Restarting:
		text = "holding the switch's routes until the peers have sent theirs"
	default:
		code = http.StatusOK
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(code)
	fmt.Fprintln(w, text)
}
