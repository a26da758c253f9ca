//go:build interop && linux

package egress

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/egress/internal/snmp"
)

func TestSNMPWithNetSNMP(t *testing.T) {
	t.Parallel()
	s := newCabledSite(t)
	must(t, s.router.SetUp("transit", false))
	s.start(s.router, `
agentaddress udp:192.0.2.1:161
[snmp] persistentDir `+s.dir+`
rocommunity sesame
createUser egress SHA-256 "first secret" AES "second secret"
rouser egress priv
`, "/usr/sbin/snmpd", "-f", "-Lo", "-C", "-c")
	up, down := uint32(s.link("server").Index), uint32(s.link("transit").Index)
	poll := func(c snmp.Config) (rows map[uint32]snmp.Interface, err error) {
		c.Address = netip.MustParseAddrPort("192.0.2.1:161")
		err = s.server.Do(func() (err error) {
			rows, err = snmp.Poll(t.Context(), c, time.Second, []uint32{up, 99_999, down})
			return err
		})
		return rows, err
	}
	user := snmp.Config{User: "egress", Auth: "sha256", AuthPassword: "first secret", PrivacyPassword: "second secret"}
	for _, c := range []snmp.Config{{Community: "sesame"}, user} {
		await(t, fmt.Sprintf("a sound answer for %+v", c), func() bool {
			rows, err := poll(c)
			// A veth says that it has 10 Gbit/s.
			return err == nil && len(rows) == 2 && rows[up].Up && rows[up].Speed == 10e9 && rows[up].OutBytes > 0 && !rows[down].Up
		})
	}
	user.AuthPassword = "wrong secret"
	if rows, err := poll(user); err == nil {
		t.Errorf("a wrong password gives %v", rows)
	}

	s.startController(fmt.Sprintf(`
asn: 64500
router-id: 192.0.2.2
cycle: 200ms
shadow: true
routers:
  - name: pr
    address: 192.0.2.1
    snmp: {community: sesame}
    interfaces:
      - {name: real, type: private, next-hops: [192.0.2.6], ifindex: %d}
      - {name: typo, type: transit, next-hops: [192.0.2.10], ifindex: 99999}
`, up))
	await(t, "alarms about just the interface that is not there", func() bool {
		alarms := fmt.Sprint(s.status().Alarms)
		return strings.Contains(alarms, "no ifindex 99999") && strings.Contains(alarms, "no-capacity pr/typo") && !strings.Contains(alarms, "pr/real")
	})
}
