package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/p4src"
)

// probePause is between two changes of the probe, a prefix that no feed has.
const probePause = 10 * time.Millisecond

var probe = attr.NLRI{Prefix: netip.MustParsePrefix("10.1.0.0/24")}

// audited is what an audit took, and added to the agent's use.
type audited struct {
	took, cpu time.Duration
	peakBytes uint64
	// longestRead and longestWait are the worst during it, and usualWait the median.
	longestRead, longestWait, usualWait time.Duration
}

func (c *comparison) audit(ctx context.Context) error {
	f := feed{peers: 1, prefixes: c.prefixes}
	// The table must be in, and the agent still, before the first audit.
	interval := 6*still + time.Duration(f.prefixes)*50*time.Microsecond
	results, err := inTurn(c.runs, []entrant{{"headgate", c.tapped(interval), f}}, func(e entrant) (audited, error) {
		return withTable(ctx, e, forwarding, func(ctx context.Context, r *rig, under router) (audited, error) { return r.watchAudit(ctx, under) })
	})
	if err != nil {
		return err
	}
	runs := results[0]
	_, err = fmt.Fprintf(c.out, "%-52s %7s %7s %9s %13s   a repair waits: median, longest\n  %-50s %5.2f s %5.2f s %+6.0f MB %10.1f ms   %.1f ms, %.1f ms\n\n",
		fmt.Sprintf("An audit of %d routes", f.prefixes), "time", "CPU", "peak RSS", "longest Read", "headgate",
		medianOf(runs, func(a audited) float64 { return a.took.Seconds() }),
		medianOf(runs, func(a audited) float64 { return a.cpu.Seconds() }),
		medianOf(runs, func(a audited) float64 { return float64(a.peakBytes) / 1e6 }),
		medianOf(runs, func(a audited) float64 { return milliseconds(a.longestRead) }),
		medianOf(runs, func(a audited) float64 { return milliseconds(a.usualWait) }),
		medianOf(runs, func(a audited) float64 { return milliseconds(a.longestWait) }))
	return err
}

// watchAudit changes a route again and again, from just before the first audit until its end.
func (r *rig) watchAudit(ctx context.Context, under router) (found audited, _ error) {
	catalog, err := p4rt.ParseCatalog(p4src.P4Info())
	if err != nil {
		return found, err
	}
	routes := catalog.Tables["ipv4_routes"].GetPreamble().GetId()
	_, reads := r.tap.calls()
	due := reads[0].began.Add(r.tap.auditInterval)
	if time.Now().After(due) {
		return found, errors.New("the audit began before the table was in; the machine is too busy")
	}
	if err := pause(ctx, time.Until(due)-10*probePause); err != nil {
		return found, err
	}
	before, err := usage(under.measured)
	if err != nil {
		return found, err
	}
	var waits []time.Duration
	var first, last time.Time
	for seen := len(reads); last.IsZero() || time.Since(last) < still; {
		waited, err := r.changeProbe(ctx, len(waits)%2 == 0)
		if err != nil {
			return found, err
		}
		waits = append(waits, waited)
		_, reads = r.tap.calls()
		for _, read := range reads[seen:] {
			if !read.mayBeOf(routes) {
				continue
			}
			if first.IsZero() {
				first = read.began
			}
			last, found.longestRead = read.ended, max(found.longestRead, read.ended.Sub(read.began))
		}
		seen = len(reads)
	}
	after, err := usage(under.measured)
	found.took, found.cpu, found.peakBytes = last.Sub(first), after.CPU-before.CPU, after.PeakBytes-before.PeakBytes
	found.usualWait, found.longestWait = median(waits), slices.Max(waits)
	return found, err
}

// mayBeOf reports whether a Read is of a table.
func (c call) mayBeOf(table uint32) bool {
	var request p4rt.ReadRequest
	if proto.Unmarshal(c.request, &request) != nil {
		return true
	}
	return slices.ContainsFunc(request.GetEntities(), func(e *p4rt.Entity) bool { return e.GetTableEntry().GetTableId() == table })
}

// changeProbe returns how long the switch took to have the change. Nothing else is being written.
func (r *rig) changeProbe(ctx context.Context, announce bool) (_ time.Duration, err error) {
	if err := pause(ctx, probePause); err != nil {
		return 0, err
	}
	before, _ := r.tap.calls()
	began := time.Now()
	if announce {
		err = r.sessions[0].Announce(&attr.Set{NextHop: peerAddress(0), Path: attr.Sequence(peerASN(0))}, probe)
	} else {
		err = r.sessions[0].Withdraw(probe)
	}
	for err == nil {
		if writes, _ := r.tap.calls(); len(writes) > len(before) {
			return writes[len(before)].ended.Sub(began), nil
		}
		select {
		case <-r.tap.wrote:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return 0, err
}
