package rpl

import (
	"strings"
	"unicode/utf8"

	"github.com/alecthomas/participle/v2/lexer"

	"github.com/headgate/headgate/internal/textfile"
)

type kind uint8

const (
	end kind = iota
	word
	community
	pattern
	// A mark is punctuation, in its usual spelling, or any character that has no meaning.
	mark
)

type token struct {
	kind         kind
	text         string
	line, column int
	// above are the comments on the lines before it, where "" is an empty line, and beside is the one after it.
	above  []string
	beside string
	// The parser tells the formatter which tokens start a line, which touch the one before, and which braces stay on one line.
	starts, touches, inline bool
}

const (
	// The paper's figure has its notes after an arrow.
	commentRule = `(?:#|//|←)[^\n]*`
	spaceRule   = `[\s\p{Zs}\x{200b}\x{feff}]+`
	nameRule    = `\w+(?:-\w+)*`
)

var rules = lexer.MustStateful(lexer.Rules{
	"Root": {
		{Name: "Space", Pattern: spaceRule},
		{Name: "Comment", Pattern: commentRule},
		{Name: "Definition", Pattern: `(?i:regex[-_]def)\b[ \t]*:*`, Action: lexer.Push("Definition")},
		{Name: "Community", Pattern: `\d+(?::\d+)+`},
		{Name: "Word", Pattern: nameRule + `|"` + nameRule + `"`},
		{Name: "Mark", Pattern: `-{1,8}>|=>|==|&&|\|\||\.\.\.|(?s:.)`},
	},
	"Definition": {
		{Name: "Space", Pattern: spaceRule},
		{Name: "Pattern", Pattern: `[^{}#←\s](?:[^{}#←\n]*[^{}#←\s])?`, Action: lexer.Pop()},
		lexer.Return(),
	},
})

var spellings = map[string]string{
	"→": "->", "⟶": "->", "-->": "->", "=>": "->", "==": "=", "!": "~", "¬": "~", "∼": "~", "…": "...",
	"&&": "and", "&": "and", "||": "or", "|": "or", ";": ",",
}

const maxTokens = 500_000

// scan returns tokens that finish with an end.
func scan(data []byte, r *Report) []*token {
	stop := &token{line: 1, column: 1}
	r.lines = []string{""}
	if len(data) > textfile.MaxBytes {
		r.errorf(stop, "is it the right file?", "the file is larger than %d MiB", textfile.MaxBytes>>20)
		return []*token{stop}
	}
	text, err := textfile.Decode(data)
	r.lines = strings.Split(text, "\n")
	if err != nil {
		r.errorf(&token{line: err.Line, column: err.Column}, "RPL is plain text", "%s", err.Cause)
		return []*token{stop}
	}
	stream, _ := rules.LexString("", text) // it only sets the lexer up
	symbols, tokens, above := rules.Symbols(), []*token(nil), []string(nil)
	for count := 1; ; count++ {
		raw, err := stream.Next()
		if err != nil || raw.EOF() { // every character has a rule
			break
		}
		t := &token{text: raw.Value, line: raw.Pos.Line, column: raw.Pos.Column}
		if count > maxTokens {
			r.errorf(t, "is it the right file?", "the file has more than %d words, marks, comments and spaces", maxTokens)
			return []*token{stop}
		}
		switch raw.Type {
		case symbols["Space"]:
			if strings.Count(raw.Value, "\n") > 1 {
				above = append(above, "")
			}
			continue
		case symbols["Comment"]:
			note := "#" + strings.TrimPrefix(strings.TrimPrefix(strings.TrimPrefix(strings.TrimSpace(raw.Value), "#"), "//"), "←")
			if n := len(tokens); n > 0 && tokens[n-1].line == t.line {
				tokens[n-1].beside = note
			} else {
				above = append(above, note)
			}
			continue
		case symbols["Definition"]:
			t.kind, t.text = mark, "regex-def:"
		case symbols["Pattern"]:
			t.kind, t.text = pattern, strings.Trim(raw.Value, `"`)
		case symbols["Community"]:
			t.kind = community
		case symbols["Word"]:
			t.kind, t.text = word, strings.Trim(raw.Value, `"`)
		default:
			t.kind = mark
			if spellings[t.text] != "" {
				t.text = spellings[t.text]
			}
		}
		t.above, above, tokens = above, nil, append(tokens, t)
		stop.line, stop.column = t.line, t.column+utf8.RuneCountInString(raw.Value)
	}
	stop.above, stop.column = above, min(stop.column, utf8.RuneCountInString(r.lines[stop.line-1])+1)
	return append(tokens, stop)
}
