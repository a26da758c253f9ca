package manual

import (
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	link       = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	notInSlugs = regexp.MustCompile(`[^\w -]`)
	// An archive or a package has the manual without the source.
	shipped = regexp.MustCompile(`^(README\.md$|LICENSE$|docs/|examples(/|$))`)
)

func TestLinksLeadSomewhere(t *testing.T) {
	pages, anchors, inReadme := Pages(t), map[string]bool{}, map[string]bool{"README.md": true}
	for _, p := range pages {
		for _, line := range p.Prose {
			if depth, title := headingOf(line.Text); depth > 0 {
				anchors[p.Path+"#"+strings.ReplaceAll(notInSlugs.ReplaceAllString(strings.ToLower(title), ""), " ", "-")] = true
			}
		}
	}
	for _, p := range pages {
		for _, l := range links(p) {
			file, _, anchored := strings.Cut(l.Text, "#")
			inReadme[file] = inReadme[file] || p.Path == "README.md"
			switch _, err := os.Stat(filepath.Join(Root(t), file)); {
			case err != nil || anchored && !anchors[l.Text]:
				t.Errorf("%s:%d: there is no %s", p.Path, l.Number, l.Text)
			case !shipped.MatchString(file):
				t.Errorf("%s:%d: %s is not shipped with the manual", p.Path, l.Number, file)
			}
		}
	}
	for _, p := range pages {
		if !inReadme[p.Path] {
			t.Errorf("README.md does not lead to %s", p.Path)
		}
	}
}

// links are the page's relative links, from the root.
func links(p Page) []Line {
	var all []Line
	for _, line := range p.Prose {
		for _, m := range link.FindAllStringSubmatch(line.Text, -1) {
			switch {
			case strings.HasPrefix(m[1], "#"):
				all = append(all, Line{line.Number, p.Path + m[1]})
			case !strings.Contains(m[1], "://"):
				all = append(all, Line{line.Number, path.Join(path.Dir(p.Path), m[1])})
			}
		}
	}
	return all
}

func TestTheSourceNamesPagesThatExist(t *testing.T) {
	mention, count := regexp.MustCompile(`\bdocs/[\w/-]+\.md`), 0
	for name, text := range sources(t, `\.(go|p4|yaml|rpl|service|sh|txtar)$|^Makefile$`) {
		for _, page := range mention.FindAllString(text, -1) {
			count++
			if _, err := os.Stat(filepath.Join(Root(t), page)); err != nil {
				t.Errorf("%s names %s, which is not there", name, page)
			}
		}
	}
	if count == 0 {
		t.Error("no file names a page")
	}
}
