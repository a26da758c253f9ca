package egress

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/internal/access"
)

const statusPath = "/v1/status"

func (c *Controller) serveHTTP(ctx context.Context) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics{c}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.Handle(egressspec.ReportPath, egressspec.Handler(func(r egressspec.Report) { c.takeReport(r, c.now()) }))
	mux.HandleFunc("GET "+statusPath, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(c.Status()) // it fails only for a client that has gone
	})
	// Restarting does not bring input back, so its lack is not ill health. A wedged cycle holds the lock.
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		c.mu.Lock()
		state := c.state
		c.mu.Unlock()
		fmt.Fprintln(w, state)
	})
	c.web.Handler = mux
	return c.web.Serve(ctx, c.http)
}

// ReadStatus asks the controller whose HTTP listener is at a host and port, in the clear where security is nil.
func ReadStatus(ctx context.Context, address string, security *tls.Config) (s Status, err error) {
	url := word(security == nil, "http://", "https://") + address + statusPath
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return s, err
	}
	client := http.Client{Timeout: access.HTTPTimeout, Transport: &http.Transport{TLSClientConfig: security, DisableKeepAlives: true}}
	response, err := client.Do(request)
	if err != nil {
		return s, fmt.Errorf("no egress controller answers at %s (%w); start one with \"headgate egress run\", or give its address with --controller", address, errors.Unwrap(err))
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return s, fmt.Errorf("%s answers %s; is that an egress controller, and does it want TLS?", url, response.Status)
	}
	if err = json.NewDecoder(response.Body).Decode(&s); err != nil {
		return s, fmt.Errorf("%s does not answer with a status: %w", url, err)
	}
	if s.Version != statusVersion {
		return s, fmt.Errorf("the status at %s has version %d, and this program reads %d", url, s.Version, statusVersion)
	}
	return s, nil
}
