package agentconf

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/internal/manual"
)

func TestTheManualHasEveryKey(t *testing.T) {
	manual.CheckKeys[Config](t, manual.Read(t, "docs/reference/config.md"))
}

func TestWritingOutTheManualsDefaultChangesNothing(t *testing.T) {
	parse := func(more string) *Config {
		c, err := Parse("agent.yaml", []byte("asn: 65100\nrouter-id: 10.255.0.1\n"+more))
		if err != nil {
			t.Fatal(err)
		}
		c.file = nil
		return c
	}
	// These stay 0 here, and the part that uses them has the default.
	later := []string{"target.audit-interval", "end-of-rib-timeout", "multipath-relax", "host-interfaces.neighbor-refresh", "host-interfaces.unreachables", "lldp", "lldp.interval", "sflow.agent-address", "sflow.counter-interval", "slicing.block", "target.gnmi-address"}
	defaults := manual.Read(t, "docs/reference/config.md").Defaults()
	if len(defaults) <= len(later) {
		t.Fatalf("the manual has only the defaults %v", defaults)
	}
	for key, value := range defaults {
		line := fmt.Sprintf("%s: %q%s", strings.ReplaceAll(key, ".", ": {"), value, strings.Repeat("}", strings.Count(key, ".")))
		if !slices.Contains(later, key) && !reflect.DeepEqual(parse(line), parse("")) {
			t.Errorf("the default of %s is not %s", key, value)
		}
	}
}
