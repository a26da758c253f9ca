package egressspec

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
)

func TestTheLongestPartsFitInARequest(t *testing.T) {
	address := netip.MustParseAddr("fe80:ffff:ffff:ffff:ffff:ffff:ffff:ffff%fifteen-letters")
	hop, prefix := Hop{address, math.MaxUint32, fib.MaxLabel}, netip.PrefixFrom(address, 128)
	p := Program{
		Lease:  MaxLease,
		Exits:  slices.Repeat([]Exit{{fib.MaxLabel, []Hop{hop}}}, 8000),
		Routes: slices.Repeat([]Route{{MaxDSCP, []Hop{hop}, []netip.Prefix{prefix}}}, 4000),
	}
	p.Routes = append(p.Routes, Route{1, slices.Repeat([]Hop{hop}, MaxHops), slices.Repeat([]netip.Prefix{prefix}, 25_000)})
	parts, size := p.Parts(), 0
	for i, part := range parts {
		text, err := json.Marshal(part)
		if size += part.Size(); err != nil || len(text) > 1<<20-1000 || part.Index != i || part.More != (i < len(parts)-1) {
			t.Errorf("part %d of %d has %d bytes, index %d and more %v: %v", i, len(parts), len(text), part.Index, part.More, err)
		}
	}
	if size != p.Size() {
		t.Errorf("the parts hold %d of %d routes", size, p.Size())
	}
}

func TestAProgramsFaultsAreNamed(t *testing.T) {
	const via = `"via": [{"address": "192.0.2.1"}]`
	for text, want := range map[string]string{
		`"lease_ns": 0`:                         "the lease is 0s",
		`"routes": [{"dscp": 64, ` + via + `}]`: "routes[0]: the DSCP is 64",
		`"routes": [{"dscp": 1}]`:               "routes[0]: it has 0 next hops",
		`"routes": [{"dscp": 1, "via": [{}]}]`:  "has no address",
		`"routes": [{"dscp": 1, "via": [{"address": "192.0.2.1", "label": 3}]}]`:         "label 3 is not from 16",
		`"routes": [{"dscp": 1, "prefixes": ["10.0.0.1/8"], ` + via + `}]`:               "host bits",
		`"routes": [{"dscp": 1, "prefixes": ["10.0.0.0/8", "10.0.0.0/8"], ` + via + `}]`: "stands twice for DSCP 1",
		`"exits": [{"label": 16, ` + via + `}, {"label": 16, ` + via + `}]`:              "exits[1]: label 16 stands twice",
		`"exits": [{` + via + `}]`: "exits[0]: label 0",
	} {
		p := Program{Lease: time.Minute}
		if err := json.Unmarshal([]byte("{"+text+"}"), &p); err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(p.Check()); !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestReportsArriveWholeAndBadOnesAreRefused(t *testing.T) {
	reports, mux := make(chan Report, 10), http.NewServeMux()
	mux.Handle(ReportPath, Handler(func(r Report) { reports <- r }))
	server := httptest.NewServer(mux)
	defer server.Close()
	flow := Flow{netip.MustParseAddr("2001:db8::1"), 12, time.Second, time.Millisecond, 10, 1}
	flows := slices.Repeat([]Flow{flow}, flowsPerReport+1)
	if err := Post(t.Context(), server.Client(), server.URL+"/", "web1", flows); err != nil {
		t.Fatal(err)
	}
	if a, b := <-reports, <-reports; a.Server != "web1" || !slices.Equal(append(a.Flows, b.Flows...), flows) {
		t.Errorf("%q sent %d and %d flows", a.Server, len(a.Flows), len(b.Flows))
	}
	flow.Retransmits = 11
	if got := fmt.Sprint(Post(t.Context(), server.Client(), server.URL, "web1", []Flow{flow})); !strings.Contains(got, "flows[0] has more retransmissions") || len(reports) > 0 {
		t.Errorf("a bad report gave %q", got)
	}
}
