// Command tofino compiles the pipeline in the current folder for Tofino, and packs it for Stratum.
package main

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"

	"github.com/headgate/headgate/p4src"
	"github.com/headgate/headgate/p4src/internal/p4c"
	"github.com/headgate/headgate/p4src/internal/tofinobin"
)

// cpuPorts is the PCIe port of a chip with so many pipes.
var cpuPorts = map[int]int{2: 192, 4: 320}

func main() {
	out := flag.String("out", "", "the folder for the output")
	pipes := flag.Int("pipes", 4, "the chip's pipes")
	keep := flag.Bool("record", false, "also rewrite the files that are committed")
	flag.Parse()
	if err := build(*out, *pipes, *keep); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func build(out string, pipes int, keep bool) error {
	if cpuPorts[pipes] == 0 || keep && pipes != 4 {
		return errors.New("PIPES is 2 or 4, and 4 for what is recorded")
	}
	const config = "headgate.pb.bin"
	// What an earlier run left must not pass for this one's.
	if err := errors.Join(os.RemoveAll(filepath.Join(out, "pipe")), os.RemoveAll(filepath.Join(out, config)), os.MkdirAll(out, 0o755)); err != nil {
		return err
	}
	said, err := p4c.CompileTofino(context.Background(), ".", out, cpuPorts[pipes])
	if err != nil {
		return err
	}
	resources, err := p4c.TofinoResources(out)
	if err != nil {
		return err
	}
	bin, err := os.ReadFile(filepath.Join(out, "pipe", "tofino.bin"))
	if err != nil {
		return err
	}
	if err := tofinobin.CheckParsers(bin, cpuPorts[pipes]); err != nil {
		return fmt.Errorf("tofino.bin does not parse as its source says, which is a fault of p4c 1.2.5.11 to 1.2.5.16 (see docs/reference/pipeline.md):\n%w", err)
	}
	packed, err := p4src.PackTofino(os.DirFS(out), pipes)
	if err != nil {
		return err
	}
	if err := errors.Join(p4c.Write(out, config, packed), p4c.Write(out, "warnings.txt", said)); err != nil {
		return err
	}
	fmt.Printf("%s\nWrote %s and %s. The tools' warnings are in warnings.txt.\n", resources, p4c.TofinoP4Info, config)
	if !keep {
		return nil
	}
	return record(out, resources)
}

func record(out string, resources []byte) error {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for _, name := range []string{"bfrt.json", "pipe/context.json", "pipe/tofino.bin"} {
		content, err := os.ReadFile(filepath.Join(out, name))
		if err != nil {
			return err
		}
		f, err := w.Create(name)
		if err == nil {
			_, err = f.Write(content)
		}
		if err != nil {
			return err
		}
	}
	info, err := os.ReadFile(filepath.Join(out, p4c.TofinoP4Info))
	if err := errors.Join(err, w.Close()); err != nil {
		return err
	}
	return p4c.TNA.Record(map[string][]byte{p4c.TofinoP4Info: info, "resources.txt": resources, "output.zip": archive.Bytes()})
}
