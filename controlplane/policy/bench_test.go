package policy

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
)

// manyPolicies gives each four paths. Two in three start in a pod of their own, so those pods' switches all differ.
func manyPolicies(count int) string {
	var locations, policies strings.Builder
	for i := range count {
		origin, plane := "RSW", i%4+1
		if i%3 > 0 {
			origin = fmt.Sprint("POD", i)
			fmt.Fprintf(&locations, "%s { regex-def: rsw.%d }\n", origin, i)
		}
		fmt.Fprintf(&policies, `P%d { origin { location %s } propagation { prop-condition (L or W%s) paths {
path NEAR %[2]s -> FSW -> RSW  path BEST %[2]s -> PLANE%[4]d -> SSW -> FSW -> RSW  path REST %[2]s -> ~PLANE%[4]d -> SSW -> FSW -> RSW
path OUT %[2]s -> FSW -> SSW -> FADU -> FAUU -> EB } }
preference { NEAR > BEST(T) > REST = BEST(~T) > OUT } }
`, i, origin, []string{"", " or D"}[i%2], plane)
	}
	for plane := 1; plane <= 4; plane++ {
		fmt.Fprintf(&locations, "PLANE%d { regex-def: fsw.*.%[1]d }\n", plane)
	}
	for role := range strings.FieldsSeq("RSW FSW SSW FADU FAUU EB") {
		fmt.Fprintf(&locations, "%s { regex-def: %[1]s* }\n", role)
	}
	return fmt.Sprintf(`topology { t { locations { %s } outside { EB } tags { LIVE L, WARM W, DRAINED D, T } base-paths {
A { hops RSW -> FSW -> RSW } B { hops RSW -> FSW -> SSW -> FSW -> RSW } C { hops RSW -> FSW -> SSW -> FADU -> FAUU -> EB } } } }
policies { %s }`, &locations, &policies)
}

// BenchmarkCompile reads both files and renders every switch's configuration.
func BenchmarkCompile(b *testing.B) {
	dir := b.TempDir()
	program := write(b, filepath.Join(dir, "p.rpl"), manyPolicies(150))
	fabric := write(b, filepath.Join(dir, "t.yaml"), "topology: {fabric: {pods: 190, racks: 48, planes: 4, spines: 16, grids: 4, uplinks: 4, backbone: 4}}")
	for _, kind := range []topology.Kind{topology.Headgate, topology.FRR} {
		b.Run(kind.String(), func(b *testing.B) {
			for b.Loop() {
				s, err := scenario.Load(fabric)
				must(b, err)
				f, _, err := bind(program, s.Topology, lower.NewLock())
				must(b, err)
				stage, text, switches, total := f.Stage(), []byte(nil), 0, 0
				for id := range topology.NodeID(len(f.Nodes)) {
					if f.Nodes[id].Kind = kind; f.Inside(id) {
						_, text, err = render(text[:0], stage, id)
						must(b, err)
						switches, total = switches+1, total+len(text)
					}
				}
				b.ReportMetric(float64(switches), "switches")
				b.ReportMetric(float64(total)/1e6, "MB")
			}
		})
	}
}
