package manual

import (
	"path"
	"regexp"
	"strings"
	"testing"
)

// The source is read, and no server scraped, since many metrics appear only
// once their feature is in use.
func TestTheReferenceHasEveryMetricAndNoOther(t *testing.T) {
	prefixOf := regexp.MustCompile(`"(headgate_(?:\w+_)?)"`)
	// A metric is a name and then its help, which is a sentence.
	metric := regexp.MustCompile(`(?:\(|Name: +(?:metric\.?Prefix \+ )?)"([a-z0-9_]+)",\s+(?:Help: +)?"[^"]+\."`)
	files, prefixes, served := sources(t, `\.go$`), map[string]string{}, map[string]bool{}
	for name, text := range files {
		if m := prefixOf.FindStringSubmatch(text); m != nil && !strings.HasSuffix(name, "_test.go") {
			prefixes[family(name)] = m[1]
		}
	}
	for name, text := range files {
		if prefix, ok := prefixes[family(name)]; ok && !strings.HasSuffix(name, "_test.go") {
			for _, m := range metric.FindAllStringSubmatch(text, -1) {
				served[prefix+strings.TrimPrefix(m[1], prefix)] = true
			}
		}
	}

	listed := map[string]bool{}
	for _, r := range Read(t, "docs/reference/metrics.md").rows() {
		for _, name := range spans(r.cells[0]) {
			listed[name] = true
		}
	}
	for name := range served {
		if !listed[name] {
			t.Errorf("docs/reference/metrics.md lacks %s", name)
		}
	}
	name := regexp.MustCompile(`^headgate_\w*[a-z]\b`)
	for _, p := range Pages(t) {
		for _, span := range p.Spans() {
			if name := name.FindString(span.Text); name != "" && !served[name] {
				t.Errorf("%s:%d: nothing serves %s", p.Path, span.Number, name)
			}
		}
	}
}

// family is a file's folder, but for the agent's parts, which share one prefix.
func family(file string) string {
	if strings.HasPrefix(file, "controlplane/agent/") {
		return "controlplane/agent"
	}
	return path.Dir(file)
}
