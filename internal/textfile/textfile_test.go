package textfile

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var encodings = []encoding.Encoding{
	unicode.UTF8, unicode.UTF8BOM,
	unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
}

func TestEveryEncodingAndLineEndReadsAlike(t *testing.T) {
	const want = "a: Zürich\n\n東京 🚀\n"
	for _, e := range encodings {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			data, err := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			if got, fault := Decode(data); got != want || fault != nil {
				t.Errorf("%v with %q: got %q, %v", e, end, got, fault)
			}
			var packed bytes.Buffer
			w := gzip.NewWriter(&packed)
			if _, err := w.Write(data); err != nil || w.Close() != nil {
				t.Fatal(err)
			}
			for _, log := range [][]byte{data, packed.Bytes()} {
				r, err := NewLogReader(iotest.OneByteReader(bytes.NewReader(log)))
				if err != nil {
					t.Fatal(err)
				}
				if got, err := io.ReadAll(r); string(got) != want || err != nil {
					t.Errorf("%v with %q, a byte at a time: got %q, %v", e, end, got, err)
				}
			}
		}
	}
}

func TestWhatIsNotTextIsNamed(t *testing.T) {
	for data, want := range map[string]Fault{
		"a\ncaf\xe9":       {2, 4, "this is not UTF-8 or UTF-16 text; save the file as UTF-8"},
		"ab\x1b":           {1, 3, "control character U+001B; is this a text file?"},
		"PK\x03\x04\x14":   {1, 1, "this is a spreadsheet's workbook or another zip archive, not text"},
		"\x1f\x8b\x08\x00": {1, 1, "this is a gzip archive, not text"},
	} {
		if _, got := Decode([]byte(data)); got == nil || *got != want {
			t.Errorf("%q gave %v, want %v", data, got, want)
		}
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestTheLimitHoldsForFilesAndStreams(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	for size, refused := range map[int]bool{MaxBytes: false, MaxBytes + 1: true} {
		if err := os.WriteFile(path, make([]byte, size), 0o600); err != nil {
			t.Fatal(err)
		}
		if data, err := Read(path); (err != nil) != refused || !refused && len(data) != size {
			t.Errorf("a file of %d bytes gave %d and %v", size, len(data), err)
		}
	}
	if _, err := ReadAll("-", endless{}, 1<<20); err == nil || err.Error() != "-: the file is larger than 1 MiB" {
		t.Errorf("an endless stream gave %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00\n\x00"))
	f.Add([]byte("\ufeffa\r\rb"))
	f.Fuzz(func(t *testing.T, data []byte) {
		text, fault := Decode(data)
		if fault != nil {
			return
		}
		if again, _ := Decode([]byte(text)); again != text || !utf8.ValidString(text) || strings.Contains(text, "\r") {
			t.Errorf("%q gave %q, and then %q", data, text, again)
		}
	})
}
