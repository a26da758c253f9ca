package demo

import (
	"fmt"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/dataplane/fib"
)

// Routers and links count from 0 here, and from 1 in names and addresses.
const (
	backboneRouters = 8
	drainedRouters  = 2 // the first two
	uplinkUnits     = 4
	linksPerUnit    = 2
	links           = uplinkUnits * linksPerUnit // from the UUs to the DU

	serverPort fib.Port = links + 1
	downlinkAS attr.ASN = 65100
)

// gbps is the speed of the link from an EB to a UU. The drained routers differ,
// so that each of the four passing states has a sum of its own; the UUs differ,
// so that the final split is not an even one.
func gbps(eb, uu int) int {
	if eb < drainedRouters {
		return [drainedRouters]int{800, 400}[eb]
	}
	return [uplinkUnits]int{100, 100, 200, 400}[uu]
}

// gbpsBehind is the link bandwidth that a session to the DU should settle on.
func gbpsBehind(link int, drained bool) (sum int) {
	for eb := range backboneRouters {
		if !drained || eb >= drainedRouters {
			sum += gbps(eb, link/linksPerUnit)
		}
	}
	return sum
}

// router is a BGP router's identity.
type router struct {
	asn attr.ASN
	id  netip.Addr
}

func backboneRouter(eb int) router { return router{attr.ASN(65011 + eb), address(10, 255, 2, eb+1)} }
func uplinkUnit(uu int) router     { return router{attr.ASN(65001 + uu), address(10, 255, 1, uu+1)} }

// cable is the two addresses of a link: that of the upper router and the lower.
type cable struct{ upper, lower netip.Addr }

func backboneCable(eb, uu int) cable {
	return cable{address(10, uu+1, eb+1, 2), address(10, uu+1, eb+1, 1)}
}
func downlinkCable(link int) cable {
	return cable{address(10, 0, link+1, 2), address(10, 0, link+1, 1)}
}

func linkName(link int) string {
	return fmt.Sprintf("uu%d-%c", link/linksPerUnit+1, 'a'+link%linksPerUnit)
}

func linkPort(link int) fib.Port      { return fib.Port(link + 1) }
func portMAC(p fib.Port) fib.MAC      { return fib.MAC{2, 0, 0, 0, 1, byte(p)} }
func neighborMAC(p fib.Port) fib.MAC  { return fib.MAC{2, 0, 0, 0, 2, byte(p)} }
func prefixNumber(p netip.Prefix) int { a := p.Addr().As4(); return int(a[1])<<8 | int(a[2]) }

func numberedPrefix(i int) attr.NLRI {
	return attr.NLRI{Prefix: netip.PrefixFrom(address(100, i>>8, i, 0), 24)}
}

func address(a, b, c, d int) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(a), byte(b), byte(c), byte(d)})
}
