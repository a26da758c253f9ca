package store

import (
	"maps"
	"strings"
	"testing"
)

// FuzzDecode wants what it reads to come back the same from being stored again.
func FuzzDecode(f *testing.F) {
	for _, size := range []int{1, plainBytes} {
		value, err := encode(map[string]string{"a": strings.Repeat("x", size)})
		if err != nil {
			f.Fatal(err)
		}
		f.Add(value)
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		var first, second map[string]string
		if decode(value, &first) != nil {
			return
		}
		again, err := encode(first)
		if err != nil || decode(again, &second) != nil || !maps.Equal(first, second) {
			t.Errorf("%v comes back as %v (%v)", first, second, err)
		}
	})
}

func TestADamagedDocumentIsRefused(t *testing.T) {
	value, err := encode(strings.Repeat("x", plainBytes))
	if err != nil {
		t.Fatal(err)
	}
	value[len(value)-5] ^= 1 // in the checksum
	if err := decode(value, new(string)); err == nil {
		t.Error("it was read")
	}
}
