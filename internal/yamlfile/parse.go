package yamlfile

import (
	"errors"
	"path/filepath"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"

	"github.com/headgate/headgate/internal/textfile"
)

// parse returns the file's one document and the limits for its format, or nil after recording a fault.
func (f *File) parse(data []byte, most limits) (*node, limits) {
	text, fault := textfile.Decode(data)
	if fault != nil {
		f.faultAt(place{fault.Line, fault.Column}, "", "%s", fault.Cause)
		return nil, most
	}
	if startsAsJSON(text) {
		root, at, err := parseJSON(text, most)
		if err == nil {
			return root, most
		}
		// Under another name it may be YAML in braces.
		if _, pastLimit := errors.AsType[limitError](err); pastLimit || strings.EqualFold(filepath.Ext(f.name), ".json") || len(data) > written.bytes {
			f.faultAt(at, "", "%v", err)
			return nil, most
		}
	}
	if len(data) > written.bytes {
		f.faultAt(place{1, 1}, "", "only JSON may be larger than %d MiB", written.bytes>>20)
	} else if text, ok := f.trim(text); ok {
		if root := f.parseYAML(text); root != nil {
			return anchors{}.convert(root), written
		}
	}
	return nil, most
}

// trim takes the blanks off the lines' ends.
func (f *File) trim(text string) (string, bool) {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		// The lexer takes a tab before a line's end for part of a value.
		lines[i] = strings.TrimRight(line, " \t")
		if rest := strings.TrimLeft(line, " "); strings.HasPrefix(rest, "\u00a0") {
			f.faultAt(place{i + 1, len(line) - len(rest) + 1}, "", "the line is indented with a no-break space (U+00A0); use plain spaces")
			return "", false
		}
	}
	return strings.Join(lines, "\n"), true
}

func (f *File) parseYAML(text string) (root ast.Node) {
	defer func() {
		if cause := recover(); cause != nil {
			f.faultAt(place{1, 1}, "", "this is not valid YAML (%v)", cause)
			root = nil
		}
	}()
	tokens := lexer.Tokenize(text)
	if t, excess := tooCostly(tokens); t != nil {
		f.faultAt(placeOf(t), "", "%s", excess)
		return nil
	}
	// Duplicate keys are left to the decoder, which reports all faults at once.
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		f.syntaxFault(err, text)
		return nil
	}
	for _, doc := range file.Docs {
		switch {
		case doc.Body == nil, doc.Body.Type() == ast.DirectiveType, doc.Body.Type() == ast.CommentType:
		case root != nil:
			f.faultAt(placeOf(doc.Body.GetToken()), "", "a second YAML document starts here; the file may hold only one")
			return nil
		default:
			root = doc.Body
		}
	}
	if root == nil || root.Type() == ast.NullType {
		f.faultAt(place{1, 1}, "", "the file is empty")
		return nil
	}
	return root
}

func (f *File) syntaxFault(err error, text string) {
	at := place{1, 1}
	var message string
	// Its Error method draws the source, which takes quadratic time on a long line.
	if e, ok := errors.AsType[yaml.Error](err); ok {
		at, message = placeOf(e.GetToken()), e.GetMessage()
	} else {
		message = err.Error()
	}
	lines := strings.Split(text, "\n")
	switch line := strings.TrimLeft(lines[min(max(at.line, 1), len(lines))-1], " "); {
	case strings.HasPrefix(line, "\t"):
		message = "the line is indented with a tab; YAML needs spaces"
	case strings.HasPrefix(line, "```"):
		message = "this is a Markdown fence; delete the line"
	case strings.HasPrefix(line, "//"):
		message = "a comment in YAML starts with #, not with //"
	case strings.Contains(line, "\u00a0"):
		message += "; the line has a no-break space (U+00A0), which is not a space to YAML"
	}
	f.faultAt(at, "", "%s", message)
}

// Text returns a file that [Decode] takes as UTF-8, with its lines where they were.
func Text(data []byte) string {
	text, _ := textfile.Decode(data)
	text, _ = new(File).trim(text)
	return text
}
