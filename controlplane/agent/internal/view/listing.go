package view

import (
	"iter"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/controlplane/agent/internal/routetext"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/dataplane/fib"
)

func (v *View) routes(yield func(string, agentapi.Route) bool) {
	for r := range readAhead(v.allRoutes) {
		if !yield(r.Prefix.String(), r) {
			return
		}
	}
}

func (v *View) routePages(yield func(string, agentapi.RoutePage) bool) {
	table, number, prefixes := routetext.NewTable(), 0, 0
	turn := func() bool {
		var text strings.Builder
		_ = table.Print(&text) // a builder takes everything
		page := agentapi.RoutePage{Prefixes: prefixes, Text: text.String()}
		number, prefixes = number+1, 0
		return yield(strconv.Itoa(number), page)
	}
	for r := range readAhead(v.allRoutes) {
		prefixes++
		routetext.AddRoute(table, r)
		if table.Len() >= routetext.PageRows && !turn() {
			return
		}
	}
	if table.Len() > 0 {
		turn()
	}
}

func (v *View) prefixPages(yield func(string, []netip.Prefix) bool) {
	const pageSize = 10_000
	held := slices.DeleteFunc(v.Router.Speaker.Prefixes(), func(p netip.Prefix) bool {
		status, _ := v.Router.Plane.Route(fib.Key{Prefix: p})
		return !status.Installed
	})
	number := 0
	for page := range slices.Chunk(held, pageSize) {
		number++
		if !yield(strconv.Itoa(number), page) {
			return
		}
	}
}

// allRoutes yields BGP's routes and those of the other sources, merged in order.
func (v *View) allRoutes(yield func(agentapi.Route) bool) {
	links := v.Router.Links()
	names, connected := namesOf(links), v.Router.Offered()
	static, _ := links.StaticInForce()
	for _, s := range static {
		connected = append(connected, s.Prefix)
	}
	slices.SortFunc(connected, netip.Prefix.Compare)
	connected = slices.Compact(connected)
	emit := func(r agentapi.Route) bool {
		if status, ok := v.Router.Route(fib.Key{Prefix: r.Prefix}); ok {
			r.Forwarding = names.describe(status)
		}
		return yield(r)
	}
	for status := range v.Router.Speaker.Routes() {
		for ; len(connected) > 0 && connected[0].Compare(status.Prefix) <= 0; connected = connected[1:] {
			if connected[0] != status.Prefix && !emit(agentapi.Route{Prefix: connected[0]}) {
				return
			}
		}
		if !emit(agentapi.Route{Prefix: status.Prefix, BGP: &status}) {
			return
		}
	}
	for _, prefix := range connected {
		if !emit(agentapi.Route{Prefix: prefix}) {
			return
		}
	}
}

// readAhead gathers the next routes on another core while the last are being spelled out.
func readAhead(all iter.Seq[agentapi.Route]) iter.Seq[agentapi.Route] {
	const ahead = 256
	return func(yield func(agentapi.Route) bool) {
		batches, stop := make(chan []agentapi.Route, 1), make(chan struct{})
		go func() {
			defer close(batches)
			batch := make([]agentapi.Route, 0, ahead)
			for r := range all {
				batch = append(batch, r)
				if len(batch) < ahead {
					continue
				}
				select {
				case batches <- batch:
					batch = make([]agentapi.Route, 0, ahead)
				case <-stop:
					return
				}
			}
			select {
			case batches <- batch:
			case <-stop:
			}
		}()
		defer close(stop)
		for batch := range batches {
			for _, r := range batch {
				if !yield(r) {
					return
				}
			}
		}
	}
}
