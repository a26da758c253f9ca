// Package textfile turns a file, as any editor may have saved it, into plain UTF-8.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Read stops one byte past a limit, so that the caller can tell that the file is larger.
func Read(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit+1))
}

// Fault is the first place at which a file is not text.
type Fault struct {
	Line, Column int
	Cause        string
}

// Decode returns UTF-8 with no byte-order mark and with Unix line ends, even where there is a fault.
func Decode(data []byte) (string, *Fault) {
	if e := encodingOf(data); e != nil {
		// These decoders replace what they cannot read; they do not fail.
		data, _ = e.NewDecoder().Bytes(data)
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimLeft(string(data), "\ufeff"))
	line, column := 1, 0
	for _, r := range text {
		switch column++; {
		case r == '\n':
			line, column = line+1, 0
		case r == utf8.RuneError:
			return text, &Fault{line, column, "this is not UTF-8 or UTF-16 text; save the file as UTF-8"}
		case r < ' ' && r != '\t', r == 0x7f:
			return text, &Fault{line, column, fmt.Sprintf("control character %U; is this a text file?", r)}
		}
	}
	return text, nil
}

// encodingOf tells the encoding from the first bytes, as YAML 1.2 section 5.2
// does. It returns nil for UTF-8.
func encodingOf(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case len(data) < 4:
		return nil
	case starts("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\xfe\xff"), data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts("\xff\xfe"), data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}
