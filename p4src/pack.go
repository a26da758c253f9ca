package p4src

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path"

	"google.golang.org/protobuf/encoding/protowire"
)

// The field numbers of Stratum's BfPipelineConfig, and of a profile in it.
const (
	configName, configSchema, configProfile                  protowire.Number = 1, 2, 3
	profileName, profileContext, profileBinary, profileScope protowire.Number = 1, 2, 3, 4
)

// PackTofino makes the device config that Stratum takes, from the folder that
// p4c and its assembler wrote for a program with one pipeline. The pipeline
// runs on each of the chip's pipes, of which there are 2 or 4.
func PackTofino(output fs.FS, pipes int) ([]byte, error) {
	if pipes != 2 && pipes != 4 {
		return nil, fmt.Errorf("a Tofino has 2 or 4 pipes, not %d", pipes)
	}
	p, err := readProgram(output)
	if err != nil {
		return nil, err
	}
	var scope []byte
	for pipe := range uint64(pipes) {
		scope = protowire.AppendVarint(scope, pipe)
	}
	profile := withField(withField(withField(withField(nil, profileName, []byte(p.pipeline)), profileContext, p.context), profileBinary, p.binary), profileScope, scope)
	return withField(withField(withField(nil, configName, []byte(p.name)), configSchema, p.schema), configProfile, profile), nil
}

// PackTofinoForSwitchd is [PackTofino] for the P4Runtime server of bf_switchd, Tofino's own driver.
func PackTofinoForSwitchd(output fs.FS) ([]byte, error) {
	p, err := readProgram(output)
	if err != nil {
		return nil, err
	}
	var packed []byte
	// The driver reads a fourth length, whether or not one was sent.
	for _, item := range [][]byte{[]byte(p.name), p.binary, p.context, nil} {
		packed = append(binary.LittleEndian.AppendUint32(packed, uint32(len(item))), item...)
	}
	return packed, nil
}

type tofinoProgram struct {
	name, pipeline          string
	binary, context, schema []byte
}

func readProgram(output fs.FS) (p tofinoProgram, err error) {
	binaries, _ := fs.Glob(output, "*/tofino.bin") // the pattern is sound
	if len(binaries) != 1 {
		return p, fmt.Errorf("it has %d folders with a tofino.bin, and needs one", len(binaries))
	}
	p.pipeline = path.Dir(binaries[0])
	p.binary, err = fs.ReadFile(output, binaries[0])
	if err == nil && len(p.binary) == 0 {
		err = fmt.Errorf("%s is empty", binaries[0])
	}
	var contextErr, schemaErr error
	p.context, p.name, contextErr = readDescription(output, path.Join(p.pipeline, "context.json"))
	p.schema, _, schemaErr = readDescription(output, "bfrt.json")
	return p, errors.Join(err, contextErr, schemaErr)
}

// readDescription reads one of the two JSON files that list a program's tables.
func readDescription(output fs.FS, file string) (text []byte, program string, err error) {
	if text, err = fs.ReadFile(output, file); err != nil {
		return nil, "", err
	}
	var head struct {
		Program string     `json:"program_name"`
		Tables  []struct{} `json:"tables"`
	}
	if err := json.Unmarshal(text, &head); err != nil {
		return nil, "", fmt.Errorf("%s: %w", file, err)
	}
	if len(head.Tables) == 0 {
		return nil, "", fmt.Errorf("%s lists no tables; did the compiler and the assembler finish?", file)
	}
	return text, head.Program, nil
}

func withField(message []byte, field protowire.Number, value []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(message, field, protowire.BytesType), value)
}
