// Package mark is a server's part in measuring alternate paths. An eBPF program
// gives a DSCP to a fraction of the server's TCP flows, and notes what the kernel
// knows of each; the marker reports that to the egress controller.
package mark

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"net/netip"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
	"github.com/headgate/headgate/internal/problem"
)

const postTimeout = 5 * time.Second

// errInterface is in the error of [Attach] where the fault is in a name that it was given.
var errInterface = problem.BadInput(errors.New("cannot use the interface"))

// cookie is the kernel's number for a socket, which it never uses again.
type cookie uint64

// record is what the program keeps of a flow, as of its latest packet.
type record struct {
	Destination [16]byte
	DSCP        uint32
	// SmoothedRTT is in eighths of a microsecond, and MinRTT in microseconds.
	SmoothedRTT, MinRTT   uint32
	Segments, Retransmits uint32
}

// Marker marks flows from [Attach] until its Run ends, or the process does.
type Marker struct {
	cfg    Config
	kernel *kernel
	// reported is each flow as of its last report.
	reported map[cookie]record
}

// Attach starts marking. It needs Linux 6.6, and root or CAP_BPF with CAP_NET_ADMIN. Run must follow.
func Attach(cfg Config) (*Marker, error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	k, err := attach(cfg.Interfaces, cfg.bands())
	if err != nil {
		return nil, err
	}
	return &Marker{cfg: cfg, kernel: k}, nil
}

// Run reports until ctx ends, and then once more. It outlives a controller that does not answer.
func (m *Marker) Run(ctx context.Context) error {
	defer m.kernel.close()
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: m.cfg.TLS}, Timeout: postTimeout}
	defer client.CloseIdleConnections()
	ticker := time.NewTicker(m.cfg.Interval)
	defer ticker.Stop()
	m.cfg.Logger.Info("marking new flows", "interfaces", m.cfg.Interfaces, "controller", m.cfg.Controller)
	for failing := false; ; {
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
		last := ctx.Err() != nil
		flows, err := m.collect()
		if err != nil {
			return err
		}
		if m.cfg.Controller != "" && len(flows) > 0 {
			err := egressspec.Post(context.WithoutCancel(ctx), client, m.cfg.Controller, m.cfg.Server, flows)
			if err != nil && !failing {
				m.cfg.Logger.Warn("reports are lost until the controller takes them", "cause", err)
			} else if err == nil && failing {
				m.cfg.Logger.Info("the controller takes reports again")
			}
			failing = err != nil
		}
		if last {
			return nil
		}
	}
}

func (m *Marker) collect() ([]egressspec.Flow, error) {
	records, err := m.kernel.read()
	if err != nil {
		return nil, fmt.Errorf("reading the flows: %w", err)
	}
	flows := m.news(records)
	for i := 0; i < len(flows) && m.cfg.Output != nil; i++ {
		if err := json.NewEncoder(m.cfg.Output).Encode(flows[i]); err != nil {
			return nil, err
		}
	}
	return flows, nil
}

// news returns what has happened since the last call, and keeps records.
func (m *Marker) news(records map[cookie]record) (flows []egressspec.Flow) {
	for id, r := range records {
		old := m.reported[id]
		switch {
		case r.SmoothedRTT == 0 || r.MinRTT == math.MaxUint32: // nothing has been answered yet
			delete(records, id)
		case r.Segments != old.Segments:
			segments := r.Segments - old.Segments
			flows = append(flows, egressspec.Flow{
				Destination: netip.AddrFrom16(r.Destination).Unmap(), DSCP: egressspec.DSCP(r.DSCP),
				RTT: time.Duration(r.SmoothedRTT) * time.Microsecond / 8, MinRTT: time.Duration(max(1, r.MinRTT)) * time.Microsecond,
				Segments: segments, Retransmits: min(segments, r.Retransmits-old.Retransmits),
			})
		}
	}
	m.reported = records
	return flows
}
