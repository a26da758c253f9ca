package yamlfile

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

const jsonSample = `// as people write it
{
	"asn": 100.0, /* a block,
	of two lines */ "tags": ["a//b", "c,]", "\"#",], # and a third kind
	"weights": [1e3, "2"],
	"share": null,
}`

func TestJSONAsPeopleWriteIt(t *testing.T) {
	want := testConfig{ASN: 100, Tags: []string{"a//b", "c,]", `"#`}, Weights: []float64{1000, 2}}
	for _, name := range []string{"f.json", "-"} {
		var got testConfig
		f, err := Decode(name, []byte(jsonSample), &got)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s: got %+v, %v", name, got, err)
		}
		if line := f.Line("tags[1]"); line != 4 {
			t.Errorf("tags[1] is on line %d, want 4", line)
		}
	}
}

func TestJSONFaultsNameThePlaceAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"{\"tags\": [\"é\"], \"asm\": 1}": `f.json:1:17: unknown key "asm"`,
		"{\"asn\": 1,\n \"asn\": 2}":      `f.json:2:2: "asn" is already set on line 1`,
		"{\"asn\": 1\n \"share\": 2}":     `f.json:2:2: this is not valid JSON: invalid character '"' after object key:value pair`,
		"{\"weights\": [1,\n NaN]}":       `f.json:2:2: this is not valid JSON: invalid character 'N'`,
		"{\"weights\": [,]}":              `this is not valid JSON`,
		"{\"weights\": [1, null]}":        `f.json:1:17: weights[1]: the item is empty`,
		"{\"asn\": }":                     `this is not valid JSON`,
		"{\"weights\": [1,\n2\n\n":        `f.json:2:2: the file ends too soon`,
		"{}\n{}":                          `f.json:2:1: there is more after the end`,
		strings.Repeat("[", 100_000):      `f.json:1:65: values are nested more than 64 deep`,
	} {
		if _, err := Decode("f.json", []byte(text), new(testConfig)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q gave %v\nwant %s", text, err, want)
		}
	}
}

func TestOnlyDataInJSONMayBeLarge(t *testing.T) {
	weights := "[" + strings.Repeat("1234567, ", written.values) + "1]"
	var got testConfig
	if _, err := DecodeData("f", []byte(`{"weights": `+weights+"}"), &got); err != nil || len(got.Weights) != written.values+1 {
		t.Errorf("%d weights, %v", len(got.Weights), err)
	}
	if _, err := DecodeData("f", []byte("weights: "+weights), &got); err == nil || err.Error() != "f:1:1: only JSON may be larger than 4 MiB" {
		t.Errorf("YAML gave %v", err)
	}
	if _, err := Decode("f", []byte("["+strings.Repeat("1,", written.values)+"1]"), &got); err == nil || !strings.HasSuffix(err.Error(), "the file has more than 500000 values") {
		t.Errorf("a written file gave %v", err)
	}
}

// FuzzJSON holds that blanking leaves valid JSON as it is, and that the parser takes it.
func FuzzJSON(f *testing.F) {
	f.Add(jsonSample)
	f.Add(`{"a": [1, "\\", {"b": "/*"}], "c": true}`)
	f.Fuzz(func(t *testing.T, text string) {
		_, at, err := parseJSON(text, written)
		if at.line > 1+strings.Count(text, "\n") {
			t.Errorf("line %d is past the end", at.line)
		}
		if valid := json.Valid([]byte(text)); valid && (strictJSON(text) != text || err != nil && !strings.Contains(err.Error(), "nested")) {
			t.Errorf("valid JSON became %q, with %v", strictJSON(text), err)
		} else if err == nil && !json.Valid([]byte(strictJSON(text))) {
			t.Error("invalid JSON was taken")
		}
	})
}
