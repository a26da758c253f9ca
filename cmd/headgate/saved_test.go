package main

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

// readers has a command line for each kind of file, to be run in the folder of examples.
var readers = []string{
	"agent --check --config agent.yaml",
	"budget fit groups.json --members 24 --group-size 16 --json",
	"budget tune small.rec --groups 4 --json",
	"egress plan --interfaces egress/interfaces.csv --routes egress/routes.csv --traffic egress/traffic.csv --json",
	"egress run --check --config egress/site.yaml",
	"lab graph scenarios/last-router.yaml --dot",
	"linkstate policy AS1 --config linkstate/fabric.yaml",
	"linkstate routes linkstate/topologies.json --json",
	"plan compile plans/equalize.yaml",
	"policy diff policy/fabric.rpl policy/next.rpl --topology policy/fabric.yaml --json",
	"policy fmt policy/fabric.rpl",
	"rpa check rpa/equalize.yaml --json",
	"te clos --links te/clos.csv --from fadu-* --to eb-* --json",
	"te solve --links te/links.csv --demands te/demands.csv --json",
}

// asAbroad is a table as a spreadsheet saves it where the decimal mark is a comma.
func asAbroad(table string) string {
	header, rows, _ := strings.Cut(strings.ReplaceAll(table, ",", ";"), "\n")
	if strings.HasSuffix(header, "bps") {
		rows = regexp.MustCompile(`(?m);(\d+)$`).ReplaceAllString(rows, ";$1,0")
	}
	return "Export of Monday;\n;\n" + strings.ToUpper(header) + "\n\n" + rows + ";;\n"
}

// answers saves the examples anew, and returns what each reader makes of them.
func answers(t *testing.T, repo string, e encoding.Encoding, save func(path, text string) string) (all []string) {
	dir := t.TempDir()
	recording, err := os.ReadFile(filepath.Join(repo, "sai-shim/testdata/small.rec"))
	if err != nil || os.CopyFS(dir, os.DirFS(filepath.Join(repo, "examples"))) != nil || os.WriteFile(filepath.Join(dir, "small.rec"), recording, 0o600) != nil {
		t.Fatal("cannot copy the examples", err)
	}
	t.Chdir(dir)
	err = filepath.WalkDir(".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		if err == nil {
			data, err = e.NewEncoder().Bytes([]byte(save(path, string(data))))
		}
		if err != nil {
			return err
		}
		return os.WriteFile(path, data, 0o600)
	})
	if err != nil {
		t.Fatal(err)
	}
	timing := regexp.MustCompile(`"seconds": .*`)
	for _, line := range readers {
		var out strings.Builder
		root := newRootCommand()
		root.SetArgs(strings.Fields(line))
		root.SetOut(&out)
		root.SetErr(io.Discard)
		if err := root.ExecuteContext(t.Context()); err != nil || out.Len() == 0 {
			t.Errorf("in %v, headgate %s printed %d bytes, with %v", e, line, out.Len(), err)
		}
		all = append(all, timing.ReplaceAllString(out.String(), ""))
	}
	return all
}

func TestFilesGiveTheSameAnswersHoweverTheyAreSaved(t *testing.T) {
	repo, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	want := answers(t, repo, unicode.UTF8, func(_, text string) string { return text })
	for _, e := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)} {
		got := answers(t, repo, e, func(path, text string) string {
			if filepath.Ext(path) == ".csv" {
				text = asAbroad(text)
			}
			return strings.ReplaceAll(text, "\n", "\r\n")
		})
		for i, line := range readers {
			if got[i] != want[i] {
				t.Errorf("in %v, headgate %s printed\n%s\nwant\n%s", e, line, got[i], want[i])
			}
		}
	}
}
