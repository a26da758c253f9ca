package p4c

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	tofinoCompiler  = "p4c-barefoot"
	tofinoAssembler = "bfas"
	// TofinoP4Info is in the output folder.
	TofinoP4Info = binaryFile
	// TofinoStages is how many the chip has. The compiler uses more without failing.
	TofinoStages = 12
)

// CompileTofino compiles, places and assembles the sources in dir, into the
// folder out. It returns what the tools said, which is warnings.
func CompileTofino(ctx context.Context, dir, out string, cpuPort int) (said []byte, err error) {
	if out, err = filepath.Abs(out); err != nil {
		return nil, err
	}
	for _, args := range [][]string{{
		tofinoCompiler, "--target", "tofino", "--arch", "tna", "-D__TARGET_TOFINO__=1", fmt.Sprint("-DCPU_DEVICE_PORT=", cpuPort), "-g",
		"--p4runtime-force-std-externs", "--p4runtime-files", filepath.Join(out, TofinoP4Info), "--bf-rt-schema", filepath.Join(out, "bfrt.json"),
		"-o", out, "tna/headgate.p4",
	}, {
		tofinoAssembler, "--target", "tofino", "-o", filepath.Join(out, "pipe"), filepath.Join(out, "pipe", "headgate.bfa"),
	}} {
		if _, err := exec.LookPath(args[0]); err != nil {
			return nil, fmt.Errorf("install p4c with its Tofino back end (see https://github.com/p4lang/p4c): %w", err)
		}
		cmd := exec.CommandContext(ctx, args[0], args[1:]...)
		cmd.Dir = dir
		text, err := cmd.CombinedOutput()
		if said = append(said, text...); err != nil {
			return nil, fmt.Errorf("%s: %w\n%s", args[0], err, text)
		}
		if args[0] == tofinoAssembler {
			return said, checkAssembler(text)
		}
	}
	return said, nil
}

// The blocks of memory, and the tables, that one stage has.
const (
	stageSRAMs   = 80
	stageTCAMs   = 24
	stageMapRAMs = 48
	stageTables  = 16
)

// TofinoResources lists what each stage uses, and fails if there are too many stages.
func TofinoResources(out string) ([]byte, error) {
	text, err := os.ReadFile(filepath.Join(out, "pipe", "logs", "resources.json"))
	if err != nil {
		return nil, err
	}
	type units []struct{}
	var report struct {
		Resources struct {
			MAU struct {
				Stages []struct {
					RAMs    struct{ SRAMs units }
					TCAMs   struct{ TCAMs units }
					MapRAMs struct{ MapRAMs units } `json:"map_rams"`
					Tables  struct{ IDs units }     `json:"logical_tables"`
				} `json:"mau_stages"`
			}
		}
	}
	if err := json.Unmarshal(text, &report); err != nil {
		return nil, fmt.Errorf("reading the compiler's resources.json: %w", err)
	}
	stages := report.Resources.MAU.Stages
	if len(stages) == 0 || len(stages) > TofinoStages {
		return nil, fmt.Errorf("the pipeline takes %d stages, and the chip has %d; lower a size in sizes.p4", len(stages), TofinoStages)
	}
	var b strings.Builder
	row := func(name string, n [4]int) { fmt.Fprintf(&b, "%-5s %6d %6d %8d %7d\n", name, n[0], n[1], n[2], n[3]) }
	fmt.Fprintln(&b, "Stage   SRAM   TCAM  Map RAM  Tables")
	var sum [4]int
	for i, s := range stages {
		n := [4]int{len(s.RAMs.SRAMs), len(s.TCAMs.TCAMs), len(s.MapRAMs.MapRAMs), len(s.Tables.IDs)}
		row(fmt.Sprint(i), n)
		sum = [4]int{sum[0] + n[0], sum[1] + n[1], sum[2] + n[2], sum[3] + n[3]}
	}
	row("Used", sum)
	row("Chip", [4]int{TofinoStages * stageSRAMs, TofinoStages * stageTCAMs, TofinoStages * stageMapRAMs, TofinoStages * stageTables})
	return []byte(b.String()), nil
}
