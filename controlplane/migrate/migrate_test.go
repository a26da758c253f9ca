package migrate_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/internal/api/agentconf"
	"github.com/headgate/headgate/controlplane/migrate"
	"github.com/headgate/headgate/internal/publicdata"
	"github.com/headgate/headgate/internal/textfile/filetest"
)

var update = flag.Bool("update", false, "rewrite the expected results")

type importer func(string, migrate.Options) (*migrate.Result, error)

func importerOf(path string) importer {
	return map[string]importer{".conf": migrate.FRR, ".json": migrate.SONiC}[filepath.Ext(path)]
}

// imported fails the test unless the agent takes what comes of a file that is not refused.
func imported(tb testing.TB, convert importer, path string, o migrate.Options) (*migrate.Result, error) {
	tb.Helper()
	r, err := convert(path, o)
	if err != nil {
		return nil, err
	}
	file := filepath.Join(tb.TempDir(), "agent.yaml")
	if err := os.WriteFile(file, []byte(r.Config), 0o600); err != nil {
		tb.Fatal(err)
	}
	if _, err := agentconf.Load(file); err != nil {
		tb.Errorf("%s: the agent refuses the result: %v\n%s", path, err, r.Config)
	}
	return r, nil
}

func TestEachFileBecomesWhatIsExpected(t *testing.T) {
	paths, err := filepath.Glob("testdata/*-*.[cj]*")
	if err != nil || len(paths) == 0 {
		t.Fatal(paths, err)
	}
	for _, path := range paths {
		r, err := imported(t, importerOf(path), path, migrate.Options{})
		if err != nil {
			t.Fatal(err)
		}
		if r.Whole() != strings.Contains(path, "whole-") {
			t.Errorf("%s: left out %+v", path, r.LeftOut)
		}
		var got strings.Builder
		got.WriteString(r.Config)
		for _, l := range r.LeftOut {
			fmt.Fprintf(&got, "# %d: %s\n", l.Line, l.Why)
		}
		golden := strings.TrimSuffix(path, filepath.Ext(path)) + ".yaml"
		if *update {
			err = os.WriteFile(golden, []byte(got.String()), 0o600)
		}
		if want, readErr := os.ReadFile(golden); err != nil || readErr != nil || string(want) != got.String() {
			t.Errorf("%s differs (%v, %v); if this is right, run with -update:\n%s", golden, err, readErr, got.String())
		}
	}
}

func TestTheAgentTakesEveryPublicConfiguration(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(publicdata.Path(t, "configs"), "*"))
	if err != nil || len(paths) == 0 {
		t.Fatal(paths, err)
	}
	for _, path := range paths {
		r, err := imported(t, importerOf(path), path, migrate.Options{Datacenter: true})
		if err != nil {
			t.Fatal(err)
		}
		t.Logf("%s: whole: %t", filepath.Base(path), r.Whole())
	}
}

func FuzzFRR(f *testing.F) {
	filetest.Fuzz(f, "testdata/*.conf", func(path string) error {
		_, err := migrate.FRR(path, migrate.Options{})
		return err
	})
}

func FuzzSONiC(f *testing.F) {
	filetest.Fuzz(f, "testdata/*-*.json", func(path string) error {
		_, err := migrate.SONiC(path, migrate.Options{})
		return err
	})
}

func FuzzAddresses(f *testing.F) {
	filetest.Fuzz(f, "testdata/addresses.json", func(path string) error {
		_, err := migrate.FRR("testdata/part-overlay.conf", migrate.Options{Addresses: path})
		return err
	})
}
