package engine

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/headgate/headgate/p4src"
)

func compactProgram(tb testing.TB) string {
	tb.Helper()
	var program bytes.Buffer
	if err := json.Compact(&program, p4src.DeviceConfig()); err != nil {
		tb.Fatal(err)
	}
	return program.String()
}

func TestRefusesByName(t *testing.T) {
	program := compactProgram(t)
	for _, c := range []struct{ old, changed, want string }{
		{`"extern_instances":[]`, `"extern_instances":[{"name":"sketch"}]`, `unsupported: extern "sketch"`},
		{`"op":"remove_header"`, `"op":"assert"`, `unsupported: primitive "assert"`},
		{`"op":"extract"`, `"op":"shift"`, `unsupported: parser operation "shift"`},
		{`"op":"+"`, `"op":"/"`, `unsupported: operator "/"`},
		{`"match_type":"lpm"`, `"match_type":"valid"`, `unsupported: match kind "valid"`},
		{`"algo":"crc32"`, `"algo":"crc32_custom"`, `unsupported: hash algorithm "crc32_custom"`},
		{`["dst",128,false]`, `["dst",256,false]`, `unsupported: field "ipv6.dst" of 256 bits`},
		{`"version":[2,`, `"version":[3,`, `version 2`},
		{`"headers":[`, "\n\"headers\":[,", `line 2`},
	} {
		if !strings.Contains(program, c.old) {
			t.Fatalf("the program no longer holds %s", c.old)
		}
		_, err := Load([]byte(strings.ReplaceAll(program, c.old, c.changed)))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: got %v, want %s", c.changed, err, c.want)
		}
	}
}

func TestByteOrderMarkIsIgnored(t *testing.T) {
	if _, err := Load([]byte("\ufeff" + compactProgram(t))); err != nil {
		t.Error(err)
	}
}

// A damaged program is refused, or runs without a panic.
func FuzzLoad(f *testing.F) {
	program := compactProgram(f)
	frame := []byte("\xff\xff\xff\xff\xff\xff\x02\x00\x00\x00\x00\x01\x08\x00\x46" + strings.Repeat("\x00", 60))
	for i, with := range []string{"null", "-1", "0", `""`, "[]", "{}", "99999999999", `"0x1"`} {
		f.Add(uint(i*997), with)
	}
	f.Fuzz(func(_ *testing.T, nth uint, with string) {
		// Replace one value.
		parts := strings.SplitAfter(program, `":`)
		at := 1 + int(nth%uint(len(parts)-1))
		before, rest := strings.Join(parts[:at], ""), strings.Join(parts[at:], "")
		decoder := json.NewDecoder(strings.NewReader(rest))
		if decoder.Decode(new(json.RawMessage)) != nil {
			return
		}
		if pipeline, err := Load([]byte(before + with + rest[decoder.InputOffset():])); err == nil {
			for _, port := range []uint32{1, 510} {
				pipeline.Process(nil, port, frame, new(PortSet), false)
			}
		}
	})
}
