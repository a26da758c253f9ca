package p4c

import (
	"fmt"
	"regexp"
	"strings"
)

// harmless has the assembler's warnings that docs/reference/pipeline.md explains.
var harmless = regexp.MustCompile(`: warning: (` + strings.Join([]string{
	`duplicate hash group \d, will merge with|previous definition here`,
	`Input xbar hash group \d mergeable conflict in stage \d+|conflicting hash group definition here`,
	`exact hashtable \d+ does not exist in table \S+`,
	`ignoring unknown item (logical_bus|home_row) in table \S+\$selector\S+`,
	`meter table should not have bus:, will be ignored`,
	`(Conflicting instruction slot usage for non-exlusive|and) table Hashing_(ipv4_flow|ipv6_flow|outer_label) action \S+`,
}, "|") + `)$`)

// checkAssembler fails on any other, since the assembler writes a binary whatever it has warned of.
func checkAssembler(said []byte) error {
	for line := range strings.Lines(string(said)) {
		if line = strings.TrimSpace(line); strings.Contains(line, "warning") && !harmless.MatchString(line) {
			return fmt.Errorf("%s gave a warning that is not known to be harmless: %s", tofinoAssembler, line)
		}
	}
	return nil
}
