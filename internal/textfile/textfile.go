// Package textfile turns a file, as any editor may have saved it, into plain
// UTF-8. Every reader of a user's text starts here.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"
)

// MaxBytes is the most that a file which people write may have.
const MaxBytes = 4 << 20

// Read returns a file's bytes as they are, and refuses more than [MaxBytes].
func Read(path string) ([]byte, error) { return ReadAtMost(path, MaxBytes) }

// ReadAtMost is [Read] with another limit.
func ReadAtMost(path string, limit int) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.Size() > int64(limit) {
		return nil, TooLarge(path, limit)
	}
	return ReadAll(path, f, limit)
}

// ReadAll is [ReadAtMost] for a stream, such as standard input.
func ReadAll(name string, from io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(from, int64(limit)+1))
	if err == nil && len(data) > limit {
		return nil, TooLarge(name, limit)
	}
	return data, err
}

// TooLarge is the error for a file past a limit, which is in whole MiB.
func TooLarge(name string, limit int) error {
	return fmt.Errorf("%s: the file is larger than %d MiB", name, limit>>20)
}

// Fault is the first place at which a file is not text.
type Fault struct {
	Line, Column int
	Cause        string
}

// Decode returns UTF-8 with no byte-order mark and with Unix line ends, even where there is a fault.
func Decode(data []byte) (string, *Fault) {
	var b strings.Builder
	b.Grow(len(data))
	_, _ = io.Copy(&b, NewReader(bytes.NewReader(data))) // the decoders replace what they cannot read
	text := strings.TrimLeft(b.String(), "\ufeff")
	if kind := Packed(data); kind != "" {
		return text, &Fault{1, 1, "this is " + kind + ", not text"}
	}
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

// Packed names the format of a file that is given for text by mistake, from its first bytes, or returns "".
func Packed(head []byte) string {
	switch {
	case bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return "a spreadsheet's workbook or another zip archive"
	case bytes.HasPrefix(head, []byte("\xd0\xcf\x11\xe0")):
		return "an Excel 97 workbook or another Office file"
	case bytes.HasPrefix(head, []byte(gzipMagic)):
		return "a gzip archive"
	}
	return ""
}
