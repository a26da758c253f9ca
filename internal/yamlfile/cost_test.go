package yamlfile

import (
	"strings"
	"testing"
)

func TestWhatWouldStallTheParserIsRefused(t *testing.T) {
	const empty = "more than 10000 anchors, tags and empty values"
	for unit, want := range map[string]string{
		"!t &a ": empty, "- !t\n": empty, "- k:\n": empty, "- k: # note\n": empty, "-\n": empty,
		"- {k}\n": empty, "- {a: 1, k}\n": empty, "- {k: }\n": empty, "? |\n": empty,
		"...\n": "several YAML documents", "k: ": "nested more than 64 deep",
		"- [" + strings.Repeat("1,", 50) + "]\n": "more than 500000 values",
	} {
		_, err := Decode("f", []byte(strings.Repeat(unit, maxKeys+10)), new(testConfig))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %.200v, want %s", unit, err, want)
		}
	}
}

func TestALongFileOfUsualShapesIsTaken(t *testing.T) {
	const unit = "- tags:\n  - a\n  peers: # note\n    - {name: a, }\n  nested: [{}]\n-\n  \"asn\":\n    1\n"
	var got []testConfig
	if _, err := Decode("f", []byte(strings.Repeat(unit, maxKeys+10)), &got); err != nil || len(got) != 2*(maxKeys+10) {
		t.Errorf("got %d items and %.200v", len(got), err)
	}
}
