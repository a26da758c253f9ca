package manual

import (
	"fmt"
	"slices"
	"testing"
)

type recorder struct {
	testing.TB
	faults []string
}

func (r *recorder) Errorf(format string, args ...any) {
	r.faults = append(r.faults, fmt.Sprintf(format, args...))
}

func TestKeysThatDriftAreFound(t *testing.T) {
	type port struct {
		ID  int `yaml:"id,required"`
		MAC int `yaml:"mac"`
		MTU int `yaml:"mtu"`
	}
	type file struct {
		MTU   int    `yaml:"mtu"`
		Ports []port `yaml:"ports"`
	}
	r := &recorder{TB: t}
	CheckKeys[file](r, Parse(t, "page", "| Key |\n| --- |\n| `mtu` |\n| `ports[].id`, `.mac` |\n| `speed` |"))
	if want := []string{"page:5: the file has no key speed", "page lacks the key ports.mtu"}; !slices.Equal(r.faults, want) {
		t.Errorf("the faults are %q, want %q", r.faults, want)
	}
}
