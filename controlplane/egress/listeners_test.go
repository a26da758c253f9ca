package egress

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/egress/internal/bmp"
)

func TestBadInputIsCountedAndSkipped(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", "shadow: true")
	r.overload()
	testbed.Background(t, r.Run)
	at := r.Addresses()
	send := func(network, address, data string) {
		conn, err := net.Dial(network, address)
		must(t, err)
		defer conn.Close()
		_, err = io.WriteString(conn, data)
		must(t, err)
	}
	// An initiation, an unknown type, a route message that is too short, another initiation, and half a message.
	send("tcp", at.BMP, "\x03\x00\x00\x00\x06\x04"+"\x03\x00\x00\x00\x07\x63x"+"\x03\x00\x00\x00\x07\x00x"+"\x03\x00\x00\x00\x06\x04"+"\x03\x00\x00\x00\x40\x00")
	send("udp", at.SFlow, "\x00\x00\x00\x05\x00")
	send("udp", at.IPFIX, "\x00\x0a\x00\x18"+strings.Repeat("\x00", 12)+"\x01\x00\x00\x04"+"\x00\x09\x00\x04")
	await(t, "the counts", func() bool {
		s, err := ReadStatus(t.Context(), at.HTTP, nil)
		must(t, err)
		bmp, sflow, ipfix := s.Records["bmp"], s.Records["sflow"], s.Records["ipfix"]
		return fmt.Sprint(bmp["read"], bmp["unknown"], bmp["malformed"], sflow["malformed"], ipfix["no_template"], ipfix["unknown"]) == "4 1 2 1 1 1"
	})

	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + at.HTTP + "/metrics")
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	for _, line := range []string{
		`headgate_egress_records_total{fate="malformed",input="bmp"} 2`, `headgate_egress_overrides{audit="shadow"} 1`,
		`headgate_egress_link_demand_bytes_per_second{link="pr/pni"} 1.5e+09`, `headgate_egress_bmp_up{router="pr"} 0`,
	} {
		if !strings.Contains(string(text), line+"\n") {
			t.Errorf("the metrics lack %s", line)
		}
	}
	if problems, err := promlint.New(strings.NewReader(string(text))).Lint(); err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}
}

func TestRoutesWithFaultyAttributesAreCounted(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	const peer = "\x00\x40" + "\x00\x00\x00\x00\x00\x00\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\xc0\x00\x02\x01" + "\x00\x00\xfb\xf5" + "\x00\x00\x00\x01" + "\x00\x00\x00\x00\x00\x00\x00\x00"
	// An origin and a path, but no next hop, for 10.1.2.0/24.
	update := strings.Repeat("\xff", 16) + "\x00\x28\x02" + "\x00\x00\x00\x0d" + "\x40\x01\x01\x00\x40\x02\x06\x02\x01\x00\x00\xfb\xf5" + "\x18\x0a\x01\x02"
	m, err := bmp.NewReader(strings.NewReader("\x03\x00\x00\x00\x58\x00" + peer + update)).Next()
	must(t, err)
	r.takeBMP(r.routers[0], r.routers[0].feed, m, r.now)
	if counts := r.counts.byName()["bmp"]; counts["malformed"] != 1 || counts["read"] != 0 || !strings.Contains(m.Fault, "next hop is missing") {
		t.Errorf("the fault is %q, and the counts are %v", m.Fault, counts)
	}
}
