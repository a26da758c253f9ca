package yamlfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"
)

// jsonParser reads JSON far faster than the YAML parser would, and names its faults as JSON's.
type jsonParser struct {
	*json.Decoder
	text   string
	values int
	most   limits
	// at is the place of the byte at offset.
	offset int
	at     place
}

// limitError is a fault that reading the text as YAML would not mend.
type limitError struct{ error }

// parseJSON takes comments and a comma after the last item too, as people write them.
func parseJSON(text string, most limits) (*node, place, error) {
	p := &jsonParser{text: strictJSON(text), most: most, at: place{1, 1}}
	p.Decoder = json.NewDecoder(strings.NewReader(p.text))
	p.UseNumber()
	root, err := p.value(1)
	if err == nil {
		if _, end := p.token(); !errors.Is(end, io.EOF) {
			err = errors.New("there is more after the end of the JSON document")
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		p.moveTo(len(strings.TrimRight(p.text, " \t\n")))
		err = errors.New("the file ends too soon")
	} else if _, ok := errors.AsType[*json.SyntaxError](err); ok {
		err = fmt.Errorf("this is not valid JSON: %w", err)
	}
	return root, p.at, err
}

func (p *jsonParser) token() (json.Token, error) {
	rest := strings.TrimLeft(p.text[p.InputOffset():], " \t\n,:")
	p.moveTo(len(p.text) - len(rest))
	return p.Token()
}

func (p *jsonParser) moveTo(offset int) {
	if offset < p.offset {
		p.offset, p.at = 0, place{1, 1}
	}
	passed := p.text[p.offset:offset]
	if last := strings.LastIndexByte(passed, '\n'); last >= 0 {
		p.at, passed = place{p.at.line + strings.Count(passed, "\n"), 1}, passed[last+1:]
	}
	p.offset, p.at.column = offset, p.at.column+utf8.RuneCountInString(passed)
}

func (p *jsonParser) value(depth int) (*node, error) {
	token, err := p.token()
	if err != nil {
		return nil, err
	}
	if p.values++; p.values > p.most.values {
		return nil, limitError{fmt.Errorf("the file has more than %d values", p.most.values)}
	} else if depth > maxDepth {
		return nil, limitError{fmt.Errorf("values are nested more than %d deep", maxDepth)}
	}
	n := &node{kind: scalar, at: p.at}
	switch token := token.(type) {
	case nil:
		n.kind = null
	case bool:
		n.text = strconv.FormatBool(token)
	case json.Number:
		n.text = string(token)
	case string:
		n.text = token
	case json.Delim:
		if n.kind = sequence; token == '{' {
			n.kind = mapping
		}
		for p.More() || n.kind == mapping && len(n.items)%2 == 1 {
			item, err := p.value(depth + 1)
			if err != nil {
				return nil, err
			}
			n.items = append(n.items, item)
		}
		_, err = p.token()
	}
	return n, err
}

// strictJSON blanks comments, and a comma before a closing bracket. All else stays in its place.
func strictJSON(text string) string {
	out, comma, last := []byte(text), -1, byte(0)
	for i := 0; i < len(out); i++ {
		switch c := out[i]; c {
		case ' ', '\t', '\n':
			continue
		case '"':
			for i++; i < len(out) && out[i] != '"'; i++ {
				if out[i] == '\\' {
					i++
				}
			}
		case '#', '/':
			if length := commentLength(text[i:]); length > 0 {
				blank(out[i : i+length])
				i += length - 1
				continue
			}
		case ',':
			if last != '[' && last != '{' && last != ',' {
				comma, last = i, c
				continue
			}
		case ']', '}':
			if comma >= 0 {
				out[comma] = ' '
			}
		}
		comma, last = -1, text[min(i, len(text)-1)]
	}
	return string(out)
}

// commentLength is 0 where the text starts with none. One that is never closed takes all.
func commentLength(text string) int {
	open, end := "#", "\n"
	switch {
	case strings.HasPrefix(text, "//"):
		open = "//"
	case strings.HasPrefix(text, "/*"):
		open, end = "/*", "*/"
	case text[0] != '#':
		return 0
	}
	if at := strings.Index(text[len(open):], end); at >= 0 {
		return len(open) + at + len(end)
	}
	return len(text)
}

func blank(text []byte) {
	for i, c := range text {
		if c != '\n' {
			text[i] = ' '
		}
	}
}

// startsAsJSON looks past blank lines and comments for an opening bracket.
func startsAsJSON(text string) bool {
	for {
		if text = strings.TrimLeft(text, " \t\n"); text == "" {
			return false
		}
		length := commentLength(text)
		if length == 0 {
			return text[0] == '{' || text[0] == '['
		}
		text = text[length:]
	}
}
