// Package p4c compiles the pipeline, and records what it was compiled from.
package p4c

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

const (
	compiler   = "p4c-bm2-ss"
	jsonFile   = "headgate.json"
	binaryFile = "headgate.p4info.bin"
	textFile   = "headgate.p4info.txtpb"
)

// Compile runs p4c on the sources in dir, and returns its output by file name.
func Compile(ctx context.Context, dir string) (map[string][]byte, error) {
	if _, err := exec.LookPath(compiler); err != nil {
		return nil, fmt.Errorf("install p4c (the p4lang-p4c package or the p4lang/p4c image; see https://github.com/p4lang/p4c): %w", err)
	}
	tmp, err := os.MkdirTemp("", "p4c")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(tmp) }()

	cmd := exec.CommandContext(ctx, compiler, "--Werror", "-o", filepath.Join(tmp, jsonFile),
		"--p4runtime-files", filepath.Join(tmp, binaryFile)+","+filepath.Join(tmp, textFile), "v1model/headgate.p4")
	cmd.Dir = dir
	if said, err := cmd.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", compiler, err, said)
	}
	files := map[string][]byte{}
	for _, name := range []string{jsonFile, binaryFile, textFile} {
		if files[name], err = os.ReadFile(filepath.Join(tmp, name)); err != nil {
			return nil, err
		}
	}
	files[jsonFile], err = withoutSourceInfo(files[jsonFile])
	return files, err
}

// withoutSourceInfo drops the file names and line numbers, some of which are
// paths on the machine that compiled.
func withoutSourceInfo(program []byte) ([]byte, error) {
	decoder := json.NewDecoder(bytes.NewReader(program))
	decoder.UseNumber()
	var tree any
	if err := decoder.Decode(&tree); err != nil {
		return nil, fmt.Errorf("reading the output of %s: %w", compiler, err)
	}
	prune(tree)
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", " ")
	err := encoder.Encode(tree)
	return out.Bytes(), err
}

func prune(node any) {
	switch node := node.(type) {
	case map[string]any:
		delete(node, "source_info")
		for _, child := range node {
			prune(child)
		}
	case []any:
		for _, child := range node {
			prune(child)
		}
	}
}
