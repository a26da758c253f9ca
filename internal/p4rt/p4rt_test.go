package p4rt

import (
	"bytes"
	"os"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

func TestByteStrings(t *testing.T) {
	for v, want := range map[uint64][]byte{0: {0}, 255: {255}, 256: {1, 0}, 1 << 56: {1, 0, 0, 0, 0, 0, 0, 0}} {
		if got := Bytes(v); !bytes.Equal(got, want) || Uint(got) != v {
			t.Errorf("Bytes(%d) = %x, want %x", v, got, want)
		}
	}
	if !Fits([]byte{0, 0, 1, 255}, 9) || Fits([]byte{2, 0}, 9) || Fits(nil, 9) {
		t.Error("9 bits should hold 511 with leading zeros, and neither 512 nor the empty string")
	}
	dst := []byte{9, 9, 9}
	if !Pad(dst, []byte{0, 0, 0, 7}) || !bytes.Equal(dst, []byte{0, 0, 7}) || Pad(dst, []byte{1, 0, 0, 0}) {
		t.Errorf("Pad left %x", dst)
	}
}

func TestErrorsKeepTheirPlaces(t *testing.T) {
	if err := PackErrors(make([]error, 3)); err != nil {
		t.Fatalf("three successes gave %v", err)
	}
	err := PackErrors([]error{nil, status.Error(codes.NotFound, "gone"), nil})
	got, ok := UnpackErrors(err, 3)
	if !ok || got[0] != nil || status.Code(got[1]) != codes.NotFound || got[2] != nil {
		t.Errorf("got %v, %v", got, ok)
	}
	if _, ok := UnpackErrors(err, 4); ok {
		t.Error("three details were taken for four updates")
	}
	if _, ok := UnpackErrors(status.Error(codes.Unavailable, "down"), 1); ok {
		t.Error("a lost connection was taken for the outcome of an update")
	}
}

func TestUnknownFieldsPassThrough(t *testing.T) {
	externs := []byte{0xa2, 0x06, 0x02, 0x08, 0x01} // field 100
	c, err := ParseCatalog(externs)
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := proto.Marshal(c.Info); !bytes.Equal(got, externs) {
		t.Errorf("got %x, want %x", got, externs)
	}
}

func TestBothFormsOfOurP4InfoReadAlike(t *testing.T) {
	var forms []*P4Info
	for _, ending := range []string{"txtpb", "bin"} {
		data, err := os.ReadFile("../../p4src/compiled/headgate.p4info." + ending)
		if err != nil {
			t.Fatal(err)
		}
		info, err := ParseP4Info(data)
		if err != nil {
			t.Fatal(err)
		}
		forms = append(forms, info)
	}
	if len(forms[0].GetTables()) == 0 || !proto.Equal(forms[0], forms[1]) {
		t.Errorf("the text reads as %v, and the binary as %v", forms[0], forms[1])
	}
}
