package egressspec

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"testing"
)

// FuzzReport wants a report taken just when the server is told so, and only with flows that can be divided by.
func FuzzReport(f *testing.F) {
	f.Add([]byte(`{"version":1,"server":"s","flows":[{"destination":"192.0.2.1","dscp":8,"rtt_ns":2,"min_rtt_ns":1,"segments":9,"retransmits":1}]}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		request, answer, taken := httptest.NewRequest(http.MethodPost, ReportPath, bytes.NewReader(body)), httptest.NewRecorder(), false
		request.Header.Set("Content-Type", "application/json")
		Handler(func(r Report) {
			taken = true
			for _, flow := range r.Flows {
				if !flow.Destination.IsValid() || flow.DSCP > MaxDSCP || flow.MinRTT <= 0 || flow.Retransmits > flow.Segments {
					t.Errorf("it let through %+v", flow)
				}
			}
		}).ServeHTTP(answer, request)
		if taken != (answer.Code < http.StatusBadRequest) {
			t.Errorf("taken: %v, and the answer is %d", taken, answer.Code)
		}
	})
}
