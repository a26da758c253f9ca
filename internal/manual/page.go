// Package manual lets tests hold README.md and docs/ against the product.
//
// A block fenced as sh has commands. So has one fenced as console, after "$ ",
// each with lines that its output must have; there "..." is any text, and a
// number any number. A command that is to fail ends in "# exits N". Comments on
// the lines before a block, which readers do not see, say what is done with it:
//
//	<!-- file: NAME -->     it is saved as this file
//	<!-- run: COMMAND -->   this runs after that
//	<!-- bmv2 -->           it runs only under the build tag bmv2
//	<!-- not run: WHY -->   its commands and flags are only looked up
package manual

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Page is one Markdown file.
type Page struct {
	// Path is from the root of the repository.
	Path   string
	Blocks []Block
	// Prose is the lines outside blocks.
	Prose []Line
}

// Line is a line of a page, with its number.
type Line struct {
	Number int
	Text   string
}

// Block is a fenced block, with what the comments before it say.
type Block struct {
	Text     string
	Commands []Command
	File     string
	Bmv2     bool
	NotRun   bool
}

// Root is the folder of the repository.
func Root(t testing.TB) string {
	dir, err := os.Getwd()
	check(t, err)
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("the test runs outside the repository")
	return ""
}

// Pages reads README.md and all of docs/.
func Pages(t testing.TB) []Page {
	pages := []Page{Read(t, "README.md")}
	check(t, fs.WalkDir(os.DirFS(Root(t)), "docs", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".md") {
			pages = append(pages, Read(t, path))
		}
		return err
	}))
	return pages
}

// Read reads the page at a path from the root.
func Read(t testing.TB, path string) Page {
	text, err := os.ReadFile(filepath.Join(Root(t), path))
	check(t, err)
	return Parse(t, path, string(text))
}

var marker = regexp.MustCompile(`^<!-- (?:(file|run|not run): (.+)|(bmv2)) -->$`)

// Parse reads a page from its text.
func Parse(t testing.TB, path, text string) Page {
	page := Page{Path: path}
	var block Block
	var body []Line
	var language string
	var fenced, marked bool
	for i, text := range strings.Split(text, "\n") {
		line := Line{i + 1, text}
		switch name, fence := strings.CutPrefix(text, "```"); {
		case fence && !fenced:
			language, fenced, marked = name, true, false
			if language == "" {
				t.Errorf("%s:%d: name the block's language, so that its commands are not missed", path, line.Number)
			}
		case fence:
			block.Commands = append(block.Commands, commands(language, body)...)
			page.Blocks = append(page.Blocks, block)
			block, body, fenced = Block{}, nil, false
		case fenced:
			body, block.Text = append(body, line), block.Text+text+"\n"
		case marker.MatchString(text):
			block.mark(line)
			marked = true
		case marked || strings.HasPrefix(text, "<!--"):
			t.Errorf("%s:%d: a comment must be one that package manual knows, just before a block", path, line.Number)
		default:
			page.Prose = append(page.Prose, line)
		}
	}
	return page
}

func (b *Block) mark(line Line) {
	switch m := marker.FindStringSubmatch(line.Text); m[1] + m[3] {
	case "file":
		b.File = m[2]
	case "run":
		b.Commands = append(b.Commands, Command{Line: Line{line.Number, m[2]}})
	case "not run":
		b.NotRun = true
	case "bmv2":
		b.Bmv2 = true
	}
}

var codeSpan = regexp.MustCompile("`([^`]+)`")

// Spans is the code that stands in the page's prose.
func (p Page) Spans() []Line {
	var all []Line
	for _, line := range p.Prose {
		for _, span := range spans(line.Text) {
			all = append(all, Line{line.Number, span})
		}
	}
	return all
}

// Code is the page's spans, and the commands of its blocks.
func (p Page) Code() []Line {
	all := p.Spans()
	for _, b := range p.Blocks {
		for _, c := range b.Commands {
			all = append(all, c.Line)
		}
	}
	return all
}

func spans(text string) []string {
	var all []string
	for _, m := range codeSpan.FindAllStringSubmatch(text, -1) {
		all = append(all, m[1])
	}
	return all
}

// Section is the prose under a heading, with its subsections.
func (p Page) Section(t testing.TB, heading string) Page {
	section, level := Page{Path: p.Path}, 0
	for _, line := range p.Prose {
		depth, title := headingOf(line.Text)
		switch {
		case level == 0 && title == heading:
			level = depth
		case level > 0 && depth > 0 && depth <= level:
			return section
		case level > 0:
			section.Prose = append(section.Prose, line)
		}
	}
	if level == 0 {
		t.Fatalf("%s has no heading %q", p.Path, heading)
	}
	return section
}

// Before is the prose above a heading.
func (p Page) Before(t testing.TB, heading string) Page {
	start := p.Section(t, heading).Prose[0]
	return Page{Path: p.Path, Prose: p.Prose[:slices.Index(p.Prose, start)]}
}

func headingOf(text string) (depth int, title string) {
	marks, title, _ := strings.Cut(text, " ")
	if marks == "" || strings.Trim(marks, "#") != "" {
		return 0, ""
	}
	return len(marks), title
}

// row is a row of a table.
type row struct {
	Line
	// heading is that of the first column.
	heading string
	cells   []string
}

func (p Page) rows() []row {
	var all []row
	var header []string
	for _, line := range p.Prose {
		switch cells := strings.Split(line.Text, "|"); {
		case !strings.HasPrefix(line.Text, "|"):
			header = nil
		case header == nil:
			header = cells
		case !strings.HasPrefix(line.Text, "| ---"):
			all = append(all, row{line, strings.TrimSpace(header[1]), cells[1:]})
		}
	}
	return all
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
