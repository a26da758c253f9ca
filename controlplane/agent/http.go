package agent

import (
	"context"
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/headgate/headgate/internal/access"
)

func (a *Agent) serveHTTP(ctx context.Context) error {
	if a.httpListener == nil {
		return nil
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(a.metrics, promhttp.HandlerOpts{}))
	// Restarting the agent does not bring a switch back, so that is not ill health.
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { a.answerProbe(w, http.StatusOK) })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { a.answerProbe(w, http.StatusServiceUnavailable) })
	// Nothing here can be changed, so a scraper may call it by any name.
	web := access.HTTP{Handler: mux, Insecure: true, Log: a.log}
	if !a.insecure && !access.Loopback(string(a.settings.Now().Listen.HTTP)) {
		web.TLS = a.settings.Now().APITLS
	}
	return web.Serve(ctx, a.httpListener)
}

func (a *Agent) answerProbe(w http.ResponseWriter, unreadyCode int) {
	code, text := unreadyCode, a.view.Unready()
	if text == "" {
		code, text = http.StatusOK, "ok"
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(code)
	fmt.Fprintln(w, text)
}
