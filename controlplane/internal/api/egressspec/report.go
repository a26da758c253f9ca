package egressspec

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// ReportPath is where on the controller's HTTP listener a server posts a [Report], as JSON.
const ReportPath = "/v1/flows"

const (
	reportVersion  = 1
	flowsPerReport = 4096
	maxReportBytes = 2 << 20
)

// Report is the measured flows of one server that have sent something since its last.
type Report struct {
	Version int    `json:"version"`
	Server  string `json:"server"`
	Flows   []Flow `json:"flows"`
}

// Flow is one TCP connection. A long one stands in each report.
type Flow struct {
	Destination netip.Addr `json:"destination"`
	// DSCP is its mark. Flows with 0 take the default table's route, overrides and all.
	DSCP DSCP `json:"dscp"`
	// RTT is the kernel's smoothed round-trip time. MinRTT is the least of the last five
	// minutes, so it has no queueing or delayed ACK in it, and is the one to compare paths by.
	RTT    time.Duration `json:"rtt_ns"`
	MinRTT time.Duration `json:"min_rtt_ns"`
	// Segments is those sent since the last report, Retransmits among them.
	Segments    uint32 `json:"segments"`
	Retransmits uint32 `json:"retransmits"`
}

func (r Report) check() error {
	if r.Version != reportVersion {
		return fmt.Errorf("the report has version %d, and this program reads %d", r.Version, reportVersion)
	}
	for i, f := range r.Flows {
		switch {
		case !f.Destination.IsValid():
			return fmt.Errorf("flows[%d] has no destination", i)
		case f.DSCP > MaxDSCP:
			return fmt.Errorf("flows[%d]: %d is not a DSCP", i, f.DSCP)
		case f.RTT <= 0 || f.MinRTT <= 0:
			return fmt.Errorf("flows[%d]: a round-trip time must be above 0", i)
		case f.Retransmits > f.Segments:
			return fmt.Errorf("flows[%d] has more retransmissions than segments", i)
		}
	}
	return nil
}

// Handler serves [ReportPath]. It calls take, on any goroutine, with each sound report.
func Handler(take func(Report)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		// A web page cannot send this type to another site unasked.
		if request.Method != http.MethodPost || !strings.HasPrefix(request.Header.Get("Content-Type"), "application/json") {
			http.Error(w, "POST a report as application/json", http.StatusBadRequest)
			return
		}
		var r Report
		err := json.NewDecoder(http.MaxBytesReader(w, request.Body, maxReportBytes)).Decode(&r)
		if err == nil {
			err = r.check()
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		take(r)
		w.WriteHeader(http.StatusNoContent)
	})
}

// Post sends a server's flows to the controller at a URL such as http://127.0.0.1:9110.
func Post(ctx context.Context, client *http.Client, controller, server string, flows []Flow) error {
	for some := range slices.Chunk(flows, flowsPerReport) {
		body, err := json.Marshal(Report{reportVersion, server, some})
		if err != nil {
			return err
		}
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, strings.TrimSuffix(controller, "/")+ReportPath, bytes.NewReader(body))
		if err != nil {
			return err
		}
		request.Header.Set("Content-Type", "application/json")
		response, err := client.Do(request)
		if err != nil {
			return err
		}
		answer, err := io.ReadAll(io.LimitReader(response.Body, 200))
		if err = errors.Join(err, response.Body.Close()); err != nil {
			return err
		}
		if response.StatusCode != http.StatusNoContent {
			return fmt.Errorf("%s answered %s: %q", request.URL, response.Status, bytes.TrimSpace(answer))
		}
	}
	return nil
}
