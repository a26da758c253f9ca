package textfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	gzipMagic  = "\x1f\x8b"
	bufferSize = 1 << 16
)

// NewReader is [Decode] for a stream. It does not check that what it passes on is text.
func NewReader(from io.Reader) io.Reader {
	buffered := bufio.NewReaderSize(from, bufferSize)
	head, _ := buffered.Peek(8) // a failure comes again with the next read
	if e := encodingOf(head); e != nil {
		buffered = bufio.NewReaderSize(e.NewDecoder().Reader(buffered), bufferSize)
	}
	if mark, _ := buffered.Peek(3); string(mark) == "\ufeff" {
		_, _ = buffered.Discard(len(mark)) // it is in the buffer
	}
	return &lineEnds{from: buffered}
}

// NewLogReader is [NewReader] for a log, which may be gzipped.
func NewLogReader(from io.Reader) (io.Reader, error) {
	buffered := bufio.NewReaderSize(from, bufferSize)
	if magic, _ := buffered.Peek(len(gzipMagic)); string(magic) != gzipMagic {
		return NewReader(buffered), nil
	}
	unpacked, err := gzip.NewReader(buffered)
	if err != nil {
		return nil, fmt.Errorf("its gzip header is damaged or cut short: %w", err)
	}
	return NewReader(unpacked), nil
}

// encodingOf tells the encoding from the first bytes, as YAML 1.2 section 5.2
// does. It returns nil for UTF-8, and for the zeros with which a truncated log starts.
func encodingOf(head []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	zeros := func(pattern string) bool {
		for i, c := range pattern {
			if i == len(head) || (head[i] == 0) != (c == '0') {
				return false
			}
		}
		return true
	}
	switch {
	case starts("\x00\x00\xfe\xff"), zeros("000x000x"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe\x00\x00"), zeros("x000"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\xfe\xff"), zeros("0x0x"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts("\xff\xfe"), zeros("x0"):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

// lineEnds turns CR LF, and a lone CR, into LF.
type lineEnds struct {
	from    io.Reader
	afterCR bool
}

func (l *lineEnds) Read(p []byte) (int, error) {
	n, err := l.from.Read(p)
	if !l.afterCR && bytes.IndexByte(p[:n], '\r') < 0 {
		return n, err
	}
	kept := p[:0]
	for _, b := range p[:n] {
		if b == '\r' {
			kept = append(kept, '\n')
		} else if b != '\n' || !l.afterCR {
			kept = append(kept, b)
		}
		l.afterCR = b == '\r'
	}
	return len(kept), err
}
