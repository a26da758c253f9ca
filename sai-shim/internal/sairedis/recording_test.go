package sairedis

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"
)

const (
	stamp = "2026-01-05.10:00:09.000000|"
	route = `SAI_OBJECT_TYPE_ROUTE_ENTRY:{"dest":"10.1.0.0/16","vr":"oid:0x3000000000022"}`
)

func sample(tb testing.TB) string {
	tb.Helper()
	text, err := os.ReadFile("../../testdata/small.rec")
	if err != nil {
		tb.Fatal(err)
	}
	return string(text)
}

func mustRead(t *testing.T, text string) *Recording {
	t.Helper()
	r, err := read(t.Context(), "f", strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func gzipped(t *testing.T, text string) string {
	t.Helper()
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	if _, err := io.WriteString(w, text); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	return packed.String()
}

func TestBadLinesAreNamed(t *testing.T) {
	for line, want := range map[string]string{
		"hello\x1b[2J":                                                                `begins with "hello\x1b[2J", not with a time`,
		stamp + "x|y":                                                                 `there is no operation "x"`,
		stamp + "c|ROUTE:oid:0x1":                                                     `"ROUTE" is not an object type`,
		stamp + "r|SAI_OBJECT_TYPE_LAG":                                               `"" is not an id`,
		stamp + "r|SAI_OBJECT_TYPE_NEXT_HOP:oid:0x0":                                  "the id of the next hop is null",
		stamp + "c|" + route[:40]:                                                     "is not a JSON object",
		stamp + "c|" + strings.Replace(route, "/16", "/33", 1):                        `"10.1.0.0/33" is not a prefix`,
		stamp + "s|" + route:                                                          "the set has no attribute",
		stamp + "s|" + route + "|SAI_ROUTE_ENTRY_ATTR_NEXT":                           "is not ATTRIBUTE=value",
		stamp + "s|" + route + "|SAI_ROUTE_ENTRY_ATTR_NEXT_HOP_ID=5":                  `NEXT_HOP_ID: "5" is not an id`,
		stamp + "s|" + route + "|SAI_ROUTE_ENTRY_ATTR_PACKET_ACTION=DROP":             `"DROP" is not one of its values`,
		stamp + "s|" + route + "|SAI_NEXT_HOP_ATTR_IP=10.0.0.1":                       "is not an attribute of a route",
		stamp + "R|SAI_OBJECT_TYPE_NEXT_HOP||oid:0x4||oid:0xz":                        `entry 2: "oid:0xz" is not an id`,
		stamp + "R|SAI_OBJECT_TYPE_NEXT_HOP":                                          "at least one key",
		stamp + "c|SAI_OBJECT_TYPE_NEXT_HOP:oid:0x4|SAI_NEXT_HOP_ATTR_IP=10.0.0":      "is not an IP address",
		stamp + "c|SAI_OBJECT_TYPE_NEXT_HOP:oid:0x4|SAI_NEXT_HOP_ATTR_LABELSTACK=2:9": "not as long as its count says",
		stamp + "E|SAI_STATUS_FAILURE||SAI_STATUS_SUCCESS|SAI_STATUS_FAILURE":         "2 statuses for the 1 entries of line 1",
		stamp + "G|fine":                                                              `"fine" is not a status`,
	} {
		_, err := read(t.Context(), "f", strings.NewReader(stamp+"c|"+route+"\n"+line+"\n\n"+line+"\n"))
		if err == nil || !strings.HasPrefix(err.Error(), "f:2: ") || !strings.Contains(err.Error(), "\nf:4: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want lines 2 and 4 and %q", line, err, want)
		}
	}
}

func TestOtherFilesAreNotRecordings(t *testing.T) {
	for _, text := range []string{"", "a,b\n1,2\n", `{"groups": []}`, gzipped(t, "\x00\x01")} {
		if _, err := read(t.Context(), "f", strings.NewReader(text)); !errors.Is(err, ErrNotRecording) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestFormsOfOneFile(t *testing.T) {
	text := sample(t)
	want := mustRead(t, text)
	for name, form := range map[string]string{
		"gzipped":            gzipped(t, text),
		"two gzip members":   gzipped(t, text[:1000]) + gzipped(t, text[1000:]),
		"with lone CRs":      strings.ReplaceAll(text, "\n", "\r"),
		"from Windows":       "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"),
		"truncated in place": "\x00\x00\x00" + text,
		"with other lines":   text + "# mine\n" + stamp + "q|attribute_capability|x\n" + stamp + "n|port_state_change|[]|\n",
	} {
		if got := mustRead(t, form); !reflect.DeepEqual(got, want) || len(got.Events) < 20 {
			t.Errorf("%s: read %+v", name, got)
		}
	}
}

// A cut may lose the end of a line unseen only between two of its attributes, or inside a number or an address.
func TestEveryCutIsAWarning(t *testing.T) {
	text := sample(t)
	whole := mustRead(t, text).Events
	for cut := len(stamp); cut < len(text); cut++ {
		r := mustRead(t, text[:cut])
		if (len(r.Warnings) == 1) == (text[cut-1] == '\n') {
			t.Fatalf("a cut at %d gives %v", cut, r.Warnings)
		}
		rest, _, _ := strings.Cut(text[cut:], "|")
		for i, e := range r.Events {
			if !reflect.DeepEqual(e, whole[i]) && strings.Trim(rest, "0123456789") != "" {
				t.Fatalf("a cut before %.20q gives %+v, not %+v", text[cut:], e, whole[i])
			}
		}
	}
	if r := mustRead(t, strings.TrimSpace(text)); !reflect.DeepEqual(r.Events, whole) {
		t.Errorf("a whole last line with no newline is lost: %v", r.Warnings)
	}
}

func TestDamagedGzip(t *testing.T) {
	packed, whole := gzipped(t, sample(t)), mustRead(t, sample(t)).Events
	r := mustRead(t, packed[:len(packed)*3/4])
	if n := len(r.Events); n == 0 || n >= len(whole) || !strings.Contains(fmt.Sprint(r.Warnings), "the gzip stream is cut short") {
		t.Errorf("read %d of %d events, with %v", n, len(whole), r.Warnings)
	}
	wrongSum := packed[:len(packed)-8] + "\x00\x00\x00\x00" + packed[len(packed)-4:]
	if _, err := read(t.Context(), "f", strings.NewReader(wrongSum)); !errors.Is(err, gzip.ErrChecksum) {
		t.Errorf("a wrong checksum gives %v", err)
	}
}

func TestVeryLongLine(t *testing.T) {
	const entries = 20_000
	line := stamp + "C|SAI_OBJECT_TYPE_ROUTE_ENTRY" + strings.Repeat(`||{"dest":"10.1.0.0/16","vr":"oid:0x3"}|SAI_ROUTE_ENTRY_ATTR_NEXT_HOP_ID=oid:0x0`, entries)
	if r := mustRead(t, line+"\n"); len(r.Events) != entries {
		t.Errorf("read %d entries", len(r.Events))
	}
}

func TestFailedCallsAreLeftOut(t *testing.T) {
	const group = "SAI_OBJECT_TYPE_NEXT_HOP_GROUP"
	r := mustRead(t, stamp+strings.Join([]string{
		"c|" + group + ":oid:0x1", "n|port_state_change|[]|", "E|SAI_STATUS_TABLE_FULL",
		"c|" + group + ":oid:0x2", "c|SAI_OBJECT_TYPE_QUEUE:oid:0x9", "E|SAI_STATUS_FAILURE",
		"C|" + group + "||oid:0x3|||oid:0x4|||oid:0x5|", "E|SAI_STATUS_FAILURE||SAI_STATUS_SUCCESS|SAI_STATUS_TABLE_FULL|SAI_STATUS_NOT_EXECUTED",
		"C|" + group + "||oid:0x6|NULL=NULL|SAI_STATUS_SUCCESS||oid:0x7|NULL=NULL|SAI_STATUS_FAILURE",
		"g|SAI_OBJECT_TYPE_SWITCH:oid:0x21|SAI_SWITCH_ATTR_PORT_LIST=1:oid:0x0", "G|SAI_STATUS_BUFFER_OVERFLOW|SAI_SWITCH_ATTR_PORT_LIST=32:null",
		"a|APPLY_VIEW", "A|SAI_STATUS_FAILURE\n",
	}, "\n"+stamp))
	var ids []int
	for _, e := range r.Events {
		ids = append(ids, int(e.Key.ID))
	}
	if fmt.Sprint(ids) != "[2 3 6]" || r.Failed != 5 || len(r.Skipped) != 0 {
		t.Errorf("kept %v, with %d failed and %v skipped", ids, r.Failed, r.Skipped)
	}
}
