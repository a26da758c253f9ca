package linkstate_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/linkstate"
)

// The example of draft-lapukhov-bgp-sdn-00. A table has, for each router, its next routers to P3, P4 and P5.
var draftLinks = [][2]int{{1, 2}, {1, 3}, {2, 4}, {2, 5}, {3, 5}, {4, 5}}

const (
	unaltered = "[3] [2] [2 3]; [1 5] [4] [5]; [] [5] [5]; [5] [] [5]; [3] [4] []"
	// The figure itself leaves out that AS2 reaches P3 through AS5 as well.
	figure6 = "[3] [2] [2]; [1 5] [4] [5]; [] [1 5] [1]; [5] [] [2]; [3] [2 4] []"
	figure7 = "[3] [2] [2 3]; [1] [4] [5]; [] [1] [5]; [2] [] [5]; [3] [4] []"
	// figure6Cut is figure 6 without the link from AS2 to AS5, so that links of metric 100 have to serve.
	figure6Cut = "[3] [2] [3]; [1] [4] [4]; [] [1 5] [5]; [5] [] [5]; [3] [4] []"
)

var (
	figure6Mappings = map[int]string{5: "t1", 4: "t2"}
	figure7Mappings = map[int]string{0: "drain"}
)

func (c *client) createDraftTopologies() {
	c.create("t1", `[{"a": "AS4", "b": "AS5", "metric": 100}, {"a": "AS3", "b": "AS5", "metric": 100}]`)
	c.create("t2", `[{"a": "AS4", "b": "AS5", "metric": 2}]`)
	c.create("drain", `[{"vertex": "AS5", "overload": true}]`)
}

func prefixesOf(router int) [2]netip.Prefix {
	return [2]netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("10.%d.0.0/16", router)), netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d::/48", router))}
}

// nextRouters reads where a router sends a prefix, in order.
type nextRouters func(router int, prefix netip.Prefix) []int

func (next nextRouters) table(family int) string {
	var rows []string
	for router := 1; router <= 5; router++ {
		rows = append(rows, fmt.Sprint(next(router, prefixesOf(3)[family]), next(router, prefixesOf(4)[family]), next(router, prefixesOf(5)[family])))
	}
	return strings.Join(rows, "; ")
}

// tables is one table where both families agree.
func (next nextRouters) tables() string {
	v4, v6 := next.table(0), next.table(1)
	if v4 != v6 {
		return v4 + " but for IPv6 " + v6
	}
	return v4
}

func TestFiguresFromFiles(t *testing.T) {
	for file, want := range map[string]string{"topologies.json": figure6, "drain.json": figure7} {
		r, err := linkstate.ComputeRoutes("../../examples/linkstate/" + file)
		must(t, err)
		expect(t, file, nextRouters(func(router int, prefix netip.Prefix) (list []int) {
			names, _ := r.Next(fmt.Sprint("AS", router), prefix)
			for _, name := range names {
				list = append(list, int(name[2]-'0'))
			}
			return list
		}).table(0), want)
	}
}
