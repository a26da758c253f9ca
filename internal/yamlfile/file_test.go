package yamlfile

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

type testPeer struct {
	Name    string        `yaml:"name,required"`
	Address netip.Addr    `yaml:"address"`
	Hold    time.Duration `yaml:"hold-time"`
	Passive *bool         `yaml:"passive"`
}

type testConfig struct {
	ASN     uint16            `yaml:"asn"`
	Share   float64           `yaml:"share"`
	Tags    []string          `yaml:"tags"`
	Peers   []testPeer        `yaml:"peers"`
	Groups  map[string][]int8 `yaml:"groups"`
	Mode    string            `yaml:"mode,anycase"`
	Weights []float64         `yaml:"weights"`
	Nested  []testConfig      `yaml:"nested"`
}

const sample = `# Zürich
asn: 0100
tags: [65000:100, 007, no]
peers:
  - &first {name: é, address: "::1", hold-time: 9s, passive: yes}
  - <<: *first
    name: b
groups: {g: 3}
share:
`

func TestEveryEncodingReadsAlike(t *testing.T) {
	first := testPeer{"é", netip.IPv6Loopback(), 9 * time.Second, new(true)}
	second := first
	second.Name = "b"
	want := testConfig{ASN: 100, Share: 0.5, Tags: []string{"65000:100", "007", "no"}, Peers: []testPeer{first, second}, Groups: map[string][]int8{"g": {3}}}
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r", " \t\n"} {
			data, err := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(sample, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			got := testConfig{Share: 0.5}
			f, err := Decode("f", data, &got)
			if err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("%v with %q: got %+v, %v", e, end, got, err)
			}
			if line := f.Line("peers[1].name"); line != 7 {
				t.Errorf("%v with %q: peers[1].name is on line %d, want 7", e, end, line)
			}
		}
	}
}

func TestFaultsNameThePlaceAndTheCause(t *testing.T) {
	bomb := "nested:\n  - &a0 {asn: 1}\n"
	for i := range 12 {
		bomb += fmt.Sprintf("  - &a%d {nested: [%s]}\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 9))
	}
	for text, want := range map[string]string{
		"asm: 1":                             `f:1:1: unknown key "asm"; did you mean "asn"?`,
		"colour: 1":                          `f:1:1: unknown key "colour"; the choices are asn, groups, mode, nested, peers, share, tags, weights`,
		"asn: 1\nasn: 2":                     `f:2:1: "asn" is already set on line 1`,
		"asn: 70000":                         `f:1:6: asn: "70000" is not a whole number from 0 to 65535`,
		"asn: 2.000":                         `"2.000" is not a whole number`,
		"asn: 2.5":                           `"2.5" is not a whole number`,
		"// note\nasn: 1":                    `f:1:1: a comment in YAML starts with #`,
		"weights: [1, x]":                    `f:1:14: weights[1]: "x" is not a number`,
		"asn: [1]":                           `f:1:1: asn: expected a single value, found a list`,
		"share: .nan":                        `f:1:8: share: ".nan" is not a number`,
		"peers:\n  - address: ::1":           `f:2:5: peers[0]: "name" is missing`,
		"peers:\n  name: a":                  `f:1:1: peers: expected a list`,
		"peers: [{name: a, hold-time: 9}]":   `f:1:30: peers[0].hold-time: "9" is not a duration with a unit`,
		"peers: [{name: a, address: ''}]":    `peers[0].address: "" is not an IP address`,
		"peers:\n  -\n":                      `peers[0]: the item is empty`,
		"asn: x\nshare: y":                   "65535\nf:2:8: share:",
		"asn: *nowhere":                      `f:1:6: asn: no anchor &nowhere`,
		"tags: !secret x":                    `is a YAML tag`,
		"asn: 1\n---\nasn: 2":                `f:3:4: a second YAML document`,
		"# nothing\n":                        `f:1:1: the file is empty`,
		"peers:\n\t- name: a":                `f:2:1: the line is indented with a tab`,
		"asn: 1\ntags: [a, b":                `f:2:7: sequence end token ']' not found`,
		"asn: 1\n# caf\xe9\n":                `f:2:6: this is not UTF-8`,
		"asn: \x1b[2J":                       `f:1:6: control character U+001B`,
		"nested: &loop [{nested: *loop}]":    `with its aliases expanded`,
		"&m {<<: *m}":                        `with its aliases expanded`,
		bomb:                                 `with its aliases expanded`,
		strings.Repeat("a: 1\n", maxKeys+1):  `f:10001:1: one mapping has more than 10000 keys`,
		"asn:\u00a01\nshare: 1":              `no-break space`,
		strings.Repeat("[", 1000):            `nested more than 64 deep`,
		strings.Repeat("- ", 1000):           `nested more than 64 deep`,
		strings.Repeat("#", written.bytes+1): `larger than 4 MiB`,
	} {
		if _, err := Decode("f", []byte(text), new(testConfig)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q gave %v\nwant %s", text, err, want)
		}
	}
}

func TestAMisspeltRequiredKeyIsOneFault(t *testing.T) {
	_, err := Decode("f", []byte("peers: [{nme: a}]"), new(testConfig))
	if want := `f:1:10: peers[0]: unknown key "nme"; did you mean "name"?`; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestValidationFaultsFallBackToTheNearestValue(t *testing.T) {
	f, err := Decode("f", []byte(sample), new(testConfig))
	if err != nil {
		t.Fatal(err)
	}
	f.Faultf("peers[1].unset", "second")
	f.Faultf("asn", "first")
	if got, want := f.Err().Error(), "f:2:6: asn: first\nf:6:5: peers[1].unset: second"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte(jsonSample))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Decode("f", data, new(testConfig)); err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}

type foreignPort struct {
	Foreign
	Name string `yaml:"name"`
}

func (p *foreignPort) UnmarshalText(text []byte) error {
	p.Name = string(text)
	return nil
}

func TestAForeignStructPassesOverKeysAndTakesBothForms(t *testing.T) {
	var file struct {
		Ports []foreignPort `yaml:"ports"`
	}
	if _, err := Decode("f.yaml", []byte("ports: [a, {name: b, mtu: 9000}]"), &file); err != nil || file.Ports[0].Name != "a" || file.Ports[1].Name != "b" {
		t.Errorf("%+v, %v", file, err)
	}
	if _, err := Decode("f.yaml", []byte("mtu: 9000"), &file); err == nil {
		t.Error("the struct around it takes unknown keys too")
	}
}

func TestKeysInBracesAreNotOneBlockMapping(t *testing.T) {
	var file struct {
		Ports []foreignPort `yaml:"ports"`
	}
	text := "{\"ports\": [\n" + strings.Repeat("  {\"name\": \"a\"},\n", maxKeys) + "  {\"name\": \"b\"}]}"
	if _, err := Decode("f.json", []byte(text), &file); err != nil || len(file.Ports) != maxKeys+1 {
		t.Errorf("%d ports, %v", len(file.Ports), err)
	}
}

type verdict bool

func (v *verdict) UnmarshalText(text []byte) error {
	if *v = string(text) == "accept"; !*v {
		return fmt.Errorf("%q is not accept", text)
	}
	return nil
}

func TestWordsAreTakenInAnyCase(t *testing.T) {
	var file struct {
		Name string  `yaml:"name"`
		Mode string  `yaml:"mode,anycase"`
		Then verdict `yaml:"then"`
	}
	if _, err := Decode("f", []byte("name: Up\nmode: FULL\nthen: Accept"), &file); err != nil || file.Name != "Up" || file.Mode != "full" || !bool(file.Then) {
		t.Errorf("%+v, %v", file, err)
	}
	if _, err := Decode("f", []byte("then: Drop"), &file); err == nil || !strings.Contains(err.Error(), `"Drop" is not accept`) {
		t.Errorf("got %v", err)
	}
}

func TestAnUntypedPartKeepsItsText(t *testing.T) {
	var got map[string]any
	want := map[string]any{"asn": "0100", "a": []any{map[string]any{"b": "1e3"}}, "c": nil}
	if _, err := Decode("f", []byte("asn: 0100\na: [{b: 1e3}]\nc:"), &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%v, %v", got, err)
	}
}

func TestANewerFormatIsTheOnlyFault(t *testing.T) {
	for text, want := range map[string]string{
		"future: 1\nformat: 3": "f:2:9: format: this program reads format 2, not 3",
		"future: 1\nformat: 2": `f:1:1: unknown key "future"; the choices are format`,
		"format: 1":            "<nil>",
	} {
		file := struct {
			Format int `yaml:"format,version"`
		}{2}
		if _, err := Decode("f", []byte(text), &file); fmt.Sprint(err) != want {
			t.Errorf("%q gave %v, want %s", text, err, want)
		}
	}
}
