package tofinobin

import (
	"archive/zip"
	"io/fs"
	"strings"
	"testing"
)

const cpuPort = 320

func committed(tb testing.TB) []byte {
	output, err := zip.OpenReader("../../compiled/tna/output.zip")
	if err != nil {
		tb.Fatal(err)
	}
	defer output.Close()
	bin, err := fs.ReadFile(output, "pipe/tofino.bin")
	if err != nil {
		tb.Fatal(err)
	}
	return bin
}

func TestTheCommittedBinaryParsesAsItsSourceSays(t *testing.T) {
	if err := CheckParsers(committed(t), cpuPort); err != nil {
		t.Error(err)
	}
}

func TestRowsOfWildcardsAreFound(t *testing.T) {
	for address, want := range map[uint64]string{ingressParser: "given ARP", egressParser: "of the egress parser can never match"} {
		bin := committed(t)
		written, err := memories(bin)
		if err != nil {
			t.Fatal(err)
		}
		for n := range parserRows {
			copy(written[address+zeroWords][n*rowBytes:], "\xff\xff\xff\xff")
			copy(written[address+oneWords][n*rowBytes:], "\xff\xff\xff\xff")
		}
		if err := CheckParsers(bin, cpuPort); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}

func FuzzCheckParsers(f *testing.F) {
	f.Add(committed(f)[:13_000])
	f.Add([]byte("\x00\x00\x00D\x00\x00\x00\x80\x1c\x02\x00\x00\xff\xff\xff\xff\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, bin []byte) {
		if CheckParsers(bin, cpuPort) == nil && len(bin) < 6*parserRows*rowBytes {
			t.Error("it is too short to hold two parsers, and passes")
		}
	})
}
