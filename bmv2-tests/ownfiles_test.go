//go:build bmv2 && linux

package bmv2tests

import (
	"fmt"
	"path/filepath"
	"strings"
)

// ownFiles has sessions of both families, an unnumbered one to FRR, a bundle, a VLAN and a static route.
func ownFiles(u labUser) {
	u.needs(frrProgram)
	agents, err := filepath.Abs("../examples/configs/agents")
	u.check(err)
	checks := u.run(u.write(fmt.Sprintf(`
topology:
  configs: %s
  nodes: [{name: leaf-*, tier: 1}, {name: spine-*, tier: 2}]
  links: [{a: leaf-1, b: spine-2}]
budget: {quiet: 10ms}
flows: 100
demands: [{from: leaf-*, to: leaf-*}]
steps: [halt: spine-1]
checks: [{check: max-share, nodes: spine-1, share: 1%%, after: halt spine-1}, {check: no-black-hole, when: settled}]
`, agents)))
	if detail := checks["no-black-hole"].Detail; !strings.Contains(detail, `during "halt spine-1"`) {
		u.Errorf("the halted switch lost nothing: %s", detail)
	}
}
