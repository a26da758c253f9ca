package conf

import (
	"strings"
	"testing"
	"time"
)

const least = `asn: 64500
router-id: 192.0.2.100
routers:
  - name: pr1
    address: 192.0.2.1
    interfaces:
      - {name: a, type: private, capacity: 10G, next-hops: [198.51.100.0/30]}
      - {name: b, type: transit, capacity: 10G, next-hops: [198.51.100.5]}
`

func TestTimesFollowTheCycle(t *testing.T) {
	c, err := Parse("site.yaml", []byte(least+"cycle: 10s\nhold: 0s"))
	if err != nil {
		t.Fatal(err)
	}
	if c.Window != 10*time.Second || c.Poll != 2*time.Second || c.StaleAfter != 20*time.Second || c.AlarmAfter != 40*time.Second || c.Hold != 0 {
		t.Errorf("%+v", c)
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	const second = "  - {name: pr2, address: 192.0.2.2, api: 'pr2:9339', interfaces: [{name: c, type: public, next-hops: [203.0.113.0/24]}]}\n"
	for _, c := range []struct{ old, new, line, cause string }{
		{"", "format: 2\n", "1", "this program reads format 1, not 2"},
		{"", "threshold: 95\n", "1", "such as 0.95"},
		{"", "cycle: 0s\n", "1", "must be from 50ms"},
		{"", "listen: {bmp: 11019}\n", "1", "not a host and port"},
		{"", "selection: {multipath: yes}\n", "1", "any-as"},
		{"", "local-pref: 150\n", "8", "would not win"},
		{"", "performance: {enabled: true}\n", "1", "needs alternates.dscp"},
		{"", "performance: {keep: 30ms}\n", "1", "below the gain"},
		{"", "alternates: {dscp: [12]}\n", "5", "has no api"},
		{"", "alternates: {dscp: [46]}\npriority-dscp: [46]\n", "1", "has a use already"},
		{"routers:\n", "priority-dscp: [46]\nrouters:\n" + second, "5", `toward "pr1"`},
		{"    interfaces", "    toward: {pr9: [192.0.2.9]}\n    interfaces", "6", "not another router"},
		{"    interfaces", "    snmp: {user: u}\n    interfaces", "6", "needs an auth-password"},
		{"    interfaces", "    snmp: {community: c}\n    interfaces", "8", "give it the ifindex"},
		{"type: private", "type: customer", "7", "not a peer type"},
		{"capacity: 10G, ", "", "7", "give it a capacity"},
		{"name: b", "name: a", "8", "another interface"},
		{"name: b", "name: b, ifindex: 2", "8", "or for none"},
		{"198.51.100.5]", "198.51.100.2]", "8", "overlaps"},
		{"198.51.100.5]", "198.51.100.5], limits: [{next-hop: 198.51.100.6, rate: 1G}]", "8", "not among"},
	} {
		_, err := Parse("site.yaml", []byte(strings.Replace(least, c.old, c.new, 1)))
		if err == nil || !strings.HasPrefix(err.Error(), "site.yaml:"+c.line+":") || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("with %q: %v; want line %s and %q", c.new, err, c.line, c.cause)
		}
	}
}
